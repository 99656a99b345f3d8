-- Limits on the length of a line, and on how many lines may crowd in one place. They lie far above what real maps have.

CREATE OR REPLACE FUNCTION snakes._require_within_limits(subject text, keys text[], geoms geometry[], unit double precision)
RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    -- Metres. A polygon may be a lake with all its islands.
    longest_line CONSTANT double precision := 300000;
    longest_outline CONSTANT double precision := 5000000;
    -- The busiest real junctions have about 20 lines, and the paths of a cemetery or a maze 5 km in a hectare.
    most_lines CONSTANT integer := 100;
    most_metres CONSTANT double precision := 20000;
    excess record;
BEGIN
    SELECT f.key, f.metres, f.most, ST_Centroid(ST_Envelope(f.geom)) AS place INTO excess
    FROM (SELECT *, (ST_Length(geom) + ST_Perimeter(geom)) * unit,
                 CASE ST_Dimension(geom) WHEN 2 THEN longest_outline ELSE longest_line END
          FROM unnest(keys, geoms) given (key, geom) WHERE snakes._is_sound(geom, unit)) f (key, geom, metres, most)
    WHERE f.metres > f.most LIMIT 1;
    IF FOUND THEN
        PERFORM snakes._fail('54000', concat('feature ' || excess.key || ' of ', subject, ' is too long'),
            format('It runs for %s km around %s, and the limit is %s km.', round(excess.metres / 1000),
                   ST_AsEWKT(excess.place, 0), excess.most / 1000),
            'Correct it if its vertices are out of order, or split it.');
    END IF;

    -- Lines are counted in squares of 5 m, the largest snap_tolerance, but only in hectares that have enough of them.
    WITH lines AS (
        SELECT row_number() OVER () AS line, f.key, d.geom
        FROM unnest(keys, geoms) f (key, geom),
             ST_Dump(CASE WHEN snakes._is_sound(f.geom, unit) AND ST_Dimension(f.geom) > 0 THEN snakes._outline(f.geom) END) d
    ), points AS MATERIALIZED (
        SELECT l.line, l.key, ST_X(p.geom) * unit AS x, ST_Y(p.geom) * unit AS y, l.step
        FROM (SELECT *, ST_Length(geom) * unit / ST_NPoints(geom) AS step
              FROM (SELECT line, key, ST_Segmentize(geom, 50 / unit) AS geom FROM lines OFFSET 0) cut OFFSET 0) l,
             ST_DumpPoints(l.geom) p
    ), hectares AS MATERIALIZED (
        SELECT floor(x / 100) AS cx, floor(y / 100) AS cy, sum(step) AS metres, avg(x) AS x, avg(y) AS y, min(line) AS line
        FROM points GROUP BY 1, 2 HAVING count(*) > most_lines OR sum(step) > most_metres
    ), crowds AS (
        SELECT 1 AS rank, format('%s lines meet', count(DISTINCT p.line)) AS amount, format('%s within 5 m', most_lines) AS most,
               avg(p.x) AS x, avg(p.y) AS y, min(p.line) AS line, count(DISTINCT p.line) AS size
        FROM points p JOIN hectares h ON (h.cx, h.cy) = (floor(p.x / 100), floor(p.y / 100))
        GROUP BY floor(p.x / 5), floor(p.y / 5) HAVING count(DISTINCT p.line) > most_lines
        UNION ALL
        SELECT 2, format('%s km of line lie', round(h.metres / 1000)), format('%s km in a hectare', most_metres / 1000),
               h.x, h.y, h.line, h.metres
        FROM hectares h WHERE h.metres > most_metres
    )
    SELECT c.amount, c.most, (SELECT min(p.key) FROM points p WHERE p.line = c.line) AS key,
           ST_Point(c.x / unit, c.y / unit, ST_SRID(geoms[1])) AS place INTO excess
    FROM (SELECT * FROM crowds ORDER BY rank, size DESC, x, y LIMIT 1) c;
    IF FOUND THEN
        PERFORM snakes._fail('54000', format('%s is too crowded at %s', subject, ST_AsEWKT(excess.place, 0)),
            concat(excess.amount, ' there', ', among them feature ' || excess.key, '. The limit is ', excess.most, '.'),
            'Delete duplicates. If they are past versions, name the living rows with alive in snakes.configure_layer.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_within_limits IS
'Refuses features that are too long or too crowded to be worked on in bounded time and memory, and names the place.';

CREATE OR REPLACE FUNCTION snakes._require_feature(
    subject text, geom geometry, wanted text, srid integer, unit double precision
) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require_type(subject, GeometryType(geom), wanted, takes_curves => false);
    PERFORM snakes._require_same_srid(subject, ST_SRID(geom), 'the other data', srid);
    IF NOT snakes._is_sound(geom, unit) THEN
        RAISE program_limit_exceeded USING MESSAGE = format('%s is too large or has impossible coordinates', subject),
            DETAIL = format('It has %s vertices in %s. The limits are 1000000 vertices and 200 km across.',
                            ST_NPoints(geom), box2d(geom)),
            HINT = 'Correct or split it, or leave it out of the run with ids.';
    END IF;
    PERFORM snakes._require_within_limits(subject, '{NULL}', ARRAY[geom], unit);
END $$;
COMMENT ON FUNCTION snakes._require_feature IS 'Refuses a geometry that cannot be adapted, and says why.';
