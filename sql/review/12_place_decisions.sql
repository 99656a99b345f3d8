-- What an operator decides about a place. Each decision is a run, which carries over the features' other flags.

CREATE OR REPLACE FUNCTION snakes._flags_of_place(layer snakes._layer, id bigint) RETURNS snakes._open_flag[]
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT f FROM snakes._open_flags(layer, ARRAY(SELECT g.feature_key FROM snakes._place_flags g WHERE g.place_id = id)) f
        WHERE f.place_id = id)
$$;
COMMENT ON FUNCTION snakes._flags_of_place IS 'The open flags of a place.';

CREATE OR REPLACE FUNCTION snakes._lock_place(
    id bigint, reshapes boolean, OUT layer snakes._layer, OUT features snakes._row[], OUT flags snakes._open_flag[]
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    relation regclass;
BEGIN
    PERFORM snakes._require('id', id);
    relation := (SELECT snakes._layer_table(g.layer_id) FROM snakes._place_flags g WHERE g.place_id = id LIMIT 1);
    IF relation IS NULL THEN
        PERFORM snakes._fail('42704', format('there is no place %s', id),
            'It does not exist, or belongs to a layer that this role may not read.',
            'Take an id from the view <layer>_qa_places, or from snakes.next_place.');
    END IF;
    layer := snakes._layer_to_decide(relation, true);
    -- An edit may close flags until the rows are locked, so they are read a second time.
    flags := snakes._flags_of_place(layer, id);
    IF cardinality(flags) > 0 THEN
        IF reshapes THEN
            layer := snakes._ready_to_reshape(layer, ARRAY(SELECT f.feature_key FROM unnest(flags) f));
        END IF;
        features := snakes._chosen_rows(layer, ARRAY(SELECT DISTINCT f.feature_key FROM unnest(flags) f));
        flags := snakes._flags_of_place(layer, id);
    END IF;
    IF cardinality(flags) = 0 THEN
        PERFORM snakes._fail('55000', format('place %s is not open', id),
            'It was decided, or its feature was edited, deleted or adapted again.',
            'Go on with the next place. snakes.revert_run takes a decision back.');
    END IF;
    features := ARRAY(SELECT r FROM unnest(features) r WHERE r.feature_key IN (SELECT f.feature_key FROM unnest(flags) f));
    PERFORM snakes._require_feature(format('feature %s of layer %s', r.feature_key, layer.name), r.geom,
        CASE ST_Dimension(r.geom) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END, layer.srid, layer.unit)
    FROM unnest(features) r;
END $$;
COMMENT ON FUNCTION snakes._lock_place IS 'Locks the layer and the features of an open place, and returns them and its flags.';

CREATE OR REPLACE FUNCTION snakes._other_flags(layer snakes._layer, key text, flags snakes._open_flag[])
RETURNS geometry[]
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(SELECT o.geom FROM snakes._open_flags(layer, ARRAY[key]) o
                 WHERE o.code <> 'against_flow' AND o.member_id NOT IN (SELECT f.member_id FROM unnest(flags) f))
$$;
COMMENT ON FUNCTION snakes._other_flags IS 'The geometries of the places on a feature that stay open when some flags close.';

CREATE OR REPLACE FUNCTION snakes._write_settled(
    operation text, layer snakes._layer, reshaped snakes._reshaped[], settled snakes._settled[],
    closed snakes._open_flag[], note text, place bigint DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    subjects CONSTANT text[] := ARRAY(SELECT s.feature_key FROM unnest(settled) s);
    earlier CONSTANT snakes._row[] := ARRAY(SELECT r FROM snakes._rows(layer, subjects) r);
    -- The history of a feature's earlier geometry ends at a correction.
    run CONSTANT snakes.runs := snakes._begin_reshaping(operation, layer, reshaped,
        jsonb_build_object('place', place, 'corrected', CASE operation WHEN 'correct' THEN subjects[1] END));
BEGIN
    PERFORM snakes._stage_reshaped(run, layer, reshaped, subjects, NULL);
    UPDATE snakes._staged s SET flags = coalesce((
        SELECT jsonb_agg(f) FROM jsonb_array_elements(s.flags) f
        WHERE NOT EXISTS (SELECT FROM unnest(closed) c WHERE c.first_flag_id = (f ->> 'first_flag_id')::bigint)), '[]')
    WHERE s.run_id = run.run_id;
    UPDATE snakes._staged s SET status = CASE
        WHEN snakes._is_decided(s.status) THEN 'accepted'
        WHEN s.flags = '[]' THEN coalesce(d.status, 'ok')
        WHEN operation = 'pin' THEN 'review' ELSE s.status END
    FROM (SELECT feature_key, status FROM unnest(settled)
          UNION SELECT c.feature_key, NULL FROM unnest(closed) c WHERE c.feature_key <> ALL (subjects)) d
    WHERE s.run_id = run.run_id AND s.feature_key = d.feature_key AND s.status <> 'pending';
    PERFORM snakes._finish_reshaping(run, layer, subjects);

    INSERT INTO snakes.decisions
        (layer_id, feature_key, decision, note, run_id, old_status, old_geom, new_geom, place_id, stretch, decision_run_id)
    SELECT run.layer_id, feature_key,
           CASE operation WHEN 'accept_place' THEN 'place_accepted' WHEN 'reject_place' THEN 'place_rejected'
                          WHEN 'take_proposal' THEN 'proposal_taken' WHEN 'pin' THEN 'pinned' ELSE 'corrected' END,
           _write_settled.note, e.run_id, e.status, e.geom, r.geom, place, s.stretch, run.run_id
    FROM unnest(settled) s JOIN unnest(earlier) e USING (feature_key) JOIN snakes._rows(layer, subjects) r USING (feature_key);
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

CREATE OR REPLACE FUNCTION snakes._decide_place(operation text, id bigint, note text) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    place CONSTANT record := snakes._lock_place(id, operation <> 'accept_place');
    layer CONSTANT snakes._layer := place.layer;
    features CONSTANT snakes._row[] := place.features;
    doubts CONSTANT snakes._open_flag[] := place.flags;
    leaders snakes._party[];
    courses snakes._reshaped[];
    reshaped snakes._reshaped[];
BEGIN
    SELECT array_agg((r.feature_key, 'leader', true, r.geom, s.geom)::snakes._party),
           array_agg((r.feature_key, s.stretch, NULL)::snakes._reshaped)
    INTO leaders, courses
    FROM unnest(features) r,
         LATERAL (SELECT array_agg(f.geom ORDER BY f.member_id) AS marks,
                         array_agg(f.proposal ORDER BY f.member_id) FILTER (WHERE operation = 'take_proposal') AS proposals
                  FROM unnest(doubts) f
                  WHERE f.feature_key = r.feature_key
                    AND (operation = 'reject_place' OR (operation = 'take_proposal' AND f.proposal IS NOT NULL))
                  HAVING count(*) > 0) m,
         snakes._spliced(layer, r, m.marks, snakes._other_flags(layer, r.feature_key, doubts), m.proposals,
                         CASE operation WHEN 'reject_place' THEN snakes._before_flags(layer, r, doubts) END) s;
    IF leaders IS NOT NULL THEN
        reshaped := snakes._with_neighbours(layer, leaders, operation);
    ELSIF operation = 'take_proposal' THEN
        PERFORM snakes._fail('55000', format('place %s has no proposal', id), 'The run held back no move there.',
            'Accept or reject it, or show the right course with snakes.pin.');
    END IF;
    reshaped := reshaped || ARRAY(
        SELECT (r.feature_key, r.geom, '[]')::snakes._reshaped FROM unnest(features) r
        WHERE r.feature_key NOT IN (SELECT n.feature_key FROM unnest(reshaped) n));
    RETURN snakes._write_settled(operation, layer, reshaped, ARRAY(
        SELECT snakes._settled_part(operation, layer, r, n.geom,
            ARRAY(SELECT f.geom FROM unnest(doubts) f WHERE f.feature_key = r.feature_key)
                || ARRAY(SELECT c.geom FROM unnest(courses) c WHERE c.feature_key = r.feature_key),
            snakes._other_flags(layer, r.feature_key, doubts))
        FROM unnest(features) r JOIN unnest(reshaped) n ON n.feature_key = r.feature_key), doubts, note, id);
END $$;
COMMENT ON FUNCTION snakes._decide_place IS 'Carries out accept_place, reject_place or take_proposal, and returns the run.';

CREATE OR REPLACE FUNCTION snakes.accept_place(id bigint, note text DEFAULT NULL) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._decide_place('accept_place', id, note)
$$;
COMMENT ON FUNCTION snakes.accept_place IS
'Keeps a place of <layer>_qa_places as it is, also in later runs. The other places of its features stay open. Returns
the run of the decision, which snakes.revert_run undoes.';

CREATE OR REPLACE FUNCTION snakes.reject_place(id bigint, note text DEFAULT NULL) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._decide_place('reject_place', id, note)
$$;
COMMENT ON FUNCTION snakes.reject_place IS
'Puts the stretch of a place back to where it was before it was adapted, eases it into the rest of the feature, and
keeps it there in later runs. Junctions on the stretch go along. Returns the run, which snakes.revert_run undoes.';

CREATE OR REPLACE FUNCTION snakes.take_proposal(id bigint, note text DEFAULT NULL) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._decide_place('take_proposal', id, note)
$$;
COMMENT ON FUNCTION snakes.take_proposal IS
'Gives the stretch of a place the course that its run held back, and keeps it there in later runs. Junctions on the
stretch go along. Returns the run, which snakes.revert_run undoes.';
