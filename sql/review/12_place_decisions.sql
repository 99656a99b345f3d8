-- What an operator decides about a place. Each decision is a run, which carries over the features' other flags.

CREATE OR REPLACE FUNCTION snakes._flags_of_places(layer snakes._layer, ids bigint[]) RETURNS snakes._open_flag[]
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT f FROM snakes._open_flags(layer, ARRAY(SELECT g.feature_key FROM snakes._place_flags g WHERE g.place_id = ANY (ids))) f
        WHERE (f.place_id IN (SELECT unnest(ids))) IS TRUE)
$$;
COMMENT ON FUNCTION snakes._flags_of_places IS 'The open flags of some places.';

CREATE OR REPLACE FUNCTION snakes._layer_of_place(id bigint) RETURNS snakes._layer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    relation regclass;
BEGIN
    PERFORM snakes._require('id', id);
    relation := snakes._layer_table(coalesce((SELECT g.layer_id FROM snakes._place_flags g WHERE g.place_id = id LIMIT 1),
                                             (SELECT p.layer_id FROM snakes._places p WHERE p.place_id = id AND p.geom IS NOT NULL)));
    IF relation IS NULL THEN
        PERFORM snakes._fail('42704', format('there is no place %s', id),
            'It does not exist, or belongs to a layer that this role may not read.',
            'Take an id from the view <layer>_qa_places, or from snakes.next_place.');
    END IF;
    RETURN snakes._layer_to_decide(relation, true);
END $$;
COMMENT ON FUNCTION snakes._layer_of_place IS 'Locks and returns the layer of a place, on which the role may decide.';

