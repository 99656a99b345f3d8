-- Giving features another geometry outright, without tearing their junctions. Each such change is a run, so it has a
-- history and can be reverted.

CREATE OR REPLACE FUNCTION snakes._is_like(geom geometry, other geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN snakes._is_usable(geom, CASE ST_Dimension(other) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END, ST_SRID(other),
                         unit);
COMMENT ON FUNCTION snakes._is_like IS 'Whether a geometry is a usable line, or polygon, as the other one is.';

CREATE OR REPLACE FUNCTION snakes._streams_run(rivers snakes._layer) RETURNS snakes.runs
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT s FROM snakes.runs r JOIN snakes.runs s ON s.run_id = (r.options ->> 'streams_run')::bigint
    WHERE r.layer_id = (SELECT snakes._layer_id(rivers.relation)) AND r.state = 'done' AND NOT r.dry_run
      AND s.operation = 'follow_banks' AND s.run_by = r.run_by AND NOT snakes._is_dropped(s.layer_id)
    ORDER BY r.run_id DESC LIMIT 1
$$;
COMMENT ON FUNCTION snakes._streams_run IS 'The last run in which streams have followed a layer of rivers, or NULL.';

CREATE OR REPLACE FUNCTION snakes._ready_to_reshape(layer snakes._layer, keys text[]) RETURNS snakes._layer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    layers snakes._layer[] := layer || ARRAY(
        SELECT snakes._run_layer(s) FROM snakes._streams_run(layer) s WHERE s.run_id IS NOT NULL);
BEGIN
    layers := snakes._with_found_tables(layers, ARRAY(
        SELECT r.geom FROM snakes._rows(layer, snakes._keys_beside(
            layer, ARRAY(SELECT r.geom FROM snakes._rows(layer, keys) r), snakes._snap_tolerance(layer))) r
        WHERE ST_Dimension(r.geom) > 0 AND GeometryType(r.geom) !~ 'COLLECTION'
        ORDER BY r.feature_key <> ALL (keys)), snakes._last_adaptation(layer));
    PERFORM snakes._require_whole_network(layers[1]), snakes._await_editors(layers);
    RETURN layers[1];
END $$;
COMMENT ON FUNCTION snakes._ready_to_reshape IS
'Before a decision moves some features: waits for open edits, and returns the layer with the tables that join it there.';

CREATE OR REPLACE FUNCTION snakes._held_mouths(layer snakes._layer, moving geometry[]) RETURNS SETOF geometry
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    kind CONSTANT text := (snakes._last_adaptation(layer)).kind;
    boxes CONSTANT geometry[] := ARRAY(SELECT ST_Expand(ST_Envelope(g), 5 / layer.unit) FROM unnest(moving) g);
    streams snakes._layer;
    others geometry[];
BEGIN
    IF kind IN ('stream', 'river') THEN
        others := ARRAY(SELECT b.geom FROM snakes._across_banks(ARRAY[layer], kind, boxes) b
                        WHERE ST_Dimension(b.geom) <> ST_Dimension(moving[1]));
        streams := (SELECT snakes._run_layer(s) FROM snakes._streams_run(layer) s WHERE s.run_id IS NOT NULL);
        IF streams.name IS NOT NULL THEN
            streams.alive := format('%s AND NOT (%s)', streams.alive, snakes._undecided_sql(streams));
            others := others || ARRAY(SELECT r.geom FROM snakes._rows_near(streams, boxes) r WHERE ST_Dimension(r.geom) = 1);
        END IF;
        RETURN QUERY SELECT * FROM snakes._mouths(moving, others, (snakes._snap_tolerance(layer) + 0.002) / layer.unit,
                                                  layer.unit);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._held_mouths IS 'Where some streams end on a bank, or lines that cannot follow end on some rivers.';

CREATE OR REPLACE FUNCTION snakes._bystanders(layer snakes._layer, parties snakes._party[]) RETURNS snakes._party[]
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT (r.feature_key, 'held', false, r.geom, r.geom)::snakes._party
        FROM snakes._rows(layer, ARRAY(
                 SELECT unnest(snakes._keys_beside(
                     layer, ARRAY(SELECT p.before FROM unnest(parties) p WHERE p.role IN ('leader', 'follower')),
                     snakes._snap_tolerance(layer)))
                 EXCEPT SELECT p.feature_key FROM unnest(parties) p)) r
        WHERE snakes._is_like(ST_CurveToLine(r.geom), (parties[1]).before, layer.unit)
        UNION ALL
        SELECT DISTINCT (o.feature_key, 'held', false, o.geom, o.geom)::snakes._party
        FROM snakes._joined_rows_near(ARRAY[layer], ARRAY(SELECT ST_Expand(p.before, 5 / layer.unit) FROM unnest(parties) p)) o
        JOIN unnest(parties) p ON p.role IN ('leader', 'follower')
         AND ST_DWithin(p.before, o.geom, (SELECT snakes._snap_tolerance(layer) / layer.unit + 1e-6))
        WHERE snakes._is_like(o.geom, p.before, layer.unit)
            AND o.feature_key NOT IN (SELECT q.feature_key FROM unnest(parties) q)
        UNION ALL
        SELECT (snakes._joined_key(m), 'held', false, m, m)::snakes._party
        FROM snakes._held_mouths(layer, ARRAY(SELECT p.before FROM unnest(parties) p WHERE p.role IN ('leader', 'follower'))) m)
