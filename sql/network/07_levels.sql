-- Making the heights of streams agree at the junctions between blocks. Within a block they already do.

CREATE OR REPLACE FUNCTION snakes._level_line(wkb bytea, parts integer[], vertices integer[], zs double precision[])
RETURNS bytea
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.level_line(wkb, parts, vertices, zs)
$python$;
COMMENT ON FUNCTION snakes._level_line IS 'Gives the junctions of a stream these heights, and keeps it from rising.';

CREATE OR REPLACE FUNCTION snakes._level_junctions(run_id bigint, layer snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH RECURSIVE joints AS MATERIALIZED (
        SELECT j.feature, j.part, j.vertex, dense_rank() OVER (ORDER BY j.junction_x, j.junction_y) AS junction,
               ST_Z(ST_PointN(ST_GeometryN(coalesce(s.geom, s.old_geom), j.part + 1), j.vertex + 1)) AS z
        FROM snakes._joints j JOIN snakes._staged s USING (run_id, feature)
        WHERE j.run_id = _level_junctions.run_id AND s.status <> 'no_data'
    ), steps AS (
        SELECT junction, z, lead(junction) OVER line AS next, lead(z) OVER line AS next_z,
               first_value(z) OVER line >= last_value(z) OVER line AS falls
        FROM joints
        WINDOW line AS (PARTITION BY feature, part ORDER BY vertex ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)
    ), reaches AS MATERIALIZED (
        SELECT CASE WHEN falls THEN junction ELSE next END AS upper, CASE WHEN falls THEN next ELSE junction END AS lower,
               least(z, next_z) AS lower_z
        FROM steps WHERE next IS NOT NULL
    ), lowered (junction, z) AS (
        -- A junction takes the lowest of its heights, and hands that on to those downstream that would lie above it.
        SELECT junction, min(z) FROM joints GROUP BY junction HAVING min(z) < max(z)
        UNION
        SELECT r.lower, l.z FROM lowered l JOIN reaches r ON r.upper = l.junction WHERE r.lower_z > l.z
    ), lines AS (
        SELECT j.feature, array_agg(j.part) AS parts, array_agg(j.vertex) AS vertices, array_agg(least(j.z, l.z)) AS zs
        FROM joints j LEFT JOIN (SELECT junction, min(z) AS z FROM lowered GROUP BY junction) l USING (junction)
        GROUP BY j.feature HAVING bool_or(l.z < j.z)
    )
    UPDATE snakes._staged s
    SET geom = ST_GeomFromWKB(
        snakes._level_line(ST_AsBinary(coalesce(s.geom, s.old_geom)), l.parts, l.vertices, l.zs), layer.srid)
    FROM lines l WHERE s.run_id = _level_junctions.run_id AND s.feature = l.feature
$$;
COMMENT ON FUNCTION snakes._level_junctions IS
'Gives all staged streams of a junction the same height there, such that none rises downstream.';
