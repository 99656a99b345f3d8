-- The triggers that notice edits to a layer. They work per statement and name no column, so they hinder no ALTER TABLE.

CREATE OR REPLACE FUNCTION snakes._meaning_of_edit(
    is_new boolean, is_reshaped boolean, old_status text, status text, is_draft boolean
) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN is_new THEN CASE WHEN snakes._is_decided(status) THEN status ELSE 'drawn' END
    WHEN status IS DISTINCT FROM old_status AND NOT (snakes._is_decided(status) OR snakes._is_verdict(status))
        THEN CASE WHEN status <> 'pending' THEN 'mistyped'
                  WHEN is_reshaped OR status = 'pending' THEN 'drawn'
                  WHEN snakes._is_decided(old_status) THEN 'reopened' END
    WHEN is_reshaped
        THEN CASE WHEN snakes._is_decided(status) OR (snakes._is_verdict(old_status) AND NOT is_draft)
                  THEN 'corrected' ELSE 'drawn' END
    WHEN status IS NOT DISTINCT FROM old_status THEN NULL
    WHEN snakes._is_decided(status) THEN status
    WHEN snakes._is_decided(old_status) THEN 'reopened'
END;
COMMENT ON FUNCTION snakes._meaning_of_edit IS
'A decision; `drawn` for a feature that is to be adapted; `mistyped` for an unknown status; or NULL for nothing. A
reshaped feature that nobody has decided on is a correction, unless the edit counts as a draft.';

