-- Finding an attribute of a row `t` in its columns and tags, and what the words of common maps mean there.

-- `pgsnakes install` fills in the table of pgsnakes/_features/vocabulary.py, which explains it.
CREATE OR REPLACE FUNCTION snakes._vocabulary() RETURNS TABLE (attribute text, meaning text, words text[], is_list boolean)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY SELECT * FROM jsonb_to_recordset($json$@pgsnakes_vocabulary@$json$::jsonb)
                               v (attribute text, meaning text, words text[], is_list boolean);
END $$;
COMMENT ON FUNCTION snakes._vocabulary IS 'The words of OpenStreetMap, NHD, BD TOPO, Overture and ATKIS, with their meanings.';

CREATE OR REPLACE FUNCTION snakes._attribute_sources(relation regclass, names text[])
RETURNS TABLE (name text, value text)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    WITH columns AS MATERIALIZED (
        SELECT a.attname, a.attnum, a.atttypid, CASE
            WHEN a.atttypid IN ('json'::regtype, 'jsonb'::regtype) THEN CASE WHEN a.attname ~* 'tags|properties|attributes'
                                                                             THEN '%s ->> %L' END
            -- Without hstore, GDAL keeps tags in its syntax as text.
            WHEN a.attname = 'other_tags' AND a.atttypid IN ('text'::regtype, 'varchar'::regtype)
            THEN $q$substring(%s FROM '"' || %L || '"=>"([^"]*)"')$q$
            WHEN (SELECT y.typname = 'hstore' FROM pg_type y WHERE y.oid = a.atttypid)
            THEN CASE WHEN snakes._is_hstore(a.atttypid) THEN '%s ->> %L' END END AS tag
        FROM pg_attribute a WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped
    )
    SELECT w.name, CASE WHEN lower(c.attname) = w.name
                        THEN snakes._text_sql(snakes._column_sql(relation, c.attname), c.atttypid)
                        ELSE format(c.tag, snakes._column_sql(relation, c.attname), w.name) END
    FROM unnest(names) WITH ORDINALITY w (name, n) JOIN columns c ON lower(c.attname) = w.name OR c.tag IS NOT NULL
    ORDER BY lower(c.attname) <> w.name, w.n, c.attnum;
END $$;
COMMENT ON FUNCTION snakes._attribute_sources IS 'The text of each column of row t with one of some names, then of each tag.';

CREATE OR REPLACE FUNCTION snakes._attribute_sql(layer snakes._layer, names text[], recorded text DEFAULT NULL) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN coalesce(
        'snakes._as_text(' || snakes._expression_sql(layer.relation, recorded) || ')',
        (SELECT 'coalesce(' || string_agg(s.value, ', ') || ')' FROM snakes._attribute_sources(layer.relation, names) s),
        'NULL::text');
END $$;
COMMENT ON FUNCTION snakes._attribute_sql IS
'As text, the recorded expression; or else the first value that row t has under one of some names, in a column or a tag.';

CREATE OR REPLACE FUNCTION snakes._meaning_sql(layer snakes._layer, wanted text, unless_named_in text DEFAULT NULL) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (
        WITH terms AS MATERIALIZED (
            SELECT * FROM snakes._vocabulary() v
            WHERE v.meaning = wanted AND (unless_named_in ~* format('[[:<:]]%s[[:>:]]', v.attribute)) IS NOT TRUE
        )
        SELECT '(' || string_agg(CASE
            WHEN v.is_list THEN format('%s ~* %L', s.value, format('[[:<:]](%s)[[:>:]]', array_to_string(v.words, '|')))
            -- A code may have come through a column of decimal numbers. The words lack their letters outside ASCII.
            ELSE format($q$lower(regexp_replace(btrim(%s), '[.]0*$|[^[:ascii:]]', '', 'g')) = ANY (%L::text[])$q$, s.value, v.words)
            END, ' OR ') || ') IS TRUE'
        FROM snakes._attribute_sources(layer.relation, ARRAY(SELECT DISTINCT v.attribute FROM terms v)) s
        JOIN terms v ON v.attribute = s.name);
END $$;
COMMENT ON FUNCTION snakes._meaning_sql IS
'The condition that row t has a word with some meaning, or NULL if no row can. Attributes that a text names do not count.';
