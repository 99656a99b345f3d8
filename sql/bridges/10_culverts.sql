-- Culverts as lines from inlet to outlet, as the tools take them that cut culverts into a terrain model.

CREATE OR REPLACE FUNCTION snakes._culvert_courses(layer snakes._layer, survey text)
RETURNS TABLE (feature_key text, origin text, middle geometry, length double precision, course geometry)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- A flag counts also once its place is closed, as long as it lies on a line. Later runs may have raised it again.
    RETURN QUERY EXECUTE format($q$
        WITH flagged AS (
            SELECT DISTINCT ON (culvert) feature_key, 'lidar' AS origin, middle, length
            FROM (SELECT f.flag_id, f.feature_key, ST_ClosestPoint(f.geom, ST_Centroid(f.geom)) AS middle, f.value / $3 AS length,
                         ST_ClusterDBSCAN(f.geom, 5 / $3, 1) OVER (ORDER BY f.flag_id) AS culvert
                  FROM snakes.flags f JOIN snakes.runs r USING (run_id)
                  WHERE (r.layer_id, r.survey, r.state, r.dry_run, f.code) = ($1, $2, 'done', false, 'culvert')
                    AND ST_SRID(f.geom) = $4 AND f.value > 0 AND EXISTS (
                        SELECT FROM %1$s t WHERE %6$s AND %4$s AND NOT (%5$s) AND ST_DWithin(%3$s, f.geom, 3 / $3))) raised
            ORDER BY culvert, flag_id DESC
        ), mapped AS (
            SELECT %2$s, 'map', ST_LineInterpolatePoint(part.geom, 0.5), ST_Length(part.geom)
            FROM %1$s t, ST_Dump(ST_Force2D(%3$s)) part
            WHERE %4$s AND (%5$s) AND ST_Dimension(part.geom) = 1 AND ST_Length(part.geom) * $3 BETWEEN 1 AND 120
        )
        SELECT c.*, (SELECT part.geom
                     FROM ST_Dump((SELECT ST_LineMerge(ST_Collect(l.geom), true) FROM %1$s t, ST_Dump(ST_Force2D(%3$s)) l
                                   WHERE %7$s AND %4$s AND ST_Dimension(l.geom) = 1)) part
                     ORDER BY ST_Distance(part.geom, c.middle) LIMIT 1)
        FROM (TABLE flagged UNION ALL TABLE mapped) c
    $q$, layer.name, layer.key, layer.geom, layer.alive, format('(%s) IS TRUE', snakes._structure_sql(layer, 'underground', 'stream')),
        snakes._key_is_sql(layer, 'f.feature_key'), snakes._near_sql(layer, 'ARRAY[ST_Expand(c.middle, c.length / 2 + 10 / $3)]'))
    USING snakes._layer_id(layer.relation), survey, layer.unit, layer.srid;
END $$;
COMMENT ON FUNCTION snakes._culvert_courses IS
'Each culvert that runs have flagged or that a layer has, with the stream through it. Lengths are in the layer''s unit.';

CREATE OR REPLACE FUNCTION snakes.culverts(layer regclass, survey text DEFAULT NULL)
RETURNS TABLE (
    id bigint, feature_key text, origin text, length double precision, inlet double precision, outlet double precision,
    geom geometry
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
#variable_conflict use_column
DECLARE
    streams CONSTANT snakes._layer := snakes._open_layer(layer, NULL, false, (snakes._survey(survey)).srid);
    lidar CONSTANT snakes.surveys := snakes._survey_for('layer ' || streams.name, streams.srid, survey);
BEGIN
    PERFORM snakes._require_type('layer ' || streams.name, streams.geometry_type, 'LINESTRING');
    -- Each end is the foot of the fill: the lowest ground within 8 m beyond it, where a metre farther must be 5 cm lower.
    RETURN QUERY
    WITH found AS MATERIALIZED (
        SELECT row_number() OVER (ORDER BY ST_X(c.middle), ST_Y(c.middle), c.feature_key) AS n, c.*
        FROM snakes._culvert_courses(streams, lidar.name) c WHERE ST_Length(c.course) > 0
    ), places AS MATERIALIZED (
        SELECT row_number() OVER ()::integer AS number, n, side, metres, ST_LineInterpolatePoint(course, least(greatest(
                   ST_LineLocatePoint(course, middle) + side * (length / 2 + metres / streams.unit) / ST_Length(course), 0), 1)) AS place
        FROM found, unnest('{-1,1}'::integer[]) side, generate_series(0, 8) metres
    ), feet AS (
        SELECT DISTINCT ON (n, side) n, side, ST_Point(ST_X(place), ST_Y(place)) AS place, round(g.nearest::numeric, 2)::float8 AS z
        FROM places JOIN snakes._ground(lidar, ARRAY(SELECT place FROM places ORDER BY number)) g USING (number)
        WHERE g.nearest IS NOT NULL ORDER BY n, side, g.nearest * lidar.z_unit + 0.05 * metres
    ), lines AS (
        -- It runs as its stream is drawn, unless that is clearly uphill.
        SELECT n, ST_MakeLine(ST_Force3D(place, z) ORDER BY z * lidar.z_unit - 0.05 * side DESC) AS line
        FROM feet GROUP BY n HAVING count(DISTINCT place) = 2
    )
    SELECT row_number() OVER (ORDER BY n), feature_key, origin, round((ST_Length(line) * streams.unit)::numeric, 1)::float8,
           ST_Z(ST_StartPoint(line)), ST_Z(ST_EndPoint(line)), ST_SetSRID(line, lidar.srid)
    FROM found JOIN lines USING (n) ORDER BY n;
END $$;
COMMENT ON FUNCTION snakes.culverts IS
'The culverts of a layer of streams as straight lines with Z, from inlet to outlet. Their `origin` is the lidar, where an
adaptation has flagged one, or the map, which has a line of up to 120 m underground. Heights are in the survey''s unit.';
