-- Adapting what is queued. Whoever does so holds the lock of the layer, and deletes the items in the transaction that
-- writes their result: two workers cannot collide, and a killed one leaves the queue as it was.

CREATE OR REPLACE FUNCTION snakes._enqueue(of_layer integer, keys text[], why text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO snakes.queue (layer_id, feature_key, reason)
    SELECT w.layer_id, unnest(keys), why FROM snakes.watches w WHERE w.layer_id = of_layer;
    IF FOUND THEN
        NOTIFY pgsnakes;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._enqueue IS 'Queues features, if their layer is watched, and wakes the workers.';

CREATE OR REPLACE FUNCTION snakes._fail_items(items bigint[], cause text) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    UPDATE snakes.queue SET attempts = attempts + 1, failed_at = clock_timestamp(), error = cause
    WHERE item_id IN (SELECT unnest(items))
$$;
COMMENT ON FUNCTION snakes._fail_items IS 'Keeps items in the queue, with the reason why they were not adapted.';

CREATE OR REPLACE FUNCTION snakes._adapt_queued(watch snakes.watches, keys text[])
RETURNS TABLE (run_id bigint, features integer, error text)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off
-- Well under the default deadlock_timeout: where the job and an editor want each other's rows, the job gives way.
SET lock_timeout = '250ms' AS $$
DECLARE
    half CONSTANT integer := cardinality(keys) / 2;
    layer snakes._layer;
    items bigint[];
    edited text[];
    done bigint[];
BEGIN
    SELECT array_agg(q.item_id), array_agg(q.feature_key) FILTER (WHERE q.reason = 'edit') INTO items, edited
    FROM snakes.queue q WHERE q.layer_id = watch.layer_id AND q.feature_key IN (SELECT unnest(keys));
    features := cardinality(keys);
    BEGIN
        layer := snakes._operated_layer(snakes._layer_table(watch.layer_id));
        PERFORM set_config('pgsnakes.watching', 'on', true);
        run_id := snakes._adapt_with_neighbours(watch, layer, keys, edited);
        PERFORM set_config('pgsnakes.watching', 'off', true);
        -- A run skips a feature that is edited, or given a junction, while it is solved.
        done := ARRAY(
            SELECT unnest(items)
            EXCEPT SELECT q.item_id FROM snakes._rows(layer, keys) r JOIN snakes.queue q USING (feature_key)
                   WHERE q.layer_id = watch.layer_id AND r.status = 'pending');
        DELETE FROM snakes.queue q WHERE q.item_id IN (SELECT unnest(done));
        PERFORM snakes._fail_items(items, 'it was edited while it was being adapted');
    EXCEPTION WHEN OTHERS THEN
        -- Bad data, a constraint or a trigger may concern one feature, which must not hold up the rest.
        IF half > 0 AND (left(SQLSTATE, 2) IN ('09', '22', '23', '38', '54', 'P0', 'XX') OR SQLSTATE = '42804') THEN
            RETURN QUERY SELECT * FROM snakes._adapt_queued(watch, keys[:half]);
            RETURN QUERY SELECT * FROM snakes._adapt_queued(watch, keys[half + 1:]);
            RETURN;
        END IF;
        run_id := NULL;
        error := SQLERRM;
        PERFORM snakes._fail_items(items, error);
    END;
    RETURN NEXT;
END $$;
COMMENT ON FUNCTION snakes._adapt_queued IS
'Adapts queued features of a locked layer, and returns a row for each run or failure. What fails stays in the queue.';

CREATE OR REPLACE FUNCTION snakes._adapt_at_once(watch snakes.watches, layer snakes._layer, keys text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    time_limit CONSTANT interval := nullif(current_setting('statement_timeout')::interval, '0');
    cause text := 'A run on the layer is under way.';
BEGIN
    BEGIN
        IF snakes._try_lock_layer(layer.relation, '2 s') THEN
            SELECT min(j.error) INTO cause FROM snakes._adapt_queued(watch, keys) j;
        END IF;
    EXCEPTION
        WHEN query_canceled THEN
            -- Whoever cancels a statement wants it undone. A time limit is only a reason to adapt later.
            IF (clock_timestamp() >= statement_timestamp() + time_limit) IS NOT TRUE THEN
                RAISE;
            END IF;
            cause := SQLERRM;
        WHEN OTHERS THEN
            cause := SQLERRM;
    END;
    IF cause IS NOT NULL THEN
        RAISE WARNING 'an edit of layer % is kept, but not adapted yet', layer.name USING DETAIL = cause,
            HINT = 'It waits in snakes.queue for CALL snakes.process_queue() or pgsnakes worker.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._adapt_at_once IS 'Adapts the queued features of an edit in its trigger, or warns.';

CREATE OR REPLACE FUNCTION snakes._is_due(item snakes.queue, retry_before timestamptz) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (item).failed_at IS NULL OR coalesce((item).failed_at < retry_before,
    (item).failed_at + least(2 ^ least((item).attempts, 12), 3600) * interval '1 s' < now());
COMMENT ON FUNCTION snakes._is_due IS
'Whether to try an item. One that failed is tried if that was before a time or, without one, after a pause that
doubles.';

CREATE OR REPLACE FUNCTION snakes._due_layers(only_layer regclass, retry_before timestamptz)
RETURNS SETOF snakes.watches
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT w.*
    FROM snakes.watches w, snakes._layer_table(w.layer_id) layer,
         LATERAL (SELECT q.item_id FROM snakes.queue q WHERE q.layer_id = w.layer_id AND snakes._is_due(q, retry_before)
                  ORDER BY q.item_id LIMIT 1) oldest
    WHERE (layer <> only_layer) IS NOT TRUE AND has_any_column_privilege(layer, 'UPDATE')
    ORDER BY oldest.item_id
$$;
COMMENT ON FUNCTION snakes._due_layers IS
'The watches with work that the current role can do, the longest waiting first.';

CREATE OR REPLACE FUNCTION snakes._queue_areas(watch snakes.watches, retry_before timestamptz)
RETURNS TABLE (run_id bigint, features integer, error text)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    layer snakes._layer;
    items bigint[];
    areas geometry[];
BEGIN
    SELECT array_agg(q.item_id), array_agg(q.area) INTO items, areas
    FROM snakes.queue q WHERE q.layer_id = watch.layer_id AND q.feature_key IS NULL AND snakes._is_due(q, retry_before);
    IF items IS NULL THEN
        RETURN;
    END IF;
    BEGIN
        layer := snakes._operated_layer(snakes._layer_table(watch.layer_id));
        -- Geometries sort along a Hilbert curve, so each batch is a compact part of the area.
        PERFORM snakes._enqueue(watch.layer_id, ARRAY(
            SELECT o.feature_key FROM ST_Union(areas) area, snakes._rows_near(layer, areas) o
            WHERE ST_Intersects(area, o.geom) ORDER BY o.geom), 'lidar');
        DELETE FROM snakes.queue q WHERE q.item_id = ANY (items);
    EXCEPTION WHEN OTHERS THEN
        PERFORM snakes._fail_items(items, SQLERRM);
        RETURN QUERY SELECT NULL::bigint, 0, SQLERRM;
    END;
END $$;
COMMENT ON FUNCTION snakes._queue_areas IS 'Replaces the queued areas of a locked layer by the features in them.';

CREATE OR REPLACE FUNCTION snakes._work(only_layer regclass, batch_size integer, retry_before timestamptz,
                                        waits boolean)
RETURNS TABLE (layer text, run_id bigint, features integer, error text)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    watch snakes.watches;
    is_locked boolean := false;
    keys text[];
BEGIN
    PERFORM snakes._require_between('batch_size', batch_size, 1, 1000000);
    FOR watch IN SELECT * FROM snakes._due_layers(only_layer, retry_before) LOOP
        is_locked := snakes._try_lock_layer(snakes._layer_table(watch.layer_id));
        EXIT WHEN is_locked;
    END LOOP;
    IF NOT is_locked AND waits THEN
        PERFORM snakes._lock_layer(snakes._layer_table(watch.layer_id));
    ELSIF NOT is_locked THEN
        RETURN;
    END IF;

    layer := snakes._layer_table(watch.layer_id)::text;
    RETURN QUERY SELECT layer, * FROM snakes._queue_areas(watch, retry_before);
    keys := ARRAY(
        SELECT q.feature_key FROM snakes.queue q
        WHERE q.layer_id = watch.layer_id AND q.feature_key IS NOT NULL AND snakes._is_due(q, retry_before)
        GROUP BY q.feature_key ORDER BY bool_or(q.reason = 'edit') DESC, min(q.item_id) LIMIT batch_size);
    IF keys <> '{}' THEN
        RETURN QUERY SELECT layer, * FROM snakes._adapt_queued(watch, keys);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._work IS
'Adapts one batch of a layer on which nobody else runs, edits first. If all are busy, it waits for one or returns.';

CREATE OR REPLACE FUNCTION snakes._check_processing(layer regclass, batch_size integer) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require_between('batch_size', batch_size, 1, 1000000);
    IF layer IS NULL THEN
        RETURN;
    ELSIF NOT EXISTS (SELECT FROM snakes.watches w WHERE w.layer_id = snakes._layer_id(layer)) THEN
        PERFORM snakes._fail('55000', format('layer %s is not watched', snakes._relation_name(layer)),
            'Only a watched layer has a queue.', 'Call snakes.watch first.');
    END IF;
    PERFORM snakes._require_update(snakes._operated_layer(layer));
END $$;
COMMENT ON FUNCTION snakes._check_processing IS 'Refuses arguments with which the queue cannot be processed.';

-- A procedure that commits cannot pin its search_path, so this one qualifies every name and uses no operator.
CREATE OR REPLACE PROCEDURE snakes.process_queue(layer regclass DEFAULT NULL, batch_size integer DEFAULT 2000)
LANGUAGE plpgsql AS $$
DECLARE
    began CONSTANT pg_catalog.timestamptz := pg_catalog.clock_timestamp();
    failure record;
BEGIN
    PERFORM snakes._check_processing(layer, batch_size), snakes._mend_watches();
    LOOP
        FOR failure IN
            SELECT j.layer, j.error, pg_catalog.sum(j.features) AS features
            FROM snakes._work(process_queue.layer, batch_size, began, true) j WHERE j.error IS NOT NULL GROUP BY 1, 2
        LOOP
            RAISE WARNING '% features of layer % stay in the queue', failure.features, failure.layer
                USING DETAIL = failure.error, HINT = 'Mend the cause and call again, or accept them as they are.';
        END LOOP;
        EXIT WHEN NOT EXISTS (SELECT FROM snakes._due_layers(layer, began));
        COMMIT;
    END LOOP;
END $$;
COMMENT ON PROCEDURE snakes.process_queue IS
'Adapts what waits in snakes.queue, for one layer or for all that the role may update. Each batch of features is one
run, with a commit before the next. What fails stays in the queue, and is tried again by the next call.

Edits come before tiles, and one bad feature does not hold up its batch. With more than one batch, call it outside a
transaction block. Workers take turns on one layer, and work side by side on different ones. If row-level security hides
rows from editors, their edits wait for a worker that sees all rows.';
