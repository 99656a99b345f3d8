-- Undoing a run.

CREATE OR REPLACE FUNCTION snakes._is_carrying(run snakes.runs) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (run).operation IN ('rubber_sheet', 'follow_lines') AND (run).kind IS NULL;
COMMENT ON FUNCTION snakes._is_carrying IS 'Whether a run has moved followers.';

CREATE OR REPLACE FUNCTION snakes._lock_restorable(run snakes.runs, layer snakes._layer, untouched text, refuses boolean)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    refusal CONSTANT text := format('cannot revert run %s', run.run_id);
    present bigint;
    restorable bigint;
    later_run bigint;
    edited text[];
    decided text[];
BEGIN
    -- A deleted row stays deleted, and an edit to a row that the run did not move is no obstacle.
    EXECUTE format($q$
        SELECT count(*) AS present, count(*) FILTER (WHERE untouched) AS restorable,
               max(later_run) FILTER (WHERE NOT untouched) AS later_run,
               array_agg(feature_key) FILTER (WHERE moved AND NOT untouched AND NOT is_in_place) AS edited,
               array_agg(feature_key) FILTER (WHERE moved AND NOT untouched AND is_in_place) AS decided
        FROM (SELECT c.feature_key, c.moved, (%4$s) IS TRUE AS untouched,
                     snakes._is_identical(t.%3$I, c.new_geom) IS TRUE AS is_in_place,
                     (SELECT max(coalesce(r.part_of, r.run_id)) FROM snakes.changes l JOIN snakes.runs r USING (run_id)
                      WHERE (%4$s) IS NOT TRUE AND l.feature_key = c.feature_key AND l.change_id > c.change_id
                        AND r.layer_id = $2 AND r.state = 'done' AND NOT r.dry_run
                        AND (r.operation <> 'follow_lines' OR r.part_of IS NOT NULL)) AS later_run
              FROM snakes.changes c JOIN %1$s t ON %2$s
              WHERE c.run_id = $1 FOR NO KEY UPDATE OF t) locked
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column, untouched)
    INTO present, restorable, later_run, edited, decided USING run.run_id, run.layer_id;
    IF NOT refuses THEN
        RETURN restorable;
    ELSIF later_run IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal, format('Run %s changed its features later.', later_run),
            format('Revert run %s first.', later_run));
    ELSIF edited IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal,
            format('%s of its features were edited later, among them feature %s.', cardinality(edited), edited[1]),
            'Undo those edits first, or restore the other features with snakes.reject. Both geometries are in snakes.changes.');
    ELSIF decided IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal,
            format('%s of its features were decided on later, among them feature %s.', cardinality(decided), decided[1]),
            'Take the decisions back with snakes.reopen, or restore the other features with snakes.reject.');
    ELSIF present = 0 AND run.moved > 0 THEN
        PERFORM snakes._fail('55000', refusal, format('Layer %s has none of the keys that it moved.', layer.name),
            'If the features were renumbered, give them their keys back. The earlier geometries are in snakes.changes.');
    END IF;
    RETURN restorable;
END $$;
COMMENT ON FUNCTION snakes._lock_restorable IS
'Locks the rows t of a run''s changes c, and counts those that meet `untouched`. It `refuses` if later work is in the way.';

CREATE OR REPLACE FUNCTION snakes._is_carried_back(geom geometry, change snakes.changes) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._has_same_course(geom, change.new_geom) AND EXISTS (
        SELECT FROM snakes.changes l JOIN snakes.runs r USING (run_id)
        WHERE l.feature_key = change.feature_key AND l.change_id > change.change_id AND r.operation = 'follow_lines'
          AND r.part_of IS NULL AND snakes._is_identical(l.new_geom, _is_carried_back.geom))
$$;
COMMENT ON FUNCTION snakes._is_carried_back IS 'Whether later reverts have brought a follower back to where a change left it.';

CREATE OR REPLACE FUNCTION snakes._revert(run_id bigint, is_whole boolean DEFAULT true) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    layer CONSTANT snakes._layer := snakes._run_layer(run);
    untouched text;
    assignments text;
    restorable bigint;
    refused text;
    restored bigint := 0;
