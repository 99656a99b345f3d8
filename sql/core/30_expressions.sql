-- The expressions that an owner records for a layer. They run as whoever uses the layer, who may have more rights. So
-- none is ever run as it was written: it is rebuilt from a short list of words, and reaches nothing but its own row.

CREATE OR REPLACE FUNCTION snakes._is_hstore(type oid) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT EXISTS (SELECT FROM pg_type t JOIN pg_depend d ON (d.classid, d.objid) = ('pg_type'::regclass, t.oid)
                   JOIN pg_extension e ON (d.deptype, d.refobjid) = ('e', e.oid)
                   WHERE t.oid = type AND t.typname = 'hstore' AND e.extname = 'hstore')
$$;
COMMENT ON FUNCTION snakes._is_hstore IS 'Whether a type is that of the extension hstore, wherever it is installed.';

CREATE OR REPLACE FUNCTION snakes._virtual_column_sql(relation regclass, column_name text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT format('(SELECT %s FROM (SELECT %s) own)', pg_get_expr(d.adbin, d.adrelid), (
                SELECT string_agg(format('t.%I', s.attname), ', ')
                FROM pg_depend p JOIN pg_attribute s ON (s.attrelid, s.attnum) = (p.refobjid, p.refobjsubid)
                WHERE (p.classid, p.objid, p.refobjid) = ('pg_attrdef'::regclass, d.oid, d.adrelid) AND s.attnum <> a.attnum))
            FROM pg_attribute a JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
            WHERE a.attrelid = relation AND a.attname = column_name::name AND a.attgenerated = 'v');
END $$;
COMMENT ON FUNCTION snakes._virtual_column_sql IS
'The expression of a virtual generated column of row t, which the rows of a trigger lack. NULL for any other column.';

CREATE OR REPLACE FUNCTION snakes._column_sql(relation regclass, column_name text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    value CONSTANT text := coalesce(snakes._virtual_column_sql(relation, column_name), 't.' || quote_ident(column_name));
BEGIN
    -- Whoever owns a type can give it casts and operators. Only a superuser can write the function that prints it.
    RETURN (SELECT CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace
                        THEN format('(%s::%s)', value, format_type(t.oid, -1))
                        WHEN snakes._is_hstore(t.oid) THEN format('pg_catalog.to_jsonb(%s::%s)', value, t.oid::regtype)
                        ELSE format($q$nullif(pg_catalog.concat(%s), '')$q$, value) END
            FROM pg_type t WHERE t.oid = snakes._column_type(relation, column_name));
END $$;
COMMENT ON FUNCTION snakes._column_sql IS
'A column of row t in a built-in type: hstore as jsonb, and a user''s type as text.';

CREATE OR REPLACE FUNCTION snakes._tokens(expression text) RETURNS text[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(SELECT m[1] FROM regexp_matches(expression, $r$(?x) '(?:[^']|'')*' | "(?:[^"]|"")+" | [0-9]+(?:[.][0-9]+)?
        | [[:alpha:]_][[:alnum:]_]* | :: | ->> | -> | <> | != | <= | >= | @> | !~ | ~[*] | [|][|] | [^[:space:]]$r$, 'g') m)
$$;
COMMENT ON FUNCTION snakes._tokens IS 'The constants, names and signs of an expression.';

CREATE OR REPLACE FUNCTION snakes._named_column(relation regclass, token text) RETURNS name
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- The columns of files often have capitals, which a name without quotes finds too.
    RETURN (SELECT a.attname FROM pg_attribute a
            WHERE a.attrelid = relation AND a.attnum > 0 AND NOT a.attisdropped
              AND CASE WHEN token ~ '^".+"$' THEN a.attname = replace(left(substr(token, 2), -1), '""', '"')
                       ELSE token ~ '^[[:alpha:]_]' AND lower(a.attname::text COLLATE "default") = lower(token) END
            ORDER BY a.attname <> lower(token), a.attnum LIMIT 1);
END $$;
COMMENT ON FUNCTION snakes._named_column IS 'The column that a token of an expression names, or NULL.';

