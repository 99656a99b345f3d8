-- Recording what cannot be guessed about a layer. It loads last, because it renews the layer's QA views.

CREATE OR REPLACE FUNCTION snakes._check_expression(relation regclass, argument text, expression text, clause text)
RETURNS void
LANGUAGE plpgsql STRICT VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    statement CONSTANT text := format(clause, snakes._expression_sql(relation, expression));
BEGIN
    EXECUTE format('SELECT count(%s) FROM (SELECT * FROM %s LIMIT 1000) t', statement, snakes._relation_name(relation));
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception THEN
    PERFORM snakes._fail('22023', format('%s cannot be %L', argument, left(expression, 200)), SQLERRM,
        CASE argument WHEN 'alive' THEN 'Give a condition, such as valid_to IS NULL.'
            ELSE 'Give a column or an expression.' END);
END $$;
COMMENT ON FUNCTION snakes._check_expression IS 'Refuses an expression that fails in a clause on the first rows of a table.';

CREATE OR REPLACE FUNCTION snakes.configure_layer(
    layer regclass,
    key text[] DEFAULT NULL,
    geometry_column text DEFAULT NULL,
    alive text DEFAULT NULL,
    road_class text DEFAULT NULL,
    lanes text DEFAULT NULL,
    width text DEFAULT NULL,
    tunnel text DEFAULT NULL,
    bridge text DEFAULT NULL,
    accuracy text DEFAULT NULL,
    qa_columns boolean DEFAULT NULL,
    joined_to regclass[] DEFAULT NULL,
    reset boolean DEFAULT false,
    since text DEFAULT NULL,
    culverts regclass[] DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
#variable_conflict use_variable
DECLARE
    earlier snakes.layer_settings;
    earlier_key name[];
    of_layer integer;
    described snakes._layer;
BEGIN
    PERFORM snakes._require('layer', layer), snakes._require('reset', reset);
    IF NOT snakes._owns(snakes._relation_name(layer)::regclass) THEN
        PERFORM snakes._fail('42501', format('permission denied for layer %s', snakes._relation_name(layer)),
            'Only its owner may configure it.', 'Ask its owner.');
    END IF;
    PERFORM snakes._lock_layer(layer), snakes._refuse_during_job(layer);
    PERFORM snakes._check_expression(layer, 'alive', alive, '%s IS TRUE');
    PERFORM snakes._check_expression(layer, v.argument, v.expression, 'snakes._as_text(%s)')
    FROM (VALUES ('road_class', road_class), ('lanes', lanes), ('width', width), ('tunnel', tunnel), ('bridge', bridge),
                 ('accuracy', accuracy), ('since', since)) v (argument, expression);
    PERFORM snakes._fail('0A000', format('column %I cannot be part of a key', k),
        'It is a virtual generated column, which triggers cannot read.', 'Make it STORED, or name the columns that it is made of.')
    FROM unnest(key) k WHERE snakes._virtual_column_sql(layer, k) IS NOT NULL;
    PERFORM snakes._require('joined_to', other), snakes._describe_table(other, NULL) FROM unnest(joined_to) other;
    PERFORM snakes._require('culverts', other), snakes._describe_table(other, NULL) FROM unnest(culverts) other;

    IF NOT reset THEN
        earlier := snakes._settings(layer);
    END IF;
    of_layer := snakes._register_layer(layer);
    IF EXISTS (SELECT FROM snakes.runs r WHERE r.layer_id = of_layer AND r.state = 'done' AND NOT r.dry_run) THEN
        earlier_key := (snakes._find_key(layer, checks_record => false)).columns;
    END IF;
    DELETE FROM snakes.layer_settings s WHERE s.layer_id = of_layer;
    INSERT INTO snakes.layer_settings
        (layer_id, key, geometry_column, alive, road_class, lanes, width, tunnel, bridge, accuracy, since, qa_columns, joined_to,
         culverts)
    SELECT of_layer, coalesce(key, earlier.key), coalesce(geometry_column, earlier.geometry_column),
           coalesce(e[1], earlier.alive), coalesce(e[2], earlier.road_class), coalesce(e[3], earlier.lanes),
           coalesce(e[4], earlier.width), coalesce(e[5], earlier.tunnel), coalesce(e[6], earlier.bridge),
           coalesce(e[7], earlier.accuracy), coalesce(e[8], earlier.since), coalesce(qa_columns, earlier.qa_columns, true),
           CASE WHEN joined_to IS NULL THEN earlier.joined_to
                ELSE ARRAY(SELECT snakes._register_layer(other) FROM unnest(joined_to) other) END,
           CASE WHEN culverts IS NULL THEN earlier.culverts
                ELSE ARRAY(SELECT snakes._register_layer(other) FROM unnest(culverts) other) END
    FROM (SELECT ARRAY(SELECT snakes._with_iso_dates(layer, expression)
                       FROM unnest(ARRAY[alive, road_class, lanes, width, tunnel, bridge, accuracy, since]) expression)) given (e);
    described := snakes._operated_layer(layer, geometry_column);
    PERFORM snakes._require_distinct_keys(described);
    IF described.key_columns <> earlier_key THEN
        PERFORM snakes._fail('55000', format('cannot change the key of layer %s', described.name),
            format('Its history knows the features by %s.', array_to_string(earlier_key, ', ')),
            'Keep that key, or revert the runs on the layer first.');
    END IF;
    PERFORM snakes.create_qa_views(layer, described.geometry_column) WHERE EXISTS (SELECT FROM snakes._qa_views(layer));
END $$;
COMMENT ON FUNCTION snakes.configure_layer IS
'Records what cannot be guessed about a layer, for every verb, view and watch. `key` lists the columns that tell its
features apart, and `alive` is the condition that a row is not a past version. road_class, lanes, width, tunnel, bridge
and accuracy each take a column or a simple expression, and so does `since`, the date since which a feature exists as
drawn. Without qa_columns, runs add no column. joined_to lists the other tables of its network, and `culverts` those
of known culverts and bridges, which runs then do not flag. An argument that is left out keeps its recorded value,
unless `reset` is true.

An expression can reach only its own row. It may hold columns, constants, parentheses, casts to text, number, date,
boolean and jsonb types, AND, OR, NOT, IS, IN, BETWEEN, LIKE, ILIKE, CASE, comparisons, arithmetic, `||`, `~`, and on
tags `->`, `->>`, `?` and `@>`. Its functions are coalesce, nullif, greatest, least, abs, btrim, length, lower, upper,
replace, split_part, starts_with, now and current_date. A date is recorded with the meaning that it has in the session,
and a `since` such as 2021 or 2021-05 stands for the last day of that period.

A tunnel or a bridge may have any type. NULL, an empty text, no, n, nein, none, false, F, 0 and markers such as -9998
mean no, and all else means yes. A recorded tunnel or bridge replaces what would be guessed, and an `alive` that names
an attribute decides itself which of its values count. The key cannot change while the layer has runs that are not
reverted. A partition or child table without a record uses that of its root.

Known culverts may be points, lines or polygons in any system. One explains the flags within 10 m, and the nearest
within the distance that the line has moved.';
