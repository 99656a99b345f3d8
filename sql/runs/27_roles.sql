-- What a run that adapts does with each feature of its snapshot. A result follows from the map as it was drawn, the
-- lidar and the decisions, so a feature is solved again only if one of those has changed. `role` says how:
--
--     new         No run has seen it as it is. It is solved from there, and written.
--     stale       It is asked for in another way, or was held by a line that may now move. It is solved again, and written.
--     compared    Its evidence may be new. It is solved again, and written only if the answer clearly differs.
--     kept        Nothing has changed. It keeps its geometry, its status and its flags.
--     street      It is kept, but a new line ends on it, and that junction may slide along it.
--     context     It is not selected, but is solved along, so that the solver sees the map as the first run did.
--     unfinished  It is not selected and holds its junctions, although it is still to be adapted itself.
--
-- Any other feature has no role. `drawn` is the geometry that the run `drawn_run_id` was given, before any adaptation.
-- `last_run_id` is the run that last solved the feature, and `codes` are those of its open flags.

CREATE OR REPLACE FUNCTION snakes._is_solved(role text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (role IN ('new', 'stale', 'compared')) IS TRUE;
COMMENT ON FUNCTION snakes._is_solved IS 'Whether a run takes the solver''s answer for a feature with this role.';

CREATE OR REPLACE FUNCTION snakes._is_selected(role text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (role IN ('new', 'stale', 'compared', 'kept', 'street')) IS TRUE;
COMMENT ON FUNCTION snakes._is_selected IS 'Whether a feature with this role belongs to the selection of its run.';

CREATE OR REPLACE FUNCTION snakes._version() RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT e.extversion FROM pg_extension e WHERE e.extname = 'pgsnakes');
COMMENT ON FUNCTION snakes._version IS 'The version of the extension, and so of its solver.';

CREATE OR REPLACE FUNCTION snakes._solver_options(run snakes.runs) RETURNS jsonb
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT jsonb_strip_nulls(run.options) - ARRAY(SELECT o.name FROM snakes._options o) - '{streams_run,part_runs}'::text[]
           || jsonb_build_object('kind', run.kind)
$$;
COMMENT ON FUNCTION snakes._solver_options IS 'The kind of a run and its options for the solver.';

CREATE OR REPLACE FUNCTION snakes._trace_features(run snakes.runs, layer snakes._layer, of_source integer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH own AS MATERIALIZED (
        SELECT f AS whole, f.* FROM snakes._features f WHERE f.run_id = run.run_id AND f.source = of_source
    ), lists AS MATERIALIZED (
        SELECT array_agg(feature_key) AS keys, array_agg(geom) AS geoms FROM own
    ), past AS MATERIALIZED (
        SELECT o.whole, o.feature, o.block, p.*, l.is_judged, s.course, s.evidence, s.version,
               ARRAY(SELECT f.code FROM snakes._unclosed_flags(l.run_id, l.feature_key) f) AS codes
        FROM own o
        JOIN (SELECT l.* FROM lists, snakes._last_results(layer, keys) l) l USING (feature_key)
        JOIN (SELECT p.* FROM lists, snakes._adapted_past(layer, keys, geoms) p) p USING (feature_key)
        LEFT JOIN LATERAL (SELECT * FROM snakes._solutions s
                           WHERE (s.run_id, s.feature_key) = (p.last_run_id, p.feature_key) OFFSET 0) s ON true
    ), earlier AS MATERIALIZED (
        SELECT r.run_id, snakes._solver_options(r) <> snakes._solver_options(run) AS has_other_method,
               (r.search_radius, r._looks_far, snakes._option(r.options, 'snap_tolerance')::float8)
               <> (run.search_radius, run._looks_far, snakes._option(run.options, 'snap_tolerance')::float8)
               AS has_other_reach,
               r.search_radius
        FROM snakes.runs r WHERE r.run_id IN (SELECT last_run_id FROM past)
    ), today AS MATERIALIZED (
        -- The lidar is compared as far out as the earlier run looked.
        SELECT d.*
        FROM (SELECT last_run_id AS run_id, array_agg(whole) AS features, array_agg(course) AS courses FROM past
              WHERE block IS NOT NULL AND ST_SRID(course) = layer.srid GROUP BY 1) g
        JOIN earlier e USING (run_id),
             snakes._evidence_digests(run, g.features, g.courses, e.search_radius) d
    )
    UPDATE snakes._features f
    SET drawn = p.drawn, drawn_run_id = p.drawn_run_id,
        has_new_evidence = (t.evidence <> p.evidence OR ST_SRID(p.course) <> layer.srid) IS TRUE,
        role = CASE
            WHEN f.block IS NULL THEN NULL
            WHEN NOT p.is_judged OR e.has_other_method OR 'concurrent_edit' = ANY (p.codes) THEN 'stale'
            WHEN t.evidence = p.evidence AND p.version = snakes._version() AND NOT e.has_other_reach THEN 'kept'
            ELSE 'compared' END,
        last_run_id = p.last_run_id, codes = p.codes
    FROM past p JOIN earlier e ON e.run_id = p.last_run_id LEFT JOIN today t USING (feature)
    WHERE f.run_id = run.run_id AND f.feature = p.feature
$$;
COMMENT ON FUNCTION snakes._trace_features IS
'Gives the features of one layer in a snapshot their past, and the role that follows from it.';

CREATE OR REPLACE FUNCTION snakes._mark_unfinished(run snakes.runs, layers snakes._layer[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    layer snakes._layer;
BEGIN
    UPDATE snakes._features f SET role = 'unfinished' WHERE f.run_id = run.run_id AND f.source = -1;
    FOR n IN 1..cardinality(layers) LOOP
        layer := layers[n];
        EXECUTE format($q$
            UPDATE snakes._features f SET role = 'unfinished'
            WHERE f.run_id = $1 AND f.source = $2 AND f.block IS NULL
              AND (f.last_run_id IS NULL
                   OR EXISTS (SELECT FROM snakes._unwritten b WHERE b.run_id = f.last_run_id AND b.are_unfinished))
              AND (SELECT true FROM %s t WHERE %s LIMIT 1)
        $q$, layer.name, concat_ws(' AND ', snakes._key_is_sql(layer, 'f.feature_key'), snakes._undecided_sql(layer),
                                   snakes._kind_sql(layer, run.kind, CASE run.kind WHEN 'river' THEN 'POLYGON' END)))
        USING run.run_id, n - 1;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._mark_unfinished IS
'Marks the fixed features that no run has adapted, or only while others were in its way, and those of other tables.';

CREATE OR REPLACE FUNCTION snakes._release_held(run snakes.runs, unit double precision) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH features AS MATERIALIZED (
        SELECT row_number() OVER (ORDER BY f.feature) AS n, f.* FROM snakes._features f WHERE f.run_id = run.run_id
    ), freed AS MATERIALIZED (
        SELECT DISTINCT b.run_id
        FROM snakes._unwritten b, unnest(b.digests) digest
        WHERE b.are_unfinished AND b.run_id IN (SELECT last_run_id FROM features WHERE role IN ('kept', 'compared'))
          AND digest IN (SELECT snakes._short_digest(unnest(ARRAY[geom, drawn])) FROM features WHERE block IS NOT NULL)
    ), held AS MATERIALIZED (
        SELECT array_agg(feature) AS features, array_agg(geom) AS geoms FROM features
        WHERE role IN ('kept', 'compared') AND codes && '{held_back,other_table}'
    ), holders AS MATERIALIZED (
        SELECT h.features[p.one] AS feature, bool_or(f.role IN ('new', 'stale')) AS will_move,
               bool_or(f.role = 'compared') AS may_move,
               bool_or(f.source < 0) AS has_other_table
        FROM held h, snakes._pairs_within(h.geoms, ARRAY(SELECT geom FROM features WHERE h.geoms IS NOT NULL ORDER BY n),
                                          snakes._option(run.options, 'snap_tolerance')::float8 / unit + 1e-6, unit) p
        JOIN features f ON f.n = p.other GROUP BY 1
    ), released AS (
        SELECT o.feature, CASE
            WHEN o.last_run_id IN (TABLE freed) OR ('held_back' = ANY (o.codes) AND h.will_move)
                 OR ('other_table' = ANY (o.codes) AND NOT h.has_other_table) THEN 'stale'
            WHEN 'held_back' = ANY (o.codes) AND h.may_move THEN 'compared' END AS role
        FROM features o LEFT JOIN holders h USING (feature) WHERE o.role IN ('kept', 'compared')
    )
    UPDATE snakes._features f SET role = r.role FROM released r
    WHERE f.run_id = run.run_id AND f.feature = r.feature AND r.role IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._release_held IS
'Has features solved again that were solved while a line held them which no longer does.';

CREATE OR REPLACE FUNCTION snakes._add_context(run snakes.runs, layers snakes._layer[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    layer snakes._layer;
BEGIN
    -- A feature of no block is solved in all that see it, and belongs to none.
    FOR n IN 1..cardinality(layers) LOOP
        layer := layers[n];
        EXECUTE format($q$
            UPDATE snakes._features f SET role = 'context'
            WHERE f.run_id = $1 AND f.source = $2 AND f.block IS NULL AND f.role IS NULL AND f.drawn IS NOT NULL
              AND (SELECT true FROM %s t WHERE %s AND %s LIMIT 1)
        $q$, layer.name, snakes._key_is_sql(layer, 'f.feature_key'), snakes._undecided_sql(layer))
        USING run.run_id, n - 1;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._add_context IS 'Lets the solver see the adapted features around a selection as they were drawn.';

CREATE OR REPLACE FUNCTION snakes._assign_roles(
    run snakes.runs, layers snakes._layer[], afresh text[] DEFAULT '{}', streets text[] DEFAULT '{}'
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    unit CONSTANT double precision := (layers[1]).unit;
    has_past boolean := false;
BEGIN
    UPDATE snakes._features f SET role = 'new' WHERE f.run_id = run.run_id AND f.block IS NOT NULL;
    FOR n IN 1..cardinality(layers) LOOP
        CONTINUE WHEN NOT EXISTS (SELECT FROM snakes._earlier_runs(layers[n]));
        PERFORM snakes._trace_features(run, layers[n], n - 1);
        has_past := true;
    END LOOP;
    PERFORM snakes._mark_unfinished(run, layers);
    PERFORM snakes._release_held(run, unit) WHERE has_past;
    UPDATE snakes._features f SET role = CASE WHEN f.feature_key = ANY (streets) THEN 'street' ELSE 'stale' END
    WHERE f.run_id = run.run_id AND f.block IS NOT NULL
      AND (f.feature_key = ANY (streets) OR (f.feature_key = ANY (afresh) AND f.role <> 'new'));
    IF NOT has_past OR EXISTS (SELECT FROM snakes._features f
                               WHERE f.run_id = run.run_id AND f.role IN ('stale', 'compared')
                                   AND f.feature_key <> ALL (afresh)) THEN
        PERFORM snakes._add_context(run, layers) WHERE has_past AND run.operation = 'adapt_network';
        RETURN;
    END IF;

    -- What people have drawn on an adapted map is solved against that map as it is.
    WITH lines AS MATERIALIZED (
        SELECT array_agg(f.geom) FILTER (WHERE f.role = 'new') AS drawn,
               array_agg(f.geom) FILTER (WHERE f.role = 'kept') AS kept,
               array_agg(f.feature) FILTER (WHERE f.role = 'kept') AS features,
               snakes._option(run.options, 'snap_tolerance')::double precision / unit + 1e-6 AS tolerance
        FROM snakes._features f WHERE f.run_id = run.run_id AND run.operation = 'adapt_network'
    )
    UPDATE snakes._features f SET role = 'street'
    WHERE f.run_id = run.run_id AND f.feature = ANY (ARRAY(
        SELECT l.features[e.other] FROM lines l, snakes._ends_near(l.drawn, l.kept, l.tolerance, unit) e
        WHERE l.drawn IS NOT NULL AND NOT ST_DWithin(ST_Boundary(l.kept[e.other]), e.place, l.tolerance)));
    UPDATE snakes._features f SET block = NULL WHERE f.run_id = run.run_id AND f.role = 'kept';
END $$;
COMMENT ON FUNCTION snakes._assign_roles IS
'Gives each feature of a snapshot its role. Those whose keys are `afresh` are stale, and `streets` keep their course.';
