-- Measuring a layer against a reference.

CREATE OR REPLACE FUNCTION snakes._nearest_in_copy_sql(layer snakes._layer) RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    EXECUTE format($q$
        CREATE TEMPORARY TABLE _snakes_compared AS
        SELECT ST_Subdivide(snakes._outline(ST_Force2D(d.geom)), 32) AS geom
        FROM %1$s t, ST_Dump(%2$s) d WHERE %3$s AND snakes._is_sound(d.geom, %4$L);
        CREATE INDEX ON pg_temp._snakes_compared USING gist (geom)
    $q$, layer.name, layer.geom, layer.alive, layer.unit);
    RETURN 'SELECT c.geom <-> s.geom FROM pg_temp._snakes_compared c ORDER BY 1 LIMIT 1';
EXCEPTION WHEN insufficient_privilege OR read_only_sql_transaction THEN
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._nearest_in_copy_sql IS
'A query for the distance from s.geom to a layer. It makes an indexed copy in short pieces, which is quick to search.
NULL where no temporary table may be made: without the right, on a standby, or inside a materialized view.';

CREATE OR REPLACE FUNCTION snakes._nearest_in_place_sql(layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- From inside a polygon, the border of another may be nearer than its own.
    SELECT format($q$
        SELECT min(ST_Distance(snakes._outline(d.geom), s.geom))
        FROM (SELECT ST_Distance(snakes._outline(%2$s), s.geom) AS bound
              FROM %1$s t WHERE %3$s ORDER BY %2$s <-> s.geom LIMIT 1) b,
             %1$s t, ST_Dump(%2$s) d
        WHERE %2$s && ST_Expand(s.geom, b.bound + 0.001) AND %3$s
    $q$, layer.name, layer.geom, format('%s AND snakes._is_sound(%s, $1)', layer.alive, layer.geom))
$$;
COMMENT ON FUNCTION snakes._nearest_in_place_sql IS
'The same query for a caller who may write nothing. It is quick only if the layer has a spatial index.';

CREATE OR REPLACE FUNCTION snakes.compare(
    layer regclass,
    reference regclass,
    spacing double precision DEFAULT 1,
    bin_width double precision DEFAULT 1,
    max_distance double precision DEFAULT NULL,
    geometry_column text DEFAULT NULL,
    reference_column text DEFAULT NULL,
    OUT points bigint,
    OUT rms double precision,
    OUT mean double precision,
    OUT median double precision,
    OUT p90 double precision,
    OUT maximum double precision,
    OUT histogram bigint[]
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    max_bins CONSTANT integer := 100;
    measured snakes._layer;
    truth snakes._layer;
    nearest_in_copy text;
BEGIN
    PERFORM snakes._require('layer', layer), snakes._require('reference', reference),
            snakes._require_between('spacing', spacing, 0.01, 10000),
            snakes._require_between('bin_width', bin_width, 0.001, 10000),
            snakes._require_between('max_distance', coalesce(max_distance, 0), 0, 1e9);
    measured := snakes._describe_table(layer, geometry_column);
    truth := snakes._describe_table(reference, reference_column, measured.srid);

    nearest_in_copy := snakes._nearest_in_copy_sql(measured);
    EXECUTE format($q$
        WITH parts AS (
            SELECT (ST_Dump(snakes._outline(ST_Force2D(d.geom)))).geom
            FROM %1$s t, ST_Dump(%2$s) d WHERE %3$s AND snakes._is_sound(d.geom, $1)
        ), samples AS (
            SELECT (ST_DumpPoints(CASE WHEN ST_Length(geom) = 0 THEN ST_PointOnSurface(geom) ELSE ST_Collect(
                ST_StartPoint(geom), ST_LineInterpolatePoints(geom, 1 / ceil(ST_Length(geom) * $1 / $2))) END)).geom
            FROM parts
        ), distances AS (
            SELECT n.d * $1 AS d FROM samples s, LATERAL (%4$s) n (d) WHERE n.d * $1 <= coalesce($4, 'Infinity')
        ), bins AS (
            SELECT least(floor(d / $3), $5 - 1)::integer AS bin, count(*) AS n FROM distances GROUP BY 1
        )
        SELECT count(*), sqrt(avg(d * d)), avg(d), percentile_cont(0.5) WITHIN GROUP (ORDER BY d),
               percentile_cont(0.9) WITHIN GROUP (ORDER BY d), max(d),
               ARRAY(SELECT coalesce(n, 0) FROM generate_series(0, (SELECT max(bin) FROM bins)) bin
                     LEFT JOIN bins USING (bin) ORDER BY bin)
        FROM distances
    $q$, truth.name, truth.geom, truth.alive, coalesce(nearest_in_copy, snakes._nearest_in_place_sql(measured)))
    INTO points, rms, mean, median, p90, maximum, histogram USING truth.unit, spacing, bin_width, max_distance, max_bins;
    IF nearest_in_copy IS NOT NULL THEN
        EXECUTE format('DROP TABLE pg_temp.%I', '_snakes_compared');
    END IF;
END $$;
COMMENT ON FUNCTION snakes.compare IS
'Distances in metres from the points of a reference to the nearest line of a layer. Reference lines are sampled every
`spacing`, and polygons count by their borders. Points beyond max_distance are left out. The histogram counts points in
bins of bin_width from 0, and its hundredth bin takes all the rest.

Where it may not make a temporary table, as in a read-only transaction, it is slower and wants a spatial index on the
layer.';
