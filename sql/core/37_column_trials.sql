-- Finding out beforehand whether new columns would break a trigger of a layer, such as one that copies OLD.*.

CREATE OR REPLACE FUNCTION snakes._trial_edits(relation regclass) RETURNS SETOF text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT format(s.pattern, name, a.assignments, a.columns,
                  format('WHERE ctid OPERATOR(pg_catalog.=) (SELECT t.ctid FROM ONLY %s t WHERE %s LIMIT 1)',
                         name, snakes._alive_sql(member)))
    FROM unnest(snakes._table_tree(relation)) member, snakes._relation_name(member) name,
         LATERAL (SELECT string_agg(format(CASE WHEN snakes._column_type(member, a.attname) = 'geometry'::regtype
                                                THEN '%1$I = ST_Translate(%1$I, 0.000001, 0)' ELSE '%1$I = %1$I' END,
                                           a.attname), ', ') FILTER (WHERE a.attidentity <> 'a'),
                         string_agg(quote_ident(a.attname), ', ')
                  FROM pg_attribute a
                  WHERE a.attrelid = member AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
         ) a (assignments, columns),
         (VALUES ('UPDATE ONLY %1$s SET %2$s %4$s'), ('DELETE FROM ONLY %1$s %4$s'),
                 ('WITH gone AS (DELETE FROM ONLY %1$s %4$s RETURNING *)
                   INSERT INTO %1$s (%3$s) OVERRIDING SYSTEM VALUE SELECT %3$s FROM gone')) s (pattern)
    WHERE EXISTS (SELECT FROM pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid
                  WHERE g.tgrelid = member AND NOT g.tgisinternal AND p.pronamespace <> 'snakes'::regnamespace)
$$;
COMMENT ON FUNCTION snakes._trial_edits IS
'Statements that update, delete and insert one row, in each table of a layer that has triggers of its own.';

CREATE OR REPLACE FUNCTION snakes._edit_failures(relation regclass) RETURNS SETOF text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    statement text;
BEGIN
    FOREACH statement IN ARRAY ARRAY(SELECT snakes._trial_edits(relation)) LOOP
        BEGIN
            -- A trigger that this session has already run keeps the columns that OLD.* had then.
            DISCARD PLANS;
            SET CONSTRAINTS ALL IMMEDIATE;
            PERFORM snakes._execute_edit(statement, 0);
            RAISE SQLSTATE 'SN001';
        EXCEPTION WHEN OTHERS THEN
            RETURN QUERY SELECT SQLERRM WHERE left(SQLSTATE, 2) IN ('42', '22');
        END;
        DISCARD PLANS;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._edit_failures IS
'Makes and undoes the trial edits, and returns the errors that columns can cause.';

CREATE OR REPLACE FUNCTION snakes._trigger_sources(relation regclass) RETURNS TABLE (trigger_name name, language name, source text)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    WITH RECURSIVE own AS MATERIALIZED (
        SELECT p.oid, p.proname, l.lanname, coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) AS source
        FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
        WHERE l.lanname NOT IN ('c', 'internal') AND p.pronamespace <> ALL ('{pg_catalog,information_schema}'::regnamespace[])
          AND NOT EXISTS (SELECT FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
                          WHERE (d.classid, d.objid, d.deptype) = ('pg_proc'::regclass, p.oid, 'e')
                            AND e.extname ~ '^(pgsnakes|postgis.*|pgrouting)$')
    ), called AS (
        SELECT g.tgname, o.lanname, o.source FROM pg_trigger g JOIN own o ON o.oid = g.tgfoid
        WHERE g.tgrelid = ANY (snakes._table_tree(relation)) AND g.tgenabled <> 'D'
        UNION
        SELECT c.tgname, o.lanname, o.source
        FROM called c, regexp_matches(c.source, '([[:alnum:]_]+)"?[[:space:]]*[(]', 'g') m, own o
        WHERE lower(o.proname) = lower(m[1])
    )
    -- As text, as JSON or in a comparison, a row may have any columns.
    SELECT tgname, lanname, regexp_replace(regexp_replace(source, '--.*|/[*]([^*]|[*][^/])*[*]/', '', 'gn'), format($r$(?x)
               (to_jsonb?|row_to_json|hstore|[[:<:]]row) [[:space:]]* [(] [[:space:]]* [[:alnum:]_]+ ([.][*])? [[:space:]]* [)]
               | %1$s :: (text|jsonb?) (?! [)]? ::)
               | %1$s [[:space:]]* (is [[:space:]a-z]+ from | <> | != | =) [[:space:]]* %1$s
               | [[:<:]] (return [[:space:]]+ (old|new|coalesce) | raise) [[:>:]] [^;]*$r$,
               '[(]? [[:<:]] (old|new) [[:>:]] ([.][*])? [)]?'), '', 'gi')
    FROM called
$$;
COMMENT ON FUNCTION snakes._trigger_sources IS
'The text of the functions that a layer''s triggers run, without comments and without the harmless uses of a whole row.';

