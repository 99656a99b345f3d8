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

CREATE OR REPLACE FUNCTION snakes._plan_assessment(
    layer regclass, survey text, area geometry, ids text[], tolerance double precision, min_coverage double precision,
    combination text, road_objects regclass, tree_rows regclass, image regclass, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._begin_reading('assess_roads', layer, survey, area, ids, NULL, options,
        snakes._assessment_criteria(tolerance, min_coverage, combination) || jsonb_strip_nulls(jsonb_build_object(
            'road_objects', road_objects::text, 'tree_rows', tree_rows::text, 'image', image::text)));
    roads CONSTANT snakes._layer := snakes._run_layer(run);
BEGIN
    PERFORM snakes._check_image(image, snakes._survey(run.survey)),
            snakes._check_objects('road_objects', road_objects, roads),
            snakes._check_objects('tree_rows', tree_rows, roads);
    PERFORM snakes._try_add_columns(layer, snakes._missing_verdict_columns(layer), 'snakes.prepare_assessment',
                                    are_needed => true);
    PERFORM snakes._stage_assessments(run.run_id, snakes._repeat_reading(run));
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_assessment IS 'Checks the arguments of assess_roads, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._assessment_summary(run_id bigint) RETURNS snakes.assessment_summary
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT r.run_id, r.features, r.features - r.flagged, r.flagged,
           (SELECT count(*) FROM snakes._assessments a JOIN snakes.assessment_reasons k USING (reason)
            WHERE a.run_id = r.run_id AND k.light = 'red'), r.skipped, snakes._seconds(r)
    FROM snakes._run(run_id) r
$$;
COMMENT ON FUNCTION snakes._assessment_summary IS 'What a run of assess_roads decided.';

CREATE OR REPLACE FUNCTION snakes._finish_assessment(run_id bigint) RETURNS snakes.assessment_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    roads CONSTANT snakes._layer := snakes._run_layer(run);
BEGIN
    PERFORM snakes._drop_edited(run, roads);
    PERFORM snakes._store_assessments(run, roads);
    PERFORM snakes._close_run(run, count(*), 0, count(*) FILTER (WHERE a.verdict = 'reject'), snakes._skipped(run.run_id))
    FROM snakes._assessments a WHERE a.run_id = run.run_id;
    PERFORM snakes._create_assessment_views(run);
    RETURN snakes._assessment_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_assessment IS 'Stores the verdicts on unedited roads, and ends the run.';

CREATE OR REPLACE FUNCTION snakes._verb_assess_roads() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('assessed', false, '_plan_assessment', 'prepare_assessment', '_finish_assessment', '_restore_verdicts')::snakes._verb;
COMMENT ON FUNCTION snakes._verb_assess_roads IS 'The steps of assess_roads.';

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
BEGIN
    RETURN snakes._finish_assessment(snakes._solve_blocks(snakes._plan_assessment(
        layer, survey, area, ids::text[], tolerance, min_coverage, combination, road_objects, tree_rows, image, options)));
END $$;
COMMENT ON FUNCTION @extschema@.assess_roads IS
'Accepts or rejects each road of a layer, and moves none. It fills qa_verdict, qa_reason, qa_support, qa_plausibility,
qa_coverage and qa_verdict_run_id. A road must lie within `tolerance` metres of its evidence along the share
min_coverage. The combination is dempster or probability. road_objects and tree_rows are tables of lines that replace
those extracted from the survey, and `image` is an orthophoto that replaces its intensity. The views
<layer>_qa_verdicts, _qa_findings and _qa_evidence show the results.

They are filters on snakes.road_verdicts, road_findings and road_evidence, which serve a role that cannot create views.
road_objects may have a column width. A run with an image does not use a tuned model. A road that is edited during the
run is skipped, and a revert leaves a verdict that someone has changed. The options are those of measure_roads.';
