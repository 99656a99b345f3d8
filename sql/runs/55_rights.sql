-- Every function runs with its caller's rights, so every role may use the schema, and policies decide what it sees:
-- the history of a layer is open to those who may read the whole layer, and only its author adds to a run. A role
-- that may read a part of it sees its own runs. Of a dropped layer, an owner keeps the runs that it made.

CREATE OR REPLACE FUNCTION snakes._is_undone(run snakes.runs) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    layer CONSTANT snakes._layer := snakes._run_layer(run);
    -- A trigger of the layer may have rounded the geometry that a revert gave it.
    remains text := format($q$
        SELECT FROM snakes.changes c JOIN %1$s t ON %2$s
        WHERE c.run_id = $1 AND CASE WHEN snakes._is_identical(t.%3$I, c.old_geom) THEN %5$s ELSE c.moved
              AND ST_HausdorffDistance(%4$s, snakes._as_read(c.old_geom, $2))
                  >= ST_HausdorffDistance(%4$s, snakes._as_read(c.new_geom, $2)) END
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column, layer.geom,
        CASE WHEN snakes._missing_qa_columns(layer.relation) IS NULL
             THEN 't.qa_run_id = $1 AND t.qa_status::text = c.status' ELSE 'false' END);
    is_undone boolean;
BEGIN
    IF run.operation = 'adapt_map' THEN
        RETURN NOT run.dry_run AND NOT EXISTS (
            SELECT FROM snakes._network_runs(run) r WHERE r.state = 'done' AND NOT snakes._is_dropped(r.layer_id));
    END IF;
    -- A follower that was changed again since is carried back, and need not come to lie where it did.
    IF snakes._is_carrying(run) THEN
        remains := format('SELECT FROM snakes.changes c JOIN %s t ON %s WHERE c.run_id = $1 AND c.moved
                           AND snakes._is_identical(t.%I, c.new_geom)',
                          layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column);
    ELSIF run.operation = 'assess_roads' AND snakes._missing_verdict_columns(layer.relation) IS NULL THEN
        remains := format('SELECT FROM snakes._assessments c JOIN %s t ON %s WHERE c.run_id = $1 AND t.qa_verdict_run_id = $1',
                          layer.name, snakes._key_is_sql(layer, 'c.feature_key'));
    END IF;
    EXECUTE format('SELECT NOT EXISTS (%s)', remains)
    INTO is_undone USING run.run_id, layer.srid;
    RETURN is_undone AND NOT run.dry_run;
END $$;
COMMENT ON FUNCTION snakes._is_undone IS 'Whether the layer of a run holds nothing any more that a revert would restore.';

CREATE OR REPLACE FUNCTION snakes._guard_run() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    reverted snakes.runs := OLD;
    abandoned snakes.runs := OLD;
BEGIN
    reverted.state := 'reverted';
    reverted.reverted_by := current_user;
    reverted.reverted_at := NEW.reverted_at;
    abandoned.state := 'abandoned';
    abandoned.finished_at := NEW.finished_at;
    IF NOT row_security_active(TG_RELID)
        OR (OLD.state = 'running' AND OLD.run_by = current_user AND NEW.reverted_by IS NULL)
        OR (OLD.state = 'running' AND NEW IS NOT DISTINCT FROM abandoned)
    THEN
        RETURN NEW;
    ELSIF OLD.state = 'done' AND NEW IS NOT DISTINCT FROM reverted THEN
        NEW.reverted_at := clock_timestamp();
        IF snakes._is_undone(OLD) THEN
            RETURN NEW;
        END IF;
    END IF;
    RAISE insufficient_privilege USING MESSAGE = format('the record of run %s cannot be edited', OLD.run_id),
        DETAIL = 'History is written only by runs and reverts.', HINT = 'Use snakes.revert_run.';
END $$;
COMMENT ON FUNCTION snakes._guard_run IS 'Lets a run be ended by its author, abandoned, or marked as reverted once it is.';

CREATE OR REPLACE TRIGGER guard BEFORE UPDATE ON snakes.runs FOR EACH ROW EXECUTE FUNCTION snakes._guard_run();

CREATE OR REPLACE FUNCTION snakes._note_owner() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    NEW._by_owner := snakes._owns(snakes._layer_table(NEW.layer_id));
    RETURN NEW;
END $$;
COMMENT ON FUNCTION snakes._note_owner IS 'Records whether the author of a run owns its layer.';

-- Only a restore may bring the value along.
CREATE OR REPLACE TRIGGER note_owner BEFORE INSERT ON snakes.runs
FOR EACH ROW WHEN (NEW._by_owner IS NULL) EXECUTE FUNCTION snakes._note_owner();

GRANT USAGE ON SCHEMA snakes TO PUBLIC;
GRANT SELECT ON snakes.shift_vectors TO PUBLIC;
GRANT SELECT, INSERT, UPDATE, DELETE ON snakes.surveys, snakes.survey_layers TO PUBLIC;
GRANT SELECT, INSERT (layer) ON snakes.layers TO PUBLIC;
GRANT SELECT,
      INSERT (operation, layer_id, layer_name, geometry_column, survey, kind, search_radius, _looks_far, options,
              dry_run, srid, part_of),
      UPDATE (state, finished_at, reverted_by, reverted_at, features, moved, flagged, skipped)
