-- Pins. The solver is asked in a dry run that leaves no trace, and only its course around the pin is taken over. So a
-- pin is one run, and changes nothing far from it.

CREATE OR REPLACE FUNCTION snakes._checked_pin(point geometry, layer snakes._layer, feature snakes._row) RETURNS geometry
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- Metres: the largest search radius.
    farthest CONSTANT double precision := 100;
    distance double precision;
BEGIN
    PERFORM snakes._require('point', point);
    IF ST_Dimension(point) > 0 OR ST_NPoints(point) <> 1 THEN
        PERFORM snakes._fail('22023', 'a pin is one point',
            format('It is a %s with %s vertices.', GeometryType(point), ST_NPoints(point)),
            'Give a point that the feature is to pass through.');
    END IF;
    BEGIN
        point := ST_Force2D(ST_GeometryN(ST_Points(point), 1));
        point := snakes._as_read(ST_SetSRID(point, coalesce(nullif(ST_SRID(point), 0), layer.stored_srid)), layer.srid);
        distance := CASE WHEN abs(ST_X(point)) + abs(ST_Y(point)) < 1e30
                         THEN ST_Distance(snakes._outline(feature.geom), point) * layer.unit END;
    EXCEPTION WHEN internal_error THEN
        -- PostGIS raises all its errors under this state.
        PERFORM snakes._fail('22023', format('the pin cannot be used on layer %s', layer.name), SQLERRM,
            format('Give a point in SRID %s.', layer.stored_srid));
    END;
    IF (distance <= farthest) IS NOT TRUE THEN
        PERFORM snakes._fail('22023', format('the pin is too far from feature %s', feature.feature_key),
            format('It is %s m away, and may be %s m.', coalesce(to_char(distance, 'FM999999999990'), 'NaN'), farthest),
            'Check the feature, and the SRID of the point. Redraw a feature that is so far off, with snakes.correct.');
    END IF;
    RETURN point;
END $$;
COMMENT ON FUNCTION snakes._checked_pin IS
'A pin in the system in which runs work. One without an SRID is taken to be in that of the layer.';

CREATE OR REPLACE FUNCTION snakes._solver_settings(layer snakes._layer, feature geometry)
RETURNS TABLE (survey text, kind text, search_radius double precision, options jsonb)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT s.survey, s.kind, s.search_radius, s.options || jsonb_build_object('geometry_column', layer.geometry_column)
    FROM (SELECT 1, w.survey, w.kind, w.search_radius, w.options
          FROM snakes.watches w WHERE w.layer_id = snakes._layer_id(layer.relation)
          UNION ALL
          (SELECT 2, r.survey, CASE r.operation WHEN 'adapt_rivers' THEN 'river' ELSE r.kind END,
                  CASE WHEN NOT r._looks_far THEN r.search_radius END, r.options
           FROM snakes.runs r
           WHERE r.layer_id = snakes._layer_id(layer.relation) AND r.operation IN ('adapt_network', 'adapt_rivers')
           ORDER BY r.dry_run, r.run_id DESC LIMIT 1)
          UNION ALL
          SELECT 3, NULL, CASE ST_Dimension(feature) WHEN 2 THEN 'river' ELSE 'road' END, NULL, '{}'
    ) s (rank, survey, kind, search_radius, options)
    ORDER BY s.rank LIMIT 1
$$;
COMMENT ON FUNCTION snakes._solver_settings IS 'The arguments of the watch of a layer, or of its last run, or the defaults.';

