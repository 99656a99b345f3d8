-- Warnings about a survey that can be read, and would still give poor results.

CREATE OR REPLACE FUNCTION snakes._warn_of_implausible_heights(
    dtm regclass, column_name name, z_unit double precision
) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    -- Runs take a greater height for a marker of missing data.
    highest CONSTANT double precision := 9000;
    lowest double precision;
BEGIN
    -- A few small tiles tell. A tile of one value, or with a value of 1e30 or more, may only hold such markers.
    EXECUTE format($q$
        SELECT min(s.min)
        FROM (SELECT t.%2$I AS tile FROM %1$s t, ST_MetaData(t.%2$I) m
              WHERE m.numbands > 0 AND m.width::bigint * m.height BETWEEN 1 AND 4000000 LIMIT 8) t,
             ST_SummaryStats(t.tile) s
        WHERE s.min < s.max AND s.max < 1e30
    $q$, snakes._relation_name(dtm), column_name) INTO lowest;
    IF lowest * z_unit > highest THEN
        RAISE WARNING 'the heights of % are above all land, and count as missing', snakes._relation_name(dtm) USING
            DETAIL = format('Its first tiles start at %s, in units of %s m.', lowest, z_unit),
            HINT = 'For centimetres, add the survey with z_unit => 0.01, replace => true.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_of_implausible_heights IS
'Warns of a DTM whose heights seem to be in a smaller unit than stated.';

CREATE OR REPLACE FUNCTION snakes._warn_of_scale_distortion(place geometry, unit double precision) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    side CONSTANT double precision := 100;
    scale double precision;
BEGIN
    scale := side / sqrt(ST_Area(ST_Transform(ST_Expand(place, side / 2 / unit), 4326)::geography));
    IF abs(scale - 1) > 0.05 THEN
        RAISE WARNING 'SRID % scales lengths by % here', ST_SRID(place), round(scale::numeric, 2) USING
            DETAIL = 'Widths, radii and shifts are lengths on the map.',
            HINT = 'Reproject the lidar and the layers to a local system, such as UTM.';
    END IF;
EXCEPTION WHEN internal_error OR data_exception THEN
    -- A local system has no place on earth, and so no scale.
    RETURN;
END $$;
COMMENT ON FUNCTION snakes._warn_of_scale_distortion IS
'Warns of a system that stretches lengths at a place, as Web Mercator does.';