BEGIN
    IF run.dry_run OR run.state <> 'done' THEN
        PERFORM snakes._fail('55000', format('cannot revert run %s', run_id),
            CASE WHEN run.dry_run THEN 'It was a dry run.' WHEN run.state = 'reverted' THEN 'It is already reverted.'
                 ELSE 'It has not finished.' END, 'There is nothing to restore. See snakes.runs.');
    END IF;

    -- The run may have set no qa_* column, and the owner may have dropped some since.
    SELECT concat('snakes._is_identical(t.', quote_ident(layer.geometry_column), ', c.new_geom)', string_agg(v.test, '')),
           string_agg(format(', qa_%1$s = c.old_%1$s', v.name), '')
    INTO untouched, assignments
    FROM (VALUES ('run_id', ' AND t.qa_run_id OPERATOR(pg_catalog.=) c.run_id'),
                 ('status', ' AND t.qa_status::text OPERATOR(pg_catalog.=) c.status'),
                 ('flags', NULL), ('confidence', NULL), ('shift', NULL)) v (name, test)
    WHERE snakes._column_type(layer.relation, 'qa_' || v.name) IS NOT NULL
      AND EXISTS (SELECT FROM snakes.changes c WHERE c.run_id = run.run_id AND c.status IS NOT NULL);
    assignments := concat(assignments, snakes._assignments_sql(layer, ARRAY(
        SELECT DISTINCT jsonb_object_keys(c.old_columns)::name FROM snakes.changes c WHERE c.run_id = run.run_id),
               'c.old_columns', only_if => 'c._new_columns'));
    IF snakes._is_carrying(run) THEN
        -- A follower that was carried away and back may have kept a vertex on a straight side.
        untouched := format($q$CASE WHEN %s THEN true ELSE snakes._is_carried_back(t.%I, c) END$q$, untouched,
                            layer.geometry_column);
    END IF;
    restorable := snakes._lock_restorable(run, layer, untouched, is_whole);
    PERFORM snakes._update_layer(format($q$
        UPDATE %1$s t SET %3$I = c.old_geom %4$s
        FROM snakes.changes c
        WHERE c.run_id OPERATOR(pg_catalog.=) $1 AND %2$s AND %5$s
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column, assignments, untouched),
        run_id, layer, restorable);
    EXECUTE format($q$
        SELECT min(c.feature_key) FROM snakes.changes c JOIN %1$s t ON %2$s
        WHERE c.run_id = $1 AND c.moved AND ($3 OR snakes._is_identical(t.%3$I, c.new_geom))
          AND CASE WHEN snakes._is_identical(t.%3$I, c.old_geom) THEN false
                   ELSE NOT snakes._has_taken(t.%3$I, c.old_geom, c.new_geom, $2) END
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column) INTO refused USING run_id, layer, is_whole;
    PERFORM snakes._fail('09000', format('cannot revert run %s', run_id),
        format('A trigger or a rule of layer %s stored another geometry for feature %s.', layer.name, refused),
        'Let it pass the geometry, or disable it while you revert.') WHERE refused IS NOT NULL;
    IF (snakes._verb(run.operation)).revert IS NOT NULL THEN
        EXECUTE format('SELECT snakes.%I($1, $2)', (snakes._verb(run.operation)).revert) INTO restored USING run, layer;
    END IF;
    PERFORM snakes._place_vertices(run_id, v, 'new_geom', 'old_geom')
    FROM snakes._vertex_table(layer.relation) v WHERE v IS NOT NULL;
    UPDATE snakes.runs r SET state = 'reverted', reverted_by = current_user, reverted_at = clock_timestamp()
    WHERE r.run_id = run.run_id;
    RETURN restorable + restored;
END $$;
COMMENT ON FUNCTION snakes._revert IS 
'Reverts a run on its own layer, and counts the rows restored. Unless it `is_whole`, rows that were changed since stay.';

