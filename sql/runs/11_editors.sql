-- A write can keep only the junctions that it sees. So it waits for the open edits of its network, keeps new ones
-- waiting until it commits, and refuses a snapshot that may be older than the last of them.

CREATE OR REPLACE FUNCTION snakes._require_current_snapshot(layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    snapshot CONSTANT pg_snapshot := pg_current_snapshot();
    next bigint := pg_snapshot_xmax(snapshot)::text::bigint;
    is_behind boolean;
BEGIN
    IF current_setting('transaction_isolation') IN ('read committed', 'read uncommitted') THEN
        RETURN;
    END IF;
    is_behind := EXISTS (SELECT FROM pg_snapshot_xip(snapshot) x WHERE pg_xact_status(x) = 'committed');
    BEGIN
        WHILE NOT is_behind LOOP
            is_behind := pg_xact_status(next::text::xid8) = 'committed';
            next := next + 1;
        END LOOP;
    EXCEPTION WHEN invalid_parameter_value THEN
        -- No transaction has that number yet.
        RETURN;
    END;
    PERFORM snakes._fail('40001', format('this transaction may not see the latest edits of layer %s', layer.name),
        format('Its isolation level is %s, and others have committed since it began.',
               current_setting('transaction_isolation')),
        'Try again in a transaction that begins with: SET TRANSACTION ISOLATION LEVEL READ COMMITTED');
END $$;
COMMENT ON FUNCTION snakes._require_current_snapshot IS
'Refuses a transaction to which later commits are invisible, if there were any.';

CREATE OR REPLACE FUNCTION snakes._open_writers(relation regclass) RETURNS text[]
LANGUAGE sql VOLATILE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT l.virtualtransaction FROM pg_locks l JOIN pg_database d ON d.oid = l.database AND d.datname = current_database()
        WHERE l.relation = ANY (snakes._table_tree(_open_writers.relation)) AND l.mode = 'RowExclusiveLock' AND l.granted
          AND l.pid IS DISTINCT FROM pg_backend_pid())
$$;
COMMENT ON FUNCTION snakes._open_writers IS 'The other transactions that have written to a table and are still open.';

CREATE OR REPLACE FUNCTION snakes._outwait_writers(relation regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- PostgreSQL sees no deadlock in this wait, so it must end by itself.
    deadline CONSTANT timestamptz := clock_timestamp() + coalesce(nullif(current_setting('lock_timeout')::interval, '0'),
                                                                  '1 min');
    writers CONSTANT text[] := snakes._open_writers(relation);
BEGIN
    WHILE writers <> '{}' AND writers && snakes._open_writers(relation) LOOP
        PERFORM snakes._fail('55P03', format('table %s has an open edit', snakes._relation_name(relation)),
            'It may have joined a line to one that is about to move.', 'Try again when it is saved.')
        WHERE clock_timestamp() > deadline;
        PERFORM pg_sleep(0.05);
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._outwait_writers IS 'Waits for the open edits of a table that the current role may not lock.';

CREATE OR REPLACE FUNCTION snakes._await_editors(layers snakes._layer[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    relation regclass;
BEGIN
    -- A watch must not hold up one editor for another. It joins what was snapped to a line that it has moved since.
    IF current_setting('pgsnakes.watching', true) = 'on' THEN
        RETURN;
    END IF;
    FOR relation IN
        SELECT c.oid FROM pg_class c
        WHERE c.relkind IN ('r', 'p')
            AND c.oid IN (SELECT coalesce(snakes._base_table(l.relation), l.relation) FROM unnest(layers) l
                                                    UNION SELECT j.relation FROM snakes._joined_layers(layers) j)
        ORDER BY c.oid
    LOOP
        IF has_table_privilege(relation, 'UPDATE, DELETE, TRUNCATE') THEN
            EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', snakes._relation_name(relation));
        ELSE
            PERFORM snakes._outwait_writers(relation);
        END IF;
    END LOOP;
    PERFORM snakes._require_current_snapshot(layers[1]);
END $$;
COMMENT ON FUNCTION snakes._await_editors IS
'Makes sure that a write to some layers sees every edit of theirs, and of the tables joined to them.';