CREATE OR REPLACE FUNCTION snakes._expression_sql(relation regclass, expression text) RETURNS text
LANGUAGE plpgsql STRICT STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    keywords CONSTANT text[] := '{and,or,not,is,"null",true,false,in,between,like,ilike,case,when,then,else,end,distinct,from,
                                  any,array,coalesce,nullif,greatest,least,current_date}'::text[];
    functions CONSTANT text[] := '{abs,btrim,length,lower,now,replace,split_part,starts_with,upper}'::text[];
    types CONSTANT text[] := '{text,integer,int,bigint,numeric,real,float8,boolean,date,timestamp,timestamptz,jsonb}'::text[];
    operators CONSTANT text := '::|->>|->|<>|!=|<=|>=|@>|!~|~[*]|[|][|]|[-+*/<>=~?(),]|[[]|[]]';
    number CONSTANT text := '[0-9]+(?:[.][0-9]+)?';
    tokens CONSTANT text[] := snakes._tokens(expression);
    pieces text[];
    word text;
    depth integer := 0;
BEGIN
    IF snakes._column_type(relation, expression) IS NOT NULL THEN
        RETURN snakes._column_sql(relation, expression);
    END IF;
    FOR i IN 1..greatest(cardinality(tokens), 1) LOOP
        word := lower(tokens[i]);
        depth := depth + CASE tokens[i] WHEN '(' THEN 1 WHEN ')' THEN -1 ELSE 0 END;
        pieces[i] := CASE
            WHEN depth < 0 OR (i = cardinality(tokens) AND depth > 0) THEN NULL
            WHEN tokens[i - 1] = '::' THEN CASE WHEN word = ANY (types) THEN word END
            WHEN tokens[i] LIKE '''%''' THEN quote_literal(replace(left(substr(tokens[i], 2), -1), '''''', ''''))
            -- The arrow of hstore gives text.
            WHEN tokens[i] = '->' AND starts_with(pieces[i - 1], 'pg_catalog.to_jsonb(') THEN '->>'
            WHEN tokens[i] ~ format('^(%s|%s)$', operators, number) OR lower(tokens[i]) = ANY (keywords) THEN tokens[i]
            WHEN tokens[i + 1] = '(' THEN CASE WHEN word = ANY (functions) THEN 'pg_catalog.' || word END
            WHEN '||' IN (tokens[i - 1], tokens[i + 1]) OR (tokens[i + 1] = '::' AND lower(tokens[i + 2]) = 'text')
            THEN (SELECT CASE WHEN y.typcategory IN ('D', 'T', 'N') THEN snakes._text_sql(value, y.oid) ELSE value END
                  FROM snakes._named_column(relation, tokens[i]) c, snakes._column_sql(relation, c) value, pg_type y
                  WHERE y.oid = snakes._column_type(relation, c))
            ELSE snakes._column_sql(relation, snakes._named_column(relation, tokens[i])) END;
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

CREATE OR REPLACE FUNCTION snakes._with_iso_dates(relation regclass, expression text) RETURNS text
LANGUAGE plpgsql STRICT STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    times CONSTANT regtype[] := '{date,timestamp,timestamptz}'::regtype[];
    tokens text[] := snakes._tokens(expression);
    written text;
    type regtype;
BEGIN
    FOR i IN 1..cardinality(tokens) LOOP
        CONTINUE WHEN tokens[i] !~ '^''[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9][^'']*''$';
        -- A constant has the type of its cast, or else that of the column before it, or of the one after it.
        type := CASE WHEN tokens[i + 1] = '::' THEN to_regtype(tokens[i + 2]) ELSE (
            SELECT t FROM generate_subscripts(tokens, 1) n,
                 snakes._column_type(relation, snakes._named_column(relation, tokens[n])) c,
                 coalesce(CASE WHEN tokens[n + 1] = '::' THEN to_regtype(tokens[n + 2]) END, c) t
            WHERE c IS NOT NULL ORDER BY n = i + 2 AND tokens[i + 1] ~ '[<>=]' DESC, n > i, abs(n - i) LIMIT 1) END;
        CONTINUE WHEN (type = ANY (times)) IS NOT TRUE;
        EXECUTE format('SELECT quote_literal(snakes._as_text($1::%s))', type) INTO written USING btrim(tokens[i], $q$'$q$);
        tokens[i] := written;
    END LOOP;
    RETURN CASE WHEN tokens = snakes._tokens(expression) THEN expression ELSE array_to_string(tokens, ' ') END;
END $$;
COMMENT ON FUNCTION snakes._with_iso_dates IS
'An expression with its dates and times written so that every session reads them as this one does.';
