-- Heights in Z that lay on the terrain lie on it after a move too.

CREATE OR REPLACE FUNCTION snakes._with_z(geom geometry, zs double precision[], ys double precision[]) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL UNSAFE
RETURN ST_SwapOrdinates(ST_GeomFromWKB(snakes._with_xy(ST_AsBinary(ST_SwapOrdinates(geom, 'xz')), zs, ys), ST_SRID(geom)), 'xz');
COMMENT ON FUNCTION snakes._with_z IS 'A geometry with another Z for each vertex. `ys` are the y that they have.';

CREATE OR REPLACE FUNCTION snakes._terrain_of(run snakes.runs, layer snakes._layer) RETURNS snakes.surveys
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT s FROM snakes._last_adaptation(layer) earlier, snakes.surveys s
    JOIN snakes.survey_layers l ON (l.survey, l.content) = (s.name, 'dtm')
    JOIN pg_namespace n ON n.nspname = l.table_schema JOIN pg_class c ON (c.relnamespace, c.relname) = (n.oid, l.table_name)
    WHERE s.name = coalesce(run.survey,
                            (SELECT r.survey FROM snakes.runs r WHERE r.run_id = (run.options ->> 'source_run')::bigint),
                            earlier.survey)
      AND s.srid = layer.srid AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
      AND (CASE run.operation WHEN 'adapt_network' THEN run.options ELSE earlier.options END -> 'heights' = 'true') IS NOT TRUE
$$;
COMMENT ON FUNCTION snakes._terrain_of IS
'The survey whose DTM a run may take heights from. The heights of a stream''s bed are not its.';

CREATE OR REPLACE FUNCTION snakes._drape_staged(run snakes.runs, layer snakes._layer, redrawn text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    -- A vertex lies on the ground if it is within so many metres of it, and a feature if more than half of its vertices do.
    on_ground CONSTANT double precision := 0.15;
    lidar snakes.surveys;
BEGIN
    -- One Z for all vertices is a placeholder.
    IF (SELECT max(ST_ZMax(s.old_geom)) > min(ST_ZMin(s.old_geom)) FROM snakes._staged s
        WHERE s.run_id = run.run_id AND ST_Zmflag(s.geom) >= 2) IS NOT TRUE THEN
        RETURN;
    END IF;
    lidar := snakes._terrain_of(run, layer);
    IF lidar.name IS NULL THEN
        RETURN;
    END IF;
    WITH vertices AS MATERIALIZED (
        SELECT row_number() OVER () AS number, s.feature, v.is_new, p.path, p.geom, ST_X(p.geom) AS x, ST_Y(p.geom) AS y,
               ST_Z(p.geom) AS z, s.status IS NOT DISTINCT FROM 'rejected' OR s.feature_key = ANY (redrawn) AS is_given
        FROM snakes._staged s, LATERAL (VALUES (false, s.old_geom), (true, s.geom)) v (is_new, geom), ST_DumpPoints(v.geom) p
        WHERE s.run_id = run.run_id AND ST_Zmflag(s.geom) >= 2
    ), measured AS MATERIALIZED (
        SELECT v.*, g.nearest, g.interpolated,
               least(abs(z - g.nearest), abs(z - g.interpolated)) * lidar.z_unit <= on_ground AS is_low
        FROM vertices v LEFT JOIN snakes._ground(lidar, ARRAY(SELECT geom FROM vertices ORDER BY number)) g USING (number)
    ), features AS MATERIALIZED (
        SELECT feature, ST_Collect(geom) FILTER (WHERE is_low) AS low,
               ST_Collect(geom) FILTER (WHERE is_low IS NOT TRUE) AS high
        FROM measured WHERE NOT is_new GROUP BY feature HAVING avg(is_low::integer) > 0.5
    ), manner AS MATERIALIZED (
        SELECT sum(abs(z - nearest)) < sum(abs(z - interpolated)) AS takes_cells FROM measured WHERE NOT is_new AND is_low
    ), places AS MATERIALIZED (
        -- All lines of a junction get one height: the one that it has if it stays, or else that of the ground.
        SELECT x, y, coalesce(min(z) FILTER (WHERE is_given OR NOT is_new),
                              min(CASE WHEN (TABLE manner) THEN coalesce(nearest, interpolated) ELSE interpolated END)) AS z,
               min(z) FILTER (WHERE is_new AND lay_low) AS was
        FROM (SELECT m.*, (ST_Distance(m.geom, f.low) < coalesce(ST_Distance(m.geom, f.high), 'Infinity')) IS TRUE AS lay_low
              FROM measured m LEFT JOIN features f USING (feature)) m
        GROUP BY x, y HAVING bool_or(is_new AND lay_low)
    ), draped AS (
        SELECT v.feature, array_agg(v.y ORDER BY v.path) AS ys,
               array_agg(CASE WHEN abs(v.z - p.was) * lidar.z_unit <= 2 * on_ground THEN coalesce(p.z, v.z) ELSE v.z END
                         ORDER BY v.path) AS zs
        FROM vertices v LEFT JOIN places p USING (x, y) WHERE v.is_new AND NOT v.is_given
        GROUP BY v.feature HAVING count(p.z) > 0
    )
    UPDATE snakes._staged s SET geom = snakes._with_z(s.geom, d.zs, d.ys) FROM draped d
    WHERE s.run_id = run.run_id AND s.feature = d.feature;
    UPDATE snakes._staged s SET geom = NULL WHERE s.run_id = run.run_id AND snakes._is_identical(s.geom, s.old_geom);
END $$;
COMMENT ON FUNCTION snakes._drape_staged IS
'Gives the staged vertices that lay on the ground the height of their new place. Those on a bridge keep theirs, and so
do rejected features and those that a person has `redrawn`.';
