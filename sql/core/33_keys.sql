-- Finding the rows of a layer by their keys, which the history holds as text.

-- The client inlines this on servers without the extension.
CREATE OR REPLACE FUNCTION snakes._unique_keys(regclass) RETURNS TABLE (rank bigint, names name[], is_validated boolean)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT row_number() OVER (ORDER BY i.indisprimary DESC, i.indnkeyatts, k.names) AS rank, k.names, k.is_validated
    FROM pg_index i, LATERAL (
        SELECT array_agg(a.attname ORDER BY k.n) AS names, bool_and(a.attnotnull IS TRUE) AS is_total,
               -- A NOT NULL constraint that is NOT VALID says nothing of the rows from before it.
               bool_and(NOT EXISTS (SELECT FROM pg_constraint c WHERE c.conrelid = $1 AND c.contype = 'n'
                                      AND c.conkey[1] = k.attnum AND NOT c.convalidated)) AS is_validated
        FROM unnest(i.indkey) WITH ORDINALITY k (attnum, n)
        LEFT JOIN pg_attribute a ON (a.attrelid, a.attnum) = ($1, k.attnum)
        WHERE k.n <= i.indnkeyatts) k
    WHERE i.indrelid = $1 AND i.indisunique AND i.indisvalid AND i.indpred IS NULL AND k.is_total;
END;
COMMENT ON FUNCTION snakes._unique_keys IS 'The sets of columns that are unique and NOT NULL. The primary key ranks first.';

CREATE OR REPLACE FUNCTION snakes._find_key(
    relation regclass, checks_record boolean DEFAULT true, OUT columns name[], OUT is_enforced boolean
)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    recorded text[] := (snakes._settings(relation)).key;
    is_validated boolean;
BEGIN
    IF recorded = '{}' OR EXISTS (SELECT FROM unnest(recorded) k WHERE snakes._column_type(relation, k) IS NULL) THEN
        PERFORM snakes._fail('42703', format('layer %s lacks a column of its key', snakes._relation_name(relation)),
            format('The key is recorded as %s.', left(recorded::text, 200)), 'Name its columns with snakes.configure_layer.')
        WHERE checks_record;
        recorded := NULL;
    END IF;
    SELECT k.names, k.is_validated INTO columns, is_validated FROM snakes._unique_keys(relation) k
    WHERE (k.names::text[] <> recorded) IS NOT TRUE ORDER BY k.rank LIMIT 1;
    -- An index does not cover the tables that inherit from its own.
    is_enforced := FOUND AND is_validated
        AND (SELECT c.relkind = 'p' OR NOT c.relhassubclass FROM pg_class c WHERE c.oid = relation);
    IF recorded IS NOT NULL THEN
        columns := ARRAY(SELECT unnest(recorded));
    ELSIF columns IS NULL THEN
        -- A view or a child has the key of its table, and osm2pgsql declares none.
        SELECT c.names INTO columns
        FROM (SELECT (snakes._find_key(t)).columns, 1
              FROM unnest(ARRAY[snakes._base_table(relation), snakes._root_table(relation)]) t WHERE t <> relation
              UNION ALL VALUES ('{osm_id}'::name[], 2), ('{way_id}', 3)) c (names, rank)
        WHERE (SELECT bool_and(snakes._column_type(relation, k) IS NOT NULL) FROM unnest(c.names) k) ORDER BY c.rank LIMIT 1;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._find_key IS
'The columns that tell the rows of a table apart: those recorded, its primary key, or others that are unique and NOT NULL.';

CREATE OR REPLACE FUNCTION snakes._with_key(relation regclass) RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    layer snakes._layer;
BEGIN
    layer.relation := relation;
    layer.name := snakes._relation_name(relation);
    layer.key_columns := (snakes._find_key(relation)).columns;
    SELECT array_agg(format_type(a.atttypid, -1) ORDER BY k.n), string_agg(format('t.%I', k.name), ', ' ORDER BY k.n),
           string_agg(snakes._text_sql(format('t.%I', k.name), snakes._column_type(relation, k.name)), ', ' ORDER BY k.n)
    INTO layer.key_types, layer.key_order, layer.key
    FROM unnest(layer.key_columns) WITH ORDINALITY k (name, n)
    JOIN pg_attribute a ON (a.attrelid, a.attname) = (relation, k.name);
    IF cardinality(layer.key_columns) > 1 THEN
        layer.key := format('(ARRAY[%s]::pg_catalog.text)', layer.key);
        layer.key_type := 'text';
    ELSE
        layer.key_column := layer.key_columns[1];
        layer.key_type := layer.key_types[1];
    END IF;
    RETURN layer;
END $$;
COMMENT ON FUNCTION snakes._with_key IS
'A layer with only its name and key. A key of several columns is spelled as an array.';

CREATE OR REPLACE FUNCTION snakes._new_key_hint(relation regclass) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN c.relkind NOT IN ('r', 'p') THEN 'Name the columns that tell its rows apart with snakes.configure_layer.'
        ELSE format('Name unique columns with snakes.configure_layer, or add one: ALTER TABLE %s ADD COLUMN %I bigserial%s',
                    snakes._relation_name(c.oid), n.name,
                    CASE WHEN c.relkind = 'r' AND (snakes._settings(relation)).key IS NULL
                              AND NOT EXISTS (SELECT FROM pg_index i
                                              WHERE i.indrelid = ANY (snakes._table_tree(c.oid)) AND i.indisprimary)
                         THEN ' PRIMARY KEY'
                         ELSE format('; SELECT snakes.configure_layer(%L, key => %L)', snakes._relation_name(relation),
                                     ARRAY[n.name])
                    END) END
    FROM pg_class c, LATERAL (SELECT name FROM generate_series(1, 1600) i, concat('fid', '_' || nullif(i, 1)) name
                              WHERE snakes._column_type(relation, name) IS NULL LIMIT 1) n
    WHERE c.oid = snakes._root_table(relation)
