-- The assessments as users see them: the latest of each road.

CREATE OR REPLACE VIEW snakes.assessment_reasons (reason, light, cause, action) AS VALUES
    ('found', 'green', 'Clear pieces of road cover the line.', 'None.'),
    ('found_faintly', 'green', 'Faint pieces of road cover the line, which is long or has accepted roads leading to it.', 'None.'),
    ('tree_rows', 'green', 'Rows of trees explain the gaps, and the line connects accepted roads.', 'None.'),
    ('junction_link', 'green', 'The line is too short to show, and lies in a junction that is in its place.', 'None.'),
    ('not_found', 'yellow', 'Too little of the line has evidence.', 'Check in a photograph whether the road exists.'),
    ('unconnected', 'yellow', 'The evidence is weak, and no accepted road leads to the line.',
     'Check the road and its neighbours.'),
    ('no_data', 'yellow', 'There is no lidar here.', 'Load more lidar, or check the road by other means.'),
    ('underground', 'yellow', 'The layer says that the road is underground.', 'Check it by other means.'),
    ('road_beside', 'red', 'A road that no line follows runs beside the line, and none lies under it.',
     'Move the line, by hand or with adapt_network.'),
    ('junction', 'red', 'The roads around put a junction or an end of the line somewhere else.',
     'Move the junction, by hand or with adapt_network.'),
    ('shape', 'red', 'The pieces of road under the line have another shape or direction.', 'Redraw the line.'),
    ('building', 'red', 'A building stands on the line.', 'Move or delete the line, or mark a passage as underground.'),
    ('water', 'red', 'The line runs over water.', 'Move or delete the line, or mark it as on_bridge.'),
    ('steep', 'red', 'The line climbs a bank or a wall.', 'Move or delete the line, unless it is a flight of steps.');
COMMENT ON VIEW snakes.assessment_reasons IS
'What each reason of assess_roads means. Green is accepted, red is contradicted, and yellow lacks evidence either way.';

CREATE OR REPLACE VIEW snakes._latest_assessments WITH (security_invoker = true) AS
SELECT r.layer_id, a.*,
       snakes._is_unchanged(r.layer_id, r.geometry_column, a.feature_key, snakes._digest(a.geom),
                            ST_SRID(a.geom)) AS is_current
FROM snakes._assessments a JOIN snakes.runs r USING (run_id)
WHERE r.state = 'done' AND NOT EXISTS (
    SELECT FROM snakes._assessments n JOIN snakes.runs s USING (run_id)
    WHERE n.feature_key = a.feature_key AND n.run_id > a.run_id AND s.layer_id = r.layer_id AND s.state = 'done');
COMMENT ON VIEW snakes._latest_assessments IS 'The last assessment of each feature that was not reverted.';

CREATE OR REPLACE VIEW snakes.road_verdicts WITH (security_invoker = true) AS
SELECT a.assessment_id AS id, a.layer_id, a.feature_key, a.run_id,
       CASE WHEN a.is_current THEN k.light ELSE 'grey' END AS light, a.verdict, a.reason, k.cause, k.action, a.phase,
       a.support, a.plausibility, a.probability_for, a.probability_against, a.coverage, a.geom
FROM snakes._latest_assessments a JOIN snakes.assessment_reasons k USING (reason);
COMMENT ON VIEW snakes.road_verdicts IS
'The traffic light: one row for each assessed road. It turns grey once the road has been moved or deleted.';

CREATE OR REPLACE VIEW snakes.road_findings WITH (security_invoker = true) AS
SELECT f.finding_id AS id, a.layer_id, a.feature_key, k.light, f.reason, k.cause, k.action, f.length, f.geom
FROM snakes._latest_assessments a JOIN snakes._findings f USING (run_id, feature_key)
JOIN snakes.assessment_reasons k ON k.reason = f.reason
WHERE a.is_current;
COMMENT ON VIEW snakes.road_findings IS
'The stretches of rejected roads that are contradicted or lack evidence, with their length in metres.';

CREATE OR REPLACE VIEW snakes.road_evidence WITH (security_invoker = true) AS
SELECT e.evidence_id AS id, a.layer_id, a.feature_key, e.kind, e.p_geometry, e.p_topology, e.coverage, e.geom
FROM snakes._latest_assessments a JOIN snakes._evidence e USING (run_id, feature_key)
WHERE a.is_current;
COMMENT ON VIEW snakes.road_evidence IS
'The pieces of road and rows of trees that were assigned to each road, with the probabilities that their shape and their
place fit, and the share of the road that they cover.';

GRANT SELECT ON snakes.assessment_reasons, snakes._latest_assessments, snakes.road_verdicts, snakes.road_findings,
    snakes.road_evidence TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._create_assessment_views(run snakes.runs) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._reading_view(run, v.suffix, v.source, format(
        'id, feature_key::%s AS feature_key, %s, ST_Multi(ST_Force2D(geom))::geometry(MultiLineString, %s) AS geom',
        l.key_type, v.columns, s.srid))
    FROM snakes._run_layer(run) l, snakes._survey(run.survey) s, (VALUES
        ('_qa_verdicts', 'snakes.road_verdicts',
         'run_id, light, verdict, reason, cause, action, phase, support, plausibility, probability_for,
          probability_against, coverage'),
        ('_qa_findings', 'snakes.road_findings', 'light, reason, cause, action, length'),
        ('_qa_evidence', 'snakes.road_evidence', 'kind, p_geometry, p_topology, coverage')
    ) v (suffix, source, columns)
$$;
COMMENT ON FUNCTION snakes._create_assessment_views IS 'Puts the three views of the assessments beside a layer.';