CREATE OR REPLACE FUNCTION snakes._was_there(runs snakes.runs[], nearby snakes._nearby, after geometry) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- A run of an earlier release has no list of the rows around it. Then a row counts that is as a run before it left it.
    SELECT coalesce(
        (SELECT snakes._short_digest(nearby.geom) = ANY (u.digests) FROM snakes._unwritten u
         WHERE u.run_id = ANY (ARRAY(SELECT r.run_id FROM unnest(runs) r)) AND NOT u.are_unfinished),
        (SELECT c.run_id <= (runs[1]).run_id AND snakes._is_identical(snakes._as_read(c.new_geom, ST_SRID(after)), after)
         FROM snakes.changes c JOIN snakes.runs r USING (run_id)
         WHERE c.feature_key = nearby.feature_key AND r.layer_id = (runs[nearby.source]).layer_id AND r.state <> 'abandoned'
           AND NOT r.dry_run AND (r.state = 'done' OR r.run_id IN (SELECT n.run_id FROM unnest(runs) n))
         ORDER BY c.change_id DESC LIMIT 1), false)
        OR EXISTS (SELECT FROM snakes.changes c
                   WHERE (c.run_id, c.feature_key) = ((runs[nearby.source]).run_id, nearby.feature_key) AND c.moved
                     AND snakes._is_identical(snakes._as_read(c.old_geom, ST_SRID(after)), after))
$$;
COMMENT ON FUNCTION snakes._was_there IS
'Whether a revert leaves a row as it was before some runs, so that any junction with it is theirs to take back.';

