-- Writing to a user's table, with its own triggers firing and those of pgsnakes not.

CREATE OR REPLACE FUNCTION snakes._is_writing() RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT coalesce(current_setting('pgsnakes.writing', true), '') <> ''
$$;
COMMENT ON FUNCTION snakes._is_writing IS 'Tells a trigger that a run or a revert is what changes the layer.';

CREATE OR REPLACE FUNCTION snakes._execute_edit(statement text, run_id bigint) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    pinned CONSTANT text := current_setting('search_path');
    outer_run CONSTANT text := coalesce(current_setting('pgsnakes.writing', true), '');
    written bigint;
BEGIN
    PERFORM set_config('pgsnakes.writing', run_id::text, true);
    -- The layer's own triggers may rely on the session's default search_path, which NULL restores.
    PERFORM set_config('search_path', concat_ws(', ', replace(pinned, ', pg_temp', ''),
        nullif(set_config('search_path', NULL, true), ''), 'pg_temp'), true);
    EXECUTE statement USING run_id;
    GET DIAGNOSTICS written = ROW_COUNT;
    PERFORM pg_catalog.set_config('search_path', pinned, true);
    PERFORM set_config('pgsnakes.writing', outer_run, true);
    RETURN written;
END $$;
COMMENT ON FUNCTION snakes._execute_edit IS
'Runs a statement that writes to a layer, with the run as $1, and counts its rows. It must qualify every function and operator.';

CREATE OR REPLACE FUNCTION snakes._update_layer(statement text, run_id bigint, layer snakes._layer, expected bigint)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    written CONSTANT bigint := snakes._execute_edit(statement, run_id);
BEGIN
    IF written <> expected THEN
        PERFORM snakes._fail('09000', format('layer %s did not take all changes', layer.name),
            format('%s of %s rows were written, which could tear junctions.', written, expected),
            'Look for a trigger or a policy that skips updates. If it guards past versions, name the living rows with snakes.configure_layer.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._update_layer IS 'Runs such a statement, which must write the expected number of rows.';

CREATE OR REPLACE FUNCTION snakes._edit_failures(relation regclass) RETURNS SETOF text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format(s.pattern, snakes._relation_name(c.oid), a.geometry_column, a.columns,
                      format('WHERE ctid OPERATOR(pg_catalog.=) (SELECT t.ctid FROM ONLY %s t WHERE t.%I IS NOT NULL AND %s LIMIT 1)',
                             snakes._relation_name(c.oid), a.geometry_column, snakes._alive_sql(c.oid)))
        FROM pg_class c,
             LATERAL (SELECT min(a.attname::text) FILTER (WHERE a.attname = ANY (snakes._columns_of_type(c.oid, 'geometry'))),
                             string_agg(quote_ident(a.attname), ', ')
                      FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
             ) a (geometry_column, columns),
             (VALUES ('UPDATE ONLY %1$s SET %2$I = ST_Translate(%2$I, 0.000001, 0) %4$s'), ('DELETE FROM ONLY %1$s %4$s'),
                     ('WITH gone AS (DELETE FROM ONLY %1$s %4$s RETURNING *)
                       INSERT INTO %1$s (%3$s) OVERRIDING SYSTEM VALUE SELECT %3$s FROM gone')) s (pattern)
        WHERE c.oid = ANY (snakes._table_tree(relation)) AND a.geometry_column IS NOT NULL
          AND EXISTS (SELECT FROM pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid
                      WHERE g.tgrelid = c.oid AND NOT g.tgisinternal AND p.pronamespace <> 'snakes'::regnamespace)
    LOOP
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
'Updates, deletes and inserts one row of each table of a layer that has triggers, undoes that, and returns the errors that
columns can cause.';
