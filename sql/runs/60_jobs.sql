-- Long jobs: one run, with a transaction for the plan, one for each block, and one that writes the layer.
--
-- A worker shares the job's lock while it solves a block. To finish or abandon the job takes the lock alone, and so waits
-- for the blocks under way. A killed worker leaves nothing but an unsolved block.

CREATE OR REPLACE FUNCTION snakes._job_call(verb text, arguments jsonb, OUT plan text, OUT request bytea)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
DECLARE
    names CONSTANT text[] := ARRAY(SELECT p.name FROM snakes._parameters(verb) p ORDER BY p.number);
    described text;
BEGIN
    IF names = '{}' THEN
        PERFORM snakes._fail('22023', format('%L cannot run as a job', left(verb, 100)), 'It is not the name of a verb.',
            'Give the name of a function such as adapt_rivers or measure_roads.');
    ELSIF arguments - names <> '{}' THEN
        PERFORM snakes._fail('22023', format('%s has no argument "%s"', verb, left(min(k), 100)),
            format('Its arguments are %s.', array_to_string(names, ', ')), 'Correct the name, or leave it out.')
        FROM jsonb_object_keys(arguments - names) k;
    END IF;
    -- The digest is the same however the defaults, the survey and the order of the keys are spelled.
    SELECT format('SELECT snakes.%I(%s)', (snakes._verb(verb)).plan, string_agg(v.sql, ', ' ORDER BY p.number)),
           string_agg(format(CASE p.name WHEN 'survey' THEN '(snakes._survey(%s)).name' WHEN 'area' THEN '%s::text'
                                         WHEN 'ids' THEN '(SELECT coalesce(array_agg(k ORDER BY k), %s) FROM unnest(%1$s) k)'
                                         WHEN 'search_radius' THEN 'coalesce(%s, 30)'
                                         WHEN 'options' THEN 'snakes._checked_options(%s)' ELSE '%s' END, v.sql),
                      ', ' ORDER BY p.number) FILTER (WHERE p.name <> 'layer')
    INTO plan, described
    FROM snakes._parameters(verb) p, LATERAL (SELECT format('(%s)::%s', CASE
        WHEN NOT arguments ? p.name THEN coalesce(p.default_sql, 'NULL')
        WHEN jsonb_typeof(arguments -> p.name) = 'array' AND p.type <> 'jsonb'::regtype
        THEN quote_literal(ARRAY(SELECT jsonb_array_elements_text(arguments -> p.name)))
        WHEN p.type = 'jsonb'::regtype THEN quote_nullable(nullif(arguments -> p.name, 'null'))
        ELSE quote_nullable(arguments ->> p.name) END, p.type)) v (sql);
    BEGIN
        EXECUTE format($q$SELECT sha256(convert_to(jsonb_build_array(%s)::text, 'UTF8'))$q$, described) INTO request;
    EXCEPTION WHEN invalid_text_representation OR numeric_value_out_of_range OR undefined_table OR invalid_name
                   OR invalid_schema_name OR internal_error THEN
        PERFORM snakes._fail('22023', format('an argument of %s cannot be read', verb), SQLERRM,
            'Give numbers and booleans as such, and tables and geometries as text.');
    END;
END $$;
COMMENT ON FUNCTION snakes._job_call IS 'The statement that plans a verb with some arguments, and a digest of them.';

CREATE OR REPLACE FUNCTION snakes._start_job(verb text, layer regclass, arguments jsonb) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    wanted record;
    job bigint;
