-- What an operator decides about a feature.

CREATE OR REPLACE FUNCTION snakes._layer_to_decide(relation regclass, reshapes boolean) RETURNS snakes._layer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    layer CONSTANT snakes._layer := snakes._operated_layer(relation);
BEGIN
    PERFORM snakes._require_update(layer);
    -- Before any row is locked, for a run holds this lock while it waits for rows.
    IF reshapes THEN
        PERFORM snakes._lock_layer(relation);
    END IF;
    PERFORM snakes.prepare_layer(relation), snakes._register_layer(relation);
    RETURN layer;
END $$;
COMMENT ON FUNCTION snakes._layer_to_decide IS 'A layer with the qa_* columns that the current role may update.';

CREATE OR REPLACE FUNCTION snakes._given_keys(layer snakes._layer, ids anycompatible) RETURNS text[]
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    is_list boolean := pg_typeof(ids)::text LIKE '%[]';
BEGIN
    PERFORM snakes._require('ids', ids::text);
    -- An array literal arrives as text, and so does a key in braces, as some programs write GUIDs.
    IF NOT is_list AND ids::text LIKE '{%}' THEN
        EXECUTE format('SELECT NOT EXISTS (SELECT FROM %s t WHERE %s = $1)', layer.name, layer.key)
        INTO is_list USING ids::text;
    END IF;
    RETURN snakes._checked_keys(CASE WHEN is_list THEN ids::text ELSE ARRAY[ids::text]::text END, layer);
END $$;
COMMENT ON FUNCTION snakes._given_keys IS 'One key or an array of keys, as the history spells them.';