CREATE OR REPLACE FUNCTION snakes._lock_places(
    INOUT layer snakes._layer, ids bigint[], reshapes boolean, OUT features snakes._row[], OUT flags snakes._open_flag[]
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- An edit may close flags until the rows are locked, so they are read a second time.
    flags := snakes._flags_of_places(layer, ids);
    IF cardinality(flags) > 0 THEN
        IF reshapes THEN
            layer := snakes._ready_to_reshape(layer, ARRAY(SELECT f.feature_key FROM unnest(flags) f));
        END IF;
        features := snakes._chosen_rows(layer, ARRAY(SELECT DISTINCT f.feature_key FROM unnest(flags) f));
        flags := snakes._flags_of_places(layer, ids);
    END IF;
    IF cardinality(flags) = 0 THEN
        PERFORM snakes._fail('55000', format('place %s is not open', ids[1]),
            'It was decided, or its feature was edited, deleted or adapted again.',
            'Go on with the next place. snakes.revert_run takes a decision back.');
    END IF;
    features := ARRAY(SELECT r FROM unnest(features) r WHERE (r.feature_key IN (SELECT f.feature_key FROM unnest(flags) f)) IS TRUE);
    PERFORM snakes._require_feature(format('feature %s of layer %s', r.feature_key, layer.name), r.geom,
        CASE ST_Dimension(r.geom) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END, layer.srid, layer.unit)
    FROM unnest(features) r;
END $$;
COMMENT ON FUNCTION snakes._lock_places IS 'Locks the features of some places, and returns them and the flags that are open.';

CREATE OR REPLACE FUNCTION snakes._write_settled(
    operation text, layer snakes._layer, reshaped snakes._reshaped[], settled snakes._settled[],
    closed snakes._open_flag[], note text, places bigint[] DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    subjects CONSTANT text[] := ARRAY(SELECT s.feature_key FROM unnest(settled) s);
    earlier CONSTANT snakes._row[] := ARRAY(SELECT r FROM snakes._rows(layer, subjects) r);
    closing CONSTANT jsonb := (SELECT jsonb_object_agg(c.first_flag_id, true) FROM unnest(closed) c WHERE c.code IS NOT NULL);
    -- The history of a feature's earlier geometry ends at a correction.
    run CONSTANT snakes.runs := snakes._begin_reshaping(operation, layer, reshaped,
        jsonb_build_object('place', CASE cardinality(places) WHEN 1 THEN places[1] END,
                           'corrected', CASE operation WHEN 'correct' THEN subjects[1] END));
BEGIN
    PERFORM snakes._stage_reshaped(run, layer, reshaped, subjects, NULL);
    UPDATE snakes._staged s SET flags = coalesce((
        SELECT jsonb_agg(f) FROM jsonb_array_elements(s.flags) f
        WHERE (closing ? (f ->> 'first_flag_id')) IS NOT TRUE), '[]')
    WHERE s.run_id = run.run_id;
    UPDATE snakes._staged s SET status = CASE
        WHEN snakes._is_decided(s.status) THEN 'accepted'
        WHEN s.flags = '[]' THEN coalesce(d.status, 'ok')
        WHEN operation = 'pin' THEN 'review' ELSE s.status END
    FROM (SELECT feature_key, status FROM unnest(settled)
          FULL JOIN (SELECT DISTINCT c.feature_key FROM unnest(closed) c) c USING (feature_key)) d
    WHERE s.run_id = run.run_id AND s.feature_key = d.feature_key AND s.status <> 'pending';
    PERFORM snakes._finish_reshaping(run, layer, subjects);

    INSERT INTO snakes.decisions
        (layer_id, feature_key, decision, note, run_id, old_status, old_geom, new_geom, place_id, stretch, decision_run_id)
    SELECT run.layer_id, feature_key,
           CASE operation WHEN 'accept_place' THEN 'place_accepted' WHEN 'reject_place' THEN 'place_rejected'
                          WHEN 'take_proposal' THEN 'proposal_taken' WHEN 'pin' THEN 'pinned' ELSE 'corrected' END,
           _write_settled.note, e.run_id, e.status, e.geom, r.geom, p.place_id, s.stretch, run.run_id
    FROM unnest(settled) s FULL JOIN unnest(earlier) e USING (feature_key) FULL JOIN snakes._rows(layer, subjects) r USING (feature_key)
    FULL JOIN (SELECT DISTINCT c.feature_key, c.place_id FROM unnest(closed) c WHERE places IS NOT NULL) p USING (feature_key);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._write_settled IS
'Writes a decision on parts of locked rows as one run, records it, and returns the run. The flags that are not `closed`
are carried over, and a feature without any gets the status of its `settled` part.';

CREATE OR REPLACE FUNCTION snakes._settled_part(
    operation text, layer snakes._layer, feature snakes._row, after geometry, marks geometry[], staying geometry[]
) RETURNS snakes._settled
LANGUAGE plpgsql IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- A place that is this share of a feature stands for all of it.
    whole CONSTANT double precision := 0.9;
    stretch geometry := snakes._marked(layer, after, marks || snakes._part_off(after, feature.geom, layer.unit));
BEGIN
    IF cardinality(staying) > 0 THEN
        stretch := ST_Difference(stretch, ST_Buffer(ST_Collect(staying), 1 / layer.unit, 2));
    END IF;
    RETURN (feature.feature_key, stretch,
            CASE WHEN feature.status IN ('ok', 'review') AND ST_Length(stretch) < whole * ST_Length(snakes._outline(after))
                 THEN 'ok' WHEN operation = 'reject_place' THEN 'rejected' ELSE 'accepted' END)::snakes._settled;
END $$;
COMMENT ON FUNCTION snakes._settled_part IS
'The marked and the changed stretches of a feature, without the places that are `staying` open. If no place is left, the
decision counts for the feature where the place was all of it or the lidar does not show it. Any other becomes ok.';

CREATE OR REPLACE FUNCTION snakes._marked_rows(layer snakes._layer, features snakes._row[], doubts snakes._open_flag[])
RETURNS TABLE (feature_key text, feature snakes._row, flags snakes._open_flag[], staying geometry[])
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    SELECT r.feature_key, r, m.flags, m.staying
    FROM unnest(features) r JOIN (
        SELECT o.feature_key, array_agg(o ORDER BY o.member_id) FILTER (WHERE d.member_id IS NOT NULL) AS flags,
               coalesce(array_agg(o.geom) FILTER (WHERE d.member_id IS NULL AND o.code <> 'against_flow'), '{}') AS staying
        FROM snakes._open_flags(layer, snakes._keys(features)) o LEFT JOIN unnest(doubts) d USING (member_id)
        GROUP BY o.feature_key) m USING (feature_key)
$$;
COMMENT ON FUNCTION snakes._marked_rows IS
'Each feature with those of the doubts that lie on it, and the geometries of its flags that stay open when they close.';

CREATE OR REPLACE FUNCTION snakes._decide_places(operation text, layer snakes._layer, ids bigint[], note text) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    locked CONSTANT record := snakes._lock_places(layer, ids, operation <> 'accept_place');
    features CONSTANT snakes._row[] := locked.features;
    doubts CONSTANT snakes._open_flag[] := locked.flags;
    leaders snakes._party[];
    courses snakes._reshaped[];
    reshaped snakes._reshaped[];
BEGIN
    layer := locked.layer;
    SELECT array_agg((r.feature_key, 'leader', true, (r.feature).geom, s.geom)::snakes._party),
           array_agg((r.feature_key, s.stretch, NULL)::snakes._reshaped)
    INTO leaders, courses
    FROM snakes._marked_rows(layer, features, doubts) r,
         LATERAL (SELECT array_agg(f.geom) AS marks, array_agg(f.proposal) FILTER (WHERE operation = 'take_proposal') AS proposals
                  FROM unnest(r.flags) f
                  WHERE operation = 'reject_place' OR (operation = 'take_proposal' AND f.proposal IS NOT NULL)
                  HAVING count(*) > 0) m,
         snakes._spliced(layer, r.feature, m.marks, r.staying, m.proposals,
                         CASE operation WHEN 'reject_place' THEN snakes._before_flags(layer, r.feature, r.flags) END) s;
    IF leaders IS NOT NULL THEN
        reshaped := snakes._with_neighbours(layer, leaders, operation);
    ELSIF operation = 'take_proposal' THEN
        PERFORM snakes._fail('55000', format('place %s has no proposal', ids[1]), 'The run held back no move there.',
            'Accept or reject it, or show the right course with snakes.pin.');
    END IF;
    reshaped := ARRAY(
        SELECT (feature_key, coalesce(n.geom, r.geom), coalesce(n.flags, '[]'))::snakes._reshaped
        FROM unnest(reshaped) n FULL JOIN unnest(features) r USING (feature_key));
    RETURN snakes._write_settled(operation, layer, reshaped, ARRAY(
        SELECT snakes._settled_part(operation, layer, r.feature, n.geom,
                                    ARRAY(SELECT f.geom FROM unnest(r.flags) f) || c.geom, r.staying)
        FROM snakes._marked_rows(layer, features, doubts) r
        FULL JOIN unnest(reshaped) n USING (feature_key) FULL JOIN unnest(courses) c USING (feature_key)
        WHERE cardinality(coalesce(r.flags, '{}')) > 0), doubts, note, ids);
END $$;
COMMENT ON FUNCTION snakes._decide_places IS
'Carries out accept_place, reject_place or take_proposal on some places of a locked layer, and returns the run.';

CREATE OR REPLACE FUNCTION snakes._decide_place(operation text, id bigint, note text) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF snakes._is_missing(id) THEN
        RETURN CASE operation WHEN 'reject_place' THEN snakes._reject_missing(id, note) ELSE snakes.add_missing(id, note => note) END;
    END IF;
    RETURN snakes._decide_places(operation, snakes._layer_of_place(id), ARRAY[id], note);
END $$;
COMMENT ON FUNCTION snakes._decide_place IS 'Carries out accept_place, reject_place or take_proposal, and returns the run.';

CREATE OR REPLACE FUNCTION snakes.accept_places(
    layer regclass, kind text DEFAULT NULL, note text DEFAULT NULL, operator text DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._layer_to_decide(layer, true);
    ids bigint[];
BEGIN
    PERFORM snakes._prepare_queue(described, kind);
    EXECUTE format($q$
        SELECT array_agg(p.place_id) FROM snakes._places p
        WHERE p.layer_id = $1 AND ($2 IS NULL OR p.kind = $2) AND p.geom IS NULL
          AND (p.claimed_until > clock_timestamp() AND p.claimed_by <> $3) IS NOT TRUE AND %s
    $q$, snakes._is_open_sql(described)) INTO ids USING snakes._layer_id(layer), kind, snakes._claimant(operator);
    RETURN CASE WHEN ids IS NOT NULL THEN snakes._decide_places('accept_place', described, ids, note) END;
END $$;
COMMENT ON FUNCTION snakes.accept_places IS
'Accepts all open places on the features of a layer, or all of one `kind`, except those that other operators have.
Returns the one run of that decision, which snakes.revert_run undoes, or NULL if there was no such place.';

CREATE OR REPLACE FUNCTION snakes.accept_place(id bigint, note text DEFAULT NULL) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._decide_place('accept_place', id, note)
$$;
COMMENT ON FUNCTION snakes.accept_place IS
'Keeps a place of <layer>_qa_places as it is, also in later runs. The other places of its features stay open. Returns
the run of the decision, which snakes.revert_run undoes. A missing line is added to its layer.';

CREATE OR REPLACE FUNCTION snakes.reject_place(id bigint, note text DEFAULT NULL) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._decide_place('reject_place', id, note)
$$;
COMMENT ON FUNCTION snakes.reject_place IS
'Puts the stretch of a place back to where it was before it was adapted, eases it into the rest of the feature, and
keeps it there in later runs. Junctions on the stretch go along. Returns the run, which snakes.revert_run undoes.
A missing line is turned down, and not offered again.

The stretch goes on to where the old and the new line meet, if that is near. Otherwise it eases in by 6 cm a metre,
which ends early at a junction, a pin or another place. A line that comes to cross another is a new place.';

CREATE OR REPLACE FUNCTION snakes.take_proposal(id bigint, note text DEFAULT NULL) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._decide_place('take_proposal', id, note)
$$;
COMMENT ON FUNCTION snakes.take_proposal IS
'Gives the stretch of a place the course that its run held back, and keeps it there in later runs. Junctions on the
stretch go along. Returns the run, which snakes.revert_run undoes.';
