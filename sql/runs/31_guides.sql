-- One error field for a whole map: a run on one of its networks is shown the lines of the others, as they were drawn.

CREATE OR REPLACE FUNCTION snakes._copy_guides(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    link record;
    other snakes._layer;
    as_other snakes.runs := run;
BEGIN
    -- What people have drawn on an adapted map does not share the error of the map as it was.
    IF EXISTS (SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.last_run_id IS NOT NULL)
       AND NOT EXISTS (SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.role IN ('stale', 'compared')) THEN
        RETURN;
    END IF;
    FOR link IN
        SELECT DISTINCT k.layer_id, k.kind, t FROM snakes._links_of(ARRAY[run.layer_id], run.part_of) k, snakes._layer_table(k.layer_id) t
        WHERE k.kind IN ('road', 'stream') AND k.kind <> run.kind AND has_table_privilege(t, 'SELECT') ORDER BY 1
    LOOP
        other := snakes._operated_layer(link.t, NULL, layer.srid);
        as_other.kind := link.kind;
        as_other.options := '{}'::jsonb;
        CONTINUE WHEN other.srid IS NULL;
        EXECUTE format($q$
            WITH near AS MATERIALIZED (
                SELECT * FROM (%s) f WHERE NOT underground AND newer IS NOT TRUE AND snakes._is_usable(geom, 'LINESTRING', $5, $6)
            )
            INSERT INTO snakes._guides
            SELECT $2, n.rank + (SELECT coalesce(max(g.number), 0) FROM snakes._guides g WHERE g.run_id = $2), $3,
                   coalesce(p.drawn, n.geom), n.width, n.road_class, n.lanes
            FROM near n LEFT JOIN snakes._adapted_past($4, ARRAY(SELECT feature_key FROM near ORDER BY rank),
                                                       ARRAY(SELECT geom FROM near ORDER BY rank)) p USING (feature_key)
            WHERE p.feature_key IS NULL OR p.drawn IS NOT NULL
        $q$, snakes._features_sql(as_other, other, 0, concat_ws(' AND ', other.alive, snakes._near_sql(other, '$1'),
                                                                snakes._kind_sql(other, link.kind, 'LINESTRING'))))
        USING snakes._few_boxes(ARRAY(SELECT ST_Expand(b.extent, 200 / layer.unit) FROM snakes._blocks b WHERE b.run_id = run.run_id)),
              run.run_id, link.kind, other, layer.srid, layer.unit;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._copy_guides IS 'Copies the roads and streams of a run''s map that are not of its own kind.';

CREATE OR REPLACE FUNCTION snakes._block_shores(run_id bigint, block integer) RETURNS TABLE (mapped geometry, found geometry)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    -- Shift vectors lie 20 m apart along a ring, and those with a trust of over 0.8 on a bank that shows.
    WITH vectors AS (
        SELECT s.run_id, s.feature, i, p AS mapped, ST_Translate(p, s.vectors[i + 2], s.vectors[i + 3]) AS found,
               s.vectors[i + 4] > 0.8 AND p && b.extent AS counts, 30 / u.unit AS longest
        FROM snakes.runs r JOIN snakes._blocks b USING (run_id) JOIN snakes.runs o ON o.part_of = r.part_of AND o.kind = 'river'
        JOIN snakes._staged s ON s.run_id = o.run_id JOIN snakes._features f ON (f.run_id, f.feature) = (s.run_id, s.feature),
             LATERAL (SELECT snakes._unit(o.srid, 'the run'), coalesce(f.start, f.geom) OFFSET 0) u (unit, start),
             generate_series(1, cardinality(s.vectors), 5) i,
             ST_Point(ST_XMin(u.start) + s.vectors[i], ST_YMin(u.start) + s.vectors[i + 1]) p
        WHERE (r.run_id, b.block) = (_block_shores.run_id, _block_shores.block) AND r.kind <> 'river' AND f.geom && b.extent
          AND s.status IN ('ok', 'review')
    ), stepped AS (
        SELECT *, (counts AND lag(counts) OVER ring AND ST_Distance(mapped, lag(mapped) OVER ring) BETWEEN longest / 30 AND longest)
                  IS NOT TRUE AS begins
        FROM vectors WINDOW ring AS (PARTITION BY run_id, feature ORDER BY i)
    )
    SELECT ST_MakeLine(mapped ORDER BY i), ST_MakeLine(found ORDER BY i)
    FROM (SELECT *, count(*) FILTER (WHERE begins) OVER (ORDER BY run_id, feature, i) AS stretch FROM stepped) v
    GROUP BY stretch HAVING count(*) > 2 ORDER BY stretch
$$;
COMMENT ON FUNCTION snakes._block_shores IS
'The stretches of bank around a block of a map''s roads or streams that the run on its waters has found, and where.';

CREATE OR REPLACE FUNCTION snakes._block_guides(run_id bigint, block integer)
RETURNS TABLE (kind text, wkb bytea, width double precision, road_class text, lanes integer, found bytea)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH scope AS MATERIALIZED (
        -- The errors of two places 300 m apart have little in common.
        SELECT 200 / snakes._unit(r.srid, 'the run') AS size, b.extent FROM snakes.runs r JOIN snakes._blocks b USING (run_id)
        WHERE (b.run_id, b.block) = (_block_guides.run_id, _block_guides.block)
          AND EXISTS (SELECT FROM snakes._guides g WHERE g.run_id = r.run_id)
    ), near AS MATERIALIZED (
        SELECT DISTINCT c.* FROM scope, snakes._block_members(run_id, block) f,
             ST_DumpPoints(ST_Segmentize(ST_Simplify(f.geom, size / 10, true), size)) p, snakes._cells(p.geom, size, size) c
        WHERE f.block = _block_guides.block
    )
    (SELECT g.kind, ST_AsBinary(g.geom), g.width, g.road_class, g.lanes, NULL::bytea FROM scope, snakes._guides g
     WHERE g.run_id = _block_guides.run_id AND g.geom && ST_Expand(extent, 2 * size) AND EXISTS (
         SELECT FROM ST_DumpPoints(ST_Segmentize(g.geom, size)) p
         WHERE ((floor(ST_X(p.geom) / size)::bigint, floor(ST_Y(p.geom) / size)::bigint) IN (TABLE near)) IS TRUE)
     ORDER BY g.number)
    UNION ALL
    SELECT 'river', ST_AsBinary(s.mapped), NULL, NULL, NULL, ST_AsBinary(s.found)
    FROM snakes._block_shores(run_id, block) s
$$;
COMMENT ON FUNCTION snakes._block_guides IS 'Those of them that run near the features of a block, and the banks that were found there.';
