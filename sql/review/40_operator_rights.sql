-- As with the history, a role sees all decisions and items of a layer that it may read whole, and else its own. Only
-- the owner of a layer watches it.

GRANT SELECT,
      INSERT (layer_id, feature_key, decision, note, run_id, old_status, old_geom, new_geom, place_id, stretch,
              decision_run_id)
ON snakes.decisions TO PUBLIC;
GRANT SELECT, INSERT (place_id, layer_id, run_id, feature_key, flag_id, priority), UPDATE (is_closed)
ON snakes._place_flags TO PUBLIC;
GRANT SELECT, INSERT, UPDATE (priority, kind, claimed_by, claimed_until), DELETE ON snakes._places TO PUBLIC;
GRANT SELECT, INSERT (token), DELETE ON snakes._calls TO PUBLIC;
GRANT USAGE ON snakes._place_ids TO PUBLIC;
GRANT SELECT, INSERT (layer_id, survey, mode, kind, search_radius, options, follows_tiles), DELETE
ON snakes.watches TO PUBLIC;
GRANT SELECT, INSERT (layer_id, feature_key, area, reason), UPDATE (attempts, failed_at, error), DELETE
ON snakes.queue TO PUBLIC;

DO $$
DECLARE
    -- As subqueries, the rights are looked up once for each layer and not for each row.
    layers CONSTANT text :=
        'layer_id IN (SELECT l.layer_id FROM snakes.layers l, snakes._layer_table(l.layer_id) t WHERE %s)';
    readable CONSTANT text := format(layers, 'snakes._may_see_history(t)');
    partly_readable CONSTANT text := format(layers, $q$has_any_column_privilege(t, 'SELECT')$q$);
    editable CONSTANT text := format(layers, $q$has_any_column_privilege(t, 'INSERT, UPDATE')$q$);
    workable CONSTANT text := 'queued_by = current_user OR '
        || format(layers, $q$snakes._may_see_history(t) AND has_any_column_privilege(t, 'UPDATE')$q$);
    updatable CONSTANT text := format(layers, $q$has_any_column_privilege(t, 'UPDATE')$q$);
    owned CONSTANT text := 'snakes._owns(snakes._layer_table(layer_id))';
    policy record;
BEGIN
    FOR policy IN
        SELECT * FROM (VALUES
            ('decisions', 'select', format('%s OR decided_by = current_user AND %s', readable, partly_readable)),
            ('decisions', 'insert', editable),
            ('_place_flags', 'select', readable
                || ' OR (SELECT r.run_by = current_user FROM snakes.runs r WHERE r.run_id = _place_flags.run_id)'),
            ('_place_flags', 'insert', updatable),
            ('_place_flags', 'update', updatable),
            ('_places', 'select', partly_readable),
            ('_places', 'insert', updatable),
            ('_places', 'update', updatable),
            -- A role that sees only some rows of a layer cannot know that a place has closed.
            ('_places', 'delete', readable || ' AND ' || updatable),
            ('_calls', 'select', 'called_by = current_user'),
            ('_calls', 'insert', 'true'),
            ('_calls', 'delete', 'called_by = current_user'),
            ('watches', 'select', 'true'),
            ('watches', 'insert', owned),
            ('watches', 'delete', owned || ' OR snakes._is_dropped(layer_id)'),
            ('queue', 'select', 'queued_by = current_user OR ' || readable),
            ('queue', 'insert', editable || $q$ OR (area IS NOT NULL AND EXISTS (
                SELECT FROM snakes.watches w, snakes._tile_tables(w.survey) t
                WHERE w.layer_id = queue.layer_id AND has_any_column_privilege(t.relation, 'INSERT, UPDATE')))$q$),
            ('queue', 'update', workable),
            ('queue', 'delete', workable)) v (relation, command, rule)
    LOOP
        EXECUTE format('ALTER TABLE snakes.%1$I ENABLE ROW LEVEL SECURITY; DROP POLICY IF EXISTS %2$I ON snakes.%1$I',
                       policy.relation, policy.command);
        EXECUTE format('CREATE POLICY %2$I ON snakes.%1$I FOR %2$s %3$s (%4$s)', policy.relation, policy.command,
                       CASE policy.command WHEN 'insert' THEN 'WITH CHECK' ELSE 'USING' END, policy.rule);
    END LOOP;
END $$;
