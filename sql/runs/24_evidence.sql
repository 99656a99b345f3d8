-- Telling whether the solver would be shown anything new.

CREATE OR REPLACE FUNCTION snakes._course(geom geometry, unit double precision) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Simplify(ST_Force2D(snakes._outline(geom)), 10 / unit, true);
COMMENT ON FUNCTION snakes._course IS 'Roughly where a feature runs, which is enough to find the lidar under it.';

CREATE OR REPLACE FUNCTION snakes._cell_digests(
    entry snakes.survey_layers, xs bigint[], ys bigint[], size double precision
) RETURNS TABLE (cx bigint, cy bigint, digest numeric)
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- A small tile may hold only the path of a file, whose cells are what counts.
    RETURN QUERY EXECUTE format($q$
        WITH met AS MATERIALIZED (
            SELECT ST_Envelope(ST_ClipByBox2D(ST_Envelope(%2$s), $4)) AS box, %3$s AS digest FROM %1$s t
            WHERE %2$s && $4 AND EXISTS (
                SELECT FROM snakes._cells(ST_ClipByBox2D(ST_Envelope(%2$s), $4), $3, 0) c
                WHERE ((c.cx, c.cy) IN (SELECT * FROM unnest($1, $2))) IS TRUE)
        )
        SELECT c.cx, c.cy, sum(hashtextextended($5 || m.digest, 0)) FROM met m, snakes._cells(m.box, $3, 0) c GROUP BY 1, 2
    $q$, snakes._relation_name(snakes._survey_table(entry)),
        format(CASE WHEN entry.is_raster THEN 'ST_ConvexHull(t.%I)' ELSE 't.%I' END, entry.column_name),
        format(CASE WHEN entry.is_raster
                    THEN 'CASE WHEN pg_column_size(t.%1$I) > 4096 OR ST_NumBands(t.%1$I) = 0 THEN raster_hash(t.%1$I)::text
                               ELSE md5(snakes._tile_wkb(t.%1$I)) END'
                    ELSE 'snakes._short_digest(t.%I)' END, entry.column_name))
    USING xs, ys, size,
          -- The box has a margin, so that a tile which only touches a cell counts whichever other cells are asked for.
          (SELECT ST_Expand(ST_MakeEnvelope(min(x) * size, min(y) * size, (max(x) + 1) * size, (max(y) + 1) * size), size / 2)
           FROM unnest(xs, ys) c (x, y)),
          entry.content;
END $$;
COMMENT ON FUNCTION snakes._cell_digests IS
'For some cells of a grid, a digest of the tiles or shapes of one table of a survey.';

CREATE OR REPLACE FUNCTION snakes._evidence_digests(
    run snakes.runs, features snakes._features[], courses geometry[], radius double precision
)
RETURNS TABLE (feature integer, evidence bigint)
LANGUAGE sql STABLE PARALLEL UNSAFE
SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off SET extra_float_digits = 1 AS $$
    WITH grid AS MATERIALIZED (
        SELECT 128 / unit AS size, (radius + 48) / unit AS margin
        FROM snakes._unit(ST_SRID(courses[1]), 'the run') unit
    ), cells AS MATERIALIZED (
        SELECT DISTINCT g.n, c.cx, c.cy
        FROM grid, unnest(courses) WITH ORDINALITY g (course, n), ST_DumpPoints(ST_Segmentize(g.course, size / 2)) p,
             snakes._cells(p.geom, size, margin) c
    ), lidar AS MATERIALIZED (
        SELECT d.*
        FROM grid, (SELECT array_agg(cx) AS xs, array_agg(cy) AS ys FROM (SELECT DISTINCT cx, cy FROM cells) c) wanted,
             snakes.survey_layers l, snakes._cell_digests(l, xs, ys, size) d
        WHERE l.survey = run.survey AND xs IS NOT NULL
    )
    SELECT f.feature, hashtextextended(
        (s.digest, f.width, f.underground, f.on_bridge, f.road_class, f.lanes, f.accuracy, f.newer IS TRUE,
         (SELECT v.z_unit FROM snakes.surveys v WHERE v.name = run.survey),
         (SELECT md5(m.weights) FROM snakes.road_models m WHERE m.survey = run.survey AND run.kind = 'road'))::text, 0)
    FROM unnest(features) WITH ORDINALITY f
    LEFT JOIN (SELECT c.n, sum(l.digest) AS digest
               FROM cells c JOIN lidar l USING (cx, cy) GROUP BY c.n) s ON s.n = f.ordinality
$$;
COMMENT ON FUNCTION snakes._evidence_digests IS
'For each of some features, a digest of its attributes and of the lidar around its course. The name of the survey does
not count.';
