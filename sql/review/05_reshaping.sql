-- Giving features another geometry outright, without tearing their junctions. Each such change is a run, so it has a
-- history and can be reverted.

CREATE OR REPLACE FUNCTION snakes._move_junctions_wkb(
    parties json, ties_before json, ties_after json, holds bytea, reach double precision, is_local boolean,
    unit double precision
) RETURNS TABLE (party integer, wkb bytea, flags jsonb)
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import review
    return review.move_junctions(parties, ties_before, ties_after, holds, reach, is_local, unit)
$python$;
COMMENT ON FUNCTION snakes._move_junctions_wkb IS 'The new geometry of each leader and follower.';

CREATE OR REPLACE FUNCTION snakes._snap_tolerance(layer snakes._layer) RETURNS double precision
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._option(coalesce(
        (SELECT w.options FROM snakes.watches w WHERE w.layer_id = snakes._layer_id(layer.relation)),
        (SELECT r.options FROM snakes.runs r
         WHERE r.layer_id = snakes._layer_id(layer.relation) AND r.operation = 'adapt_network' AND NOT r.dry_run
         ORDER BY r.run_id DESC LIMIT 1)), 'snap_tolerance')::double precision
$$;
COMMENT ON FUNCTION snakes._snap_tolerance IS 'The snap_tolerance of a layer''s watch or last run, in metres.';

CREATE OR REPLACE FUNCTION snakes._holds(layer snakes._layer, keys text[], staying geometry[]) RETURNS bytea
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT ST_AsBinary(ST_Collect(ST_Force2D(tip)))
    FROM (SELECT unnest(ARRAY[d.pins, d.settled]) FROM snakes._decided_places(layer, keys) d
          UNION ALL SELECT unnest(staying)) held (geom),
         ST_Dump(held.geom) part, unnest(ARRAY[coalesce(ST_StartPoint(part.geom), part.geom), ST_EndPoint(part.geom)]) tip
$$;
COMMENT ON FUNCTION snakes._holds IS
'The points at which a bend in some features must have ended: their pins, and the ends of their decided stretches and
of the geometries that are `staying`. It is the WKB of a multipoint, or NULL.';

CREATE OR REPLACE FUNCTION snakes._move_junctions(
    layer snakes._layer, parties snakes._party[], reach double precision, is_local boolean DEFAULT false,
    staying geometry[] DEFAULT '{}'
) RETURNS snakes._reshaped[]
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
DECLARE
    -- A ring has no end that could nearly meet another.
    tolerance CONSTANT double precision :=
        CASE ST_Dimension((parties[1]).before) WHEN 1 THEN snakes._snap_tolerance(layer) / layer.unit ELSE 0 END;
    before geometry[];
    after geometry[];
    described json;
BEGIN
    SELECT array_agg(snakes._outline(p.before)), array_agg(snakes._outline(p.after)),
           json_agg(json_build_array(p.role, p.is_subject, encode(ST_AsBinary(ST_CurveToLine(p.before)), 'hex'),
                                     encode(ST_AsBinary(ST_CurveToLine(p.after)), 'hex')))
    INTO before, after, described FROM unnest(parties) p;
    RETURN ARRAY(
        SELECT (p.feature_key, ST_GeomFromWKB(m.wkb, layer.srid), m.flags)::snakes._reshaped
        FROM snakes._move_junctions_wkb(
                 described, (SELECT coalesce(json_agg(t), '[]') FROM snakes._ties(before, tolerance) t),
                 (SELECT coalesce(json_agg(t), '[]') FROM snakes._ties(after, tolerance) t),
                 snakes._holds(layer, ARRAY(SELECT p.feature_key FROM unnest(parties) p WHERE p.role <> 'held'), staying),
                 reach / layer.unit, is_local, layer.unit) m
        JOIN unnest(parties) WITH ORDINALITY p ON p.ordinality = m.party);
END $$;
COMMENT ON FUNCTION snakes._move_junctions IS
'The new geometries of the leaders and followers. A junction that would move further than `reach` metres is let go.
If the change `is_local`, only junctions that a leader has left are moved, and followers bend briefly and get no flag.';

CREATE OR REPLACE FUNCTION snakes._is_like(geom geometry, other geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN snakes._is_usable(geom, CASE ST_Dimension(other) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END, ST_SRID(other),
                         unit);
COMMENT ON FUNCTION snakes._is_like IS 'Whether a geometry is a usable line, or polygon, as the other one is.';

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
        WHERE snakes._is_like(o.geom, p.before, layer.unit) AND o.feature_key NOT IN (SELECT q.feature_key FROM unnest(parties) q))
$$;
COMMENT ON FUNCTION snakes._bystanders IS 'The other rows, also of joined tables, that touch the leaders and followers, as held parties.';