$$;
COMMENT ON FUNCTION snakes._bystanders IS 'The other rows, also of joined tables, that touch the leaders and followers, as held parties.';

CREATE OR REPLACE FUNCTION snakes._follow_reshaped(rivers snakes._layer, reshaped snakes._reshaped[]) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    earlier CONSTANT snakes.runs := snakes._streams_run(rivers);
    streams snakes._layer;
    before geometry[];
    after geometry[];
    run snakes.runs;
BEGIN
    IF earlier.run_id IS NULL THEN
        RETURN NULL;
    END IF;
    streams := snakes._run_layer(earlier);
    streams.found_tables := rivers.found_tables;
    SELECT array_agg(snakes._outline(r.geom)), array_agg(n.geom) INTO before, after
    FROM unnest(reshaped) n JOIN snakes._rows(rivers, ARRAY(SELECT n.feature_key FROM unnest(reshaped) n)) r USING (feature_key);
    IF snakes._keys_beside(streams, before, snakes._snap_tolerance(streams)) = '{}' THEN
        RETURN NULL;
    END IF;

    run := snakes._begin_run('follow_banks', streams, false, earlier.survey, 'stream');
    PERFORM snakes._add_rows_near(run, streams, before, snakes._snap_tolerance(streams) / streams.unit);
    PERFORM snakes._add_rows_near(run, streams, ARRAY(SELECT f.geom FROM snakes._features f WHERE f.run_id = run.run_id),
                                  snakes._snap_tolerance(streams) / streams.unit);
    PERFORM snakes._free_rows(run, streams);
    PERFORM snakes._require_snapshot(run.run_id, streams, 'LINESTRING');
    PERFORM snakes._follow_outlines(run, streams, before, after);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._follow_reshaped IS
'Before an operator gives rivers other outlines, stages the streams that last followed them. Returns their run, if any.';

CREATE OR REPLACE FUNCTION snakes._stage_reshaped(
    run snakes.runs, layer snakes._layer, reshaped snakes._reshaped[], subjects text[], decision text
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- Negative numbers keep clear of those of a snapshot.
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, geom, status, confidence, shift, width, flags)
    SELECT run.run_id, -row_number() OVER (ORDER BY feature_key), feature_key, r.geom,
           CASE WHEN NOT snakes._is_identical(n.geom, r.geom) THEN n.geom END,
           CASE WHEN s.key IS NOT NULL AND decision IS NOT NULL THEN decision
                WHEN r.status = 'ok' AND n.flags <> '[]' THEN 'review' ELSE coalesce(r.status, 'pending') END,
           r.confidence, r.shift, c.width,
           CASE WHEN coalesce(r.status, 'pending') = 'pending' THEN '[]' ELSE coalesce(f.flags, '[]') || n.flags END
    FROM unnest(reshaped) n
    JOIN snakes._rows(layer, ARRAY(SELECT n.feature_key FROM unnest(reshaped) n)) r USING (feature_key)
    LEFT JOIN unnest(subjects) s (key) ON s.key = feature_key
    LEFT JOIN LATERAL (
        SELECT c.run_id, c.width FROM snakes.changes c JOIN snakes.runs earlier USING (run_id)
        WHERE c.run_id = r.run_id AND c.feature_key = r.feature_key AND earlier.layer_id = run.layer_id
        OFFSET 0) c ON true,
    LATERAL (SELECT jsonb_agg(snakes._carried_flag(f, layer.srid) ORDER BY f.flag_id) AS flags
             FROM snakes._unclosed_flags(c.run_id, r.feature_key) f) f
    WHERE s.key IS NOT NULL OR NOT snakes._is_identical(n.geom, r.geom);