CREATE OR REPLACE FUNCTION snakes._chosen_rows(layer snakes._layer, ids anycompatible) RETURNS snakes._row[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    keys CONSTANT text[] := snakes._given_keys(layer, ids);
    chosen snakes._row[];
    absent text;
BEGIN
    chosen := ARRAY(SELECT r FROM snakes._rows(layer, keys, true) r);
    absent := (SELECT coalesce(k, 'NULL')
               FROM (SELECT unnest(keys) EXCEPT SELECT c.feature_key FROM unnest(chosen) c) a (k)
               ORDER BY k LIMIT 1);
    IF absent IS NOT NULL THEN
        PERFORM snakes._fail('P0002', format('layer %s has no feature %s', layer.name, absent),
            'No row with that key has a geometry and may be updated by this role.',
            'Correct ids. Nothing was changed.');
    END IF;
    RETURN chosen;
END $$;
COMMENT ON FUNCTION snakes._chosen_rows IS
'Locks and returns the rows with one key, or an array of keys. All must exist.';

CREATE OR REPLACE FUNCTION snakes._layer_to_reshape(relation regclass, ids anycompatible) RETURNS snakes._layer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    layer CONSTANT snakes._layer := snakes._layer_to_decide(relation, true);
BEGIN
    RETURN snakes._ready_to_reshape(layer, snakes._given_keys(layer, ids));
END $$;
COMMENT ON FUNCTION snakes._layer_to_reshape IS 'A layer in which a decision may move the features with these keys.';

CREATE OR REPLACE FUNCTION snakes._keys(features snakes._row[]) RETURNS text[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(SELECT f.feature_key FROM unnest(features) f)
$$;
COMMENT ON FUNCTION snakes._keys IS 'The keys of some rows.';

CREATE OR REPLACE FUNCTION snakes._record_decision(layer snakes._layer, decision text, earlier snakes._row[], note text)
RETURNS integer
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    INSERT INTO snakes.decisions (layer_id, feature_key, decision, note, run_id, old_status, old_geom, new_geom)
    SELECT (SELECT snakes._layer_id(layer.relation)), feature_key, _record_decision.decision, _record_decision.note,
           e.run_id, e.status, e.geom, r.geom
    FROM unnest(earlier) e JOIN snakes._rows(layer, snakes._keys(earlier)) r USING (feature_key);
    SELECT snakes._queue_places(layer, snakes._keys(earlier));
    SELECT cardinality(earlier);
$$;
COMMENT ON FUNCTION snakes._record_decision IS 'Records a decision that has been carried out on rows, and counts them.';

CREATE OR REPLACE FUNCTION snakes.accept(layer regclass, ids anycompatible, note text DEFAULT NULL) RETURNS integer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._layer_to_decide(layer, false);
    chosen CONSTANT snakes._row[] :=
        ARRAY(SELECT r FROM unnest(snakes._chosen_rows(described, ids)) r WHERE r.status IS DISTINCT FROM 'accepted');
BEGIN
    PERFORM snakes._set_columns(described, snakes._keys(chosen), $q$qa_status = 'accepted'$q$);
    RETURN snakes._record_decision(described, 'accepted', chosen, note);
END $$;
COMMENT ON FUNCTION snakes.accept IS
'Accepts features as they are, so that runs leave them alone, and returns how many were not accepted before. `ids` is
one key or an array of keys.';

CREATE OR REPLACE FUNCTION snakes.reject(layer regclass, ids anycompatible, note text DEFAULT NULL) RETURNS integer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._layer_to_reshape(layer, ids);
    of_layer CONSTANT integer := snakes._layer_id(layer);
    -- A status that was typed into a layer without triggers has restored nothing yet.
    chosen CONSTANT snakes._row[] := ARRAY(
        SELECT r FROM unnest(snakes._chosen_rows(described, ids)) r
        WHERE r.status IS DISTINCT FROM 'rejected' OR (
            SELECT d.decision FROM snakes.decisions d WHERE (d.layer_id, d.feature_key) = (of_layer, r.feature_key)
            ORDER BY d.decision_id DESC LIMIT 1) IS DISTINCT FROM 'rejected');
    leaders snakes._party[];
    unmoved text[];
    lost text;
BEGIN
    SELECT array_agg((feature_key, 'leader', true, geom, origin)::snakes._party) FILTER (WHERE was_moved),
           array_agg(feature_key) FILTER (WHERE was_moved IS NOT TRUE),
           min(feature_key) FILTER (WHERE origin IS NULL AND snakes._is_verdict(status) AND NOT EXISTS (
               SELECT FROM snakes.decisions d
               WHERE (d.layer_id, d.feature_key, d.decision) = (of_layer, traced.feature_key, 'corrected')
                 AND d.stretch IS NOT NULL))
    INTO leaders, unmoved, lost
    FROM (SELECT r.*, snakes._origin(of_layer, r) AS origin FROM unnest(chosen) r OFFSET 0) traced,
         LATERAL (SELECT NOT snakes._is_unedited(origin, geom) AS was_moved) compared;
    IF lost IS NOT NULL THEN
        PERFORM snakes._fail('55000', format('cannot restore feature %s of layer %s', lost, described.name),
            'It was edited after its last run, or the history of that run is gone or closed to this role.',
            'Keep it as it is with snakes.accept, or give it a geometry with snakes.correct.');
    END IF;
    PERFORM snakes._set_columns(described, unmoved, $q$qa_status = 'rejected'$q$);
    IF cardinality(leaders) > 0 THEN
        PERFORM snakes._write_reshaped('reject', described, snakes._with_neighbours(described, leaders, 'reject'),
                                       ARRAY(SELECT l.feature_key FROM unnest(leaders) l), 'rejected');
    END IF;
    RETURN snakes._record_decision(described, 'rejected', chosen, note);
END $$;
COMMENT ON FUNCTION snakes.reject IS
'Restores features to where they were before they were adapted, so that runs leave them there, and returns how many were
not rejected before. The features joined to them bend along, unless an operator has decided on those: then the junction
stays. `ids` is one key or an array of keys.

A joined feature that bends by more than 1 m is flagged junction_moved. Where a junction is held, or the feature has
come to touch another, it may bend or gain a vertex. One that is pending or was redrawn is only marked. Streams that
followed a river stay on its bank.';

CREATE OR REPLACE FUNCTION snakes.correct(layer regclass, id anycompatible, geom geometry, note text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._layer_to_reshape(layer, id);
    chosen CONSTANT snakes._row[] := snakes._chosen_rows(described, id);
    key CONSTANT text := (chosen[1]).feature_key;
    present CONSTANT geometry := (chosen[1]).geom;
    wanted CONSTANT text := CASE ST_Dimension(present) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END;
    reshaped snakes._reshaped[];
    touched snakes._open_flag[];
    leaves_places boolean;
BEGIN
    PERFORM snakes._require('geom', geom);
    IF cardinality(chosen) <> 1 OR ST_IsEmpty(geom) THEN
        PERFORM snakes._fail('22023', 'a correction needs one feature and a geometry',
            format('It has %s features and %s vertices.', cardinality(chosen), ST_NPoints(geom)),
            'Give one key and the geometry that the feature is to have.');
    END IF;
    IF ST_SRID(geom) IN (0, described.stored_srid) THEN
        geom := snakes._as_read(ST_SetSRID(geom, described.stored_srid), described.srid);
    END IF;
    PERFORM snakes._require_feature('the correction', geom, wanted, described.srid, described.unit),
            snakes._require_feature('the feature', present, wanted, described.srid, described.unit);
    IF ST_Zmflag(geom) <> ST_Zmflag(present) THEN
        PERFORM snakes._fail('22023', 'the correction and the feature differ in Z or M',
            format('Their vertices have %s and %s ordinates.', ST_NDims(geom), ST_NDims(present)),
            'Give the correction the ordinates of the feature.');
    END IF;
    geom := CASE WHEN ST_IsCollection(present) THEN ST_Multi(geom) ELSE ST_CollectionHomogenize(geom) END;
    reshaped := snakes._with_neighbours(described, ARRAY[(key, 'leader', true, present, geom)::snakes._party], 'correct');
    SELECT array_agg(f.flag) FILTER (WHERE f.is_touched), bool_or(NOT f.is_touched) INTO touched, leaves_places
    FROM snakes._flags_after_reshape(described, key, present, geom) f;
    IF leaves_places THEN
        PERFORM snakes._write_settled('correct', described, reshaped,
            ARRAY[(key, snakes._part_off(geom, present, described.unit), 'accepted')::snakes._settled], touched, note);
    ELSE
        PERFORM snakes._write_reshaped('correct', described, reshaped, ARRAY[key], 'accepted');
        PERFORM snakes._record_decision(described, 'corrected', chosen, note);
    END IF;
END $$;
COMMENT ON FUNCTION snakes.correct IS
'Gives one feature a geometry by hand and accepts it. If it has open places that the change does not touch, those stay
open and only the changed stretch is settled. Where a junction moves by up to 30 m, the features joined there bend along.

It also takes accepted features along. Polygons follow only at the vertices that they share, so redraw a shared edge in
the layer.';

CREATE OR REPLACE FUNCTION snakes.reopen(layer regclass, ids anycompatible, note text DEFAULT NULL) RETURNS integer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._layer_to_decide(layer, false);
    given CONSTANT snakes._row[] := snakes._chosen_rows(described, ids);
    -- A status that a decision on a place has given goes with that decision. Any other is taken back first.
    in_parts CONSTANT snakes._row[] := ARRAY(
        SELECT r FROM unnest(given) r WHERE EXISTS (
            SELECT FROM snakes._standing_decisions(snakes._layer_id(layer), ARRAY[r.feature_key]) d
            WHERE NOT snakes._is_decided(r.status) OR EXISTS (
                SELECT FROM snakes.changes c
                WHERE (c.run_id, c.feature_key, c.status) = (d.decision_run_id, r.feature_key, r.status)
                  AND c.run_id = r.run_id)));
    chosen CONSTANT snakes._row[] := ARRAY(
        SELECT r FROM unnest(given) r WHERE snakes._is_decided(r.status) AND r.feature_key <> ALL (snakes._keys(in_parts)));
    alike record;
BEGIN
    PERFORM snakes._mark_pending(described, snakes._keys(in_parts));
    PERFORM snakes._enqueue(snakes._layer_id(layer), snakes._keys(in_parts), 'edit');
    FOR alike IN
        SELECT c.status, array_agg(r.feature_key) AS keys
        FROM unnest(chosen) r
        LEFT JOIN snakes.changes c ON (c.run_id, c.feature_key) = (r.run_id, r.feature_key)
            AND snakes._is_verdict(c.status) AND snakes._is_unedited(snakes._as_read(c.new_geom, described.srid), r.geom)
        GROUP BY c.status
    LOOP
        IF alike.status IS NULL THEN
            PERFORM snakes._mark_pending(described, alike.keys);
            PERFORM snakes._enqueue(snakes._layer_id(layer), alike.keys, 'edit');
        ELSE
            PERFORM snakes._set_columns(described, alike.keys, format('qa_status = %L', alike.status));
        END IF;
    END LOOP;
    RETURN snakes._record_decision(described, 'reopened', chosen, note)
         + snakes._record_decision(described, 'places_reopened', in_parts, note);
END $$;
COMMENT ON FUNCTION snakes.reopen IS
'Takes back the decisions on features, and returns on how many. A feature that is as its run left it gets that run''s
status again, and any other becomes pending. On a feature that is neither accepted nor rejected, it takes back the
pins and the decisions on places. No geometry changes.';

CREATE OR REPLACE FUNCTION snakes._mark_pending(layer snakes._layer, keys text[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._set_columns(layer, keys,
        $q$qa_status = 'pending', qa_flags = NULL, qa_confidence = NULL, qa_shift = NULL$q$);
    SELECT snakes._queue_places(layer, keys);
$$;
COMMENT ON FUNCTION snakes._mark_pending IS
'Makes rows pending, and clears what a run said about their earlier geometry.';
