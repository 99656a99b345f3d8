-- How a run begins and ends, whatever it does.

CREATE OR REPLACE FUNCTION snakes._open_layer(
    relation regclass, geometry_column text, writes boolean, srid integer DEFAULT NULL
)
RETURNS snakes._layer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    layer snakes._layer;
BEGIN
    IF NOT has_any_column_privilege(relation, 'SELECT') THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for layer %s', snakes._relation_name(relation)),
            DETAIL = format('Role %I may not read it.', current_user), HINT = 'Ask its owner to call snakes.grant_rights.';
    END IF;
    -- Wait before touching the table, or the other run could not add its columns.
    IF writes AND has_any_column_privilege(relation, 'UPDATE') THEN
        PERFORM snakes._lock_layer(relation);
    END IF;
    PERFORM snakes._refuse_topology(relation) WHERE snakes._columns_of_type(relation, 'geometry') = '{}';
    layer := snakes._describe_layer(relation, geometry_column, srid);
    PERFORM snakes._require_distinct_keys(layer);
    IF writes THEN
        PERFORM snakes._require_update(layer);
    END IF;
    RETURN layer;
END $$;
COMMENT ON FUNCTION snakes._open_layer IS
'A layer that the current role may read. One that it `writes` it may also update, and has locked against other runs.';

CREATE OR REPLACE FUNCTION snakes._begin_run(
    operation text, layer snakes._layer, dry_run boolean DEFAULT false, survey text DEFAULT NULL,
    kind text DEFAULT NULL, search_radius double precision DEFAULT NULL, options jsonb DEFAULT '{}',
    part_of bigint DEFAULT NULL
) RETURNS snakes.runs
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
#variable_conflict use_variable
DECLARE
    of_layer integer;
    run snakes.runs;
BEGIN
    IF NOT dry_run THEN
        PERFORM snakes._require_update(layer);
        PERFORM snakes._refuse_topology(layer.relation), snakes._require_whole_network(layer)
        WHERE (snakes._verb(operation)).moves IS NOT FALSE;
        PERFORM snakes._lock_layer(layer.relation) WHERE operation <> 'follow_lines';
    END IF;
    of_layer := snakes._register_layer(layer.relation);
    INSERT INTO snakes.runs AS r
        (operation, layer_id, layer_name, geometry_column, survey, kind, search_radius, _looks_far, options, dry_run, srid,
         part_of)
    SELECT operation, of_layer, layer.name, layer.geometry_column, survey, kind,
           CASE WHEN looks_far THEN 30 ELSE search_radius END, looks_far, options, dry_run, layer.srid, part_of
    FROM (SELECT operation = 'adapt_network' AND search_radius IS NULL) given (looks_far)
    RETURNING r.* INTO STRICT run;
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._begin_run IS
'Checks the right to change a layer, waits for other runs, and records a new one.';

CREATE OR REPLACE FUNCTION snakes._run(run_id bigint) RETURNS snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    run snakes.runs;
BEGIN
    PERFORM snakes._require('run_id', run_id);
    SELECT * INTO run FROM snakes.runs r WHERE r.run_id = _run.run_id;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('there is no run %s', run_id),
            DETAIL = 'It does not exist, or belongs to a layer that this role may not read.', HINT = 'See snakes.runs.';
    END IF;
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._run IS 'The run with that number.';

CREATE OR REPLACE FUNCTION snakes._run_table(run snakes.runs) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    relation CONSTANT regclass := (
        SELECT l.layer FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer WHERE l.layer_id = run.layer_id);
BEGIN
    IF relation IS NULL THEN
        RAISE undefined_table USING MESSAGE = format('the layer of run %s is gone', run.run_id),
            DETAIL = format('%s was dropped.', run.layer_name), HINT = 'Its geometries are still in snakes.changes.';
    END IF;
    RETURN relation;
END $$;
COMMENT ON FUNCTION snakes._run_table IS 'The table of a run, which must still exist.';

CREATE OR REPLACE FUNCTION snakes._run_layer(run snakes.runs) RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    relation CONSTANT regclass := snakes._run_table(run);
BEGIN
    -- If the column was renamed since, it is the only geometry column.
    RETURN snakes._describe_layer(relation,
        CASE WHEN snakes._column_type(relation, run.geometry_column) IS NOT NULL THEN run.geometry_column END, run.srid);
END $$;
COMMENT ON FUNCTION snakes._run_layer IS 'The layer of a run as it is now.';

