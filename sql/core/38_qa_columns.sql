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
    SELECT c.relkind IN ('r', 'p') AND (snakes._settings(relation)).qa_columns IS NOT FALSE FROM pg_class c
    WHERE c.oid = relation
$$;
COMMENT ON FUNCTION snakes._takes_columns IS
'Whether columns may be added to a layer. If not, only the history has the statuses.';

CREATE OR REPLACE FUNCTION snakes._refuse_foreign_columns(layer regclass, missing text, preparer text) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    is_assessment CONSTANT boolean := preparer = 'snakes.prepare_assessment';
    -- The status, the run, a number from 0 to 1, and the rest.
    names CONSTANT text[] := CASE WHEN is_assessment
        THEN '{qa_verdict,qa_verdict_run_id,qa_support,qa_reason,qa_plausibility,qa_coverage}'
        ELSE '{qa_status,qa_run_id,qa_confidence,qa_flags,qa_shift}' END::text[];
    present CONSTANT text[] := ARRAY(SELECT n FROM unnest(names) n WHERE snakes._column_type(layer, n) IS NOT NULL);
    value CONSTANT text[] := ARRAY(SELECT coalesce(snakes._column_sql(layer, n), 'NULL') FROM unnest(names) n);
    foreign_values text;
BEGIN
    IF present = '{}' OR EXISTS (
        SELECT FROM snakes.runs r
        WHERE r.layer_id IN (snakes._layer_id(layer), snakes._layer_id(snakes._root_table(layer)))
          AND r.state IN ('done', 'reverted') AND NOT r.dry_run
          AND r.operation = ANY (CASE WHEN is_assessment THEN '{assess_roads}' ELSE '{adapt_network,adapt_rivers}' END::text[]))
    THEN
        RETURN;
    END IF;
    -- A run leaves its number with whatever it writes. Without one, only an operator's words are those of pgsnakes.
    EXECUTE format($q$
        SELECT left(concat_ws(', ', %2$s), 200) FROM %1$s t
        WHERE CASE WHEN %4$s IS NULL THEN CASE WHEN %3$s IS NULL THEN concat(%6$s) NOT IN ('', '{}') ELSE %3$s::text <> ALL ($1) END
                   WHEN %3$s IS NULL THEN $3
                   ELSE %3$s::text <> ALL ($2) END
           OR %5$s::float8 NOT BETWEEN 0 AND 1
        LIMIT 1
    $q$, snakes._relation_name(layer), array_to_string(value, ', '), value[1], value[2], value[3],
        array_to_string(value[3:], ', '))
    INTO foreign_values
    USING CASE WHEN is_assessment THEN '{}' WHEN missing IS NULL THEN '{accepted,rejected,pending}'
               ELSE '{accepted,rejected}' END::text[],
          '{ok,review,not_found,no_data,pending,accepted,rejected}'::text[], names[1] <> ALL (present);
    IF foreign_values IS NOT NULL THEN
        PERFORM snakes._fail('42701', format('layer %s has qa_* columns of its own', snakes._relation_name(layer)),
            format('Runs would overwrite %s, where a row has values that no run wrote: %s.',
                   array_to_string(present, ', '), foreign_values),
            'Rename them: ' || (SELECT string_agg(format('ALTER TABLE %s RENAME %s TO own_%2$s',
                                                         snakes._relation_name(snakes._root_table(layer)), n), '; ')
                                FROM unnest(present) n));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._refuse_foreign_columns IS
'Before the first run on a layer, refuses columns that only share the names of those that runs write.';

CREATE OR REPLACE FUNCTION snakes._add_columns(layer regclass, missing text, preparer text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- A partition has the columns of its root.
    target CONSTANT regclass := coalesce(pg_partition_root(layer), layer);
    layer_name CONSTANT text := snakes._relation_name(target);
BEGIN
    PERFORM snakes._refuse_foreign_columns(layer, missing, preparer);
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
    IF EXISTS (SELECT FROM pg_publication_tables p
               WHERE format('%I.%I', p.schemaname, p.tablename)
                     IN (SELECT snakes._relation_name(member) FROM unnest(snakes._table_tree(target)) member)) THEN
        RAISE WARNING 'layer % is published, and its subscribers need the new columns', layer_name USING
            DETAIL = 'Their replication waits until they have them.',
            HINT = format('Run on each: ALTER TABLE %s %s', layer_name, missing);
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

CREATE OR REPLACE FUNCTION snakes._try_add_columns(
    layer regclass, missing text, preparer text, are_needed boolean DEFAULT false
)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF missing IS NOT NULL AND NOT (are_needed OR snakes._takes_columns(layer)) THEN
        -- A revert restores whichever of the columns it finds.
        PERFORM snakes._refuse_foreign_columns(layer, missing, preparer);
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
read from it.

A partition gets them through its whole table. Columns of these names with values that no run wrote are refused. On a
layer with triggers, the columns are first added on trial, and one row is updated, deleted and inserted. That is undone,
but it advances sequences, and what a trigger does outside the database remains. The call is refused if an edit then
fails, or if a trigger may copy whole rows into a table without the columns. Logical replication does not carry new
columns, so a warning gives the statement for each subscriber.';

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
