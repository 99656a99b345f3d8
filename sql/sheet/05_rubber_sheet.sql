-- Making one layer follow the lines of a run.

CREATE OR REPLACE FUNCTION snakes._require_shifts(source snakes.runs, layer snakes._layer, dry_run boolean) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    refusal CONSTANT text := format('cannot carry run %s to layer %s', source.run_id, layer.name);
    earlier CONSTANT bigint := (
        SELECT max(r.run_id) FROM snakes._with_linked_runs(source) r
        WHERE r.layer_id = snakes._layer_id(layer.relation) AND r.geometry_column = layer.geometry_column
          AND NOT snakes._is_carrying(r) AND (r.operation LIKE 'adapt%' OR r.moved > 0));
BEGIN
    IF source.operation NOT IN ('adapt_network', 'adapt_rivers', 'adapt_map') THEN
        PERFORM snakes._fail('22023', refusal, format('It is a run of %s, which has no shift vectors.', source.operation),
            'Give a run of adapt_network, adapt_rivers or adapt_map.');
    ELSIF source.state <> 'done' OR (source.dry_run AND NOT dry_run) THEN
        PERFORM snakes._fail('55000', refusal,
            CASE source.state WHEN 'done' THEN 'It was a dry run.' WHEN 'reverted' THEN 'It is reverted.'
                              ELSE 'It has not finished.' END, 'Give a run whose moves are in its layer. See snakes.runs.');
    ELSIF earlier IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal, format('Run %s has already moved the layer by these shifts.', earlier),
            'They would be applied twice. Give another layer.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_shifts IS 'Refuses a run whose shifts cannot be applied to a layer.';

CREATE OR REPLACE FUNCTION snakes._copy_sheet(run snakes.runs, target snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT snakes.runs := snakes._run((run.options -> 'source_run')::bigint);
BEGIN
    PERFORM snakes._require_shifts(source, target, run.dry_run);
    IF source.dry_run OR NOT snakes._is_in_step(
        run.layer_id, ARRAY(SELECT jsonb_array_elements_text(run.options -> 'leaders')::integer), (run.options ->> 'since')::bigint)
    THEN
        PERFORM snakes._plan_joining(run, ARRAY[target], ARRAY(SELECT r.run_id FROM snakes._network_runs(source) r WHERE r.dry_run));
    ELSE
        RAISE NOTICE 'layer % already follows the lines of run %', target.name, source.run_id;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._copy_sheet IS 'Copies and locks the features that a sheet has to move, and cuts its blocks.';

CREATE OR REPLACE FUNCTION snakes._plan_sheet(
    layer regclass, run_id bigint, reach double precision, min_trust double precision, dry_run boolean, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT snakes.runs := snakes._run(run_id);
    srid CONSTANT integer := coalesce(source.srid, (SELECT ST_SRID(c.old_geom) FROM snakes.changes c
                                                    WHERE c.run_id = source.run_id LIMIT 1));
    largest double precision;
    leaders integer[];
    since bigint;
    target snakes._layer;
    run snakes.runs;
BEGIN
    PERFORM snakes._require('dry_run', dry_run), snakes._require_between('min_trust', min_trust, 0, 1);
    options := snakes._checked_options(options, 'rubber_sheet');
    PERFORM snakes._lock_layer(t) FROM snakes._network_runs(source) r, snakes._run_table(r) t
    WHERE NOT _plan_sheet.dry_run AND has_any_column_privilege(t, 'UPDATE') ORDER BY t;
    target := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), NOT dry_run, srid);
    PERFORM snakes._require_shifts(source, target, dry_run);
    -- A run that has moved nothing stands for those before it.
    SELECT array_agg(r.layer_id), CASE WHEN sum(r.moved) > 0 THEN min(r.run_id) ELSE 0 END INTO leaders, since
    FROM snakes._network_runs(source) r;
    SELECT ARRAY(SELECT DISTINCT unnest(leaders || array_agg(f.leader_id)) ORDER BY 1), least(min(f.since_run), CASE
        WHEN count(*) = 0 AND NOT source.dry_run THEN snakes._fitting_run(
            target, snakes._open_linked(leaders, srid, true), ARRAY[since, 0, (SELECT max(r.run_id) + 1 FROM snakes.runs r)])
        WHEN since > 0 OR count(*) = 0 OR NOT leaders <@ array_agg(f.leader_id) THEN since END)
    INTO leaders, since FROM snakes._followed(snakes._layer_id(layer)) f;
    largest := (SELECT coalesce(max(c.shift), 0) FROM snakes.runs r JOIN snakes.changes c USING (run_id)
                WHERE r.layer_id = ANY (leaders) AND r.run_id >= since AND c.moved AND r.state = 'done'
                  AND (NOT r.dry_run OR r.run_id IN (SELECT n.run_id FROM snakes._network_runs(source) n)));
    -- A shift that faded within less than one and a half times its length would overtake what lies before it.
    reach := snakes._require_between('reach', coalesce(reach, greatest(100, ceil(3 * largest))),
                                     greatest(1, ceil(2 * largest)), 1000);
    run := snakes._begin_run('rubber_sheet', target, dry_run, options => options || jsonb_build_object(
        'source_run', run_id, 'reach', reach, 'min_trust', min_trust, 'leaders', leaders, 'since', since));
    PERFORM snakes._copy_sheet(run, target);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_sheet IS 'Checks the arguments of rubber_sheet, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._record_sheet(run snakes.runs, target snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT snakes.runs := snakes._run((run.options -> 'source_run')::bigint);
    leaders CONSTANT integer[] := ARRAY(SELECT jsonb_array_elements_text(run.options -> 'leaders')::integer);
    since CONSTANT bigint := (run.options ->> 'since')::bigint;