CREATE OR REPLACE FUNCTION snakes._linked_runs(run snakes.runs) RETURNS SETOF snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY
    SELECT r.*
    FROM jsonb_array_elements_text(jsonb_build_array(run.options -> 'streams_run') || coalesce(
        run.options -> 'part_runs', '[]')) n,
         LATERAL (SELECT * FROM snakes.runs r WHERE r.run_id = n::bigint OFFSET 0) r
    WHERE r.run_by = run.run_by
    UNION ALL SELECT r.* FROM snakes.runs r WHERE r.part_of = run.run_id AND r.run_by = run.run_by
    ORDER BY 1;
END $$;
COMMENT ON FUNCTION snakes._linked_runs IS 'The runs on other tables that are finished, abandoned and reverted with a run.';

CREATE OR REPLACE FUNCTION snakes._with_linked_runs(run snakes.runs) RETURNS SETOF snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY SELECT run.* UNION ALL SELECT * FROM snakes._linked_runs(run);
END $$;
COMMENT ON FUNCTION snakes._with_linked_runs IS 'A run, and then those linked to it.';

CREATE OR REPLACE FUNCTION snakes._refuse_linked_run(run snakes.runs, action text) RETURNS void
LANGUAGE sql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('55000', format('cannot %s run %s', action, run.run_id),
        format('Its features would leave those that run %s moves.', r.run_id),
        format('%s run %s, which %ss both.', initcap(action), r.run_id, action))
    FROM snakes.runs r
    WHERE (r.run_id = run.part_of OR r.run_id > run.run_id
           AND to_jsonb(run.run_id) <@ ANY (ARRAY[r.options -> 'streams_run', r.options -> 'part_runs']))
      AND (r.run_by, r.state) = (run.run_by, run.state) AND snakes._layer_table(r.layer_id) IS NOT NULL
    ORDER BY r.run_id
$$;
COMMENT ON FUNCTION snakes._refuse_linked_run IS 'Refuses to revert, resume or abandon a run without the one that lists it.';

CREATE OR REPLACE FUNCTION snakes._network_runs(run snakes.runs) RETURNS SETOF snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY SELECT * FROM snakes._with_linked_runs(run) r
    WHERE CASE run.operation WHEN 'adapt_map' THEN r.operation IN ('adapt_network', 'adapt_rivers')
                             ELSE r.operation = run.operation END;
END $$;
COMMENT ON FUNCTION snakes._network_runs IS
'One run for each table of a network, in the order in which `source` counts them; or for each layer of lines of a map.';

CREATE OR REPLACE FUNCTION snakes._refuse_during_job(layer regclass) RETURNS void
LANGUAGE sql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('55006', format('layer %s has an unfinished job', snakes._relation_name(layer)),
        format('Role %I began run %s at %s.', r.run_by, r.run_id, date_trunc('second', r.started_at)),
        format('Let it finish with CALL snakes.resume_job(%s), or SELECT snakes.abandon_job(%1$s).', r.run_id))
    FROM snakes._jobs j JOIN snakes.runs r USING (run_id)
    WHERE r.state = 'running' AND NOT r.dry_run AND (snakes._verb(r.operation)).moves
      AND snakes._layer_id(layer) IN (SELECT l.layer_id FROM snakes._with_linked_runs(r) l)
$$;
COMMENT ON FUNCTION snakes._refuse_during_job IS 'Refuses work on a layer that would undo a job''s.';

CREATE OR REPLACE FUNCTION snakes._prepare_run(run snakes.runs) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    part record;
    added boolean := false;
BEGIN
    FOR part IN
        SELECT c.oid, c.relnatts, v.prepare, (r.operation, r.kind) = ('adapt_network', 'stream') AS are_streams
        FROM snakes._with_linked_runs(run) r, snakes._verb(r.operation) v, snakes._run_table(r) t JOIN pg_class c ON c.oid = t
        WHERE NOT r.dry_run ORDER BY c.oid
    LOOP
        PERFORM snakes._lock_layer(part.oid);
        CONTINUE WHEN part.prepare IS NULL OR NOT snakes._takes_columns(part.oid);
        EXECUTE format('SELECT snakes.%I($1::regclass)', part.prepare) USING part.oid;
        PERFORM snakes._add_width_column(c.oid) FROM pg_class c
        WHERE c.oid = part.oid AND c.relnatts > part.relnatts AND part.are_streams;
        added := added OR (SELECT c.relnatts > part.relnatts FROM pg_class c WHERE c.oid = part.oid);
    END LOOP;
    RETURN added;
END $$;
COMMENT ON FUNCTION snakes._prepare_run IS
'Locks the layers of a run against other runs, adds the columns that it writes, and tells whether any was missing.';

