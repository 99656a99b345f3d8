-- The measurements as users see them: the latest of each road.

SELECT snakes._guard_readings('snakes._measures');

CREATE OR REPLACE VIEW snakes._latest_measures WITH (security_invoker = true) AS
SELECT r.layer_id, r.geometry_column, r.survey, m.*
FROM snakes._measures m JOIN snakes.runs r USING (run_id)
WHERE r.state = 'done' AND NOT EXISTS (
    SELECT FROM snakes._measures n JOIN snakes.runs s USING (run_id)
    WHERE n.feature_key = m.feature_key AND n.run_id > m.run_id AND s.layer_id = r.layer_id AND s.state = 'done');
COMMENT ON VIEW snakes._latest_measures IS 'The last measurement of each feature that was not reverted.';

CREATE OR REPLACE VIEW snakes.road_measures WITH (security_invoker = true) AS
SELECT measure_id AS id, layer_id, feature_key, run_id,
       snakes._is_unchanged(layer_id, geometry_column, feature_key, digest, ST_SRID(origin)) AS is_current,
       width, measured_share, left_kind, right_kind, grade, max_grade, cross_slope, curvature, max_curvature, length_3d,
       centreline, outline
FROM snakes._latest_measures;
COMMENT ON VIEW snakes.road_measures IS
'One row for each measured road. Lengths are metres, slopes per cent and curvatures 1/m; NULL is unknown. is_current is
false once the road has been moved or deleted.';
COMMENT ON COLUMN snakes.road_measures.width IS
'The median between the borders. NULL unless both show on a quarter of the road.';
COMMENT ON COLUMN snakes.road_measures.measured_share IS 'The share of the road on which both borders show.';
COMMENT ON COLUMN snakes.road_measures.left_kind IS
'What the road ends at, looking along the line: kerb, slope (a bank or ditch), intensity, wall, water or unknown.';
COMMENT ON COLUMN snakes.road_measures.grade IS 'The rise from start to end.';
COMMENT ON COLUMN snakes.road_measures.max_grade IS 'The steepest 8 m, up or down.';
COMMENT ON COLUMN snakes.road_measures.cross_slope IS 'The usual steepness of the two halves, whether crowned or banked.';
COMMENT ON COLUMN snakes.road_measures.curvature IS 'The mean, over stretches of 20 m.';
COMMENT ON COLUMN snakes.road_measures.length_3d IS 'NULL if part of the road has no height.';
COMMENT ON COLUMN snakes.road_measures.centreline IS 'Z is the height of the road''s middle, in the survey''s unit.';

CREATE OR REPLACE VIEW snakes.road_borders WITH (security_invoker = true) AS
SELECT 2 * m.measure_id + b.n AS id, m.layer_id, m.feature_key, b.side, b.kind, b.geom
FROM snakes._latest_measures m,
     LATERAL (VALUES (0, 'left', m.left_kind, m.left_border),
                     (1, 'right', m.right_kind, m.right_border)) b (n, side, kind, geom)
WHERE b.geom IS NOT NULL;
COMMENT ON VIEW snakes.road_borders IS 'The visible stretches of the left and right border of each measured road.';

CREATE OR REPLACE VIEW snakes.road_sections WITH (security_invoker = true) AS
SELECT m.measure_id * 1000000 + i / 12 AS id, m.layer_id, m.feature_key, s[3] AS distance, s[4] AS width,
       kinds[s[6]::integer + 1] AS left_kind, kinds[s[5]::integer + 1] AS right_kind, s[8] AS left_fall,
       s[7] AS right_fall, s[9] AS grade, s[10] AS curvature, s[11] AS height, s[12] = 1 AS is_seen,
       ST_Translate(m.origin, s[1], s[2]) AS geom
FROM snakes._latest_measures m,
     -- The copy is unpacked once, where the stored array would be for every section.
     LATERAL (SELECT m.sections || '{}'::real[] AS numbers OFFSET 0) unpacked,
     generate_series(1, cardinality(numbers), 12) i,
     LATERAL (SELECT numbers[i:i + 11] AS s, '{unknown,slope,kerb,intensity,wall,water}'::text[] AS kinds) section;
COMMENT ON VIEW snakes.road_sections IS
'A point in the middle of each measured road about every 4 m, with the figures of the cross section there.';
COMMENT ON COLUMN snakes.road_sections.distance IS 'Metres from the start.';
COMMENT ON COLUMN snakes.road_sections.left_fall IS 'Per cent by which this half falls away from the middle.';
COMMENT ON COLUMN snakes.road_sections.curvature IS 'In 1/m, and positive to the left.';
COMMENT ON COLUMN snakes.road_sections.height IS 'Metres above the datum.';
COMMENT ON COLUMN snakes.road_sections.is_seen IS 'Whether the lidar shows the surface.';

GRANT SELECT ON snakes._latest_measures, snakes.road_measures, snakes.road_borders, snakes.road_sections TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._create_measure_views(run snakes.runs) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._reading_view(run, v.suffix, v.source, format('id, feature_key::%s AS feature_key, %s, %s::geometry(%s, %s) AS geom',
                                                                l.key_type, v.columns, v.shape, v.shape_type, s.srid))
    FROM snakes._run_layer(run) l, snakes._survey(run.survey) s, (VALUES
        ('_measures', 'snakes.road_measures', 'centreline', 'MultiLineStringZ',
         'run_id, is_current, width, measured_share, left_kind, right_kind, grade, max_grade, cross_slope, curvature,
          max_curvature, length_3d'),
        ('_outlines', 'snakes.road_measures', 'outline', 'MultiPolygon', 'width'),
        ('_borders', 'snakes.road_borders', 'geom', 'MultiLineString', 'side, kind'),
        ('_sections', 'snakes.road_sections', 'geom', 'Point',
         'distance, width, left_kind, right_kind, left_fall, right_fall, grade, curvature, height, is_seen')
    ) v (suffix, source, shape, shape_type, columns)
$$;
COMMENT ON FUNCTION snakes._create_measure_views IS 'Puts the four views of the measurements beside a layer.';
