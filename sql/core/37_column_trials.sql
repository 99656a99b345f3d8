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

CREATE OR REPLACE FUNCTION snakes._history_tables(relation regclass) RETURNS TABLE (history regclass, is_certain boolean)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT c.oid, bool_or(m[2] ~* (item || '(old|new)[)]?[.][*]') AND g.tgenabled <> 'D')
    FROM CAST('(select|values[[:space:]]*[(]|,)[[:space:](]*' AS text) item,
         pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid,
         regexp_matches(regexp_replace(p.prosrc, '--.*', '', 'gn'),
                        'insert[[:space:]]+into[[:space:]]+([^[:space:](;]+)([^;]*)', 'gi') m,
         -- A name without a schema most likely means the table beside the layer.
         LATERAL (SELECT c.oid FROM pg_class c JOIN pg_class l ON l.oid = relation
                  WHERE c.relkind IN ('r', 'p')
                    AND m[1] IN (quote_ident(c.relname), format('%s.%I', c.relnamespace::regnamespace, c.relname))
                  ORDER BY c.relnamespace <> l.relnamespace LIMIT 1) c
    WHERE g.tgrelid = ANY (snakes._table_tree(relation)) AND c.oid <> relation
      AND m[2] ~* (item || '([[:alnum:]_]+[)]?[.])?[*]') AND m[2] !~* 'row[[:space:]]*[(]'
    GROUP BY c.oid
$$;
COMMENT ON FUNCTION snakes._history_tables IS
'The tables into which the text of a layer''s triggers copies whole rows. That `is_certain` where it names OLD.* or NEW.*.';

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
         WHERE h.is_certain AND h.history <> ALL (also) AND snakes._column_type(h.history, added[1]) IS NULL LIMIT 1));
END $$;
COMMENT ON FUNCTION snakes._harm_of_columns IS
'The error that edits of a layer would newly meet if ADD COLUMN clauses were run on it, and `also` on other tables; or NULL.';

CREATE OR REPLACE FUNCTION snakes._require_harmless_columns(layer regclass, clauses text, preparer text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    harm CONSTANT text := snakes._harm_of_columns(layer, clauses);
    histories CONSTANT regclass[] := ARRAY(
        SELECT h.history FROM snakes._history_tables(layer) h WHERE snakes._owns(h.history));
BEGIN
    IF harm IS NOT NULL THEN
        PERFORM snakes._fail('55000',
                             format('the qa_* columns would break a trigger of layer %s', snakes._relation_name(layer)),
            format('With them, edits would fail: %s.', harm),
            CASE WHEN histories <> '{}' AND snakes._harm_of_columns(layer, clauses, histories) IS NULL
                 THEN 'Give its history the columns first: SELECT '
                      || (SELECT string_agg(format('%s(%L)', preparer, snakes._relation_name(h)), ', ')
                          FROM unnest(histories) h)
                 ELSE format('Let the trigger name its columns. Or adapt without the qa_* columns: '
                             'SELECT snakes.configure_layer(%L, qa_columns => false)', snakes._relation_name(layer)) END);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_harmless_columns IS
'Refuses columns that would leave a layer uneditable, with a remedy that it has tried.';