CREATE OR REPLACE FUNCTION snakes._solved_run(run_id bigint) RETURNS snakes.runs
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run snakes.runs;
BEGIN
    PERFORM snakes._prepare_run(snakes._run(run_id));
    run := snakes._run(run_id);
    IF run.state <> 'running'
        OR EXISTS (SELECT FROM snakes._blocks b WHERE b.run_id = run.run_id AND b.solved_at IS NULL) THEN
        PERFORM snakes._fail('55000', format('cannot finish run %s', run_id),
            CASE run.state WHEN 'running' THEN 'Some of its blocks are unsolved.' ELSE 'It has ended.' END,
            'Solve every block, and finish once.');
    END IF;
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._solved_run IS 'How every finish begins: a prepared run whose blocks are all solved.';

CREATE OR REPLACE FUNCTION snakes._clear_run(run_id bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    DELETE FROM snakes._moves t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._guides t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._joints t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._staged t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._blocks t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._features t WHERE t.run_id = _clear_run.run_id;
$$;
COMMENT ON FUNCTION snakes._clear_run IS 'Removes a run from the working tables.';

CREATE OR REPLACE FUNCTION snakes._close_run(run snakes.runs, features bigint, moved bigint, flagged bigint, skipped bigint)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
#variable_conflict use_variable
BEGIN
    PERFORM snakes._clear_run(run.run_id);
    UPDATE snakes.runs r
    SET state = 'done', finished_at = clock_timestamp(), features = features, moved = moved, flagged = flagged,
        skipped = skipped
    WHERE r.run_id = run.run_id;
    IF skipped > 0 THEN
        RAISE WARNING 'run % left % features alone', run.run_id, skipped USING
            DETAIL = 'They were edited or given new junctions during the run, or this role may not update them.',
            HINT = 'Run again to include them.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._close_run IS 'Clears the working tables of a run, and records its counts.';

CREATE OR REPLACE FUNCTION snakes._seconds(run snakes.runs) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN round(extract(epoch FROM (run).finished_at - (run).started_at), 2);
COMMENT ON FUNCTION snakes._seconds IS 'How long a finished run took.';

CREATE OR REPLACE FUNCTION snakes._mean_shift(run_ids bigint[]) RETURNS double precision
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    SELECT round(coalesce(
        (SELECT avg(point(v.data[i + 2], v.data[i + 3]) <-> point(0, 0)) * snakes._unit(min(ST_SRID(v.origin)), 'the run')
         FROM snakes._vectors v, generate_series(1, cardinality(v.data), 5) i
         WHERE v.run_id = ANY (run_ids) HAVING count(*) > 0),
        (SELECT avg(c.shift * c.moved::integer) FROM snakes.changes c WHERE c.run_id = ANY (run_ids)), 0)::numeric, 2)
$$;
COMMENT ON FUNCTION snakes._mean_shift IS
'The mean move in metres along the features of some runs. Without shift vectors it is the mean of each one''s largest.';

CREATE OR REPLACE FUNCTION snakes._run_summary(run_id bigint) RETURNS snakes.run_summary
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    SELECT r.run_id, c.features, c.moved, c.flagged, c.ok, c.review, c.not_found, c.no_data,
           (SELECT sum(n.skipped) FROM snakes._network_runs(r) n),
           snakes._mean_shift(ARRAY(SELECT n.run_id FROM snakes._network_runs(r) n)), c.most, snakes._seconds(r)
    FROM snakes._run(run_id) r, LATERAL (
        SELECT count(*), count(*) FILTER (WHERE c.moved), count(*) FILTER (WHERE c.status <> 'ok'),
               count(*) FILTER (WHERE c.status = 'ok'), count(*) FILTER (WHERE c.status = 'review'),
               count(*) FILTER (WHERE c.status = 'not_found'), count(*) FILTER (WHERE c.status = 'no_data'),
               round(coalesce(max(c.shift) FILTER (WHERE c.moved), 0)::numeric, 2)
        FROM snakes.changes c WHERE c.run_id = ANY (ARRAY(SELECT n.run_id FROM snakes._network_runs(r) n))
    ) c (features, moved, flagged, ok, review, not_found, no_data, most)
$$;
COMMENT ON FUNCTION snakes._run_summary IS 'What a run that moves features did, in all tables of its network.';

CREATE OR REPLACE FUNCTION snakes._end_run(run snakes.runs, skipped bigint) RETURNS snakes.run_summary
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._close_run(run, count(*), count(*) FILTER (WHERE c.moved),
                             count(*) FILTER (WHERE c.status <> 'ok'), skipped)
    FROM snakes.changes c WHERE c.run_id = run.run_id;
    SELECT snakes._run_summary(run.run_id);
$$;
COMMENT ON FUNCTION snakes._end_run IS 'Closes a run that has written its changes, and returns what it did.';
