-- What runs on rivers and rubber sheets share: reading the snapshot, judging new geometry, and staging it.

CREATE OR REPLACE FUNCTION snakes._box(geom geometry) RETURNS double precision[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ARRAY[ST_XMin(geom), ST_YMin(geom), ST_XMax(geom), ST_YMax(geom)];
COMMENT ON FUNCTION snakes._box IS 'Left, bottom, right and top.';

CREATE OR REPLACE FUNCTION snakes._snapshot_boxes(run_id bigint)
RETURNS TABLE (feature integer, block integer, box double precision[])
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT f.feature, f.block, snakes._box(f.geom) FROM snakes._features f
    WHERE f.run_id = _snapshot_boxes.run_id ORDER BY f.feature
$$;
COMMENT ON FUNCTION snakes._snapshot_boxes IS 'Where the features of a snapshot are.';

CREATE OR REPLACE FUNCTION snakes._snapshot(run_id bigint, features integer[])
RETURNS TABLE (feature integer, block integer, underground boolean, wkb bytea)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_seqscan = off AS $$
    SELECT f.feature, f.block, f.underground, ST_AsBinary(f.geom)
    FROM unnest(features) m,
         LATERAL (SELECT * FROM snakes._features f WHERE f.run_id = _snapshot.run_id AND f.feature = m OFFSET 0) f
    ORDER BY f.feature
$$;
COMMENT ON FUNCTION snakes._snapshot IS 'Some features of a snapshot.';

CREATE OR REPLACE FUNCTION snakes._faults(run_id bigint, shapes json)
RETURNS TABLE (feature integer, x double precision, y double precision)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
    WITH judged AS MATERIALIZED (
        SELECT s.feature, snakes._fault(s.geom::geometry) AS place
        FROM json_to_recordset(shapes) s (feature integer, geom text)
    )
    SELECT j.feature, ST_X(j.place), ST_Y(j.place) FROM judged j
    WHERE j.place IS NOT NULL
      AND (SELECT snakes._fault(f.geom) IS NULL FROM snakes._features f
           WHERE f.run_id = _faults.run_id AND f.feature = j.feature)
    ORDER BY j.feature
$$;
COMMENT ON FUNCTION snakes._faults IS 'Where new geometries have a fault that their features in the snapshot did not have.';

CREATE OR REPLACE FUNCTION snakes._stage(run_id bigint, results json) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
    INSERT INTO snakes._staged
        (run_id, feature, feature_key, old_geom, geom, status, confidence, shift, width, flags, vectors)
    SELECT f.run_id, f.feature, f.feature_key, f.geom, ST_SetSRID(r.geom, ST_SRID(f.geom)),
           r.status, r.confidence, r.shift, r.width, coalesce(r.flags, '[]'), r.vectors
    FROM json_populate_recordset(NULL::snakes._staged, results) r,
         LATERAL (SELECT * FROM snakes._features f WHERE f.run_id = _stage.run_id AND f.feature = r.feature OFFSET 0) f
    ON CONFLICT (run_id, feature) DO UPDATE SET geom = excluded.geom, shift = excluded.shift, flags = excluded.flags
$$;
COMMENT ON FUNCTION snakes._stage IS 'Stages results for features of a snapshot. A later one replaces the geometry.';

CREATE OR REPLACE FUNCTION snakes._add_rows_near(
    run snakes.runs, layer snakes._layer, others geometry[], distance double precision
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
BEGIN
    EXECUTE format($q$
        WITH wanted AS (
            SELECT DISTINCT c.* FROM unnest($2) g, ST_Subdivide(ST_Segmentize(g, $4), 16) piece,
                 snakes._cells(piece, $4, $3) c
        ), near AS MATERIALIZED (
            SELECT t.%2$I AS key, t.%3$I AS geom FROM %1$s t WHERE t.%3$I && ANY ($5) AND %4$s
              AND NOT EXISTS (SELECT FROM snakes._features f WHERE f.run_id = $1 AND f.feature_key = t.%2$I::text)
        ), cells AS MATERIALIZED (
            SELECT n.key, c.* FROM near n, snakes._cells(CASE WHEN snakes._is_sound(n.geom, $6) THEN n.geom END, $4, 0) c
        )
        INSERT INTO snakes._features (run_id, feature, feature_key, geom)
        SELECT $1, row_number() OVER (ORDER BY key) + (SELECT count(*) FROM snakes._features WHERE run_id = $1),
               key::text, geom
        FROM near WHERE NOT snakes._is_sound(geom, $6) OR key IN (SELECT key FROM cells JOIN wanted USING (cx, cy))
    $q$, layer.name, layer.key_column, layer.geometry_column, layer.alive)
    USING run.run_id, others, distance, 100 / layer.unit,
          snakes._few_boxes(ARRAY(SELECT ST_Expand(g, distance) FROM unnest(others) g)), layer.unit;
END $$;
COMMENT ON FUNCTION snakes._add_rows_near IS
'Adds the rows of a layer within a distance of some lines to a snapshot, as fixed features, and perhaps a few more.';

CREATE OR REPLACE FUNCTION snakes._free_rows(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- A locked row is read as it is now. One that a policy keeps from this role is not found, and stays fixed.
    EXECUTE format($q$
        UPDATE snakes._features f
        SET (block, geom) = (
            SELECT max(1), coalesce((array_agg(present))[1], f.geom)
            FROM (SELECT t.%4$I AS present FROM %1$s t WHERE t.%2$I = f.feature_key::%3$s AND %5$s AND %6$s %7$s) locked)
        WHERE f.run_id = $1
    $q$, layer.name, layer.key_column, layer.key_type, layer.geometry_column, layer.alive, snakes._undecided_sql(layer),
        CASE WHEN NOT run.dry_run THEN 'FOR NO KEY UPDATE' END) USING run.run_id;
END $$;
COMMENT ON FUNCTION snakes._free_rows IS
'Locks the rows of a snapshot until the run commits, and lets those move on which no operator has decided.';

CREATE OR REPLACE FUNCTION snakes._require_snapshot(run_id bigint, layer snakes._layer, wanted text) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._require_feature(format('feature %s of layer %s', f.feature_key, layer.name), f.geom, w.type,
                                   layer.srid, layer.unit)
    FROM snakes._features f,
         coalesce(wanted, (ARRAY['POINT', 'LINESTRING', 'POLYGON'])[ST_Dimension(f.geom) + 1], 'POLYGON') w (type)
    WHERE f.run_id = _require_snapshot.run_id AND NOT snakes._is_usable(f.geom, w.type, layer.srid, layer.unit)
$$;
COMMENT ON FUNCTION snakes._require_snapshot IS
'Refuses a snapshot with an unusable feature. Without a wanted type, points, lines and polygons all serve.';