ON snakes.runs TO PUBLIC;
GRANT SELECT,
      INSERT (run_id, feature_key, moved, old_geom, new_geom, status, flags, confidence, shift, width, old_status,
              old_flags, old_confidence, old_shift, old_run_id, old_columns)
ON snakes.changes TO PUBLIC;
GRANT SELECT, INSERT (run_id, feature_key, code, value, geom, proposal, first_flag_id, gain) ON snakes.flags TO PUBLIC;
GRANT SELECT, INSERT, UPDATE (is_live), DELETE ON snakes._links TO PUBLIC;
GRANT SELECT, INSERT ON snakes._vectors, snakes._vertex_changes TO PUBLIC;
GRANT SELECT, INSERT, UPDATE, DELETE ON snakes._jobs, snakes._features, snakes._blocks, snakes._staged, snakes._joints,
    snakes._moves, snakes._guides TO PUBLIC;

DO $$
DECLARE
    visible CONSTANT text := 'EXISTS (SELECT FROM snakes.runs r WHERE r.run_id = %I.run_id)';
    own_and_running CONSTANT text := $q$EXISTS (
        SELECT FROM snakes.runs r WHERE r.run_id = %I.run_id AND r.state = 'running' AND r.run_by = current_user)$q$;
    abandoned CONSTANT text := $q$EXISTS (
        SELECT FROM snakes.runs r WHERE r.run_id = %I.run_id AND r.state = 'abandoned')$q$;
    may_move CONSTANT text := $q$has_column_privilege(snakes._layer_table(layer_id), geometry_column::text, 'UPDATE')$q$;
    may_not_link CONSTANT text :=
        'snakes._may_link(snakes._layer_table(leader_id), snakes._layer_table(layer_id)) IS NOT TRUE';
    policy record;
BEGIN
    FOR policy IN
        VALUES ('surveys', 'SELECT', 'true'),
               ('surveys', 'ALL', 'snakes._acts_as(added_by)'),
               ('survey_layers', 'SELECT', 'true'),
               ('survey_layers', 'ALL',
                'EXISTS (SELECT FROM snakes.surveys s WHERE s.name = survey AND snakes._acts_as(s.added_by))'),
               ('_links', 'SELECT', 'true'),
               ('_links', 'INSERT', format(own_and_running, '_links') || ' AND NOT (is_live AND ' || may_not_link || ')'),
               ('_links', 'UPDATE', format(own_and_running, '_links') || ' AND NOT (is_live AND ' || may_not_link || ')'),
               ('_links', 'DELETE', format(own_and_running, '_links') || $q$
                    OR has_any_column_privilege(snakes._layer_table(leader_id), 'UPDATE')
                    OR has_any_column_privilege(snakes._layer_table(layer_id), 'UPDATE')$q$),
               ('layers', 'SELECT', 'true'),
               ('layers', 'INSERT', $q$has_any_column_privilege(layer, 'SELECT')$q$),
               ('runs', 'SELECT', $q$snakes._may_see_history(snakes._layer_table(layer_id)) OR run_by = current_user AND coalesce(
                    has_any_column_privilege(snakes._layer_table(layer_id), 'SELECT'),
                    _by_owner AND snakes._is_dropped(layer_id))$q$),
               ('runs', 'INSERT',
                $q$CASE WHEN dry_run THEN has_any_column_privilege(snakes._layer_table(layer_id), 'SELECT') ELSE $q$
                || may_move || ' END'),
               ('runs', 'UPDATE',
                $q$run_by = current_user OR has_any_column_privilege(snakes._layer_table(layer_id), 'UPDATE')$q$)
        UNION ALL
        SELECT history, command, format(rule, history)
        FROM unnest('{changes,flags,_vectors,_vertex_changes}'::text[]) history,
             (VALUES ('SELECT', visible), ('INSERT', own_and_running)) v (command, rule)
        UNION ALL
        SELECT working, command, format(rule, working)
        FROM unnest('{_jobs,_features,_blocks,_staged,_joints,_moves,_guides}'::text[]) working,
             (VALUES ('ALL', own_and_running), ('SELECT', visible), ('DELETE', abandoned)) v (command, rule)
    LOOP
        EXECUTE format('ALTER TABLE snakes.%I ENABLE ROW LEVEL SECURITY', policy.column1);
        IF EXISTS (SELECT FROM pg_policies p
                   WHERE (p.schemaname, p.tablename, p.policyname) = ('snakes', policy.column1, lower(policy.column2))) THEN
            EXECUTE format('DROP POLICY %I ON snakes.%I', lower(policy.column2), policy.column1);
        END IF;
        EXECUTE format('CREATE POLICY %I ON snakes.%I FOR %s %s (%s)', lower(policy.column2), policy.column1,
                       policy.column2, CASE policy.column2 WHEN 'INSERT' THEN 'WITH CHECK' ELSE 'USING' END,
                       policy.column3);
    END LOOP;
END $$;
