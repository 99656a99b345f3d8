-- Tuning the model of roads on a user's own land. The client does the fitting, and the survey keeps the result.

GRANT SELECT, INSERT, UPDATE, DELETE ON snakes.road_models TO PUBLIC;
ALTER TABLE snakes.road_models ENABLE ROW LEVEL SECURITY;
DO $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_policy p WHERE p.polrelid = 'snakes.road_models'::regclass) THEN
        CREATE POLICY "select" ON snakes.road_models FOR SELECT USING (true);
        CREATE POLICY "all" ON snakes.road_models
        USING (EXISTS (SELECT FROM snakes.surveys s WHERE s.name = survey AND snakes._acts_as(s.added_by)));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION snakes._prune_road_model() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    DELETE FROM snakes.road_models m WHERE m.survey = OLD.name;
    RETURN OLD;
END $$;
COMMENT ON FUNCTION snakes._prune_road_model IS 'Deletes the tuned model of a survey with it.';

CREATE OR REPLACE TRIGGER prune_road_model BEFORE DELETE ON snakes.surveys
FOR EACH ROW EXECUTE FUNCTION snakes._prune_road_model();

CREATE OR REPLACE FUNCTION snakes._plan_learning(layer regclass, survey text, block_size double precision) RETURNS snakes.runs
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    lines CONSTANT snakes._layer := snakes._open_layer(layer, NULL, false, (snakes._survey(survey)).srid);
    lidar CONSTANT snakes.surveys := snakes._survey_for('layer ' || lines.name, lines.srid, survey);
    run snakes.runs;
BEGIN
    PERFORM snakes._require_own_survey(lidar);
    run := snakes._begin_run('learn', lines, true, lidar.name, 'road', 30);
    PERFORM snakes._take_snapshot(run, lines, 'LINESTRING', NULL, NULL, default_block_size => block_size);
    PERFORM snakes._fit_blocks(run, lines.unit, reads_evidence => true);
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._plan_learning IS
'Cuts all roads of a layer into blocks for the client to read. The client rolls the run back afterwards.';
