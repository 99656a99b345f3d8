-- Adapting one geometry, outside any run.

CREATE OR REPLACE FUNCTION snakes._adapt_wkb(
    wkb bytea, ties json, survey text, kind text, search_radius double precision, options jsonb
) RETURNS bytea
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.adapt_wkb(wkb, ties, survey, kind, search_radius, options)
$python$;
COMMENT ON FUNCTION snakes._adapt_wkb IS 'One adapted geometry.';

CREATE OR REPLACE FUNCTION @extschema@.adapt_geometry(
    geom geometry,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    search_radius double precision DEFAULT NULL,
    options jsonb DEFAULT '{}'
) RETURNS geometry
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
DECLARE
    lidar CONSTANT snakes.surveys := snakes._survey(survey);
    unit CONSTANT double precision := snakes._unit(lidar.srid, 'the survey');
    given geometry;
    ties json;
BEGIN
    options := snakes._checked_options(options);
    PERFORM snakes._check_call(kind, search_radius, options);
    IF geom IS NULL OR ST_IsEmpty(geom) THEN
        RETURN geom;
    END IF;
    PERFORM snakes._is_projected(ST_SRID(geom), 'the geometry');
    PERFORM snakes._survey_for('the geometry', NULL, lidar.name);
    given := geom;
    BEGIN
        geom := snakes._as_read(given, lidar.srid);
    EXCEPTION WHEN internal_error THEN
        PERFORM snakes._fail('22023', format('the geometry cannot be read in SRID %s', lidar.srid), SQLERRM,
                             'Check its SRID.');
    END;
    PERFORM snakes._require_feature('the geometry', geom, 'LINESTRING', lidar.srid, unit);
    PERFORM snakes._warn_if_off_survey(lidar, geom);
    IF options -> 'heights' = 'true' AND ST_Zmflag(geom) < 2 THEN
        geom := CASE ST_Zmflag(geom) WHEN 1 THEN ST_Force4D(geom) ELSE ST_Force3D(geom) END;
    END IF;
    SELECT coalesce(json_agg(t), '[]') INTO ties
    FROM snakes._ties(ARRAY[geom], snakes._option(options, 'snap_tolerance')::double precision / unit) t;
    geom := ST_GeomFromWKB(snakes._adapt_wkb(ST_AsBinary(geom), ties, lidar.name, kind, search_radius, options), lidar.srid);
    RETURN CASE WHEN snakes._is_identical(geom, snakes._as_read(given, lidar.srid)) THEN given
                WHEN ST_SRID(given) = lidar.srid THEN snakes._curved_like(geom, given)
                ELSE (SELECT snakes._curved_like(b.geom, given)
                      FROM snakes._transformed_back(ARRAY[geom], ARRAY[given], ST_SRID(given)) b) END;
END $$;
COMMENT ON FUNCTION @extschema@.adapt_geometry IS
'Returns a line moved onto the road or stream in a survey, and writes nothing. Its parts stay joined to each other. NULL
and empty geometries, and lines that the lidar does not show, come back as they are.';
