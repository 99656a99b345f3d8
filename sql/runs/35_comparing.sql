-- Comparing the solver's answers with what the layer has: which of them are written, and which flags stay open.

CREATE OR REPLACE FUNCTION snakes._clear_difference() RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 0.5;
COMMENT ON FUNCTION snakes._clear_difference IS
'Metres. A line that new lidar would move by less is left as it is: two flights over the same ground differ by as much.';

CREATE OR REPLACE FUNCTION snakes._differs(a geometry, b geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN NOT snakes._is_identical(a, b)
    AND ST_HausdorffDistance(snakes._outline(a), snakes._outline(b)) * unit > snakes._clear_difference();
COMMENT ON FUNCTION snakes._differs IS 'Whether two versions of a feature clearly differ.';

CREATE OR REPLACE FUNCTION snakes._flag_geom(flag jsonb, srid integer) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_SetSRID((flag ->> 'geom')::geometry, srid);
COMMENT ON FUNCTION snakes._flag_geom IS 'The stretch or point of a staged flag.';

CREATE OR REPLACE FUNCTION snakes._stage_kept(run snakes.runs) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    INSERT INTO snakes._staged (run_id, feature, source, feature_key, old_geom, status)
    SELECT f.run_id, f.feature, f.source, f.feature_key, f.geom, 'ok' FROM snakes._features f
    WHERE f.run_id = run.run_id AND f.role = 'kept'
$$;
COMMENT ON FUNCTION snakes._stage_kept IS
'Stages the features that a run keeps. snakes._carry_results gives them their status.';

CREATE OR REPLACE FUNCTION snakes._keep_unseen(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    UPDATE snakes._features f SET role = 'kept' FROM snakes._staged s
    WHERE f.run_id = run.run_id AND (s.run_id, s.feature) = (f.run_id, f.feature) AND f.role IN ('stale', 'compared')
      AND (s.status = 'no_data' OR s.flags @> '[{"code": "far_off"}]' AND NOT 'far_off' = ANY (f.codes))
      AND (SELECT c.status <> 'no_data' FROM snakes.changes c WHERE (c.run_id, c.feature_key) = (f.last_run_id, f.feature_key));

    -- A line that no lidar shows was placed by the others. With fewer of those, it would be placed less well.
    UPDATE snakes._features f SET role = 'kept' FROM snakes._staged s
    WHERE f.run_id = run.run_id AND (s.run_id, s.feature) = (f.run_id, f.feature) AND f.role = 'compared'
      AND s.status = 'not_found'
      AND (SELECT c.status = s.status FROM snakes.changes c WHERE (c.run_id, c.feature_key) = (f.last_run_id, f.feature_key))
      AND EXISTS (SELECT FROM snakes._staged o JOIN snakes._features g USING (run_id, feature)
                  WHERE o.run_id = run.run_id AND o.status = 'no_data' AND g.role = 'kept');

    WITH unseen AS MATERIALIZED (
        SELECT s.feature, ST_Collect(snakes._flag_geom(flag, layer.srid)) AS stretches, jsonb_agg(flag) AS flags
        FROM snakes._staged s JOIN snakes._features f USING (run_id, feature), jsonb_array_elements(s.flags) flag
        WHERE s.run_id = run.run_id AND f.role IN ('stale', 'compared') AND flag ->> 'code' = 'no_lidar'
          AND NOT EXISTS (
              SELECT FROM snakes.flags o
              WHERE (o.run_id, o.feature_key, o.code) = (f.last_run_id, f.feature_key, 'no_lidar')
                AND ST_DWithin(snakes._as_read(o.geom, layer.srid),
                               ST_PointOnSurface(ST_Segmentize(snakes._flag_geom(flag, layer.srid), 5 / layer.unit)),
                               run.search_radius / layer.unit))
        GROUP BY s.feature
    ), rest AS (
        SELECT u.*, (SELECT coalesce(jsonb_agg(flag), '[]') FROM jsonb_array_elements(s.flags) flag
                     WHERE NOT u.flags @> jsonb_build_array(flag)) AS other_flags
        FROM unseen u JOIN snakes._staged s ON s.run_id = run.run_id AND s.feature = u.feature
    )
    UPDATE snakes._staged s
    SET geom = snakes._with_stretches_of(coalesce(s.geom, s.old_geom), s.old_geom, r.stretches, layer.unit),
        flags = r.other_flags, status = CASE WHEN r.other_flags = '[]' AND s.status = 'review' THEN 'ok' ELSE s.status END,
        details = jsonb_build_object('geom', r.stretches::text)
    FROM rest r WHERE s.run_id = run.run_id AND s.feature = r.feature;
$$;
COMMENT ON FUNCTION snakes._keep_unseen IS
'Where a run lacks the lidar or the reach that an earlier one had, keeps that one''s result. `details` has the stretches.';

CREATE OR REPLACE FUNCTION snakes._unpaired(party snakes._party) RETURNS snakes._party
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    line CONSTANT geometry := CASE WHEN ST_NumGeometries(party.before) = 1 THEN ST_GeometryN(party.before, 1) END;
BEGIN
    IF ST_Dimension(line) = 1 AND ST_NPoints(line) = ST_NPoints(party.after) THEN
        party.before := ST_AddPoint(line, ST_EndPoint(line));
    END IF;
    RETURN party;
END $$;
COMMENT ON FUNCTION snakes._unpaired IS
'A leader whose versions differ in their number of vertices. With as many, they would be paired one by one as if they
had been dragged, which two answers of the solver have not.';

CREATE OR REPLACE FUNCTION snakes._keep_unchanged(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    -- Metres of height by which the bed of a stream must differ.
    clear_height CONSTANT double precision := 0.1;
    written snakes._party[];
    spare snakes._party[];
    moved snakes._reshaped[];
    drawn_in text[];
BEGIN
    SELECT coalesce(array_agg(party ORDER BY feature) FILTER (WHERE is_written), '{}'),
           coalesce(array_agg(party ORDER BY feature) FILTER (WHERE NOT is_written), '{}')
    INTO written, spare
    FROM (SELECT s.feature, ('#' || s.feature, 'leader', true, s.old_geom, s.geom)::snakes._party AS party,
                 f.role <> 'compared' OR snakes._differs(s.geom, s.old_geom, layer.unit)
                 OR (run.options -> 'heights' = 'true'
                     AND EXISTS (SELECT FROM ST_DumpPoints(s.geom) p
                                 WHERE abs(ST_Z(p.geom) - ST_Z(ST_3DClosestPoint(s.old_geom, p.geom)))
                                       * (snakes._survey(run.survey)).z_unit > clear_height)) IS TRUE AS is_written
          FROM snakes._staged s JOIN snakes._features f USING (run_id, feature)
          WHERE s.run_id = run.run_id AND f.role <> 'kept' AND NOT snakes._is_identical(s.geom, s.old_geom) OFFSET 0) answers;
    -- A line that would keep another from its answer is written too. Polygons that touch are written together.
    LOOP
        moved := ARRAY(SELECT ('#' || m.feature, m.geom, NULL)::snakes._reshaped
                       FROM snakes._moved_together(run, layer, ARRAY(SELECT snakes._unpaired(w) FROM unnest(written) w),
                                                   '{}', true) m);
        drawn_in := ARRAY(
            SELECT s.feature_key FROM unnest(spare) WITH ORDINALITY s WHERE s.ordinality IN (
                SELECT p.other FROM snakes._pairs_within(
                    ARRAY(SELECT w.before FROM unnest(written) w LEFT JOIN unnest(moved) m USING (feature_key)
                          WHERE ST_Dimension(w.before) = 2 OR snakes._differs(m.geom, w.after, layer.unit)),
                    ARRAY(SELECT s.before FROM unnest(spare) s),
                    snakes._option(run.options, 'snap_tolerance')::double precision / layer.unit + 1e-6, layer.unit) p));
        EXIT WHEN drawn_in = '{}';
        written := written || ARRAY(SELECT s FROM unnest(spare) s WHERE s.feature_key IN (SELECT unnest(drawn_in)));
        spare := ARRAY(SELECT s FROM unnest(spare) s WHERE s.feature_key NOT IN (SELECT unnest(drawn_in)));
    END LOOP;

    WITH results AS MATERIALIZED (
        SELECT substr(feature_key, 2)::integer AS feature, m.geom,
               (SELECT snakes._staged_flag('held_back', round((missed * layer.unit)::numeric, 3)::float8, p.geom)
                FROM ST_DumpPoints(m.geom) p, ST_Distance(p.geom, snakes._outline(w.after)) missed
                WHERE snakes._differs(m.geom, w.after, layer.unit) AND missed * layer.unit > snakes._clear_difference()
                ORDER BY missed DESC LIMIT 1) AS flag
        FROM unnest(written) w JOIN unnest(moved) m USING (feature_key)
    )
    UPDATE snakes._staged s
    SET geom = CASE WHEN NOT snakes._is_identical(r.geom, s.old_geom) THEN r.geom END,
        flags = s.flags || coalesce(r.flag, '[]'),
        status = CASE WHEN r.flag IS NOT NULL AND s.status = 'ok' THEN 'review' ELSE s.status END
    FROM snakes._staged o LEFT JOIN results r USING (feature)
    WHERE s.run_id = run.run_id AND o.run_id = run.run_id AND o.feature = s.feature;
END $$;
COMMENT ON FUNCTION snakes._keep_unchanged IS
'Unstages the answers that do not clearly differ from the layer, and joins the others to what stays.';

CREATE OR REPLACE FUNCTION snakes._vectors_between(before geometry, after geometry, start geometry, vectors real[])
RETURNS real[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT array_agg(v.value::real ORDER BY i, v.n)
    FROM generate_series(1, cardinality(vectors), 5) i,
         ST_ClosestPoint(snakes._outline(after), ST_Point(ST_XMin(start) + vectors[i] + vectors[i + 2],
                                                          ST_YMin(start) + vectors[i + 1] + vectors[i + 3], ST_SRID(after))) b,
         ST_ClosestPoint(CASE WHEN ST_Dimension(after) = 1 AND ST_DWithin(b, ST_Boundary(after), 0.01)
                              THEN ST_Boundary(before) ELSE snakes._outline(before) END, b) a,
         unnest(ARRAY[ST_X(a) - ST_XMin(before), ST_Y(a) - ST_YMin(before), ST_X(b) - ST_X(a), ST_Y(b) - ST_Y(a),
                      vectors[i + 4]]) WITH ORDINALITY v (value, n)
    WHERE a IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._vectors_between IS
'The shift vectors that lead from `start` to a geometry, made to begin where the feature was before this run.';

CREATE OR REPLACE FUNCTION snakes._compare_answers(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
BEGIN
    IF EXISTS (SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.role IN ('stale', 'compared')) THEN
        PERFORM snakes._keep_unseen(run, layer);
        PERFORM snakes._keep_unchanged(run, layer);
    END IF;
    -- To a rubber sheet, what an earlier run has put in place holds its surroundings.
    UPDATE snakes._staged s SET vectors = CASE
        WHEN s.geom IS NOT NULL AND f.role <> 'street' THEN snakes._vectors_between(s.old_geom, s.geom, f.start, s.vectors)
        WHEN (SELECT true FROM snakes._staged o WHERE o.run_id = run.run_id AND o.geom IS NOT NULL LIMIT 1)
        THEN (SELECT ARRAY[ST_X(p) - ST_XMin(s.old_geom), ST_Y(p) - ST_YMin(s.old_geom), 0, 0, 1]::real[]
              FROM ST_PointOnSurface(snakes._outline(s.old_geom)) p) END
    FROM snakes._features f
    WHERE s.run_id = run.run_id AND (f.run_id, f.feature) = (s.run_id, s.feature)
      AND (f.start IS NOT NULL OR f.role = 'street' OR (f.role <> 'new' AND s.geom IS NULL));
END $$;
COMMENT ON FUNCTION snakes._compare_answers IS 'Turns answers for the drawn map into changes to the layer as it is.';

CREATE OR REPLACE FUNCTION snakes._lies_on(flag geometry, feature geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT bool_or(ST_DWithin(p.geom, line, CASE ST_Dimension(flag) WHEN 0 THEN 5 ELSE 1 END / unit))
    FROM ST_DumpPoints(CASE WHEN ST_Dimension(flag) = 1 AND ST_Length(flag) > 0
                            THEN ST_LineInterpolatePoints(flag, 0.3) ELSE flag END) p, snakes._outline(feature) line
$$;
COMMENT ON FUNCTION snakes._lies_on IS 'Whether a feature still runs along part of a flagged stretch, or by a flagged point.';

CREATE OR REPLACE FUNCTION snakes._stays_open(flag snakes.flags, feature snakes._features, staged snakes._staged, unit double precision)
RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    place CONSTANT geometry := snakes._as_read(flag.geom, ST_SRID(feature.geom));
    -- The solver's silence says nothing of a move that it takes for part of the drawn map.
    was_asked_again CONSTANT boolean := feature.drawn_run_id <= (
        SELECT f.run_id FROM snakes.flags f WHERE f.flag_id = coalesce(flag.first_flag_id, flag.flag_id));
BEGIN
    RETURN CASE
        WHEN flag.code IN ('no_lidar', 'against_flow', 'other_table', 'seam', 'concurrent_edit') THEN false
        WHEN (staged.geom IS NOT NULL OR feature.role = 'new')
             AND NOT snakes._lies_on(place, coalesce(staged.geom, staged.old_geom), unit) THEN false
        WHEN flag.code = 'junction_moved' THEN staged.geom IS NULL OR feature.drawn IS NULL
        WHEN was_asked_again IS NOT TRUE OR flag.code IN ('new_crossing', 'self_crossing')
             OR ST_DWithin(place, snakes._flag_geom(staged.details, ST_SRID(place)), 5 / unit) THEN true
        ELSE flag.code NOT IN ('held_back', 'search_limit') AND NOT feature.has_new_evidence END;
END $$;
COMMENT ON FUNCTION snakes._stays_open IS
'Whether an open flag outlasts a run that has solved its feature without raising it. It does, unless new evidence has
settled it, the line has left it, or it was about the circumstances of the earlier run.';

CREATE OR REPLACE FUNCTION snakes._carry_results(run snakes.runs, layer snakes._layer, of_source integer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH earlier AS MATERIALIZED (
        SELECT s.feature, s AS staged, f AS snapshot, snakes._is_solved(f.role) AS is_solved, l.*,
               ARRAY(SELECT o FROM snakes._unclosed_flags(l.run_id, l.feature_key) o
                     -- Reversing a line is the remedy for against_flow.
                     WHERE o.code <> 'against_flow'
                        OR ST_Distance(ST_GeometryN(ST_Points(l.geom), 1), ST_GeometryN(ST_Points(s.old_geom), 1)) < 1e-6
                     ORDER BY o.flag_id) AS open
        FROM snakes._last_results(layer, ARRAY(SELECT s.feature_key FROM snakes._staged s
                                               WHERE s.run_id = run.run_id AND s.source = of_source)) l
        JOIN snakes._staged s ON s.run_id = run.run_id AND s.source = of_source AND s.feature_key = l.feature_key
        JOIN snakes._features f ON f.run_id = run.run_id AND f.feature = s.feature
        WHERE l.run_id IS NOT NULL OR NOT snakes._is_solved(f.role)
    ), merged AS MATERIALIZED (
        SELECT e.*, m.*
        FROM earlier e, LATERAL (
            -- A flag that is raised again keeps its place.
            WITH raised AS MATERIALIZED (
                SELECT flag, n, (SELECT coalesce(o.first_flag_id, o.flag_id) FROM unnest(e.open) o
                                 WHERE (o.code = 'against_flow') = (flag ->> 'code' = 'against_flow')
                                   AND ST_DWithin(snakes._as_read(o.geom, layer.srid), snakes._flag_geom(flag, layer.srid),
                                                  3 / layer.unit)
                                 ORDER BY o.code <> flag ->> 'code', o.flag_id LIMIT 1) AS first_flag_id
                FROM jsonb_array_elements((e.staged).flags) WITH ORDINALITY r (flag, n) WHERE e.is_solved
            )
            SELECT (SELECT coalesce(jsonb_agg(flag || jsonb_build_object('first_flag_id', first_flag_id) ORDER BY n), '[]')
                    FROM raised) AS new_flags,
                   (SELECT coalesce(jsonb_agg(snakes._carried_flag(o, layer.srid)), '[]') FROM unnest(e.open) o
                    WHERE NOT e.is_solved OR (
                        NOT EXISTS (SELECT FROM raised r WHERE r.first_flag_id = coalesce(o.first_flag_id, o.flag_id)
                                                           AND r.flag ->> 'code' = o.code)
                        AND snakes._stays_open(o, e.snapshot, e.staged, layer.unit))) AS old_flags) m
    )
    UPDATE snakes._staged s
    SET flags = m.old_flags || m.new_flags,
        status = CASE
            WHEN NOT m.is_solved THEN coalesce(m.status, s.status)
            WHEN s.status <> 'ok' THEN s.status
            WHEN m.old_flags <> '[]' AND m.status IS DISTINCT FROM 'ok' THEN 'review'
            -- A doubtful feature without flags is a place too.
            WHEN m.open = '{}' AND m.status = 'review' AND m.is_judged AND s.geom IS NULL AND NOT (m.snapshot).has_new_evidence
            THEN m.status ELSE 'ok' END,
        confidence = CASE WHEN m.is_solved THEN s.confidence ELSE m.confidence END,
        width = CASE WHEN m.is_solved THEN s.width ELSE m.width END,
        shift = CASE WHEN m.is_solved AND (s.geom IS NOT NULL OR (m.snapshot).role = 'new') THEN s.shift ELSE m.shift END
    FROM merged m WHERE s.run_id = run.run_id AND s.feature = m.feature
$$;
COMMENT ON FUNCTION snakes._carry_results IS
'Gives the staged features of one layer the flags that stay open, and those that are kept their whole earlier result.';

CREATE OR REPLACE FUNCTION snakes._record_solutions(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH runs AS MATERIALIZED (
        SELECT row_number() OVER () - 1 AS source, r.run_id FROM snakes._network_runs(run) r WHERE NOT run.dry_run
    ), solved AS (
        INSERT INTO snakes._solutions (run_id, feature_key, course, evidence, version)
        SELECT r.run_id, s.feature_key, snakes._course(s.old_geom, layer.unit), s.evidence, (SELECT snakes._version())
        FROM snakes._staged s JOIN runs r USING (source)
        JOIN snakes._features f ON f.run_id = run.run_id AND f.feature = s.feature
        WHERE s.run_id = run.run_id AND snakes._is_solved(f.role) AND s.evidence IS NOT NULL
    )
    INSERT INTO snakes._unwritten (run_id, are_unfinished, digests)
    SELECT r.run_id, true, u.digests
    FROM runs r, (SELECT array_agg(snakes._short_digest(f.geom)) AS digests FROM snakes._features f
                  WHERE f.run_id = run.run_id AND f.role = 'unfinished') u
    WHERE u.digests IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._record_solutions IS 'Stores what a later run needs to tell whether anything has changed.';

CREATE OR REPLACE FUNCTION snakes._settle_results(run snakes.runs, layers snakes._layer[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    FOR n IN 1..cardinality(layers) LOOP
        PERFORM snakes._carry_results(run, layers[n], n - 1)
        WHERE EXISTS (SELECT FROM snakes._earlier_runs(layers[n]))
           OR EXISTS (SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.role = 'street');
    END LOOP;
    PERFORM snakes._record_solutions(run, layers[1]);
END $$;
COMMENT ON FUNCTION snakes._settle_results IS
'The last step before an adaptation writes: earlier flags, and the record for the next run.';
