-- A new line that ends in the middle of an adapted one slides along it to where the lidar shows their junction.

CREATE OR REPLACE FUNCTION snakes._with_vertices(wkb bytea, xs double precision[], ys double precision[]) RETURNS bytea
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import review
    return review.with_vertices(wkb, xs, ys)
$python$;
COMMENT ON FUNCTION snakes._with_vertices IS 'A line with vertices at some places on it, with Z and M interpolated.';

CREATE OR REPLACE FUNCTION snakes._keep_courses(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    streets CONSTANT integer[] := ARRAY(SELECT f.feature FROM snakes._features f WHERE f.run_id = run.run_id
                                        AND f.role = 'street');
BEGIN
    IF streets = '{}' THEN
        PERFORM snakes._close_seams(run.run_id, layer);
        RETURN;
    END IF;
    -- With the highest confidence, these lines have their way at the seams.
    UPDATE snakes._staged s SET geom = NULL, confidence = 'Infinity'
    WHERE s.run_id = run.run_id AND s.feature IN (SELECT unnest(streets));
    WITH joints AS MATERIALIZED (
        SELECT j.feature, j.old_x, j.old_y, s.old_geom, ST_Point(j.old_x, j.old_y, layer.srid) AS was,
               ST_Point(j.new_x, j.new_y, layer.srid) AS solved,
               count(*) OVER (PARTITION BY j.junction_x, j.junction_y) AS lines
        FROM snakes._joints j JOIN snakes._staged s USING (run_id, feature)
        WHERE j.run_id = run.run_id AND j.feature IN (SELECT unnest(streets))
    ), targets AS (
        SELECT feature, old_x, old_y,
               CASE WHEN lines > 1 OR was = solved OR ST_Distance(was, ST_Boundary(old_geom)) = 0 THEN was
                    ELSE ST_ClosestPoint(old_geom, solved) END AS place
        FROM joints
    )
    UPDATE snakes._joints j SET new_x = ST_X(t.place), new_y = ST_Y(t.place)
    FROM targets t WHERE j.run_id = run.run_id AND (j.feature, j.old_x, j.old_y) = (t.feature, t.old_x, t.old_y);
    PERFORM snakes._close_seams(run.run_id, layer);

    UPDATE snakes._staged s
    SET geom = ST_GeomFromWKB(snakes._with_vertices(ST_AsBinary(s.old_geom), slid.xs, slid.ys), layer.srid)
    FROM (SELECT j.feature, array_agg(j.new_x) AS xs, array_agg(j.new_y) AS ys FROM snakes._joints j
          WHERE j.run_id = run.run_id AND j.feature IN (SELECT unnest(streets)) AND (j.new_x, j.new_y) <> (j.old_x, j.old_y)
          GROUP BY j.feature) slid
    WHERE s.run_id = run.run_id AND s.feature = slid.feature;
END $$;
COMMENT ON FUNCTION snakes._keep_courses IS
'Closes the seams of a solved run such that its streets keep their course. Their junctions may only slide along them.';