CREATE OR REPLACE FUNCTION snakes._follow_reshaped(rivers snakes._layer, reshaped snakes._reshaped[]) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    earlier CONSTANT snakes.runs := (
        SELECT s FROM snakes.runs r JOIN snakes.runs s ON to_jsonb(s.run_id) = r.options -> 'streams_run'
        WHERE r.layer_id = snakes._layer_id(rivers.relation) AND r.state = 'done' AND NOT r.dry_run
          AND s.operation = 'follow_banks' AND s.run_by = r.run_by AND NOT snakes._is_dropped(s.layer_id)
        ORDER BY r.run_id DESC LIMIT 1);
    streams snakes._layer;
    banks snakes._party;
    run snakes.runs;
    parties snakes._party[];
BEGIN
    IF earlier.run_id IS NULL THEN
        RETURN NULL;
    END IF;
    streams := snakes._run_layer(earlier);
    -- The outlines lead as one line without a key.
    SELECT NULL, 'leader', true, ST_CollectionExtract(ST_Collect(ST_Force2D(snakes._outline(r.geom))), 2),
           ST_CollectionExtract(ST_Collect(ST_Force2D(snakes._outline(n.geom))), 2)
    INTO banks
    FROM unnest(reshaped) n JOIN snakes._rows(rivers, ARRAY(SELECT n.feature_key FROM unnest(reshaped) n)) r USING (feature_key);
    IF snakes._keys_beside(streams, ARRAY[banks.before], snakes._snap_tolerance(streams)) = '{}' THEN
        RETURN NULL;
    END IF;

    run := snakes._begin_run('follow_banks', streams, false, earlier.survey, 'stream');
    PERFORM snakes._add_rows_near(run, streams, ARRAY[banks.before], snakes._snap_tolerance(streams) / streams.unit);
    PERFORM snakes._add_rows_near(run, streams, ARRAY(SELECT f.geom FROM snakes._features f WHERE f.run_id = run.run_id),
                                  snakes._snap_tolerance(streams) / streams.unit);
    PERFORM snakes._free_rows(run, streams);
    PERFORM snakes._require_snapshot(run.run_id, streams, 'LINESTRING');
    parties := banks || ARRAY(
        SELECT (f.feature_key, CASE WHEN f.block IS NULL THEN 'held' ELSE 'follower' END, false, f.geom,
                coalesce(snakes._origin(run.layer_id, (f.feature_key, f.geom, NULL, NULL, NULL, NULL)), f.geom))::snakes._party
        FROM snakes._features f WHERE f.run_id = run.run_id ORDER BY f.feature);
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, geom, shift)
    SELECT f.run_id, f.feature, f.feature_key, f.geom, n.geom,
           round((ST_HausdorffDistance(f.geom, n.geom) * streams.unit)::numeric, 3)
    FROM unnest(snakes._move_junctions(streams, parties, 'Infinity')) n JOIN snakes._features f USING (feature_key)
    WHERE f.run_id = run.run_id AND NOT snakes._is_identical(f.geom, n.geom);
    PERFORM snakes._write_changes(run, streams);
    RETURN (snakes._end_run(run, 0)).run_id;
END $$;
COMMENT ON FUNCTION snakes._follow_reshaped IS
'Before an operator gives rivers other outlines, takes along the streams that last followed them. Returns the run, if any.';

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
    LATERAL (SELECT jsonb_agg(snakes._staged_flag(f.code, f.value, snakes._as_read(f.geom, layer.srid),
                                                  snakes._as_read(f.proposal, layer.srid))
                              || jsonb_build_object('first_flag_id', coalesce(f.first_flag_id, f.flag_id))
                              ORDER BY f.flag_id) AS flags
             FROM snakes.flags f
             WHERE f.run_id = c.run_id AND f.feature_key = r.feature_key AND NOT EXISTS (
                 SELECT FROM snakes._place_flags g
                 WHERE (g.feature_key, g.run_id, g.flag_id) = (f.feature_key, f.run_id, f.flag_id) AND g.is_closed)) f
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
        'streams_run', CASE WHEN ST_Dimension((reshaped[1]).geom) = 2 AND operation <> 'accept_place'
                            THEN snakes._follow_reshaped(layer, reshaped) END)))
$$;
COMMENT ON FUNCTION snakes._begin_reshaping IS 'Begins the run of a decision. The streams on reshaped rivers go first.';

CREATE OR REPLACE FUNCTION snakes._finish_reshaping(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    IF EXISTS (SELECT FROM snakes._staged s WHERE s.run_id = run.run_id AND ST_Dimension(s.geom) = 2) THEN
        PERFORM snakes._require_sound_polygons(run.run_id, layer);
    END IF;
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent)
    SELECT run.run_id, 1, '{}', count(*), ST_Expand(ST_Extent(coalesce(s.geom, s.old_geom)), 1)::geometry
    FROM snakes._staged s WHERE s.run_id = run.run_id HAVING min(ST_Dimension(s.geom)) = 1;
    IF FOUND THEN
        PERFORM snakes._flag_crossings(run.run_id, layer);
    END IF;
    PERFORM snakes._write_changes(run, layer);
    PERFORM snakes._end_run(run, 0);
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
    PERFORM snakes._finish_reshaping(run, layer);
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
        ARRAY[pin]);
END $$;
COMMENT ON FUNCTION snakes._with_neighbours IS
'The geometries that a decision gives some locked rows, and the features joined to them, which it locks and bends.';
