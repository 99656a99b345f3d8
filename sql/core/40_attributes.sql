-- What a layer's own columns say about its features, as SQL expressions on a row `t`.

CREATE OR REPLACE FUNCTION snakes._width_sql(layer snakes._layer, width_column text, kind text DEFAULT 'road')
RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    chosen CONSTANT text := coalesce(width_column, (
        SELECT c.name FROM unnest('{width,breitederfahrbahn,breitedesgewaessers}'::text[]) WITH ORDINALITY c (name, n)
        WHERE snakes._column_type(layer.relation, c.name) IS NOT NULL ORDER BY c.n LIMIT 1), '');
    -- Read as text, which also takes "5,5 m" and drops markers such as -9998 and NaN.
    metres CONSTANT text := $q$nullif(substring(replace(t.%I::text, ',', '.') FROM '^ *([0-9]{1,3}(?:[.][0-9]{1,20})?) *m? *$')
                                      ::double precision, 0) * %s$q$;
    -- ATKIS gives a stream the upper end of its class of widths, and each class begins at about half of that.
    of_class CONSTANT numeric := 0.75;
BEGIN
    IF chosen <> '' AND snakes._column_type(layer.relation, chosen) IS NULL THEN
        RAISE undefined_column USING MESSAGE = format('layer %s has no column %I', layer.name, chosen),
            DETAIL = 'The option width_column names it.', HINT = 'Name a column of widths in metres, or "" for none.';
    END IF;
    RETURN format('coalesce(%s)', concat_ws(', ',
        CASE WHEN chosen <> '' THEN
            format(metres, chosen, CASE WHEN chosen IN ('breitedesgewaessers', 'width_class') THEN of_class ELSE 1 END)
        END,
        -- A road's class spans its verges and ditches too, so it says little about the ribbon.
        CASE WHEN width_column IS NULL AND kind = 'stream'
              AND snakes._column_type(layer.relation, 'width_class') IS NOT NULL THEN
            format(metres, 'width_class', of_class)
        END,
        'NULL::double precision'));
END $$;
COMMENT ON FUNCTION snakes._width_sql IS 'The width of row t in metres, or NULL.';

CREATE OR REPLACE FUNCTION snakes._structure_sql(layer snakes._layer, state text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    structures text;
BEGIN
    IF snakes._column_type(layer.relation, state) = 'boolean'::regtype THEN
        RETURN format('t.%I IS TRUE', state);
    ELSIF snakes._column_type(layer.relation, 'hatdirektunten')::text NOT LIKE '%[]' IS NOT FALSE THEN
        RETURN 'false';
    END IF;
    -- PostNAS links an object to the structures that it lies on or in, and their function tells which.
    SELECT string_agg(format('SELECT s.gml_id::text FROM %s s WHERE s.bauwerksfunktion::text = ANY (%L)',
                             snakes._relation_name(c.oid), k.functions), ' UNION ALL ')
    INTO structures
    FROM (VALUES ('on_bridge', 'ax_bauwerkimverkehrsbereich', '{1800,1801,1802,1803,1804,1805,1806,1807,1808,1820,1830}'),
                 ('underground', 'ax_bauwerkimverkehrsbereich', '{1870,1880,1900}'),
                 ('underground', 'ax_bauwerkimgewaesserbereich', '{2010,2011,2012,2013}')) k (means, name, functions)
    JOIN pg_class c ON c.relname = k.name::name
    WHERE k.means = state AND c.relnamespace = (SELECT l.relnamespace FROM pg_class l WHERE l.oid = layer.relation);
    RETURN coalesce('ARRAY[true] <@ ARRAY(SELECT link::text IN (' || structures
                    || ') FROM unnest(t.hatdirektunten) link)', 'false');
END $$;
COMMENT ON FUNCTION snakes._structure_sql IS 'Whether row t is in the state `underground` or `on_bridge`.';

CREATE OR REPLACE FUNCTION snakes._median_sql(layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- Other maps use a column `median` for a road that has one, and their line does lie on the road.
    SELECT CASE WHEN snakes._column_type(layer.relation, 'median') = 'boolean'::regtype
                 AND snakes._column_type(layer.relation, 'object_type') IS NOT NULL
                THEN $q$(t.median AND t.object_type::text = 'AX_Strassenachse') IS TRUE$q$ ELSE 'false' END
$$;
COMMENT ON FUNCTION snakes._median_sql IS 'Whether row t is the ATKIS axis between two carriageways.';

CREATE OR REPLACE FUNCTION snakes._attribute_sql(layer snakes._layer, names text[]) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT coalesce((SELECT format('t.%I::text', c.name) FROM unnest(names) WITH ORDINALITY c (name, n)
                     WHERE snakes._column_type(layer.relation, c.name) IS NOT NULL ORDER BY c.n LIMIT 1), 'NULL::text')
$$;
COMMENT ON FUNCTION snakes._attribute_sql IS 'The text of the first of some columns that row t has, or NULL.';
