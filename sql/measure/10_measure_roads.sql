-- Measuring roads block by block.

CREATE OR REPLACE FUNCTION snakes._attribute_sql(layer snakes._layer, names text[]) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT coalesce((SELECT format('t.%I::text', c.name) FROM unnest(names) WITH ORDINALITY c (name, n)
                     WHERE snakes._column_type(layer.relation, c.name) IS NOT NULL ORDER BY c.n LIMIT 1), 'NULL::text')
$$;
COMMENT ON FUNCTION snakes._attribute_sql IS 'The text of the first of some columns that row t has, or NULL.';

CREATE OR REPLACE FUNCTION snakes._block_roads(run_id bigint, block integer)
RETURNS TABLE (
    feature integer, wkb bytea, owned boolean, width double precision, underground boolean, on_bridge boolean,
    road_class text, lanes integer, centreline bytea
)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    layer CONSTANT snakes._layer := snakes._run_layer(run);
BEGIN
    RETURN QUERY EXECUTE format($q$
        SELECT f.feature, ST_AsBinary(f.geom), (f.block = $2) IS TRUE, f.width, f.underground, f.on_bridge,
               a.road_class, substring(a.lanes FROM '^ *([0-9]{1,2})(?![0-9])')::integer,
               (SELECT ST_AsBinary(m.centreline) FROM snakes._measures m JOIN snakes.runs r USING (run_id)
                WHERE m.feature_key = f.feature_key AND m.digest = snakes._digest(f.geom) AND r.layer_id = $3
                  AND r.survey = $4 AND (m.run_id = $1 OR (f.block IS NULL AND r.state = 'done'))
                ORDER BY m.run_id DESC LIMIT 1)
        FROM snakes._block_members($1, $2) f
        LEFT JOIN LATERAL (SELECT %4$s, %5$s FROM %1$s t WHERE t.%2$I = f.feature_key::%3$s LIMIT 1) a (road_class, lanes)
            ON true
        ORDER BY f.feature
    $q$, layer.name, layer.key_column, layer.key_type, snakes._attribute_sql(layer, '{road_class,highway,fclass}'),
        snakes._attribute_sql(layer, '{lanes,anzahlderfahrstreifen}'))
    USING run_id, block, run.layer_id, run.survey;
END $$;
COMMENT ON FUNCTION snakes._block_roads IS
'The members of a block with their priors, and the 3D centreline of each whose heights are settled already.';

CREATE OR REPLACE FUNCTION snakes._store_measures(run_id bigint, results json) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off AS $$
    -- A buffer of nothing mends a ring that loops on the inside of a bend.
    INSERT INTO snakes._measures (run_id, feature_key, digest, width, measured_share, left_kind, right_kind, grade,
        max_grade, cross_slope, curvature, max_curvature, length_3d, centreline, outline, left_border, right_border,
        origin, sections)
    SELECT f.run_id, f.feature_key, snakes._digest(f.geom), r.width, r.measured_share, r.left_kind, r.right_kind,
           r.grade, r.max_grade, r.cross_slope, r.curvature, r.max_curvature, r.length_3d, ST_SetSRID(r.centreline, srid),
           ST_Multi(ST_SetSRID(ST_Buffer(r.outline, 0), srid)), ST_SetSRID(r.left_border, srid),
           ST_SetSRID(r.right_border, srid), ST_Point(ST_XMin(f.geom), ST_YMin(f.geom), srid), r.sections
    FROM json_array_elements(results) j, json_populate_record(NULL::snakes._measures, j) r,
         LATERAL (SELECT *, ST_SRID(f.geom) AS srid FROM snakes._features f
                  WHERE f.run_id = _store_measures.run_id AND f.feature = (j ->> 'feature')::integer OFFSET 0) f
$$;
COMMENT ON FUNCTION snakes._store_measures IS 'Stores the results of a block.';

CREATE OR REPLACE FUNCTION snakes._measure_block(run_id bigint, block integer) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import readings
    return readings.measure_block(run_id, block)
$python$;
COMMENT ON FUNCTION snakes._measure_block IS 'Measures the roads of one block.';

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
        WITH segments AS (
            SELECT m.feature_key, m.measure_id, d.path, ST_Centroid(d.geom) AS middle, ST_Length(d.geom) * $2 AS run,
                   (ST_Z(ST_EndPoint(d.geom)) - ST_Z(ST_StartPoint(d.geom))) * s.z_unit AS rise
            FROM snakes._latest_measures m JOIN snakes.surveys s ON s.name = m.survey, ST_DumpSegments(m.centreline) d
            WHERE m.layer_id = $1
        ), assigned AS (
            SELECT DISTINCT ON (s.measure_id, s.path) e.id, s.run, s.rise
            FROM segments s JOIN %1$s e ON e.feature_key::text = s.feature_key
            WHERE ST_DWithin(e.geom, s.middle, 0.5 / $2)
            ORDER BY s.measure_id, s.path, ST_Distance(e.geom, s.middle)
        ), graded AS (
            SELECT e.id, 100 * sum(a.rise) / nullif(sum(a.run), 0) AS grade,
                   sum(sqrt(a.run ^ 2 + a.rise ^ 2)) / nullif(sum(a.run), 0) * ST_Length(e.geom) * $2 AS length_3d,
                   sum(a.run) >= 0.8 * ST_Length(e.geom) * $2 AS is_known
            FROM %1$s e LEFT JOIN assigned a USING (id) GROUP BY e.id
        )
        UPDATE %1$s e
        SET grade = CASE WHEN g.is_known THEN g.grade END, length_3d = CASE WHEN g.is_known THEN g.length_3d END
        FROM graded g WHERE g.id = e.id
    $q$, snakes._relation_name(edges)) USING measured, layer.unit;
END $$;
COMMENT ON FUNCTION snakes._grade_edges IS 'Fills grade and length_3d in the edge table of a measured layer, if it has one.';

CREATE OR REPLACE FUNCTION @extschema@.measure_roads(
    layer regclass,
    survey text DEFAULT NULL,
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    options jsonb DEFAULT '{}'
) RETURNS snakes.measure_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._begin_reading('measure_roads', layer, survey, area, ids::text[], NULL, options);
    summary snakes.measure_summary;
BEGIN
    PERFORM snakes._for_each_block(run.run_id, 'measured', 'snakes._measure_block($1, $2)');
    PERFORM snakes._end_reading(run);
    PERFORM snakes._create_measure_views(run), snakes._grade_edges(snakes._run_layer(run));
    SELECT run.run_id, count(*), count(m.width), count(m.centreline), percentile_disc(0.5) WITHIN GROUP (ORDER BY m.width),
           round(extract(epoch FROM clock_timestamp() - run.started_at), 2)
    INTO summary FROM snakes._measures m WHERE m.run_id = run.run_id;
    RETURN summary;
END $$;
COMMENT ON FUNCTION @extschema@.measure_roads IS
'Measures the width, borders, slopes, curvature and heights of the roads in a layer, and leaves the layer as it is. The
results are in the views <layer>_measures, _outlines, _borders and _sections, and in grade and length_3d of
<layer>_edges. Only features that meet `area` and whose keys are in `ids` are measured.';