CREATE OR REPLACE FUNCTION snakes._history_tables(relation regclass) RETURNS TABLE (trigger_name name, history regclass)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT DISTINCT s.trigger_name, c.oid
    FROM snakes._trigger_sources(relation) s,
         regexp_matches(s.source, 'insert[[:space:]]+into[[:space:]]+([^[:space:](;]+)([^;]*)', 'gi') m
         -- A name without a schema most likely means the table beside the layer.
         LEFT JOIN LATERAL (
             SELECT c.oid FROM pg_class c JOIN pg_class l ON l.oid = relation
             WHERE c.relkind IN ('r', 'p') AND lower(replace(m[1], '"', '')) IN (
                 lower(c.relname), lower(format('%s.%s', replace(c.relnamespace::regnamespace::text, '"', ''), c.relname)))
             ORDER BY c.relnamespace <> l.relnamespace LIMIT 1) c ON true
    WHERE c.oid IS DISTINCT FROM relation
      AND m[2] ~* '(select|values[[:space:]]*[(]|,)[[:space:](]*([$[:alnum:]_]+[)]?[.])?[*]|^[[:space:]]*table[[:space:]]'
$$;
COMMENT ON FUNCTION snakes._history_tables IS
'The tables into which the text of a layer''s triggers copies whole rows. NULL stands for one that the text does not name.';

CREATE OR REPLACE FUNCTION snakes._unproven_trigger(relation regclass) RETURNS name
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT h.trigger_name FROM snakes._history_tables(relation) h WHERE h.history IS NULL
    UNION ALL
    SELECT s.trigger_name FROM snakes._trigger_sources(relation) s
    WHERE s.language NOT IN ('plpgsql', 'sql') OR s.source ~* '[[:<:]](old|new)([.][*][)]|[)])?::'
       OR s.source ~* '[[:<:]]execute[[:>:]]' AND s.source ~* concat_ws('|', '[[:<:]](old|new)[[:>:]](?![)]?[.]["[:alpha:]_])',
              '([.]|select[[:space:]]+)[*]', 'pg_attribute|information_schema|(json|jsonb)_(each|object_keys)')
    ORDER BY 1 LIMIT 1
$$;
COMMENT ON FUNCTION snakes._unproven_trigger IS
'A trigger of a layer whose text does not show what becomes of a whole row, as with dynamic SQL or another language.';

CREATE OR REPLACE FUNCTION snakes._harm_of_columns(relation regclass, clauses text, also regclass[] DEFAULT '{}') RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    failures text[];
    altered regclass;
BEGIN
    BEGIN
        FOREACH altered IN ARRAY also || relation LOOP
            EXECUTE format('ALTER TABLE %s %s', snakes._relation_name(altered), clauses);
        END LOOP;
        failures := ARRAY(SELECT snakes._edit_failures(relation));
        RAISE SQLSTATE 'SN001';
    EXCEPTION WHEN SQLSTATE 'SN001' THEN
        NULL;
    END;
    RETURN coalesce(
        (SELECT unnest(failures) EXCEPT SELECT snakes._edit_failures(relation) WHERE failures <> '{}' LIMIT 1),
        -- The trial does not reach a trigger on an empty table, or one that waits for a certain change.
        (SELECT format('table %s lacks the column %s', h.history, added[1])
         FROM snakes._history_tables(relation) h, regexp_matches(clauses, 'qa_[a-z_]+', 'g') added
         WHERE h.history IS NOT NULL AND h.history <> ALL (also)
           AND snakes._column_type(h.history, added[1]) IS NULL LIMIT 1));
END $$;
COMMENT ON FUNCTION snakes._harm_of_columns IS
'The error that edits of a layer would newly meet if ADD COLUMN clauses were run on it, and `also` on other tables; or NULL.';

CREATE OR REPLACE FUNCTION snakes._require_harmless_columns(layer regclass, clauses text, preparer text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    harm CONSTANT text := snakes._harm_of_columns(layer, clauses);
    histories CONSTANT regclass[] := ARRAY(
        SELECT DISTINCT h.history FROM snakes._history_tables(layer) h WHERE snakes._owns(h.history));
    unproven CONSTANT name := snakes._unproven_trigger(layer);
BEGIN
    IF harm IS NOT NULL THEN
        PERFORM snakes._fail('55000',
                             format('the qa_* columns would break a trigger of layer %s', snakes._relation_name(layer)),
            format('With them, edits would fail: %s.', harm),
            CASE WHEN histories <> '{}' AND unproven IS NULL AND snakes._harm_of_columns(layer, clauses, histories) IS NULL
                 THEN 'Give its history the columns first: SELECT '
                      || (SELECT string_agg(format('%s(%L)', preparer, snakes._relation_name(h)), ', ')
                          FROM unnest(histories) h)
                 ELSE format('Let the trigger name its columns. Or adapt without the qa_* columns: '
                             'SELECT snakes.configure_layer(%L, qa_columns => false)', snakes._relation_name(layer)) END);
    ELSIF unproven IS NOT NULL THEN
        PERFORM snakes._fail('55000',
                             format('the qa_* columns might break a trigger of layer %s', snakes._relation_name(layer)),
            format('The text of trigger %I does not show where it copies whole rows to.', unproven),
            format('If it copes with more columns, add them yourself with ALTER TABLE %1$s %2$s. Or adapt without them: '
                   'SELECT snakes.configure_layer(%1$L, qa_columns => false)', snakes._relation_name(layer), clauses));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_harmless_columns IS
'Refuses columns unless the triggers of a layer are known to cope with them, with a remedy that it has tried.';
