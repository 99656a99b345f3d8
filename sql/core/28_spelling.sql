-- Values as text that is the same in every session, whatever its DateStyle, TimeZone and other formats are.

CREATE OR REPLACE FUNCTION snakes._has_one_spelling(type regtype) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN type = ANY ('{smallint,integer,bigint,numeric,uuid,boolean,json,jsonb}'::regtype[])
        OR (SELECT t.typcategory IN ('S', 'E') FROM pg_type t WHERE t.oid = type);
END $$;
COMMENT ON FUNCTION snakes._has_one_spelling IS 'Whether no setting changes the text of a type''s values.';

CREATE OR REPLACE FUNCTION snakes._as_text(value anyelement) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT
SET DateStyle = 'ISO, YMD' SET TimeZone = 'UTC' SET IntervalStyle = postgres SET extra_float_digits = 1
SET bytea_output = hex SET lc_monetary = 'C' AS $$
    SELECT value::text
$$;
COMMENT ON FUNCTION snakes._as_text IS
'A value as text, with ISO dates in UTC and exact numbers. The QA views in users'' databases name this function.';

CREATE OR REPLACE FUNCTION snakes._as_money(amount text) RETURNS money
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET lc_monetary = 'C' AS $$
    SELECT amount::money
$$;
COMMENT ON FUNCTION snakes._as_money IS 'Reads money from snakes._as_text. A plain cast reads every other type from it.';

CREATE OR REPLACE FUNCTION snakes._text_sql(value text, type regtype) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN format(CASE WHEN snakes._has_one_spelling(type) THEN '%s::pg_catalog.text' ELSE 'snakes._as_text(%s)' END, value);
END $$;
COMMENT ON FUNCTION snakes._text_sql IS 'The text of an expression of some type, which is the same in every session.';

CREATE OR REPLACE FUNCTION snakes._last_day(period text) RETURNS date
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    parts CONSTANT integer[] := coalesce(
        regexp_match(period, '^[ ~]*([12][0-9]{3})(?:[-/](0[1-9]|1[0-2])(?:[-/](0[1-9]|[12][0-9]|3[01]))?)?(?:$|[ T])'),
        regexp_match(period, '^([12][0-9]{3})(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])$'))::integer[];
    month CONSTANT date := make_date(parts[1], coalesce(parts[2], 12), 1);
BEGIN
    RETURN least(month + parts[3] - 1, (month + interval '1 month')::date - 1);
END $$;
COMMENT ON FUNCTION snakes._last_day IS 'The last day of a year, month or date such as 2021-05. Other text gives NULL.';