END $$;
COMMENT ON FUNCTION snakes._stage_reshaped IS
'Stages new geometries of locked rows, which keep their flags and measures. Subjects are staged even if they stay, and
get the status `decision` if there is one.';

CREATE OR REPLACE FUNCTION snakes._require_sound_polygons(run_id bigint, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    remedy CONSTANT text :=
        'Reject the whole polygon in one call with those around it, or edit them all in the layer itself.';
    -- Square metres. Less is the rounding of a vertex on a neighbour's side.
    sliver CONSTANT double precision := 0.001;
    fault record;
BEGIN
    SELECT s.feature_key INTO fault FROM snakes._staged s
    WHERE s.run_id = _require_sound_polygons.run_id AND NOT ST_IsValid(s.geom, 0) AND ST_IsValid(s.old_geom, 0)
    ORDER BY s.feature_key LIMIT 1;
    IF FOUND THEN
        PERFORM snakes._fail('22023', format('feature %s of layer %s would become invalid', fault.feature_key, layer.name),
            'Its outline would cross itself.', remedy);
    END IF;
    WITH moved AS (
        SELECT s.feature_key, s.old_geom, s.geom FROM snakes._staged s
        WHERE s.run_id = _require_sound_polygons.run_id AND s.geom IS NOT NULL
    ), around AS MATERIALIZED (
        SELECT * FROM (SELECT * FROM moved
                       UNION ALL
                       SELECT o.feature_key, o.geom, o.geom FROM snakes._rows_near(layer, ARRAY(SELECT geom FROM moved)) o
                       WHERE o.feature_key NOT IN (SELECT feature_key FROM moved)) everything
        WHERE ST_IsValid(old_geom, 0)
    ), restored AS (
        -- Two of these may overlap as they did in the map.
        SELECT s.feature_key FROM snakes._staged s WHERE s.run_id = _require_sound_polygons.run_id AND s.status = 'rejected'
        UNION SELECT r.feature_key FROM snakes._rows(layer, ARRAY(SELECT feature_key FROM around)) r WHERE r.status = 'rejected'
    )
    SELECT a.feature_key, b.feature_key AS other_key INTO fault
    FROM around a JOIN around b ON a.geom && b.geom AND a.feature_key <> b.feature_key
    WHERE a.feature_key IN (SELECT feature_key FROM moved)
      AND NOT (a.feature_key IN (TABLE restored) AND b.feature_key IN (TABLE restored))
      AND ST_Area(ST_Intersection(a.geom, b.geom)) * layer.unit ^ 2 > sliver
      AND ST_Area(ST_Intersection(a.old_geom, b.old_geom)) * layer.unit ^ 2 <= sliver
    ORDER BY 1, 2 LIMIT 1;
    IF FOUND THEN
        PERFORM snakes._fail('22023',
            format('feature %s of layer %s would overlap feature %s', fault.feature_key, layer.name, fault.other_key),
            'They do not overlap now.', remedy);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_sound_polygons IS 'Refuses staged polygons that would become invalid, or overlap another.';

CREATE OR REPLACE FUNCTION snakes._begin_reshaping(
    operation text, layer snakes._layer, reshaped snakes._reshaped[], options jsonb DEFAULT '{}'
) RETURNS snakes.runs
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._begin_run(operation, layer, options => jsonb_strip_nulls(options || jsonb_build_object(
        'streams_run', CASE WHEN operation <> 'accept_place' THEN snakes._follow_reshaped(layer, reshaped) END)))
$$;
COMMENT ON FUNCTION snakes._begin_reshaping IS 'Begins the run of a decision. The streams on reshaped rivers have one too.';

CREATE OR REPLACE FUNCTION snakes._finish_reshaping(run snakes.runs, layer snakes._layer, subjects text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    streams_run CONSTANT snakes.runs[] := ARRAY(SELECT s FROM snakes._linked_runs(run) s);
BEGIN
    IF EXISTS (SELECT FROM snakes._staged s WHERE s.run_id = run.run_id AND ST_Dimension(s.geom) = 2) THEN
        PERFORM snakes._require_sound_polygons(run.run_id, layer);
    END IF;
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent)
    SELECT run.run_id, 1, '{}', count(*), ST_Expand(ST_Extent(coalesce(s.geom, s.old_geom)), 1)::geometry
    FROM snakes._staged s WHERE s.run_id = run.run_id HAVING min(ST_Dimension(s.geom)) = 1;
    IF FOUND THEN
        PERFORM snakes._flag_crossings(run.run_id, ARRAY[layer]);
    END IF;
    PERFORM snakes._write_runs(run || streams_run, layer || ARRAY(SELECT snakes._run_layer(s) FROM unnest(streams_run) s),
                               CASE run.operation WHEN 'correct' THEN subjects ELSE '{}' END);
    PERFORM snakes._end_run(r, 0) FROM unnest(streams_run || run) r;
END $$;
COMMENT ON FUNCTION snakes._finish_reshaping IS 'Checks and writes what the run of a decision has staged, and ends it.';

CREATE OR REPLACE FUNCTION snakes._write_reshaped(
    operation text, layer snakes._layer, reshaped snakes._reshaped[], subjects text[] DEFAULT '{}',
    decision text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._begin_reshaping(operation, layer, reshaped);
BEGIN
    PERFORM snakes._stage_reshaped(run, layer, reshaped, subjects, decision);
    PERFORM snakes._finish_reshaping(run, layer, subjects);
END $$;
COMMENT ON FUNCTION snakes._write_reshaped IS
'Writes new geometries of locked rows as one run, and gives the subjects among them the status `decision`.';

CREATE OR REPLACE FUNCTION snakes._with_neighbours(
    layer snakes._layer, leaders snakes._party[], operation text, pin geometry DEFAULT NULL
) RETURNS snakes._reshaped[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- An operator who takes an end this many metres away has shortened or rerouted the line, not moved its junction.
    correction_reach CONSTANT double precision := 30;
    restores CONSTANT boolean := operation IN ('reject', 'reject_place');
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
    parties snakes._party[];
BEGIN
    -- A junction that an operator has drawn outranks an earlier decision on a neighbour. No other one does.
    parties := leaders || ARRAY(
        SELECT (r.feature_key,
                CASE WHEN NOT snakes._is_like(r.geom, (leaders[1]).before, layer.unit) THEN 'held'
                     WHEN operation = 'correct' OR NOT snakes._is_decided(r.status) THEN 'follower'
                     WHEN restores AND r.status = 'rejected' THEN 'restored' ELSE 'held' END,
                false, r.geom, coalesce(CASE WHEN restores THEN snakes._origin(of_layer, r) END, r.geom))::snakes._party
        FROM snakes._rows(layer, ARRAY(SELECT b.feature_key FROM unnest(snakes._bystanders(layer, leaders)) b
                                       WHERE b.feature_key <> snakes._joined_key(b.before)), true) r);
    RETURN snakes._move_junctions(layer, parties || snakes._bystanders(layer, parties),
        CASE operation WHEN 'correct' THEN correction_reach ELSE 'Infinity' END, operation NOT IN ('reject', 'correct'),
        ARRAY[pin], is_exact => operation NOT IN ('reject', 'correct'));
END $$;
COMMENT ON FUNCTION snakes._with_neighbours IS
'The geometries that a decision gives some locked rows, and the features joined to them, which it locks and bends.';