BEGIN
    PERFORM snakes._require('verb', verb), snakes._require('layer', layer), snakes._require('arguments', arguments);
    IF jsonb_typeof(arguments) <> 'object' THEN
        PERFORM snakes._fail('22023', 'arguments must be a JSON object', format('It is %s.', left(arguments::text, 100)),
            'Write it as {"name": value}.');
    END IF;
    wanted := snakes._job_call(verb, arguments || (SELECT coalesce(jsonb_object_agg(p.name, layer::oid), '{}')
                                                   FROM snakes._parameters(verb) p WHERE p.name = 'layer'));
    -- Of the sessions that start together, one plans and the others join.
    PERFORM pg_advisory_xact_lock('snakes._jobs'::regclass::oid::integer, hashtext(layer::oid || ' ' || current_user));
    SELECT j.run_id INTO job FROM snakes._jobs j JOIN snakes.runs r USING (run_id)
    WHERE r.layer_id = snakes._layer_id(layer) AND r.state = 'running' AND r.run_by = current_user
      AND j.request = wanted.request
      AND (snakes._verb(r.operation)).finish = (snakes._verb(verb)).finish;
    IF FOUND THEN
        RAISE NOTICE 'resuming run %', job;
        RETURN job;
    END IF;
    EXECUTE wanted.plan INTO job;
    PERFORM snakes._refuse_during_job(snakes._run_table(r)) FROM snakes._network_runs(snakes._run(job)) r
    WHERE NOT r.dry_run AND (snakes._verb(verb)).moves;
    INSERT INTO snakes._jobs (run_id, request) VALUES (job, wanted.request);
    RETURN job;
END $$;
COMMENT ON FUNCTION snakes._start_job IS 'The unfinished job that this role began with the same arguments, or a new one.';

