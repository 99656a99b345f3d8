-- Verifying a layer of roads: plan, assess each block, store.

CREATE OR REPLACE FUNCTION snakes._assessment_criteria(
    tolerance double precision, min_coverage double precision, combination text
) RETURNS jsonb
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('combination', combination);
    IF combination NOT IN ('dempster', 'probability') THEN
        PERFORM snakes._fail('22023', format('unknown combination %L', left(combination, 100)),
            'There are two ways to combine the evidence.', 'Give dempster or probability.');
    END IF;
    -- Roads are looked for within 14 m, which must leave room to see one beyond the tolerance.
    RETURN jsonb_build_object(
        'tolerance', snakes._require_between('tolerance', tolerance, 1, 8),
        'min_coverage', snakes._require_between('min_coverage', min_coverage, 0.1, 1),
        'combination', combination);
END $$;
COMMENT ON FUNCTION snakes._assessment_criteria IS 'The checked criteria of an assessment, as its run records them.';

CREATE OR REPLACE FUNCTION snakes._assess_block(run_id bigint, block integer, survey text) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import assess
    return assess.assess_block(run_id, block, survey)
$python$;
COMMENT ON FUNCTION snakes._assess_block IS 'Assesses the roads of one block, and stages the results.';

CREATE OR REPLACE FUNCTION snakes._finish_assessment(run snakes.runs, roads snakes._layer)
RETURNS snakes.assessment_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    planned CONSTANT bigint := (SELECT coalesce(sum(b.owned), 0) FROM snakes._blocks b WHERE b.run_id = run.run_id);
    summary snakes.assessment_summary;
BEGIN
    PERFORM snakes.prepare_assessment(roads.relation);
    PERFORM snakes._drop_edited(run, roads);
    PERFORM snakes._store_assessments(run, roads);
    DELETE FROM snakes._staged t WHERE t.run_id = run.run_id;

    SELECT run.run_id, count(*), count(*) FILTER (WHERE a.verdict = 'accept'),
           count(*) FILTER (WHERE a.verdict = 'reject'), count(*) FILTER (WHERE k.light = 'red'),
           planned - count(*), round(extract(epoch FROM clock_timestamp() - run.started_at), 2)
    INTO summary FROM snakes._assessments a JOIN snakes.assessment_reasons k USING (reason) WHERE a.run_id = run.run_id;
    PERFORM snakes._end_reading(run, summary.rejected, summary.skipped), snakes._create_assessment_views(run);
    IF summary.skipped > 0 THEN
        RAISE WARNING 'run % left % features alone', run.run_id, summary.skipped USING
            DETAIL = 'They were edited during the run, or this role may not update them.',
            HINT = 'Run again to assess them.';
    END IF;
    RETURN summary;
END $$;
COMMENT ON FUNCTION snakes._finish_assessment IS 'Stores the verdicts on unedited roads, and ends the run.';

CREATE OR REPLACE FUNCTION @extschema@.assess_roads(
    layer regclass,
    survey text DEFAULT NULL,
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    tolerance double precision DEFAULT 3,
    min_coverage double precision DEFAULT 0.8,
    combination text DEFAULT 'dempster',
    road_objects regclass DEFAULT NULL,
    tree_rows regclass DEFAULT NULL,
    image regclass DEFAULT NULL,
    options jsonb DEFAULT '{}'
) RETURNS snakes.assessment_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._begin_reading('assess_roads', layer, survey, area, ids::text[], NULL, options,
        snakes._assessment_criteria(tolerance, min_coverage, combination) || jsonb_strip_nulls(jsonb_build_object(
            'road_objects', road_objects::text, 'tree_rows', tree_rows::text, 'image', image::text)));
    roads CONSTANT snakes._layer := snakes._run_layer(run);
    source CONSTANT text :=
        CASE WHEN image IS NULL THEN run.survey ELSE snakes._survey_with_image(snakes._survey(run.survey), image) END;
BEGIN
    PERFORM snakes._check_objects('road_objects', road_objects, roads),
            snakes._check_objects('tree_rows', tree_rows, roads);
    PERFORM snakes._try_add_columns(layer, snakes._missing_verdict_columns(layer), 'snakes.prepare_assessment');
    PERFORM snakes._for_each_block(run.run_id, 'assessed', 'snakes._assess_block($1, $2, $3)', source);
    IF image IS NOT NULL THEN
        PERFORM snakes.drop_survey(source);
    END IF;
    RETURN snakes._finish_assessment(run, roads);
END $$;
COMMENT ON FUNCTION @extschema@.assess_roads IS
'Accepts or rejects each road of a layer, and moves none. It fills qa_verdict, qa_reason, qa_support, qa_plausibility,
qa_coverage and qa_verdict_run_id. A road must lie within `tolerance` metres of its evidence along the share
min_coverage. The combination is dempster or probability. road_objects and tree_rows are tables of lines that replace
those extracted from the survey, and `image` is an orthophoto that replaces its intensity. The views
<layer>_qa_verdicts, _qa_findings and _qa_evidence show the results.';