CREATE OR REPLACE FUNCTION snakes._edits_sql(layer snakes._layer, operation text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- A row whose key is new, but whose geometry was there, has only been renumbered. If it waits, it is queued again.
    -- A GIS saves one feature at a time, so a statement that reshapes several is no correction by hand.
    SELECT format($q$
        WITH earlier AS NOT MATERIALIZED (
            SELECT %1$s AS feature_key, %2$s AS geom, t.qa_status::text AS status, t.qa_run_id AS run_id FROM %4$s t
        ), paired AS MATERIALIZED (
            SELECT n.*, o.feature_key IS NULL AS is_new, o.geom AS old_geom, o.status AS old_status, o.run_id
            FROM (SELECT %1$s AS feature_key, %2$s AS geom, t.qa_status::text AS status FROM new_rows t WHERE %3$s) n
            LEFT JOIN earlier o USING (feature_key)
            WHERE snakes._is_identical(n.geom, o.geom) IS NOT TRUE OR n.status IS DISTINCT FROM o.status
        ), edits AS MATERIALIZED (
            SELECT p.*, snakes._meaning_of_edit(is_new, is_reshaped, old_status, status,
                                                $2 OR count(*) FILTER (WHERE is_reshaped) OVER () > 1) AS meaning
            FROM paired p, LATERAL (SELECT NOT snakes._has_same_course(old_geom, geom) AS is_reshaped OFFSET 0) compared
            WHERE NOT EXISTS (
                SELECT FROM earlier o
                WHERE p.is_new AND p.status IS DISTINCT FROM 'pending' AND ST_AsEWKB(o.geom) = ST_AsEWKB(p.geom)
                  AND EXISTS (SELECT FROM paired WHERE is_new))
        ), recorded AS (
            INSERT INTO snakes.decisions (layer_id, feature_key, decision, run_id, old_status, old_geom, new_geom, stretch)
            SELECT $1, feature_key, replace(meaning, 'drawn', 'reopened'), run_id, old_status, old_geom, geom,
                   CASE WHEN meaning = 'corrected' AND NOT snakes._is_decided(status)
                        THEN snakes._part_off(geom, old_geom, $3) END
            FROM edits
            WHERE meaning IN ('accepted', 'corrected', 'reopened') OR (meaning = 'rejected' AND is_new)
               OR (meaning = 'drawn' AND snakes._is_decided(old_status))
        )
        SELECT array_agg(feature_key) FILTER (WHERE meaning = 'drawn'),
               array_agg(feature_key) FILTER (WHERE meaning = 'corrected'),
               array_agg(feature_key) FILTER (WHERE meaning = 'drawn' AND is_new AND status IS NOT NULL),
               jsonb_object_agg(feature_key, old_status) FILTER (WHERE meaning = 'rejected' AND NOT is_new),
               min(status) FILTER (WHERE meaning = 'mistyped'),
               array_agg(feature_key) FILTER (WHERE NOT is_new)
        FROM edits
    $q$, layer.key, layer.geom, layer.alive,
        CASE operation WHEN 'UPDATE' THEN 'old_rows' ELSE '(SELECT * FROM new_rows LIMIT 0)' END)
$$;
COMMENT ON FUNCTION snakes._edits_sql IS
'Records the decisions in a trigger''s rows, and returns the drawn, corrected and copied keys, the earlier status of
each rejected key, a mistyped status, and the keys of all updated rows. $1 is the number of the layer, $2 whether it is
watched, and $3 its unit.';

CREATE OR REPLACE FUNCTION snakes._refuse_status(status text) RETURNS void
LANGUAGE sql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('22023', format('qa_status cannot be set to %L', status),
        'It holds the status from a run, or an operator''s decision.', 'Set it to accepted, rejected or pending.')
$$;
COMMENT ON FUNCTION snakes._refuse_status IS 'Refuses a value that an operator typed into qa_status.';

CREATE OR REPLACE FUNCTION snakes._try_lock_layer(layer regclass, patience interval DEFAULT '0') RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    deadline CONSTANT timestamptz := clock_timestamp() + patience;
BEGIN
    WHILE NOT pg_try_advisory_xact_lock('snakes.layers'::regclass::oid::integer, layer::oid::integer) LOOP
        IF clock_timestamp() >= deadline THEN
            RETURN false;
        END IF;
        PERFORM pg_sleep(0.05);
    END LOOP;
    RETURN true;
END $$;
COMMENT ON FUNCTION snakes._try_lock_layer IS
'Like snakes._lock_layer, but safe for a trigger: to queue for the lock while holding rows could deadlock with a run.';

CREATE OR REPLACE FUNCTION snakes._reject_edited(layer snakes._layer, old_statuses jsonb) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT snakes._try_lock_layer(layer.relation, '2 s') THEN
        PERFORM snakes._fail('55P03', format('cannot reject features of layer %s now', layer.name),
            'A run on it is under way.', 'Save again when it has ended, or use snakes.reject, which waits.');
    END IF;
    -- The history must hold the status from before the edit, or a revert would leave the features rejected.
    PERFORM snakes._set_columns(layer, array_agg(s.key), format('qa_status = %L', s.value))
    FROM jsonb_each_text(old_statuses) s GROUP BY s.value;
    PERFORM snakes.reject(layer.relation, ARRAY(SELECT jsonb_object_keys(old_statuses)));
END $$;
COMMENT ON FUNCTION snakes._reject_edited IS 'Carries out the rejections that were typed into a layer.';

CREATE OR REPLACE FUNCTION snakes._accept_corrected(layer snakes._layer, keys text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Only a statement that reshapes one row corrects a feature that can have open places.
    correction CONSTANT snakes.decisions := (
        SELECT d FROM snakes.decisions d
        WHERE (d.layer_id, d.feature_key) = (snakes._layer_id(layer.relation), keys[1]) AND cardinality(keys) = 1
        ORDER BY d.decision_id DESC LIMIT 1);
    touched bigint[];
    untouched text[];
BEGIN
    IF correction.stretch IS NOT NULL THEN
        SELECT array_agg((f.flag).member_id) FILTER (WHERE f.is_touched),
               array_agg(DISTINCT (f.flag).code) FILTER (WHERE NOT f.is_touched)
        INTO touched, untouched FROM snakes._flags_after_reshape(layer, keys[1], correction.old_geom, correction.new_geom) f;
    END IF;
    IF untouched IS NULL THEN
        PERFORM snakes._set_columns(layer, keys, $q$qa_status = 'accepted'$q$);
    ELSE
        UPDATE snakes._place_flags g SET is_closed = true WHERE g.member_id = ANY (touched);
        PERFORM snakes._set_columns(layer, keys, format('qa_flags = %L', untouched));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._accept_corrected IS
'Accepts features that were reshaped in the layer. Of one with places that were not touched, only the others close.';

CREATE OR REPLACE FUNCTION snakes._after_edit() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(TG_RELID);
    watch CONSTANT snakes.watches := (SELECT w FROM snakes.watches w WHERE w.layer_id = of_layer);
    layer snakes._layer;
    drawn text[];
    corrected text[];
    copied text[];
    rejected jsonb;
    mistyped text;
    updated text[];
BEGIN
    IF snakes._is_writing() THEN
        RETURN NULL;
    END IF;
    BEGIN
        layer := snakes._operated_layer(TG_RELID,
            CASE WHEN snakes._column_type(TG_RELID, TG_ARGV[0]) IS NOT NULL THEN TG_ARGV[0] END);
        layer.alive := concat_ws(' AND ', layer.alive,
            CASE WHEN watch.kind <> 'river' THEN snakes._kind_sql(layer, watch.kind, 'LINESTRING') END);
        EXECUTE snakes._edits_sql(layer, TG_OP) INTO drawn, corrected, copied, rejected, mistyped, updated
        USING coalesce(of_layer, snakes._register_layer(TG_RELID)), watch.layer_id IS NOT NULL, layer.unit;
        PERFORM snakes._enqueue(of_layer, drawn || corrected, 'edit');
    EXCEPTION WHEN OTHERS THEN
        RAISE WARNING 'pgsnakes cannot follow the edits of layer %', TG_RELID::regclass USING ERRCODE = SQLSTATE,
            DETAIL = SQLERRM,
            HINT = 'The edit is kept. Mend the layer, or call snakes.unwatch and snakes.drop_qa_views.';
        RETURN NULL;
    END;
    IF mistyped IS NOT NULL THEN
        PERFORM snakes._refuse_status(mistyped);
    END IF;
    IF drawn || updated IS NOT NULL THEN
        BEGIN
            PERFORM snakes._mark_pending(layer, drawn), snakes._set_columns(layer, copied, 'qa_run_id = NULL'),
                    snakes._accept_corrected(layer, corrected), snakes._queue_places(layer, updated);
        EXCEPTION WHEN OTHERS THEN
            RAISE WARNING 'cannot set qa_status in layer %', layer.name USING ERRCODE = SQLSTATE, DETAIL = SQLERRM,
                HINT = 'The edit is kept. snakes.grant_rights makes a role an operator.';
        END;
    END IF;
    IF TG_OP = 'UPDATE' AND drawn || corrected IS NOT NULL AND snakes._has_followers(ARRAY[of_layer]) THEN
        EXECUTE format($q$
            SELECT snakes._carry_edits($1, array_agg(key), array_agg(o.geom), array_agg(n.geom))
            FROM (SELECT %1$s, %2$s FROM old_rows t) o (key, geom) JOIN (SELECT %1$s, %2$s FROM new_rows t) n (key, geom) USING (key)
            WHERE key IN (SELECT unnest($2))
        $q$, layer.key, layer.geom) USING layer, drawn || corrected;
    END IF;
    IF rejected IS NOT NULL THEN
        PERFORM snakes._reject_edited(layer, rejected);
    END IF;
    IF watch.mode = 'immediate' AND drawn || corrected IS NOT NULL THEN
        PERFORM snakes._adapt_at_once(watch, layer, drawn || corrected);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._after_edit IS 'Records decisions, marks edited features, and queues or adapts them.';

CREATE OR REPLACE FUNCTION snakes._track_edits(layer snakes._layer) RETURNS integer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes.prepare_layer(layer.relation);
    EXECUTE format($q$
        CREATE OR REPLACE TRIGGER pgsnakes_insert AFTER INSERT ON %1$s REFERENCING NEW TABLE AS new_rows
        FOR EACH STATEMENT EXECUTE FUNCTION snakes._after_edit(%2$L);
        CREATE OR REPLACE TRIGGER pgsnakes_update AFTER UPDATE ON %1$s
        REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
        FOR EACH STATEMENT EXECUTE FUNCTION snakes._after_edit(%2$L)
    $q$, layer.name, layer.geometry_column);
    RETURN snakes._register_layer(layer.relation);
END $$;
COMMENT ON FUNCTION snakes._track_edits IS 'Gives a layer the qa_* columns and the triggers, and returns its number.';

CREATE OR REPLACE FUNCTION snakes._drop_triggers(relation regclass, trigger_function regproc) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    trigger_name name;
BEGIN
    FOR trigger_name IN
        SELECT t.tgname FROM pg_trigger t WHERE t.tgrelid = relation AND t.tgfoid = trigger_function
    LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', trigger_name, snakes._relation_name(relation));
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._drop_triggers IS 'Drops the triggers of a table that call a function.';

CREATE OR REPLACE FUNCTION snakes._untrack_edits(layer regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM snakes.watches w WHERE w.layer_id = snakes._layer_id(layer))
        AND NOT EXISTS (SELECT FROM snakes._qa_views(layer)) THEN
        PERFORM snakes._drop_triggers(layer, 'snakes._after_edit');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._untrack_edits IS 'Drops the triggers of a layer that has neither a watch nor QA views.';