-- Without a SET clause, so that the names of tables among the arguments are found on the caller's search_path.
CREATE OR REPLACE FUNCTION snakes.start_job(verb text, layer regclass, arguments jsonb DEFAULT '{}') RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE
RETURN snakes._start_job(verb, layer, arguments || coalesce((
    SELECT jsonb_object_agg(p.name, CASE WHEN p.type = 'regclass'::regtype THEN t.found -> 0 ELSE t.found END)
    FROM snakes._parameters(verb) p, LATERAL (
        SELECT jsonb_agg(coalesce(to_regclass(n #>> '{}')::oid::text, n #>> '{}')) AS found
        FROM jsonb_path_query(arguments -> p.name, 'lax $[*]') n
        WHERE p.type IN ('regclass'::regtype, 'regclass[]'::regtype)) t
    WHERE t.found IS NOT NULL), '{}'));
COMMENT ON FUNCTION snakes.start_job IS
'Plans a verb, such as adapt_rivers, measure_roads or rubber_sheet, as a long job, and returns its run. `arguments` holds
the verb''s other arguments by name. The same call returns the same job while that is unfinished. snakes.resume_job works
on it.

While a job that moves features is unfinished, another such job or an adaptation of the whole layer is refused. An error
stops a job and keeps its solved blocks. If tiles change meanwhile, the next run solves the features on them again.
Rivers and rubber sheets keep shared borders, so if one of their features was edited, the last transaction solves the
job again. Whoever may update the layer can abandon its job.';

CREATE OR REPLACE FUNCTION snakes._lock_job(run_id bigint, alone boolean) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN alone THEN pg_advisory_xact_lock(class, key) ELSE pg_advisory_xact_lock_shared(class, key) END
    FROM (VALUES ('snakes._blocks'::regclass::oid::integer, (run_id & 2147483647)::integer)) v (class, key)
$$;
COMMENT ON FUNCTION snakes._lock_job IS 'Holds a job until the transaction ends, alone or with other workers.';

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

CREATE OR REPLACE FUNCTION snakes._claim_block(run_id bigint, block integer) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._enter_job(run_id, false);
    PERFORM FROM snakes._blocks b
    WHERE b.run_id = _claim_block.run_id AND b.block = _claim_block.block AND b.solved_at IS NULL FOR UPDATE;
    RETURN FOUND;
END $$;
COMMENT ON FUNCTION snakes._claim_block IS 'Holds a block for this transaction, and tells whether it is still unsolved.';

CREATE OR REPLACE FUNCTION snakes._must_wait(block snakes._blocks) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM snakes._blocks o
               WHERE o.run_id = (_must_wait.block).run_id AND o.block = ANY ((_must_wait.block).waits_for)
                 AND o.solved_at IS NULL);
COMMENT ON FUNCTION snakes._must_wait IS 'Whether a block reads the results of one that is still unsolved.';

CREATE OR REPLACE FUNCTION snakes._solve_next_block(run_id bigint) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    claimed integer;
BEGIN
    PERFORM snakes._enter_job(run_id, false);
    SELECT b.block INTO claimed FROM snakes._blocks b
    WHERE b.run_id = _solve_next_block.run_id AND b.solved_at IS NULL AND NOT snakes._must_wait(b)
    ORDER BY b.block LIMIT 1 FOR UPDATE SKIP LOCKED;
    IF claimed IS NOT NULL THEN
        PERFORM snakes._solve_block(run_id, claimed);
        RETURN true;
    END IF;
    PERFORM pg_sleep(0.2) FROM snakes._blocks b WHERE b.run_id = _solve_next_block.run_id AND snakes._must_wait(b) LIMIT 1;
    RETURN FOUND;
END $$;
COMMENT ON FUNCTION snakes._solve_next_block IS
'Solves a block that no other worker has, or waits a moment for one to become ready. False if there is none left to take.';

CREATE OR REPLACE FUNCTION snakes._finish_job(run_id bigint) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
BEGIN
    IF snakes._enter_job(run_id, true) THEN
        PERFORM snakes._refuse_linked_run(run, 'resume');
        IF EXISTS (SELECT FROM snakes._blocks b WHERE b.run_id = _finish_job.run_id AND b.solved_at IS NULL) THEN
            RETURN false;
        ELSIF snakes._prepare_run(run) THEN
            -- Adding columns locks readers out until the commit, so it is not part of the long write.
            RETURN false;
        END IF;
        DELETE FROM snakes._jobs j WHERE j.run_id = _finish_job.run_id;
        EXECUTE format('SELECT snakes.%I($1)', (snakes._verb(run.operation)).finish) USING run_id;
    END IF;
    RETURN true;
END $$;
COMMENT ON FUNCTION snakes._finish_job IS
'Waits for the other workers, and writes the job to its layer unless one of them has.
False if there is more to do after a commit.';

CREATE OR REPLACE VIEW snakes.jobs WITH (security_invoker = true) AS
SELECT r.run_id, snakes._layer_table(r.layer_id) AS layer, r.run_by, r.started_at, r.dry_run,
       b.blocks, b.blocks_done, b.km, b.km_done, w.workers,
       date_trunc('second', b.took * ((b.km - b.km_done) / nullif(b.km_done, 0) / greatest(w.workers, 1))) AS time_left,
       r.operation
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
    PERFORM snakes._refuse_linked_run(run, 'abandon') WHERE run.state = 'running';
    PERFORM snakes._lock_job(run_id, true);
    UPDATE snakes.runs r SET state = 'abandoned', finished_at = clock_timestamp()
    WHERE r.run_id = run.run_id AND r.state = 'running';
    IF NOT FOUND THEN
        PERFORM snakes._fail('55000', format('run %s is not an unfinished job', run_id),
            format('Its state is %s.', (snakes._run(run_id)).state),
            'See snakes.jobs. To undo a finished run, use snakes.revert_run.');
    END IF;
    DELETE FROM snakes._jobs j WHERE j.run_id = run.run_id;
    DELETE FROM snakes._links k WHERE k.run_id = run.run_id;
    UPDATE snakes.runs r SET state = 'abandoned', finished_at = clock_timestamp()
    WHERE r.run_id IN (SELECT l.run_id FROM snakes._linked_runs(run) l) AND r.state = 'running';
    PERFORM snakes._clear_run(r.run_id) FROM snakes._with_linked_runs(run) r;
END $$;
COMMENT ON FUNCTION snakes.abandon_job IS
'Gives up an unfinished job and discards its solved blocks. The layer has not changed. It waits for the blocks under way,
and the job''s workers then stop with an error.';

-- A procedure that commits cannot have a SET clause. So it uses no operator, and qualifies every name.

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
    SELECT pg_catalog.sum(r.features), pg_catalog.sum(r.moved), pg_catalog.sum(r.flagged), pg_catalog.sum(r.skipped)
    INTO features, moved, flagged, skipped FROM snakes._network_runs(snakes._run(resume_job.run_id)) r;
END $$;
COMMENT ON PROCEDURE snakes.resume_job IS
'Works on a job until it is finished, and returns its counts. Each session that calls it is one more worker. Call it
outside a transaction block, as the role that began the job.';
