-- Measuring roads block by block.

CREATE OR REPLACE FUNCTION snakes._block_centrelines(run_id bigint, block integer) RETURNS TABLE (wkb bytea)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off AS $$
    SELECT c.wkb
    FROM snakes._run(run_id) run, snakes._block_members(run.run_id, block) f, LATERAL (
        SELECT decode(s.details ->> 'centreline', 'hex') FROM snakes._staged s
        WHERE (s.run_id, s.feature) = (f.run_id, f.feature) AND f.block < _block_centrelines.block
        UNION ALL
        (SELECT ST_AsBinary(m.centreline) FROM snakes._measures m JOIN snakes.runs r USING (run_id)
         WHERE f.block IS NULL AND m.feature_key = f.feature_key AND m.digest = snakes._digest(f.geom)
           AND (r.layer_id, r.survey, r.state) = (run.layer_id, run.survey, 'done')
         ORDER BY m.run_id DESC LIMIT 1)) c (wkb)
    WHERE c.wkb IS NOT NULL ORDER BY f.feature
$$;
COMMENT ON FUNCTION snakes._block_centrelines IS
'The 3D centrelines that earlier blocks and runs have given the members of a block.';

CREATE OR REPLACE FUNCTION snakes._store_measures(run_id bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    -- A buffer of nothing mends a ring that loops on the inside of a bend.
    INSERT INTO snakes._measures (run_id, feature_key, digest, width, measured_share, left_kind, right_kind, grade,
        max_grade, cross_slope, curvature, max_curvature, length_3d, centreline, outline, left_border, right_border,
        origin, sections)
    SELECT f.run_id, f.feature_key, snakes._digest(f.old_geom), r.width, r.measured_share, r.left_kind, r.right_kind,
           r.grade, r.max_grade, r.cross_slope, r.curvature, r.max_curvature, r.length_3d, ST_SetSRID(r.centreline, srid),
           ST_Multi(ST_SetSRID(ST_Buffer(r.outline, 0), srid)), ST_SetSRID(r.left_border, srid),
           ST_SetSRID(r.right_border, srid), ST_Point(ST_XMin(f.old_geom), ST_YMin(f.old_geom), srid), r.sections
    FROM snakes._staged f, jsonb_populate_record(NULL::snakes._measures, f.details) r, ST_SRID(f.old_geom) srid
    WHERE f.run_id = _store_measures.run_id AND NOT f.details ? 'same_as' ORDER BY f.feature;
    INSERT INTO snakes._measures OVERRIDING USER VALUE
    SELECT again.* FROM snakes._staged f JOIN snakes._measures m ON m.measure_id = (f.details -> 'same_as')::bigint,
         jsonb_populate_record(m, jsonb_build_object('run_id', f.run_id)) again
    WHERE f.run_id = _store_measures.run_id ORDER BY f.feature;
$$;
COMMENT ON FUNCTION snakes._store_measures IS 'Stores the staged measurements.';

CREATE OR REPLACE FUNCTION snakes._grade_edges(layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    edges CONSTANT regclass := (
        SELECT e.oid FROM pg_class l JOIN pg_class e ON e.relnamespace = l.relnamespace AND e.relname = l.relname || '_edges'
        WHERE l.oid = layer.relation AND obj_description(e.oid, 'pg_class') LIKE 'Made by snakes.build_topology%');
    measured CONSTANT integer := (
        SELECT l.layer_id FROM snakes.layers l JOIN snakes.runs r USING (layer_id)
        WHERE l.layer = layer.relation AND r.operation = 'measure_roads' LIMIT 1);
BEGIN
    IF edges IS NULL OR measured IS NULL THEN
        RETURN;
    ELSIF NOT (has_table_privilege(edges, 'UPDATE') AND has_table_privilege(edges, 'SELECT')) THEN
        RAISE NOTICE 'table % keeps its grades', edges USING DETAIL = 'This role may not update it.',
            HINT = 'Its owner gets the new ones with snakes.build_topology.';
        RETURN;
    END IF;
    -- Each segment of a centreline goes to the edge of its feature that it lies on, if the edge is not out of date.
    EXECUTE format($q$
        WITH edges AS MATERIALIZED (
            SELECT e.id, e.feature_key, snakes._as_read(e.geom, $3) AS geom FROM %1$s e
        ), segments AS (
            SELECT m.feature_key, m.measure_id, d.path, ST_Centroid(d.geom) AS middle, ST_Length(d.geom) * $2 AS run,
                   (ST_Z(ST_EndPoint(d.geom)) - ST_Z(ST_StartPoint(d.geom))) * s.z_unit AS rise
            FROM snakes._latest_measures m
            JOIN snakes.surveys s ON s.name = m.survey, ST_DumpSegments(snakes._as_read(m.centreline, $3)) d
            WHERE m.layer_id = $1
        ), assigned AS (
            SELECT DISTINCT ON (s.measure_id, s.path) e.id, s.run, s.rise
            FROM segments s JOIN edges e ON e.feature_key::text = s.feature_key
            WHERE ST_DWithin(e.geom, s.middle, 0.5 / $2)
            ORDER BY s.measure_id, s.path, ST_Distance(e.geom, s.middle)
        ), graded AS (
            SELECT e.id, 100 * sum(a.rise) / nullif(sum(a.run), 0) AS grade,
                   sum(sqrt(a.run ^ 2 + a.rise ^ 2)) / nullif(sum(a.run), 0) * ST_Length(e.geom) * $2 AS length_3d,
                   sum(a.run) >= 0.8 * ST_Length(e.geom) * $2 AS is_known
            FROM edges e LEFT JOIN assigned a USING (id) GROUP BY e.id, e.geom
        )
        UPDATE %1$s e
        SET grade = CASE WHEN g.is_known THEN g.grade END, length_3d = CASE WHEN g.is_known THEN g.length_3d END
        FROM graded g WHERE g.id = e.id
    $q$, snakes._relation_name(edges)) USING measured, layer.unit, layer.srid;
END $$;
COMMENT ON FUNCTION snakes._grade_edges IS 'Fills grade and length_3d in the edge table of a measured layer, if it has one.';

CREATE OR REPLACE FUNCTION snakes._plan_measuring(layer regclass, survey text, area geometry, ids text[], options jsonb)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._begin_reading('measure_roads', layer, survey, area, ids, NULL, options);
    earlier CONSTANT bigint := snakes._repeat_reading(run);
    next snakes._blocks;
    count CONSTANT integer := (SELECT max(b.block) FROM snakes._blocks b WHERE b.run_id = run.run_id);
BEGIN
    IF earlier IS NOT NULL THEN
        INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, details)
        SELECT f.run_id, f.feature, f.feature_key, f.geom, jsonb_build_object('same_as', (
            SELECT m.measure_id FROM snakes._measures m WHERE (m.feature_key, m.run_id) = (f.feature_key, earlier)))
        FROM snakes._features f WHERE f.run_id = run.run_id;
        RETURN run.run_id;
    END IF;
    -- Blocks that do not meet get the same round, and are numbered by it, so that several workers have something to do.
    FOR next IN SELECT * FROM snakes._blocks b WHERE b.run_id = run.run_id ORDER BY b.block LOOP
        UPDATE snakes._blocks b SET block = b.block + count * (
            SELECT min(round) FROM generate_series(1, count) round WHERE round NOT IN (
                SELECT (o.block - 1) / count FROM snakes._blocks o WHERE o.run_id = run.run_id AND o.extent && next.extent))
        WHERE (b.run_id, b.block) = (run.run_id, next.block);
    END LOOP;
    WITH ranked AS MATERIALIZED (
        SELECT b.block, row_number() OVER (ORDER BY b.block) AS rank FROM snakes._blocks b WHERE b.run_id = run.run_id
    ), features AS (
        UPDATE snakes._features f SET block = r.rank FROM ranked r
        WHERE f.run_id = run.run_id AND f.block = mod(r.block - 1, count) + 1
    )
    UPDATE snakes._blocks b SET block = r.rank FROM ranked r WHERE (b.run_id, b.block) = (run.run_id, r.block);
    -- A junction has one height, which the first block that reaches it sets.
    UPDATE snakes._blocks b
    SET waits_for = ARRAY(SELECT DISTINCT f.block FROM snakes._block_members(b.run_id, b.block) f WHERE f.block < b.block)
    WHERE b.run_id = run.run_id;
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_measuring IS 'Begins a run of measure_roads, and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._measure_summary(run_id bigint) RETURNS snakes.measure_summary
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT _measure_summary.run_id, count(*), count(m.width), count(m.centreline),
           percentile_disc(0.5) WITHIN GROUP (ORDER BY m.width), snakes._seconds(snakes._run(_measure_summary.run_id))
    FROM snakes._measures m WHERE m.run_id = _measure_summary.run_id
$$;
COMMENT ON FUNCTION snakes._measure_summary IS 'What a run of measure_roads found.';

CREATE OR REPLACE FUNCTION snakes._finish_measuring(run_id bigint) RETURNS snakes.measure_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
BEGIN
    PERFORM snakes._store_measures(run_id);
    PERFORM snakes._close_run(run, count(*), 0, 0, 0) FROM snakes._measures m WHERE m.run_id = run.run_id;
    PERFORM snakes._create_measure_views(run), snakes._grade_edges(snakes._run_layer(run));
    RETURN snakes._measure_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_measuring IS 'Stores the measurements, and ends the run.';

CREATE OR REPLACE FUNCTION snakes._verb_measure_roads() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('measured', false, '_plan_measuring', NULL, '_finish_measuring', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_measure_roads IS 'The steps of measure_roads.';

CREATE OR REPLACE FUNCTION @extschema@.measure_roads(
    layer regclass,
    survey text DEFAULT NULL,
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    options jsonb DEFAULT '{}'
) RETURNS snakes.measure_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_measuring(snakes._solve_blocks(snakes._plan_measuring(layer, survey, area, ids::text[], options)));
END $$;
COMMENT ON FUNCTION @extschema@.measure_roads IS
'Measures the width, borders, slopes, curvature and heights of the roads in a layer, and leaves the layer as it is. The
results are in the views <layer>_measures, _outlines, _borders and _sections, and in grade and length_3d of
<layer>_edges. Only features that meet `area` and whose keys are in `ids` are measured.

The views are filters on snakes.road_measures, road_borders and road_sections, which serve a role that cannot create
views. The options are geometry_column, width_column, snap_tolerance and block_size. A deck that is in neither the DTM
nor the DSM takes its height from both ends. Where the layer marks no bridge or tunnel, cliffs of over 35 % on both
sides tell one.';
