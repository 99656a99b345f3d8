-- Heights of the terrain at single points.

CREATE OR REPLACE FUNCTION snakes._cell_heights(survey text, points geometry[])
RETURNS TABLE (number integer, height double precision)
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    entry CONSTANT snakes.survey_layers := (
        SELECT l FROM snakes.survey_layers l WHERE l.survey = _cell_heights.survey AND l.content = 'dtm');
    tile raster;
    numbers integer[];
    xs double precision[];
    ys double precision[];
    grid record;
    cells double precision[];
BEGIN
    -- Each tile is unpacked once, which ST_Value would do for every point.
    FOR tile, numbers, xs, ys IN EXECUTE format($q$
        WITH points AS MATERIALIZED (
            SELECT p.n::integer, ST_X(p.geom) AS x, ST_Y(p.geom) AS y, c.*
            FROM unnest($1) WITH ORDINALITY p (geom, n), snakes._cells(p.geom, 256, 0) c
        ), tiles AS MATERIALIZED (
            SELECT row_number() OVER () AS id, t.%2$I AS rast, ST_Envelope(t.%2$I) AS box FROM %1$s t
            WHERE ST_ConvexHull(t.%2$I) && (SELECT ST_Extent(g)::geometry FROM unnest($1) g) AND ST_NumBands(t.%2$I) > 0
        ), tile_cells AS MATERIALIZED (
            SELECT t.id, t.box::box, c.* FROM tiles t, snakes._cells(t.box, 256, 0) c
        ), met AS (
            SELECT t.id, array_agg(p.n) AS ns, array_agg(p.x) AS xs, array_agg(p.y) AS ys
            FROM tile_cells t JOIN points p USING (cx, cy) WHERE t.box @> point(p.x, p.y) GROUP BY t.id
        )
        SELECT t.rast, m.ns, m.xs, m.ys FROM met m JOIN tiles t USING (id)
    $q$, snakes._relation_name(snakes._survey_table(entry)), entry.column_name) USING points
    LOOP
        SELECT g.*, ST_BandNoDataValue(tile) AS nodata INTO grid FROM ST_MetaData(tile) g;
        cells := ST_DumpValues(tile, 1, false);
        FOR i IN 1..cardinality(numbers) LOOP
            number := numbers[i];
            height := cells[floor((ys[i] - grid.upperlefty) / grid.scaley)::integer + 1]
                           [floor((xs[i] - grid.upperleftx) / grid.scalex)::integer + 1];
            IF height IS DISTINCT FROM grid.nodata AND height > -9999 AND height < 1e6 THEN
                RETURN NEXT;
            END IF;
        END LOOP;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._cell_heights IS 'The value of the DTM under those of some points, numbered from 1, that have one.';

CREATE OR REPLACE FUNCTION snakes._ground(lidar snakes.surveys, points geometry[])
RETURNS TABLE (number integer, nearest double precision, interpolated double precision)
LANGUAGE sql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH corners AS MATERIALIZED (
        SELECT row_number() OVER () AS corner, p.n::integer,
               (1 - abs(g.u - floor(g.u) - c.dx)) * (1 - abs(g.v - floor(g.v) - c.dy)) AS weight,
               CASE WHEN c.dx IS NULL THEN p.geom
                    ELSE ST_MakePoint(lidar.origin_x + (floor(g.u) + c.dx + 0.5) * s.cell,
                                      lidar.origin_y + (floor(g.v) + c.dy + 0.5) * s.cell) END AS place
        FROM (SELECT lidar.cell_size / snakes._unit(lidar.srid, 'the survey') OFFSET 0) s (cell),
             unnest(points) WITH ORDINALITY p (geom, n),
             LATERAL (SELECT (ST_X(p.geom) - lidar.origin_x) / s.cell - 0.5,
                      (ST_Y(p.geom) - lidar.origin_y) / s.cell - 0.5) g (u, v),
             (VALUES (NULL, NULL), (0, 0), (0, 1), (1, 0), (1, 1)) c (dx, dy)
    )
    SELECT c.n, min(h.height) FILTER (WHERE c.weight IS NULL), sum(c.weight * h.height) / nullif(sum(c.weight), 0)
    FROM snakes._cell_heights(lidar.name, ARRAY(SELECT ST_SetSRID(place, 0) FROM corners ORDER BY corner)) h
    JOIN corners c ON c.corner = h.number GROUP BY c.n
$$;
COMMENT ON FUNCTION snakes._ground IS
'The height of the terrain at some points, numbered from 1: that of their cell, and bilinear between the cells around.';
