-- Finding the rows of a layer by their keys, which the history holds as text.

CREATE OR REPLACE FUNCTION snakes._key_values_sql(layer snakes._layer, key text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT string_agg(format(CASE WHEN cardinality(layer.key_types) = 1 THEN '(%s)::%s'
                                  ELSE '((%s)::pg_catalog.text[])[%3$s]::%2$s' END, key, k.type, k.n), ', ' ORDER BY k.n)
    FROM unnest(layer.key_types) WITH ORDINALITY k (type, n)
$$;
COMMENT ON FUNCTION snakes._key_values_sql IS 'The values of the key columns, from an expression for the text of a key.';

CREATE OR REPLACE FUNCTION snakes._key_is_sql(layer snakes._layer, key text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT format('(%s) OPERATOR(pg_catalog.=) (%s)', layer.key_order, snakes._key_values_sql(layer, key))
$$;
COMMENT ON FUNCTION snakes._key_is_sql IS 'The condition that row t has `key`, an expression of type text.';

CREATE OR REPLACE FUNCTION snakes._keyed_sql(layer snakes._layer, keys text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT format('(%s) OPERATOR(pg_catalog.=) ANY (SELECT %s FROM pg_catalog.unnest(%s::pg_catalog.text[]) k (key))',
                  layer.key_order, snakes._key_values_sql(layer, 'k.key'), keys)
$$;
COMMENT ON FUNCTION snakes._keyed_sql IS 'The condition that the key of row t is in `keys`, an expression of type text[].';

CREATE OR REPLACE FUNCTION snakes._checked_keys(ids text, layer snakes._layer) RETURNS text[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    keys text[];
BEGIN
    EXECUTE format('SELECT ARRAY(SELECT unnest($1::text[])::%s::text)', layer.key_type) INTO keys USING ids;
    RETURN keys;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    RAISE invalid_parameter_value USING MESSAGE = format('ids are not keys of layer %s', layer.name), DETAIL = SQLERRM,
        HINT = format('Give values of type %s.', layer.key_type);
END $$;
COMMENT ON FUNCTION snakes._checked_keys IS
'The keys in an array literal, as the history spells them. What cannot be a key is refused.';
