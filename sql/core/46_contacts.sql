-- Where geometries meet. Each function takes two arrays, and names their members by their index from 1.

CREATE OR REPLACE FUNCTION snakes._pairs_within(
    ones geometry[], others geometry[], distance double precision, unit double precision
) RETURNS TABLE (one integer, other integer, gap double precision)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH a AS MATERIALIZED (
        SELECT g.n::integer, g.geom, ST_Expand(g.geom, distance)::box AS box FROM unnest(ones) WITH ORDINALITY g (geom, n)
    ), b AS MATERIALIZED (
        SELECT g.n::integer, g.geom, g.geom::box AS box FROM unnest(others) WITH ORDINALITY g (geom, n)
    ), a_cells AS MATERIALIZED (
        SELECT a.n, a.box, c.* FROM a, snakes._cells(a.geom, 250 / unit, distance) c
    ), b_cells AS MATERIALIZED (
        SELECT b.n, b.box, c.* FROM b, snakes._cells(b.geom, 250 / unit, 0) c
    ), measured AS MATERIALIZED (
        SELECT p.one, p.other, ST_Distance(a.geom, b.geom) AS gap
        FROM (SELECT DISTINCT a.n AS one, b.n AS other FROM a_cells a JOIN b_cells b USING (cx, cy) WHERE a.box && b.box) p
        JOIN a ON a.n = p.one JOIN b ON b.n = p.other
    )
    SELECT * FROM measured WHERE gap <= distance
$$;
COMMENT ON FUNCTION snakes._pairs_within IS 'The pairs that come within a distance, in the unit of their system.';

CREATE OR REPLACE FUNCTION snakes._ends(geom geometry) RETURNS SETOF geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 2
BEGIN ATOMIC
    SELECT unnest(ARRAY[ST_StartPoint(d.geom), ST_EndPoint(d.geom)]) FROM ST_Dump(_ends.geom) d
    WHERE ST_Dimension(d.geom) = 1 AND NOT ST_IsEmpty(d.geom);
END;
COMMENT ON FUNCTION snakes._ends IS 'Both ends of each line of a feature. A polygon has none.';

CREATE OR REPLACE FUNCTION snakes._ends_near(
    ones geometry[], others geometry[], distance double precision, unit double precision
) RETURNS TABLE (one integer, other integer, place geometry, gap double precision)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH ends AS MATERIALIZED (
        SELECT row_number() OVER () AS number, g.n::integer, place
        FROM unnest(ones) WITH ORDINALITY g (geom, n), snakes._ends(g.geom) place
    )
    SELECT e.n, p.other, e.place, p.gap
    FROM snakes._pairs_within(ARRAY(SELECT e.place FROM ends e ORDER BY e.number),
                              ARRAY(SELECT snakes._outline(g) FROM unnest(others) g), distance, unit) p
    JOIN ends e ON e.number = p.one
$$;
COMMENT ON FUNCTION snakes._ends_near IS 'The ends of the ones that lie within a distance of the outline of another.';

CREATE OR REPLACE FUNCTION snakes._shared_vertices(ones geometry[], others geometry[])
RETURNS TABLE (one integer, other integer, place geometry)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH inner_vertices AS MATERIALIZED (
        SELECT g.side, g.n::integer, ST_X(p.geom) AS x, ST_Y(p.geom) AS y, ST_SRID(p.geom) AS srid
        FROM (SELECT 1, * FROM unnest(ones) WITH ORDINALITY UNION ALL SELECT 2, * FROM unnest(others) WITH ORDINALITY)
                 g (side, geom, n),
             ST_Dump(g.geom) d, ST_DumpPoints(d.geom) p
        WHERE cardinality(p.path) = 2 OR p.path[1] NOT IN (1, ST_NPoints(d.geom))
    )
    SELECT n.one, n.other, ST_Point(x, y, srid)
    FROM (SELECT DISTINCT a.n AS one, b.n AS other, x, y, a.srid FROM inner_vertices a JOIN inner_vertices b USING (x, y)
          WHERE a.side = 1 AND b.side = 2) n
$$;
COMMENT ON FUNCTION snakes._shared_vertices IS 'The vertices that two features share, and that are an end of neither.';

CREATE OR REPLACE FUNCTION snakes._meetings(
    ones geometry[], others geometry[], distance double precision, unit double precision
) RETURNS TABLE (one integer, other integer, place geometry, gap double precision)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT * FROM snakes._ends_near(ones, others, distance, unit)
    UNION ALL SELECT e.other, e.one, e.place, e.gap FROM snakes._ends_near(others, ones, distance, unit) e
    UNION ALL SELECT *, 0 FROM snakes._shared_vertices(ones, others)
$$;
COMMENT ON FUNCTION snakes._meetings IS 'Where two features share a vertex, or either ends within a distance of the other.';

CREATE OR REPLACE FUNCTION snakes._short_digest(geom geometry) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('x' || left(md5(ST_AsEWKB(geom, 'NDR')), 16))::bit(64)::bigint;
COMMENT ON FUNCTION snakes._short_digest IS 'A fingerprint of a geometry in 64 bits.';