$$;
COMMENT ON FUNCTION snakes._new_key_hint IS 'How to give a layer a key, with a statement that suits its kind of table.';

CREATE OR REPLACE FUNCTION snakes._require_distinct_keys(layer snakes._layer) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    repeated text;
BEGIN
    IF (snakes._find_key(layer.relation)).is_enforced THEN
        RETURN;
    END IF;
    -- A past version may have the key of its successor.
    EXECUTE format($q$
        SELECT CASE WHEN num_nulls(%2$s) > 0 THEN 'a row without a key' ELSE format('the key %%s more than once', %3$s) END
        FROM %1$s t WHERE %4$s GROUP BY %2$s HAVING count(*) > 1 OR num_nulls(%2$s) > 0 LIMIT 1
    $q$, layer.name, layer.key_order, layer.key, layer.alive) INTO repeated;
    IF repeated IS NOT NULL THEN
        PERFORM snakes._fail('55000', format('layer %s has %s', layer.name, repeated),
            format('The history tells its features apart by %s.', array_to_string(layer.key_columns, ', ')),
            snakes._new_key_hint(layer.relation));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_distinct_keys IS
'Refuses a layer in which a key that no index enforces repeats, or is NULL.';

CREATE OR REPLACE FUNCTION snakes._key_values_sql(layer snakes._layer, key text) RETURNS text
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (
        SELECT string_agg(format(CASE k.type WHEN 'money' THEN 'snakes._as_money(%s)' ELSE '%s::%s' END, part, k.type),
                          ', ' ORDER BY k.n)
        FROM unnest(layer.key_types) WITH ORDINALITY k (type, n),
             format(CASE WHEN cardinality(layer.key_types) = 1 THEN '(%s)' ELSE '((%s)::pg_catalog.text[])[%s]' END,
                    key, k.n) part);
END $$;
COMMENT ON FUNCTION snakes._key_values_sql IS 'The values of the key columns, from an expression for the text of a key.';

CREATE OR REPLACE FUNCTION snakes._living_sql(layer snakes._layer) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN concat(CASE WHEN NOT (snakes._find_key(layer.relation)).is_enforced THEN ' AND ' || layer.alive END);
END $$;
COMMENT ON FUNCTION snakes._living_sql IS
'Where no index keeps a past version from sharing a key, the clause that leaves it out.';

CREATE OR REPLACE FUNCTION snakes._key_is_sql(layer snakes._layer, key text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN format('(%s) OPERATOR(pg_catalog.=) (%s)', layer.key_order, snakes._key_values_sql(layer, key))
        || snakes._living_sql(layer);
END $$;
COMMENT ON FUNCTION snakes._key_is_sql IS 'The condition that row t has `key`, an expression of type text.';

CREATE OR REPLACE FUNCTION snakes._keyed_sql(layer snakes._layer, keys text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN format('(%s) OPERATOR(pg_catalog.=) ANY (SELECT %s FROM pg_catalog.unnest(%s::pg_catalog.text[]) k (key))',
                  layer.key_order, snakes._key_values_sql(layer, 'k.key'), keys) || snakes._living_sql(layer);
END $$;
COMMENT ON FUNCTION snakes._keyed_sql IS 'The condition that the key of row t is in `keys`, an expression of type text[].';

CREATE OR REPLACE FUNCTION snakes._checked_keys(ids text, layer snakes._layer) RETURNS text[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    keys text[];
BEGIN
    keys := ids::text[];
    IF cardinality(layer.key_columns) > 1 THEN
        -- A row, such as (7,north), is as good as an array.
        keys := ARRAY(SELECT regexp_replace(k, '^[(](.*)[)]$', '{' || chr(92) || '1}') FROM unnest(keys) k);
        IF EXISTS (SELECT FROM unnest(keys) k WHERE cardinality(k::text[]) <> cardinality(layer.key_columns)) THEN
            RAISE data_exception USING MESSAGE = 'One has too few or too many values.';
        END IF;
    END IF;
    EXECUTE format('SELECT ARRAY(SELECT %s FROM (SELECT %s FROM unnest($1) k) t (%s))', layer.key,
                   snakes._key_values_sql(layer, 'k'),
                   (SELECT string_agg(quote_ident(c), ', ') FROM unnest(layer.key_columns) c))
    INTO keys USING keys;
    RETURN keys;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    RAISE invalid_parameter_value USING MESSAGE = format('ids are not keys of layer %s', layer.name), DETAIL = SQLERRM,
        HINT = CASE WHEN layer.key_column IS NOT NULL THEN format('Give values of type %s.', layer.key_type)
                    ELSE format('Give each key as the text (%s).', array_to_string(layer.key_columns, ',')) END;
END $$;
COMMENT ON FUNCTION snakes._checked_keys IS
'The keys in an array literal, as the history spells them. What cannot be a key is refused.';