CREATE OR REPLACE FUNCTION snakes._revert_followers(run snakes.runs, runs snakes.runs[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    leaders CONSTANT integer[] := ARRAY(SELECT r.layer_id FROM unnest(runs) r);
    -- The sheets that were made from the run go back with it.
    undone CONSTANT snakes.runs[] := ARRAY(
        SELECT r FROM snakes.runs r WHERE r.run_id = ANY (ARRAY(
            SELECT l.run_id FROM snakes._linked_runs(run) l
            UNION SELECT s.run_id FROM snakes._links k JOIN snakes.runs s USING (run_id)
            WHERE k.leader_id = ANY (leaders) AND s.options -> 'source_run' = to_jsonb(run.run_id)))
          AND snakes._is_carrying(r) AND r.state = 'done' AND NOT snakes._is_dropped(r.layer_id) ORDER BY r.run_id DESC);
    carrier snakes.runs;
BEGIN
    FOREACH carrier IN ARRAY undone LOOP
        PERFORM snakes._require_update(l), snakes._lock_layer(l.relation), snakes._await_editors(ARRAY[l])
        FROM snakes._run_layer(carrier) l;
        PERFORM snakes._revert(carrier.run_id, is_whole => false);
    END LOOP;
    IF snakes._has_followers(leaders) THEN
        PERFORM snakes._carry_followers(run, leaders, ARRAY(SELECT m FROM snakes._moves_of(runs, true) m), undone);
    END IF;
    DELETE FROM snakes._links k WHERE k.run_id = run.run_id OR k.run_id IN (SELECT u.run_id FROM unnest(undone) u);
END $$;
COMMENT ON FUNCTION snakes._revert_followers IS
'After the `runs` of a revert are undone: restores the followers that they carried, and carries back those that were
changed or added since. A map that the run has recorded is forgotten.';

CREATE OR REPLACE FUNCTION snakes.revert_run(run_id bigint) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    is_map CONSTANT boolean := run.operation = 'adapt_map' AND run.state = 'done' AND NOT run.dry_run;
    runs CONSTANT snakes.runs[] := ARRAY(
        SELECT l FROM snakes._with_linked_runs(run) l
        WHERE CASE WHEN l.run_id = run.run_id THEN NOT is_map
                   ELSE l.state = 'done' AND NOT snakes._is_dropped(l.layer_id) AND NOT snakes._is_carrying(l) END);
    layers snakes._layer[];
    adaptation snakes.runs;
    moved geometry[];
    before snakes._nearby[];
    after geometry[];
    restored bigint := 0;
BEGIN
    PERFORM snakes._refuse_linked_run(run, 'revert') WHERE run.state = 'done' AND NOT run.dry_run;
    IF run.operation = 'follow_lines' AND run.state = 'done' AND NOT run.dry_run AND run.part_of IS NULL THEN
        PERFORM snakes._fail('55000', format('cannot revert run %s', run_id),
            'It took followers along with an edit or a revert, and they would leave their lines.', 'Edit the lines back.');
    ELSIF run.state = 'reverted'
          AND EXISTS (SELECT FROM snakes.runs s WHERE run.options -> 'source_run' = to_jsonb(s.run_id) AND s.state = 'reverted') THEN
        RAISE NOTICE 'run % has been reverted with run %', run_id, run.options -> 'source_run';
        RETURN 0;
    END IF;
    PERFORM snakes._lock_layer(t) FROM unnest(runs) r, snakes._run_table(r) t ORDER BY t;
    layers := ARRAY(SELECT snakes._run_layer(r) FROM unnest(runs) r);
    PERFORM snakes._require_update(l) FROM unnest(layers) l;
    moved := ARRAY(SELECT snakes._as_read(c.new_geom, (layers[1]).srid) FROM unnest(runs) WITH ORDINALITY r
                   JOIN snakes.changes c USING (run_id) WHERE c.moved AND NOT r.dry_run ORDER BY r.ordinality);
    IF moved <> '{}' THEN
        -- What a rubber sheet has moved may be taken off the lines that it followed.
        IF run.operation <> 'rubber_sheet' THEN
            adaptation := CASE WHEN (runs[1]).kind IS NULL THEN snakes._last_adaptation(layers[1]) ELSE runs[1] END;
            layers := snakes._with_found_tables(layers, moved, adaptation) || snakes._open_linked(ARRAY(
                SELECT n.layer_id FROM snakes._networks_of(layers, NULL) n EXCEPT SELECT r.layer_id FROM unnest(runs) r),
                (layers[1]).srid, false);
        END IF;
        PERFORM snakes._require_whole_network(l) FROM unnest(layers) l;
        PERFORM snakes._await_editors(layers);
        before := snakes._surroundings(layers, adaptation.kind, moved);
    END IF;
    FOR n IN 1..cardinality(runs) LOOP
        restored := restored + snakes._revert((runs[n]).run_id) * (is_map OR (runs[n]).operation = run.operation)::integer;
    END LOOP;
    PERFORM snakes._revert_followers(run, runs);
    UPDATE snakes.runs r SET state = 'reverted', reverted_by = current_user, reverted_at = clock_timestamp()
    WHERE r.run_id = run.run_id AND is_map;
    IF coalesce(cardinality(before), 0) = 0 THEN
        RETURN restored;
    END IF;
    after := snakes._as_committed(layers, before);
    PERFORM snakes._fail('55000', format('cannot revert run %s', run_id),
        format('%s%s was joined to %s after the run.', upper(left(snakes._row_name(layers, v.later), 1)),
               substr(snakes._row_name(layers, v.later), 2), snakes._row_name(layers, v.earlier)),
        'Detach or delete it first, or the junction would tear.')
    FROM snakes._torn_contacts(before, after,
                               snakes._option(adaptation.options, 'snap_tolerance')::double precision / (layers[1]).unit, 0,
                               (layers[1]).unit) t,
         LATERAL (VALUES (before[t.one], after[t.one], before[t.other]), (before[t.other], after[t.other], before[t.one]))
             v (later, stored, earlier)
    WHERE NOT snakes._was_there(runs, v.later, v.stored) LIMIT 1;
    RETURN restored;
END $$;
COMMENT ON FUNCTION snakes.revert_run IS
'Restores the geometry and the qa_* columns from before a run, byte for byte, and returns how many rows it restored.
The followers of its map go back too. It refuses if that would overwrite a later edit, decision or run, or tear a junction that was made since.

Deleted rows stay deleted, and edits to other columns stay. It also refuses if none of the run''s keys is left.';