CREATE OR REPLACE FUNCTION snakes._solved_with_pin(layer snakes._layer, feature snakes._row, pin geometry, others text[])
RETURNS snakes._reshaped[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET client_min_messages = error AS $$
DECLARE
    keys CONSTANT text[] := feature.feature_key || others;
    metres CONSTANT double precision := ST_Distance(snakes._outline(feature.geom), pin) * layer.unit;
    settings record;
    radius double precision;
    run bigint;
    solved snakes._reshaped[];
BEGIN
    SELECT * INTO settings FROM snakes._solver_settings(layer, feature.geom);
    -- The lines are solved from where they were drawn, so the radius must also cover the move that they have made.
    radius := CASE WHEN metres > 20 OR settings.search_radius IS NOT NULL
                   THEN least(100, greatest(coalesce(settings.search_radius, 30), metres + 10 + coalesce(feature.shift, 0))) END;
    INSERT INTO snakes.decisions (layer_id, feature_key, decision, stretch)
    VALUES (snakes._layer_id(layer.relation), feature.feature_key, 'pinned', pin);
    PERFORM snakes._set_columns(layer, keys, $q$qa_status = 'pending', qa_run_id = NULL$q$);
    IF settings.kind = 'river' THEN
        run := (@extschema@.adapt_rivers(layer.relation, settings.survey, ids => keys, search_radius => coalesce(radius, 30),
                                         dry_run => true, options => settings.options)).run_id;
    ELSE
        run := (@extschema@.adapt_network(layer.relation, settings.survey, settings.kind, ids => keys,
                                          search_radius => radius, dry_run => true, options => settings.options)).run_id;
    END IF;
    solved := ARRAY(
        SELECT (c.feature_key, snakes._as_read(c.new_geom, layer.srid),
                (SELECT jsonb_agg(snakes._carried_flag(f, layer.srid) - 'first_flag_id' ORDER BY f.flag_id)
                 FROM snakes.flags f WHERE (f.run_id, f.feature_key) = (run, c.feature_key)
                   -- Only the course around the pin is taken, so a junction that differs a little holds nothing back.
                   AND (f.code <> 'held_back' OR f.value > 3)))::snakes._reshaped
        FROM snakes.changes c
        -- A line that the whole map has placed must not go back because its surroundings alone fit nothing.
        WHERE c.run_id = run AND (c.confidence < 0.35 AND feature.confidence > 0.5) IS NOT TRUE);
    -- The error rolls back all of the above but the variable.
    RAISE SQLSTATE 'SN001';
EXCEPTION WHEN SQLSTATE 'SN001' THEN
    RETURN solved;
END $$;
COMMENT ON FUNCTION snakes._solved_with_pin IS
'The geometries and flags that a run would give a feature with a new pin, and some others. It writes nothing.';

CREATE OR REPLACE FUNCTION snakes._pinned_courses(layer snakes._layer, feature snakes._row, pin geometry)
RETURNS TABLE (party snakes._party, stretch geometry, flags jsonb)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Metres from a pin within which the lines that join its feature are solved too, and an open place is its own.
    joined_reach CONSTANT double precision := 250;
    place_reach CONSTANT double precision := 15;
    outline CONSTANT geometry := ST_Force2D(snakes._outline(feature.geom));
    foot CONSTANT geometry := ST_ClosestPoint(outline, pin);
    around CONSTANT geometry := ST_CollectionExtract(ST_Intersection(outline, ST_Buffer(foot, joined_reach / layer.unit)), 2);
    tolerance CONSTANT double precision := snakes._snap_tolerance(layer);
    others CONSTANT snakes._row[] := ARRAY(
        SELECT r FROM snakes._rows(layer, array_remove(snakes._keys_beside(layer, ARRAY[around], tolerance),
                                                       feature.feature_key), true) r
        WHERE NOT snakes._is_decided(r.status) AND snakes._is_like(r.geom, feature.geom, layer.unit));
    solved CONSTANT snakes._reshaped[] := snakes._solved_with_pin(layer, feature, pin, snakes._keys(others));
    own CONSTANT snakes._reshaped := (SELECT s FROM unnest(solved) s WHERE s.feature_key = feature.feature_key);
    spliced record;
    left_behind geometry;
BEGIN
    SELECT * INTO spliced FROM snakes._spliced(layer, feature,
        foot || ARRAY(SELECT f.geom FROM snakes._open_flags(layer, ARRAY[feature.feature_key]) f
                      WHERE f.code <> 'against_flow' AND ST_DWithin(f.geom, foot, place_reach / layer.unit)),
        '{}', target => coalesce(own.geom, feature.geom), grows => true, pin => pin);
    left_behind := snakes._part_off(feature.geom, spliced.geom, layer.unit);
    RETURN QUERY
    SELECT (feature.feature_key, 'leader', true, feature.geom, spliced.geom)::snakes._party,
           ST_CollectionExtract(ST_Collect(spliced.stretch, left_behind), 2), own.flags
    UNION ALL
    -- A line whose junction has moved takes the solver's course from there on.
    SELECT (r.feature_key, 'leader', true, r.geom, s.geom)::snakes._party,
           ST_CollectionExtract(ST_Collect(s.stretch, snakes._part_off(r.geom, s.geom, layer.unit)), 2), n.flags
    FROM (SELECT r, ST_ClosestPoint(snakes._outline(r.geom), left_behind) AS junction FROM unnest(others) r
          WHERE ST_Dimension(r.geom) = 1 AND ST_DWithin(r.geom, left_behind, tolerance / layer.unit + 1e-6) OFFSET 0) j,
         unnest(ARRAY[j.r]) r, unnest(solved) n,
         LATERAL (SELECT * FROM snakes._spliced(layer, r, ARRAY[j.junction], '{}', target => n.geom, grows => true)
                  WHERE n.feature_key = r.feature_key OFFSET 0) s;
END $$;
COMMENT ON FUNCTION snakes._pinned_courses IS
'For a feature with a new pin, and for those joined to it there: the new geometry, the stretch that was solved again
as it was and as it is, and all the flags that the solver would give it.';

CREATE OR REPLACE FUNCTION snakes.pin(layer regclass, id anycompatible, point geometry, note text DEFAULT NULL)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._layer_to_reshape(layer, id);
    chosen CONSTANT snakes._row[] := snakes._chosen_rows(described, id);
    feature CONSTANT snakes._row := chosen[1];
    leaders snakes._party[];
    courses snakes._reshaped[];
    reshaped snakes._reshaped[];
    closed snakes._open_flag[];
BEGIN
    IF cardinality(chosen) <> 1 THEN
        PERFORM snakes._fail('22023', 'a pin needs one feature', format('It has %s.', cardinality(chosen)), 'Give one key.');
    END IF;
    PERFORM snakes._require_feature('the feature', feature.geom,
        CASE ST_Dimension(feature.geom) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END, described.srid, described.unit);
    point := snakes._checked_pin(point, described, feature);
    SELECT array_agg(c.party), array_agg(((c.party).feature_key, c.stretch, c.flags)::snakes._reshaped)
    INTO leaders, courses FROM snakes._pinned_courses(described, feature, point) c;

    -- On what was solved again, the solver's flags take the place of the old ones.
    closed := ARRAY(
        SELECT f FROM unnest(courses) c, snakes._open_flags(described, ARRAY[c.feature_key]) f
        WHERE f.code IS DISTINCT FROM 'against_flow' AND snakes._touches_flag(c.geom, f.geom, described.unit));
    reshaped := ARRAY(
        SELECT (n.feature_key, n.geom, coalesce((
            SELECT jsonb_agg(f) FROM unnest(courses) c, jsonb_array_elements(c.flags) f
            WHERE c.feature_key = n.feature_key AND f ->> 'code' <> 'against_flow' AND EXISTS (
                SELECT FROM unnest(c.geom || ARRAY(SELECT o.geom FROM unnest(closed) o WHERE o.feature_key = c.feature_key)) g
                WHERE snakes._touches_flag(g, ST_SetSRID((f ->> 'geom')::geometry, described.srid), described.unit))
        ), '[]'))::snakes._reshaped
        FROM unnest(snakes._with_neighbours(described, leaders, 'pin', point)) n);
    IF NOT EXISTS (SELECT FROM unnest(reshaped) n WHERE n.feature_key = feature.feature_key
                   AND ST_DWithin(snakes._outline(n.geom), point, 0.01 / described.unit)) THEN
        PERFORM snakes._fail('55000', format('feature %s cannot reach the pin', feature.feature_key),
            'It would have to move a junction with a feature that is accepted or rejected, or in another table.',
            'Take that decision back with snakes.reopen, or set the pin further from the junction.');
    END IF;
    RETURN snakes._write_settled('pin', described, reshaped, ARRAY[(feature.feature_key, point, 'ok')::snakes._settled],
                                 closed, note);
END $$;
COMMENT ON FUNCTION snakes.pin IS
'Makes a line, or the outline of a polygon, pass through a point up to 100 m from it, now and in later runs. Its
surroundings are solved again with the settings of the layer''s watch or last run. Returns the run, which
snakes.revert_run undoes.';
