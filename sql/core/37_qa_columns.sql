-- The qa_* columns that runs add to a layer.

CREATE OR REPLACE FUNCTION snakes._missing_columns(relation regclass, columns text[]) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    qa record;
    missing text;
BEGIN
    FOR qa IN
        SELECT v.name, v.wanted, h.oid::regtype AS present,
               CASE v.wanted WHEN 'float8'::regtype THEN h.oid = ANY ('{float4,float8,numeric}'::regtype[])
                             WHEN 'text[]'::regtype THEN h.oid = ANY ('{text[],varchar[]}'::regtype[])
                             ELSE h.typcategory = w.typcategory END AS fits
        FROM (SELECT columns[i][1], columns[i][2]::regtype FROM generate_subscripts(columns, 1) i) v (name, wanted),
             LATERAL (SELECT snakes._column_type(relation, v.name) AS oid OFFSET 0) c
             LEFT JOIN pg_type h ON h.oid = c.oid,
             LATERAL (SELECT t.typcategory FROM pg_type t WHERE t.oid = v.wanted OFFSET 0) w
    LOOP
        IF qa.present IS NULL THEN
            missing := concat_ws(', ', missing, format('ADD COLUMN IF NOT EXISTS %I %s', qa.name, qa.wanted));
        ELSIF NOT qa.fits THEN
            PERFORM snakes._fail('42804',
                format('column %s of layer %s has the wrong type', qa.name, snakes._relation_name(relation)),
                format('It is %s, and runs write %s.', qa.present, qa.wanted), 'Rename or drop the column.');
        END IF;
    END LOOP;
    RETURN missing;
END $$;
COMMENT ON FUNCTION snakes._missing_columns IS
'The ADD COLUMN clauses that a layer needs to have these pairs of name and type, or NULL.';

CREATE OR REPLACE FUNCTION snakes._missing_qa_columns(relation regclass) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT snakes._missing_columns(relation,
        '{{qa_status,text},{qa_flags,text[]},{qa_confidence,float8},{qa_shift,float8},{qa_run_id,bigint}}')
$$;
COMMENT ON FUNCTION snakes._missing_qa_columns IS 'The ADD COLUMN clauses that a layer still needs for a run, or NULL.';

CREATE OR REPLACE FUNCTION snakes._missing_verdict_columns(relation regclass) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT snakes._missing_columns(relation, '{{qa_verdict,text},{qa_reason,text},{qa_support,float8},
        {qa_plausibility,float8},{qa_coverage,float8},{qa_verdict_run_id,bigint}}')
$$;
COMMENT ON FUNCTION snakes._missing_verdict_columns IS 'The ADD COLUMN clauses that assess_roads still needs, or NULL.';

CREATE OR REPLACE FUNCTION snakes._takes_columns(relation regclass) RETURNS boolean
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT c.relkind IN ('r', 'p') AND (snakes._settings(relation)).qa_columns IS NOT FALSE FROM pg_class c WHERE c.oid = relation
$$;
COMMENT ON FUNCTION snakes._takes_columns IS 'Whether columns may be added to a layer. If not, only the history has the statuses.';

CREATE OR REPLACE FUNCTION snakes._history_tables(relation regclass) RETURNS SETOF regclass
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT DISTINCT c.oid
    FROM pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid,
         regexp_matches(p.prosrc, 'insert[[:space:]]+into[[:space:]]+([^[:space:](;]+)([^;]*)', 'gi') m, pg_class c
    WHERE g.tgrelid = ANY (snakes._table_tree(relation)) AND c.relkind IN ('r', 'p') AND c.oid <> relation
      AND m[2] ~* '(select|values[[:space:]]*[(]|,)[[:space:](]*([[:alnum:]_]+[)]?[.])?[*]'
      AND m[1] IN (c.relname, quote_ident(c.relname), format('%s.%I', c.relnamespace::regnamespace, c.relname))
$$;
COMMENT ON FUNCTION snakes._history_tables IS 'The tables into which the triggers of a layer seem to copy whole rows.';

CREATE OR REPLACE FUNCTION snakes._harm_of_columns(relation regclass, clauses text, also regclass[] DEFAULT '{}') RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    failures text[];
    is_empty boolean;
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
    EXECUTE format('SELECT NOT EXISTS (TABLE %s)', snakes._relation_name(relation)) INTO is_empty;
    RETURN CASE WHEN failures <> '{}' THEN (SELECT unnest(failures) EXCEPT SELECT snakes._edit_failures(relation) LIMIT 1)
                -- There is no row to try it on.
                WHEN is_empty THEN (SELECT format('%s lacks them', h) FROM snakes._history_tables(relation) h
                                    WHERE h <> ALL (also) AND snakes._missing_qa_columns(h) IS NOT NULL LIMIT 1) END;
END $$;
COMMENT ON FUNCTION snakes._harm_of_columns IS
'The error that edits of a layer would newly meet if ADD COLUMN clauses were run on it, and `also` on other tables; or NULL.';

