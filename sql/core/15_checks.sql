-- Checks of arguments that many functions share.

CREATE OR REPLACE FUNCTION snakes._fail(condition text, message text, detail text, hint text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RAISE EXCEPTION USING ERRCODE = condition, MESSAGE = message, DETAIL = detail, HINT = hint;
END $$;
COMMENT ON FUNCTION snakes._fail IS 'Raises an error that says what is wrong, with which value, and what to do.';

CREATE OR REPLACE FUNCTION snakes._require(argument text, value anyelement) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF value IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = format('%s must not be NULL', argument),
            DETAIL = format('The argument %s needs a value.', argument),
            HINT = 'Give one, or leave the argument out if it has a default.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require IS 'Refuses a NULL argument.';

CREATE OR REPLACE FUNCTION snakes._require_between(
    argument text, value double precision, low double precision, high double precision
) RETURNS double precision
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require(argument, value);
    IF value NOT BETWEEN low AND high THEN
        RAISE invalid_parameter_value USING MESSAGE = format('%s is out of range', argument),
            DETAIL = format('It is %s.', value), HINT = format('Give a number from %s to %s.', low, high);
    END IF;
    RETURN value;
END $$;
COMMENT ON FUNCTION snakes._require_between IS 'Returns a number, unless it is NULL, NaN or out of range.';

CREATE OR REPLACE FUNCTION snakes._relation_name(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    qualified text := (
        SELECT format('%s.%I', c.relnamespace::regnamespace, c.relname)
        FROM pg_class c WHERE c.oid = relation AND c.relkind IN ('r', 'p', 'v', 'm', 'f'));
BEGIN
    IF qualified IS NULL THEN
        RAISE undefined_table USING MESSAGE = format('%s is not a table', relation),
            DETAIL = 'It was dropped, or is another kind of object.', HINT = 'Give the name of a table.';
    END IF;
    RETURN qualified;
END $$;
COMMENT ON FUNCTION snakes._relation_name IS 'The qualified and quoted name of a table or view.';

CREATE OR REPLACE FUNCTION snakes._column_type(relation regclass, column_name text) RETURNS regtype
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (
        SELECT coalesce(nullif(t.typbasetype, 0), t.oid)
        FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
        WHERE a.attrelid = relation AND a.attname = column_name AND a.attnum > 0 AND NOT a.attisdropped);
END $$;
COMMENT ON FUNCTION snakes._column_type IS 'The type of a column, looking through a domain; NULL if there is none.';

CREATE OR REPLACE FUNCTION snakes._columns_of_type(relation regclass, wanted regtype) RETURNS name[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(
        SELECT a.attname
        FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
        WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped AND wanted IN (t.oid, t.typbasetype)
        ORDER BY a.attnum);
END $$;
COMMENT ON FUNCTION snakes._columns_of_type IS 'The columns of a table that have a type.';

CREATE OR REPLACE FUNCTION snakes._proj_unit(definition text, prefix text) RETURNS double precision
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN coalesce(
        substring(definition FROM '[+]' || prefix || 'to_meter=([0-9.eE+-]+)')::double precision,
        CASE substring(definition FROM '[+]' || prefix || 'units=([^ ]+)')
            WHEN 'm' THEN 1 WHEN 'km' THEN 1000 WHEN 'ft' THEN 0.3048 WHEN 'us-ft' THEN 1200 / 3937::double precision
            WHEN 'yd' THEN 0.9144 WHEN 'link' THEN 0.201168
        END);
END $$;
COMMENT ON FUNCTION snakes._proj_unit IS 'Metres in the unit of a PROJ string: in plan, or in height with prefix v.';

CREATE OR REPLACE FUNCTION snakes._acts_as(role_name name) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT role_name = current_user
        OR EXISTS (SELECT FROM pg_roles r WHERE r.rolname = role_name AND pg_has_role(r.oid, 'USAGE'))
        OR (SELECT r.rolsuper FROM pg_roles r WHERE r.rolname = current_user)
$$;
COMMENT ON FUNCTION snakes._acts_as IS
'Whether the current role has the rights of another, which may have been dropped.';

CREATE OR REPLACE FUNCTION snakes._require_type(subject text, found_type text, wanted text, takes_curves boolean DEFAULT true)
RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    curves CONSTANT text[] := CASE wanted WHEN 'POLYGON' THEN ARRAY['CURVEPOLYGON', 'MULTISURFACE']
                                          ELSE ARRAY['CIRCULARSTRING', 'COMPOUNDCURVE', 'MULTICURVE'] END;
BEGIN
    IF rtrim(found_type, 'M') NOT IN (wanted, 'MULTI' || wanted, 'GEOMETRY')
        AND NOT (takes_curves AND found_type = ANY (curves)) THEN
        RAISE datatype_mismatch USING MESSAGE = format('%s has the wrong geometry type', subject),
            DETAIL = format('It is %s, and must be %s or MULTI%2$s.', found_type, wanted),
            HINT = CASE WHEN found_type ~ '^(MULTI)?(POINT|LINESTRING|POLYGON)M?$'
                        THEN 'Roads and streams are lines, and adapt_rivers takes polygons. Others follow by rubber_sheet.'
                        ELSE 'Convert curves with ST_CurveToLine, and collections with ST_CollectionExtract.' END;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_type IS 'Refuses a geometry type other than the wanted one or its MULTI form.';

CREATE OR REPLACE FUNCTION snakes._require_same_srid(subject text, srid integer, other text, other_srid integer)
RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF srid <> other_srid THEN
        RAISE invalid_parameter_value USING MESSAGE = format('%s and %s have different SRIDs', subject, other),
            DETAIL = format('They are %s and %s.', srid, other_srid),
            HINT = format('Use ST_Transform to SRID %s, or load the data with the pgsnakes client.', other_srid);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_same_srid IS 'Refuses two different coordinate systems.';

CREATE OR REPLACE FUNCTION snakes._is_projected(crs integer, subject text DEFAULT 'the data') RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    proj text;
    wkt text;
BEGIN
    SELECT coalesce(s.proj4text, ''), coalesce(s.srtext, '') INTO proj, wkt FROM spatial_ref_sys s WHERE s.srid = crs;
    IF NOT FOUND THEN
        RAISE invalid_parameter_value USING MESSAGE = format('%s has no known coordinate system', subject),
            DETAIL = format('Its SRID %s is not in spatial_ref_sys.', crs),
            HINT = 'Set the right SRID with UpdateGeometrySRID, UpdateRasterSRID or ST_SetSRID.';
    END IF;
    RETURN proj !~ '[+]proj=(longlat|latlong|geocent)' AND (proj ~ '[+]proj=' OR wkt ~ 'PROJCS|PROJCRS|LOCAL_CS');
END $$;
COMMENT ON FUNCTION snakes._is_projected IS 'Whether a system is projected. One that is unknown is refused.';

CREATE OR REPLACE FUNCTION snakes._unit(crs integer, subject text) RETURNS double precision
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT snakes._is_projected(crs, subject) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('%s is in degrees', subject),
            DETAIL = format('Its SRID %s is not a projected system.', crs),
            HINT = 'Load it with the pgsnakes client, or ST_Transform it to the projected system of the lidar.';
    END IF;
    -- In WKT the unit of the plan is the last one before any vertical system.
    RETURN (SELECT coalesce(
        snakes._proj_unit(s.proj4text, ''),
        substring(regexp_replace(s.srtext, 'VERT_?CR?S.*', '') FROM '.*UNIT[[]"[^"]*", *([0-9.eE+-]+)')::double precision,
        1) FROM spatial_ref_sys s WHERE s.srid = crs);
END $$;
COMMENT ON FUNCTION snakes._unit IS 'Metres in one unit of a projected system. Any other system is refused.';
