-- The expressions that an owner records for a layer. They run as whoever uses the layer, who may have more rights. So
-- none is ever run as it was written: it is rebuilt from a short list of words, and reaches nothing but its own row.

CREATE OR REPLACE FUNCTION snakes._is_hstore(type oid) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT EXISTS (SELECT FROM pg_type t JOIN pg_depend d ON (d.classid, d.objid) = ('pg_type'::regclass, t.oid)
                   JOIN pg_extension e ON (d.deptype, d.refobjid) = ('e', e.oid)
                   WHERE t.oid = type AND t.typname = 'hstore' AND e.extname = 'hstore')
$$;
COMMENT ON FUNCTION snakes._is_hstore IS 'Whether a type is that of the extension hstore, wherever it is installed.';

CREATE OR REPLACE FUNCTION snakes._column_sql(relation regclass, column_name text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- Whoever owns a type can give it casts and operators. Only a superuser can write the function that prints it.
    RETURN (SELECT CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace
                        THEN format('(t.%I::%s)', column_name, format_type(t.oid, -1))
                        WHEN snakes._is_hstore(t.oid)
                        THEN format('pg_catalog.to_jsonb(t.%I::%s)', column_name, t.oid::regtype)
                        ELSE format($q$nullif(pg_catalog.concat(t.%I), '')$q$, column_name) END
            FROM pg_type t WHERE t.oid = snakes._column_type(relation, column_name));
END $$;
COMMENT ON FUNCTION snakes._column_sql IS
'A column of row t in a built-in type: hstore as jsonb, and a user''s type as text.';

CREATE OR REPLACE FUNCTION snakes._expression_sql(relation regclass, expression text) RETURNS text
LANGUAGE plpgsql STRICT STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    keywords CONSTANT text[] := '{and,or,not,is,"null",true,false,in,between,like,ilike,case,when,then,else,end,distinct,from,
                                  any,array,coalesce,nullif,greatest,least,current_date}'::text[];
    functions CONSTANT text[] := '{abs,btrim,length,lower,now,replace,split_part,starts_with,upper}'::text[];
    types CONSTANT text[] := '{text,integer,int,bigint,numeric,real,float8,boolean,date,timestamp,timestamptz,jsonb}'::text[];
    operators CONSTANT text := '::|->>|->|<>|!=|<=|>=|@>|!~|~[*]|[|][|]|[-+*/<>=~?(),]|[[]|[]]';
    number CONSTANT text := '[0-9]+(?:[.][0-9]+)?';
    tokens CONSTANT text[] := ARRAY(SELECT m[1] FROM regexp_matches(expression,
        format($r$'(?:[^']|'')*'|"(?:[^"]|"")+"|%s|[[:alpha:]_][[:alnum:]_]*|%s|[^[:space:]]$r$, number, operators), 'g') m);
    pieces text[];
    word text;
    depth integer := 0;
BEGIN
    IF snakes._column_type(relation, expression) IS NOT NULL THEN
        RETURN snakes._column_sql(relation, expression);
    END IF;
    FOR i IN 1..greatest(cardinality(tokens), 1) LOOP
        word := CASE WHEN tokens[i] ~ '^".+"$' THEN replace(left(substr(tokens[i], 2), -1), '""', '"')
            ELSE lower(tokens[i]) END;
        depth := depth + CASE tokens[i] WHEN '(' THEN 1 WHEN ')' THEN -1 ELSE 0 END;
        pieces[i] := CASE
            WHEN depth < 0 OR (i = cardinality(tokens) AND depth > 0) THEN NULL
            WHEN tokens[i - 1] = '::' THEN CASE WHEN word = ANY (types) THEN word END
            WHEN tokens[i] LIKE '''%''' THEN quote_literal(replace(left(substr(tokens[i], 2), -1), '''''', ''''))
            -- The arrow of hstore gives text.
            WHEN tokens[i] = '->' AND starts_with(pieces[i - 1], 'pg_catalog.to_jsonb(') THEN '->>'
            WHEN tokens[i] ~ format('^(%s|%s)$', operators, number) OR lower(tokens[i]) = ANY (keywords) THEN tokens[i]
            WHEN tokens[i + 1] = '(' THEN CASE WHEN word = ANY (functions) THEN 'pg_catalog.' || word END
            ELSE snakes._column_sql(relation, word) END;
        IF pieces[i] IS NULL THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('layer %s cannot use the expression %L', snakes._relation_name(relation),
                                 left(expression, 200)),
                DETAIL = format('It cannot be read at %L.', left(coalesce(tokens[i], ''), 100)),
                HINT = format('Record one with snakes.configure_layer that has only columns of the layer, constants, operators, '
                              'CASE, coalesce, nullif and the functions %s.', array_to_string(functions, ', '));
        END IF;
    END LOOP;
    RETURN '(' || array_to_string(pieces, ' ') || ')';
END $$;
COMMENT ON FUNCTION snakes._expression_sql IS
'A column''s name or a simple expression as SQL on row t. Any other is refused.';
