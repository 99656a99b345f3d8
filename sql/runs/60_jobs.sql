-- Long jobs: one run, with a transaction for the plan, one for each block, and one that writes the layer.
--
-- A worker shares the job's lock while it solves a block. To finish or abandon the job takes the lock alone, and so waits
-- for the blocks under way. A killed worker leaves nothing but an unsolved block.

CREATE OR REPLACE FUNCTION snakes._refuse_during_job(layer regclass) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    job snakes.runs;
BEGIN
    SELECT r.* INTO job FROM snakes._jobs j JOIN snakes.runs r USING (run_id) JOIN snakes.layers l USING (layer_id)
    WHERE l.layer = _refuse_during_job.layer AND r.state = 'running' AND NOT r.dry_run;
    IF FOUND THEN
        PERFORM snakes._fail('55006', format('layer %s has an unfinished job', snakes._relation_name(layer)),
            format('Role %I began run %s at %s.', job.run_by, job.run_id, date_trunc('second', job.started_at)),
            format('Let it finish with CALL snakes.resume_job(%s), or SELECT snakes.abandon_job(%1$s).', job.run_id));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._refuse_during_job IS 'Refuses work on a layer that would undo a job''s.';

CREATE OR REPLACE FUNCTION snakes._start_job(
    layer regclass, survey text, kind text, area geometry, ids text[], search_radius double precision,
    dry_run boolean, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
DECLARE
    asked bytea;
    job bigint;
BEGIN
    PERFORM snakes._require('layer', layer), snakes._require('dry_run', dry_run);
    asked := sha256(convert_to(jsonb_build_array(
        (snakes._survey(survey)).name, kind, area::text, CASE WHEN ids IS NOT NULL THEN ARRAY(SELECT unnest(ids) ORDER BY 1) END,
        search_radius, dry_run, snakes._checked_options(options))::text, 'UTF8'));
    -- Of the sessions that start together, one plans and the others join.
    PERFORM pg_advisory_xact_lock('snakes._jobs'::regclass::oid::integer, hashtext(layer::oid || ' ' || current_user));
    SELECT j.run_id INTO job FROM snakes._jobs j JOIN snakes.runs r USING (run_id) JOIN snakes.layers l USING (layer_id)
    WHERE l.layer = _start_job.layer AND r.state = 'running' AND r.run_by = current_user AND j.request = asked;
    IF FOUND THEN
        RAISE NOTICE 'resuming run %', job;
        RETURN job;
    END IF;
    IF NOT dry_run AND has_any_column_privilege(layer, 'UPDATE') THEN
        PERFORM snakes._lock_layer(layer);
        PERFORM snakes._refuse_during_job(layer);
    END IF;
    job := snakes._plan_network(layer, survey, kind, area, ids, search_radius, dry_run, options);
    INSERT INTO snakes._jobs (run_id, request) VALUES (job, asked);
    RETURN job;
END $$;
COMMENT ON FUNCTION snakes._start_job IS 'The unfinished job that this role began with the same arguments, or a new one.';

CREATE OR REPLACE FUNCTION snakes._enter_job(run_id bigint, alone boolean) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    refusal CONSTANT text := format('cannot resume run %s', run_id);
    run snakes.runs := snakes._run(run_id);
BEGIN
    IF run.state = 'running' AND run.run_by <> current_user THEN
        PERFORM snakes._fail('42501', refusal, format('It belongs to role %I.', run.run_by),
            'Work as that role, or give the job up with snakes.abandon_job.');
    END IF;
    PERFORM snakes._lock_job(run_id, alone);
    run := snakes._run(run_id);
    IF run.state = 'abandoned' THEN
        PERFORM snakes._fail('55000', refusal, 'It was abandoned.', 'Start a new job.');
    ELSIF run.state = 'running' THEN
        PERFORM snakes._run_table(run);
    END IF;
    RETURN run.state = 'running';
END $$;
COMMENT ON FUNCTION snakes._enter_job IS 'Takes the lock of a job of this role, and tells whether it is still unfinished.';

CREATE OR REPLACE FUNCTION snakes._lock_job(run_id bigint, alone boolean) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN alone THEN pg_advisory_xact_lock(class, key) ELSE pg_advisory_xact_lock_shared(class, key) END
    FROM (VALUES ('snakes._blocks'::regclass::oid::integer, (run_id & 2147483647)::integer)) v (class, key)
$$;
COMMENT ON FUNCTION snakes._lock_job IS 'Holds a job until the transaction ends, alone or with other workers.';

CREATE OR REPLACE FUNCTION snakes._claim_block(run_id bigint, block integer) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._enter_job(run_id, false);
    PERFORM FROM snakes._blocks b
    WHERE b.run_id = _claim_block.run_id AND b.block = _claim_block.block AND b.solved_at IS NULL FOR UPDATE;
    RETURN FOUND;
END $$;
COMMENT ON FUNCTION snakes._claim_block IS 'Holds a block for this transaction, and tells whether it is still unsolved.';

CREATE OR REPLACE FUNCTION snakes._solve_next_block(run_id bigint) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    claimed integer;
BEGIN
    PERFORM snakes._enter_job(run_id, false);
    SELECT b.block INTO claimed FROM snakes._blocks b WHERE b.run_id = _solve_next_block.run_id AND b.solved_at IS NULL
    ORDER BY b.block LIMIT 1 FOR UPDATE SKIP LOCKED;
    IF claimed IS NOT NULL THEN
        PERFORM snakes._solve_block(run_id, claimed);
    END IF;
    RETURN claimed IS NOT NULL;
END $$;
COMMENT ON FUNCTION snakes._solve_next_block IS 'Solves a block that no other worker has, and tells whether there was one.';

CREATE OR REPLACE FUNCTION snakes._finish_job(run_id bigint) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
BEGIN
    IF snakes._enter_job(run_id, true) THEN
        IF EXISTS (SELECT FROM snakes._blocks b WHERE b.run_id = _finish_job.run_id AND b.solved_at IS NULL) THEN
            RETURN false;
        ELSIF NOT run.dry_run AND snakes._missing_qa_columns(snakes._run_table(run)) IS NOT NULL THEN
            -- Adding columns locks readers out until the commit, so it is not part of the long write.
            PERFORM snakes._lock_layer(snakes._run_table(run));
            PERFORM snakes.prepare_layer(snakes._run_table(run));
            RETURN false;
        END IF;
        DELETE FROM snakes._jobs j WHERE j.run_id = _finish_job.run_id;
        PERFORM snakes._finish_network(run_id);
    END IF;
    RETURN true;
END $$;
COMMENT ON FUNCTION snakes._finish_job IS
'Waits for the other workers, and writes the job to its layer unless one of them has.
False if there is more to do after a commit.';

CREATE OR REPLACE VIEW snakes.jobs WITH (security_invoker = true) AS
SELECT r.run_id, snakes._layer_table(r.layer_id) AS layer, r.run_by, r.started_at, r.dry_run,
       b.blocks, b.blocks_done, b.km, b.km_done, w.workers,
       date_trunc('second', b.took * ((b.km - b.km_done) / nullif(b.km_done, 0) / greatest(w.workers, 1))) AS time_left
FROM snakes._jobs j JOIN snakes.runs r USING (run_id),
     LATERAL (SELECT count(*)::integer AS blocks, count(solved_at)::integer AS blocks_done, sum(took) AS took,
                     coalesce(sum(length), 0) / 1000 AS km,
                     coalesce(sum(length) FILTER (WHERE solved_at IS NOT NULL), 0) / 1000 AS km_done
              FROM snakes._blocks WHERE run_id = j.run_id) b,
     LATERAL (SELECT count(*)::integer AS workers
              FROM pg_locks l JOIN pg_database d ON d.oid = l.database AND d.datname = current_database()
              WHERE l.locktype = 'advisory' AND l.granted AND l.objsubid = 2
                AND (l.classid, l.objid) = ('snakes._blocks'::regclass::oid, (j.run_id & 2147483647)::oid)) w
WHERE r.state = 'running';
COMMENT ON VIEW snakes.jobs IS 'The unfinished jobs, and how far each has come.';
COMMENT ON COLUMN snakes.jobs.workers IS 'How many are at work on it now. With 0, the job waits to be resumed.';
COMMENT ON COLUMN snakes.jobs.time_left IS 'Until all blocks are solved, at the pace so far, with these workers or one.';
GRANT SELECT ON snakes.jobs TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._report_job(run_id bigint, reported timestamptz) RETURNS timestamptz
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    job record;
BEGIN
    IF clock_timestamp() - reported < interval '10 s' THEN
        RETURN reported;
    END IF;
    FOR job IN SELECT * FROM snakes.jobs j WHERE j.run_id = _report_job.run_id LOOP
        RAISE NOTICE 'run %: % of % blocks solved, about % left',
            run_id, job.blocks_done, job.blocks, to_char(coalesce(job.time_left, '0'), 'HH24:MI:SS');
    END LOOP;
    RETURN clock_timestamp();
END $$;
COMMENT ON FUNCTION snakes._report_job IS 'Sends a notice of progress unless the last is recent, and returns when it last did.';

CREATE OR REPLACE FUNCTION snakes.abandon_job(run_id bigint) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run snakes.runs := snakes._run(run_id);
BEGIN
    IF run.run_by <> current_user AND row_security_active('snakes.runs')
        AND has_any_column_privilege(snakes._layer_table(run.layer_id), 'UPDATE') IS NOT TRUE THEN
        PERFORM snakes._fail('42501', format('permission denied for run %s', run_id),
            format('It belongs to role %I, and this role may not update its layer.', run.run_by), 'Ask that role.');
    END IF;
    PERFORM snakes._lock_job(run_id, true);
    UPDATE snakes.runs r SET state = 'abandoned', finished_at = clock_timestamp()
    WHERE r.run_id = run.run_id AND r.state = 'running';
    IF NOT FOUND THEN
        PERFORM snakes._fail('55000', format('run %s is not an unfinished job', run_id),
            format('Its state is %s.', (snakes._run(run_id)).state),
            'See snakes.jobs. To undo a finished run, use snakes.revert_run.');
    END IF;
    DELETE FROM snakes._jobs j WHERE j.run_id = run.run_id;
    PERFORM snakes._clear_run(run_id);
END $$;
COMMENT ON FUNCTION snakes.abandon_job IS
'Gives up an unfinished job and discards its solved blocks. The layer has not changed. It waits for the blocks under way,
and the job''s workers then stop with an error.';

-- A procedure that commits cannot have a SET clause. So these two use no operator, and qualify every name.

CREATE OR REPLACE PROCEDURE snakes.resume_job(
    INOUT run_id bigint,
    INOUT features integer DEFAULT NULL,
    INOUT moved integer DEFAULT NULL,
    INOUT flagged integer DEFAULT NULL,
    INOUT skipped integer DEFAULT NULL
)
LANGUAGE plpgsql AS $$
DECLARE
    reported pg_catalog.timestamptz;
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    LOOP
        WHILE snakes._solve_next_block(run_id) LOOP
            reported := snakes._report_job(run_id, reported);
            COMMIT AND CHAIN;
        END LOOP;
        COMMIT AND CHAIN;
        EXIT WHEN snakes._finish_job(run_id);
        COMMIT AND CHAIN;
    END LOOP;
    SELECT r.features, r.moved, r.flagged, r.skipped INTO features, moved, flagged, skipped FROM snakes._run(run_id) r;
END $$;
COMMENT ON PROCEDURE snakes.resume_job IS
'Works on a job until it is finished, and returns its counts. Each session that calls it is one more worker. Call it
outside a transaction block, as the role that began the job.';

CREATE OR REPLACE PROCEDURE @extschema@.adapt_network_job(
    layer regclass,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT 30,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}',
    INOUT run_id bigint DEFAULT NULL,
    INOUT features integer DEFAULT NULL,
    INOUT moved integer DEFAULT NULL,
    INOUT flagged integer DEFAULT NULL,
    INOUT skipped integer DEFAULT NULL
)
LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    run_id := snakes._start_job(layer, survey, kind, area, ids::pg_catalog.text[], search_radius, dry_run, options);
    CALL snakes.resume_job(run_id, features, moved, flagged, skipped);
END $$;
COMMENT ON PROCEDURE @extschema@.adapt_network_job IS
'Does what adapt_network does, with a commit after each block; the layer changes only in the last commit. The same call
resumes the job after an interruption, and from another session joins it. Call it outside a transaction block, and leave
out the arguments from run_id on, which are its result.';
