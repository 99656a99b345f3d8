-- Whether a survey has lidar at a place.

CREATE OR REPLACE FUNCTION snakes._meets_survey(survey text, geom geometry) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    dtm CONSTANT snakes.survey_layers := (
        SELECT l FROM snakes.survey_layers l WHERE l.survey = _meets_survey.survey AND l.content = 'dtm');
    meets boolean;
BEGIN
    EXECUTE format('SELECT EXISTS (SELECT FROM %s t WHERE ST_ConvexHull(t.%I) && $1)',
                   snakes._relation_name(snakes._survey_table(dtm)), dtm.column_name) INTO meets USING geom;
    RETURN meets;
END $$;
COMMENT ON FUNCTION snakes._meets_survey IS 'Whether a tile of a survey''s DTM meets the box around a geometry.';

CREATE OR REPLACE FUNCTION snakes._warn_if_off_survey(lidar snakes.surveys, geom geometry) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT snakes._meets_survey(lidar.name, geom) THEN
        RAISE WARNING 'the geometry lies outside survey %, and stays as it is', lidar.name USING
            DETAIL = format('It lies in %s of SRID %s.', box2d(geom), lidar.srid),
            HINT = CASE WHEN geom @ ST_MakeEnvelope(-180, -90, 360, 90, lidar.srid)
                        THEN format('These look like degrees. Give it its true SRID, and transform it to SRID %s.', lidar.srid)
                        ELSE 'Check its coordinate system, or name another survey.' END;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_if_off_survey IS 'Says why a geometry without lidar under it will not move.';
