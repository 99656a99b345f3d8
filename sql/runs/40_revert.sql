-- Undoing a run.

CREATE OR REPLACE FUNCTION snakes._torn_by_revert(run snakes.runs, layer snakes._layer, together bigint[]) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH moved AS (
        SELECT c.feature_key, snakes._as_read(c.old_geom, layer.srid) AS old_geom,
               ST_Expand(snakes._as_read(c.new_geom, layer.srid), 1) AS box
        FROM snakes.changes c WHERE c.run_id = run.run_id AND c.moved
    ), present AS (
        SELECT o.*, m.feature_key IS NOT NULL AS is_restored, m.old_geom
        FROM snakes._rows_near(layer, ARRAY(SELECT box FROM moved)) o LEFT JOIN moved m USING (feature_key)
        UNION ALL
        -- The rows of other tables that are reverted together with these are no obstacle.
        SELECT NULL, o.geom, false, NULL FROM snakes._joined_rows_near(ARRAY[layer], ARRAY(SELECT box FROM moved)) o
        WHERE NOT EXISTS (SELECT FROM snakes.changes c, unnest(ARRAY[c.old_geom, c.new_geom]) g
                          WHERE c.run_id = ANY (together)
                            AND snakes._digest(snakes._as_read(g, layer.srid)) = snakes._digest(o.geom))
    ), cells AS MATERIALIZED (
        SELECT p.*, c.* FROM present p, snakes._cells(p.geom, 250 / layer.unit, 0.001) c
    ), pairs AS MATERIALIZED (
        SELECT DISTINCT m.feature_key, m.geom, m.old_geom, o.feature_key AS other_key, o.geom AS other
        FROM cells m JOIN cells o USING (cx, cy)
        WHERE m.is_restored AND NOT o.is_restored AND ST_DWithin(m.geom, o.geom, 0.001)
    )
    -- If the other feature is as an earlier run left it, this run made the junction, and may take it back.
    SELECT format('%s was joined to feature %s after the run.',
                  coalesce('Feature ' || p.other_key, 'A feature of another table'), p.feature_key)
    FROM pairs p
    WHERE snakes._would_tear(p.geom, p.old_geom, p.other)
      AND (SELECT c.run_id < run.run_id AND snakes._is_identical(snakes._as_read(c.new_geom, layer.srid), p.other)
           FROM snakes.changes c
           WHERE c.feature_key = p.other_key
             AND (SELECT r.layer_id = run.layer_id AND r.state = 'done' AND NOT r.dry_run
                  FROM snakes.runs r WHERE r.run_id = c.run_id)
           ORDER BY c.change_id DESC LIMIT 1) IS NOT TRUE
    LIMIT 1
$$;
COMMENT ON FUNCTION snakes._torn_by_revert IS
'Names one junction that reverting a run `together` with others would tear, or returns NULL.';

CREATE OR REPLACE FUNCTION snakes._lock_restorable(run snakes.runs, layer snakes._layer, untouched text) RETURNS bigint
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
                     (SELECT max(l.run_id) FROM snakes.changes l JOIN snakes.runs r USING (run_id)
                      WHERE (%4$s) IS NOT TRUE AND l.feature_key = c.feature_key AND l.change_id > c.change_id
                        AND r.layer_id = $2 AND r.state = 'done' AND NOT r.dry_run) AS later_run
              FROM snakes.changes c JOIN %1$s t ON %2$s
              WHERE c.run_id = $1 FOR NO KEY UPDATE OF t) locked
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column, untouched)
    INTO present, restorable, later_run, edited, decided USING run.run_id, run.layer_id;
    IF later_run IS NOT NULL THEN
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
'Locks the rows t of a run''s changes c, and counts those that meet `untouched`. It refuses if later work is in the way.';

CREATE OR REPLACE FUNCTION snakes._revert(run_id bigint, together bigint[]) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run snakes.runs := snakes._run(run_id);
    layer snakes._layer;
    untouched text;
    assignments text;
    restorable bigint;
    restored bigint := 0;
BEGIN
    PERFORM snakes._lock_layer(snakes._run_table(run));
    run := snakes._run(run_id);
    layer := snakes._run_layer(run);
    PERFORM snakes._require_update(layer);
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
               'c.old_columns'));
    restorable := snakes._lock_restorable(run, layer, untouched);
    PERFORM snakes._fail('55000', format('cannot revert run %s', run_id), torn,
                         'Detach or delete it first, or the junction would tear.')
    FROM snakes._torn_by_revert(run, layer, together) torn WHERE torn IS NOT NULL;
    PERFORM snakes._update_layer(format($q$
        UPDATE %1$s t SET %3$I = c.old_geom %4$s
        FROM snakes.changes c
        WHERE c.run_id OPERATOR(pg_catalog.=) $1 AND %2$s AND %5$s
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), layer.geometry_column, assignments, untouched),
        run_id, layer, restorable);
    IF (snakes._verb(run.operation)).revert IS NOT NULL THEN
        EXECUTE format('SELECT snakes.%I($1, $2)', (snakes._verb(run.operation)).revert) INTO restored USING run, layer;
    END IF;
    PERFORM snakes._place_vertices(run_id, v, 'new_geom', 'old_geom')
    FROM snakes._vertex_table(layer.relation) v WHERE v IS NOT NULL;
    UPDATE snakes.runs r SET state = 'reverted', reverted_by = current_user, reverted_at = clock_timestamp()
    WHERE r.run_id = run.run_id;
    RETURN restorable + restored;
END $$;
COMMENT ON FUNCTION snakes._revert IS 'Reverts a run on its own layer, and counts the rows restored.';

CREATE OR REPLACE FUNCTION snakes.revert_run(run_id bigint) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    together CONSTANT bigint[] := ARRAY(SELECT l.run_id FROM snakes._with_linked_runs(run) l);
    part snakes.runs;
    restored bigint := 0;
BEGIN
    PERFORM snakes._refuse_linked_run(run, 'revert') WHERE run.state = 'done' AND NOT run.dry_run;
    FOR part IN
        SELECT * FROM snakes._with_linked_runs(run) l
        WHERE l.run_id = run.run_id OR (l.state = 'done' AND NOT snakes._is_dropped(l.layer_id))
    LOOP
        restored := restored + snakes._revert(part.run_id, together) * (part.operation = run.operation)::integer;
    END LOOP;
    RETURN restored;
END $$;
COMMENT ON FUNCTION snakes.revert_run IS
'Restores the geometry and the qa_* columns from before a run, byte for byte, and returns how many rows it restored.
It refuses if that would overwrite a later edit, decision or run, or tear a junction that was made since.';