CREATE OR REPLACE FUNCTION snakes._require_harmless_columns(layer regclass, clauses text, preparer text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    harm CONSTANT text := snakes._harm_of_columns(layer, clauses);
    histories CONSTANT regclass[] := ARRAY(SELECT h FROM snakes._history_tables(layer) h WHERE snakes._owns(h));
BEGIN
    IF harm IS NOT NULL THEN
        PERFORM snakes._fail('55000', format('the qa_* columns would break a trigger of layer %s', snakes._relation_name(layer)),
            format('With them, edits would fail: %s.', harm),
            CASE WHEN histories <> '{}' AND snakes._harm_of_columns(layer, clauses, histories) IS NULL
                 THEN 'Give its history the columns first: SELECT '
                      || (SELECT string_agg(format('%s(%L)', preparer, snakes._relation_name(h)), ', ') FROM unnest(histories) h)
                 ELSE format('Let the trigger name its columns. Or adapt without the qa_* columns: '
                             'SELECT snakes.configure_layer(%L, qa_columns => false)', snakes._relation_name(layer)) END);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_harmless_columns IS 'Refuses columns that would leave a layer uneditable, with a remedy that it has tried.';

CREATE OR REPLACE FUNCTION snakes._add_columns(layer regclass, missing text, preparer text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- A partition has the columns of its root.
    target CONSTANT regclass := coalesce(pg_partition_root(layer), layer);
    layer_name CONSTANT text := snakes._relation_name(target);
BEGIN
    IF missing IS NULL THEN
        RETURN;
    ELSIF NOT snakes._takes_columns(layer) THEN
        PERFORM snakes._fail('55000', format('cannot add the qa_* columns to %s', layer_name),
            'It is a view, or is recorded as a layer without them.',
            'Give the table behind a view, or allow the columns with qa_columns in snakes.configure_layer.');
    END IF;
    PERFORM snakes._require_harmless_columns(target, missing, preparer)
    FROM pg_trigger g WHERE g.tgrelid = ANY (snakes._table_tree(target)) AND NOT g.tgisinternal LIMIT 1;
    EXECUTE format('ALTER TABLE %s %s', layer_name, missing);
    -- Logical replication does not carry a change of columns.
    IF EXISTS (SELECT FROM pg_publication_tables p WHERE format('%I.%I', p.schemaname, p.tablename) = layer_name) THEN
        RAISE WARNING 'layer % is published, and its subscribers need the new columns', layer_name USING
            DETAIL = 'Their replication waits until they have them.', HINT = format('Run on each: ALTER TABLE %s %s', layer_name, missing);
    END IF;
EXCEPTION WHEN wrong_object_type THEN
    PERFORM snakes._fail(SQLSTATE, format('cannot add the qa_* columns to %s', layer_name), SQLERRM,
        format('Adapt it without them: SELECT snakes.configure_layer(%L, qa_columns => false)', layer_name));
WHEN insufficient_privilege OR object_in_use THEN
    PERFORM snakes._fail(SQLSTATE, format('cannot add the qa_* columns to layer %s', layer_name),
        CASE SQLSTATE WHEN '55006' THEN 'The calling statement or transaction is still using the table.'
                      ELSE 'Only its owner can.' END,
        format('As its owner, first run SELECT %s(%L) on its own.', preparer, layer_name));
END $$;
COMMENT ON FUNCTION snakes._add_columns IS
'Runs ADD COLUMN clauses. If it may not, the hint names the function `preparer`.';

CREATE OR REPLACE FUNCTION snakes._try_add_columns(layer regclass, missing text, preparer text, are_needed boolean DEFAULT false)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF missing IS NOT NULL AND NOT (are_needed OR snakes._takes_columns(layer)) THEN
        RAISE NOTICE 'layer % has no qa_* columns', snakes._relation_name(layer) USING
            DETAIL = 'The status of each feature goes to snakes.changes only.';
        RETURN;
    END IF;
    PERFORM set_config('client_min_messages', 'error', true);
    PERFORM snakes._add_columns(layer, missing, preparer);
    RAISE SQLSTATE 'SN001';
EXCEPTION WHEN SQLSTATE 'SN001' THEN
    RETURN;
END $$;
COMMENT ON FUNCTION snakes._try_add_columns IS
'Fails now if snakes._add_columns would fail at the end of a run, without locking readers out until then.';

CREATE OR REPLACE FUNCTION snakes.prepare_layer(layer regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('layer', layer);
    PERFORM snakes._add_columns(layer, snakes._missing_qa_columns(layer), 'snakes.prepare_layer');
END $$;
COMMENT ON FUNCTION snakes.prepare_layer IS
'Adds the qa_* columns to a layer. The first run does so too, if its role owns the table and its statement does not
read from it.';

CREATE OR REPLACE FUNCTION snakes.prepare_assessment(layer regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('layer', layer);
    PERFORM snakes._add_columns(layer, snakes._missing_verdict_columns(layer), 'snakes.prepare_assessment');
END $$;
COMMENT ON FUNCTION snakes.prepare_assessment IS
'Adds the columns that assess_roads writes. Its first run does so too, if its role owns the table.';

CREATE OR REPLACE FUNCTION snakes._is_decided(status text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (status IN ('accepted', 'rejected')) IS TRUE;
COMMENT ON FUNCTION snakes._is_decided IS 'Whether a status is an operator''s decision.';

CREATE OR REPLACE FUNCTION snakes._is_verdict(status text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (status IN ('ok', 'review', 'not_found', 'no_data')) IS TRUE;
COMMENT ON FUNCTION snakes._is_verdict IS 'Whether a status is the solver''s.';
