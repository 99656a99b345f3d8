-- Decisions run with the operator's rights, so an operator may write the lists of places. These triggers let through
-- only what a decision or the state of the layer explains.

CREATE OR REPLACE FUNCTION snakes._refuse_place_edit(id bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('42501', format('the record of place %s cannot be edited', id),
        'Only runs and recorded decisions open, rank and close places.',
        'Use snakes.accept_place or snakes.reject_place, and snakes.reopen to take a decision back.')
$$;
COMMENT ON FUNCTION snakes._refuse_place_edit IS 'Refuses a direct edit of the lists of places.';

CREATE OR REPLACE FUNCTION snakes._guard_place_flag() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF row_security_active(TG_RELID) AND NOT (NEW.is_closed AND EXISTS (
        SELECT FROM (SELECT * FROM snakes.decisions d WHERE (d.layer_id, d.feature_key) = (OLD.layer_id, OLD.feature_key)
                     ORDER BY d.decision_id DESC LIMIT 1) d,
                    snakes._flags_after_reshape(snakes._operated_layer(snakes._layer_table(d.layer_id)), d.feature_key,
                                                d.old_geom, d.new_geom) f
        WHERE d.decision = 'corrected' AND d.decided_by = current_user AND d.run_id = OLD.run_id
          AND f.is_touched AND (f.flag).member_id = OLD.member_id))
    THEN
        PERFORM snakes._refuse_place_edit(OLD.place_id);
    END IF;
    RETURN NEW;
END $$;
COMMENT ON FUNCTION snakes._guard_place_flag IS 'Lets a flag be closed only by the recorded correction that touches it.';

CREATE OR REPLACE TRIGGER guard BEFORE UPDATE ON snakes._place_flags
FOR EACH ROW EXECUTE FUNCTION snakes._guard_place_flag();

CREATE OR REPLACE FUNCTION snakes._guard_places() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    changed record;
    wrong bigint;
BEGIN
    FOR changed IN
        SELECT snakes._layer_table(o.layer_id) AS relation, array_agg(o.place_id) AS places FROM old_places o
        WHERE o.priority > coalesce((SELECT p.priority FROM snakes._places p WHERE p.place_id = o.place_id), -1)
          AND row_security_active('snakes._places')
        GROUP BY o.layer_id
    LOOP
        EXECUTE format($q$
            SELECT min(n.place_id) FROM unnest($1) n (place_id)
            WHERE (SELECT max(g.priority) FROM %s)
                  > coalesce((SELECT p.priority FROM snakes._places p WHERE p.place_id = n.place_id), -1)
        $q$, snakes._open_flags_sql(snakes._operated_layer(changed.relation), 'g.place_id = n.place_id'))
        INTO wrong USING changed.places;
        PERFORM snakes._refuse_place_edit(wrong) WHERE wrong IS NOT NULL;
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._guard_places IS 'Lets a place leave the list, or sink in it, only as its open flags say.';

CREATE OR REPLACE TRIGGER guard_update AFTER UPDATE ON snakes._places REFERENCING OLD TABLE AS old_places
FOR EACH STATEMENT EXECUTE FUNCTION snakes._guard_places();
CREATE OR REPLACE TRIGGER guard_delete AFTER DELETE ON snakes._places REFERENCING OLD TABLE AS old_places
FOR EACH STATEMENT EXECUTE FUNCTION snakes._guard_places();
