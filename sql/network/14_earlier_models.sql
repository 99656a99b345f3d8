-- A model of format 1 belongs to layers that the solver no longer has. It cannot be converted, and its row does not name
-- the roads that it was tuned on. So it is tuned again on those of the next run that has enough of them.

CREATE OR REPLACE FUNCTION snakes._tune_again(run_id bigint, survey text) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    calls.tune_again(run_id, survey)
$python$;
COMMENT ON FUNCTION snakes._tune_again IS 'Tunes a survey''s model on the blocks of a run, if they hold enough road.';

CREATE OR REPLACE FUNCTION snakes._renew_road_model(run snakes.runs, lidar snakes.surveys) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._tune_again(run.run_id, m.survey) FROM snakes.road_models m
    WHERE m.survey = lidar.name AND m.format = 1 AND snakes._acts_as(lidar.added_by);
    IF EXISTS (SELECT FROM snakes.road_models m WHERE m.survey = lidar.name AND m.format = 1) THEN
        RAISE WARNING 'the tuned model of survey % is from release 0.2.0, so this run uses the shipped one',
                      quote_literal(lidar.name)
        USING HINT = 'It is tuned again when the owner of the survey adapts 2 km of road or more, or runs pgsnakes learn.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._renew_road_model IS 'Brings a tuned model of format 1 to the present format, or says why not.';
