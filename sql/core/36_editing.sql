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
'Runs a statement that writes to a layer, with the run as $1, and counts its rows. It must qualify every function and
operator.';

CREATE OR REPLACE FUNCTION snakes._update_layer(statement text, run_id bigint, layer snakes._layer, expected bigint)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    written CONSTANT bigint := snakes._execute_edit(statement, run_id);
BEGIN
    IF written <> expected THEN
        PERFORM snakes._fail('09000', format('layer %s did not take all changes', layer.name),
            format('%s of %s rows were written, which could tear junctions.', written, expected),
            'Look for a trigger or a policy that skips updates. '
            'If it guards past versions, name the living rows with snakes.configure_layer.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._update_layer IS 'Runs such a statement, which must write the expected number of rows.';