BEGIN
    IF run.dry_run OR snakes._is_in_step(run.layer_id, leaders, since) THEN
        RETURN;
    ELSIF NOT (SELECT bool_and(snakes._may_link(snakes._linked_table(l), target.relation)) FROM unnest(leaders) l) THEN
        RAISE WARNING 'layer % will not follow later changes to %', target.name, source.layer_name USING
            DETAIL = 'Only the owner of the lines may add a table of another owner to their map.',
            HINT = 'Call rubber_sheet again after each change, or have that owner call it once.';
        RETURN;
    END IF;
    INSERT INTO snakes._links (run_id, leader_id, layer_id, since_run, reach, min_trust, is_live)
    SELECT run.run_id, l, run.layer_id, since, (run.options -> 'reach')::float8, (run.options -> 'min_trust')::float8, true
    FROM unnest(leaders) l;
END $$;
COMMENT ON FUNCTION snakes._record_sheet IS 'Records that the layer of a sheet follows its lines from now on.';

CREATE OR REPLACE FUNCTION snakes._finish_sheet(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    target CONSTANT snakes._layer := snakes._run_layer(run);
    planned CONSTANT text := snakes._snapshot_digest(run_id);
    blocks snakes._blocks[];
    staged snakes._staged[];
BEGIN
    -- A job has not kept the locks of its plan. Its blocks count only if the layer and the lines are as they were then.
    IF run.started_at < now() THEN
        blocks := ARRAY(SELECT b FROM snakes._blocks b WHERE b.run_id = run.run_id);
        staged := ARRAY(SELECT s FROM snakes._staged s WHERE s.run_id = run.run_id);
        PERFORM snakes._clear_run(run_id);
        PERFORM snakes._copy_sheet(run, target);
        IF snakes._snapshot_digest(run_id) = planned THEN
            DELETE FROM snakes._blocks b WHERE b.run_id = run.run_id;
            INSERT INTO snakes._blocks SELECT * FROM unnest(blocks);
            INSERT INTO snakes._staged SELECT * FROM unnest(staged);
        END IF;
        PERFORM snakes._solve_blocks(run_id);
    END IF;
    PERFORM snakes._record_sheet(run, target);
    PERFORM snakes._write_joined(ARRAY[run], ARRAY[target]);
    RETURN snakes._run_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_sheet IS 'Writes a solved sheet, and records that its layer follows.';

CREATE OR REPLACE FUNCTION snakes._warn_of_sheets_left() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    sheet record;
BEGIN
    FOR sheet IN
        SELECT * FROM snakes.runs r
        WHERE r.operation = 'rubber_sheet' AND r.options -> 'source_run' = to_jsonb(NEW.run_id) AND r.state = 'done'
          AND NOT r.dry_run AND r.moved > 0 AND NOT snakes._is_dropped(r.layer_id)
          AND NOT EXISTS (SELECT FROM snakes._links k WHERE k.run_id = r.run_id)
    LOOP
        RAISE WARNING 'layer % keeps the shifts of run %', sheet.layer_name, NEW.run_id USING
            DETAIL = format('Run %s carried them there, and the layer is no part of the map.', sheet.run_id),
            HINT = format('Take them back too with snakes.revert_run(%s).', sheet.run_id);
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._warn_of_sheets_left IS 'Names the layers that a reverted run has left behind.';

CREATE OR REPLACE TRIGGER sheets_left AFTER UPDATE OF state ON snakes.runs
FOR EACH ROW WHEN (NEW.state = 'reverted') EXECUTE FUNCTION snakes._warn_of_sheets_left();

CREATE OR REPLACE FUNCTION snakes._verb_rubber_sheet() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('moved', true, '_plan_sheet', NULL, '_finish_sheet', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_rubber_sheet IS 'The steps of rubber_sheet.';

CREATE OR REPLACE FUNCTION @extschema@.rubber_sheet(
    layer regclass,
    run_id bigint,
    reach double precision DEFAULT NULL,
    min_trust double precision DEFAULT 0.5,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}'
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_sheet(snakes._solve_blocks(snakes._plan_sheet(layer, run_id, reach, min_trust, dry_run, options)));
END $$;
COMMENT ON FUNCTION @extschema@.rubber_sheet IS
'Makes the points, lines or polygons of a layer follow the lines of a run as they are now, in place. What lay on a line lies
on it again. The rest takes their trusted shifts, which fade to nothing at `reach` metres from them, by default 100. From
then on the layer goes along with every change to those lines. It is a run of its own, which snakes.revert_run undoes.';
