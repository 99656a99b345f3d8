-- Storing the verdicts of assess_roads, and taking them back.

SELECT snakes._guard_readings(results)
FROM unnest('{snakes._assessments,snakes._findings,snakes._evidence}'::regclass[]) results;

CREATE OR REPLACE FUNCTION snakes._store_assessments(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET extra_float_digits = 1 AS $$
BEGIN
    EXECUTE format($q$
        INSERT INTO snakes._assessments (run_id, feature_key, verdict, reason, phase, support, plausibility,
                                        probability_for, probability_against, coverage, geom, old_columns)
        SELECT $1, s.feature_key, a.*, s.old_geom, (
            SELECT jsonb_strip_nulls(to_jsonb(old))
            FROM (SELECT t.qa_verdict, t.qa_reason, t.qa_support, t.qa_plausibility, t.qa_coverage, t.qa_verdict_run_id
                  FROM %s t WHERE %s) old)
        FROM snakes._staged s, jsonb_to_record(s.details) a (
            verdict text, reason text, phase integer, support float8, plausibility float8, probability_for float8,
            probability_against float8, coverage float8)
        WHERE s.run_id = $1 ORDER BY s.feature
    $q$, layer.name, snakes._key_is_sql(layer, 's.feature_key')) USING run.run_id;

    INSERT INTO snakes._findings (run_id, feature_key, reason, length, geom)
    SELECT s.run_id, s.feature_key, f.code, f.value, ST_SetSRID(f.geom::geometry, layer.srid)
    FROM snakes._staged s, jsonb_to_recordset(s.flags) f (code text, value float8, geom text)
    WHERE s.run_id = run.run_id ORDER BY s.feature;
    INSERT INTO snakes._evidence (run_id, feature_key, kind, p_geometry, p_topology, coverage, geom)
    SELECT s.run_id, s.feature_key, e.kind, e.p_geometry, e.p_topology, e.coverage,
           ST_SetSRID(ST_Simplify(e.geom::geometry, 0.1 / layer.unit, true), layer.srid)
    FROM snakes._staged s, jsonb_to_recordset(s.details -> 'evidence') e (
        kind text, p_geometry float8, p_topology float8, coverage float8, geom text)
    WHERE s.run_id = run.run_id ORDER BY s.feature;

    PERFORM snakes._update_layer(format($q$
        UPDATE %s t
        SET qa_verdict = a.verdict, qa_reason = a.reason, qa_support = a.support, qa_plausibility = a.plausibility,
            qa_coverage = a.coverage, qa_verdict_run_id = a.run_id
        FROM snakes._assessments a
        WHERE a.run_id OPERATOR(pg_catalog.=) $1 AND %s
    $q$, layer.name, snakes._key_is_sql(layer, 'a.feature_key')), run.run_id, layer,
        (SELECT count(*) FROM snakes._staged s WHERE s.run_id = run.run_id));
END $$;
COMMENT ON FUNCTION snakes._store_assessments IS 'Writes the staged verdicts to the history and the layer.';

CREATE OR REPLACE FUNCTION snakes._stage_assessments(run_id bigint, earlier bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET extra_float_digits = 1 AS $$
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, flags, details)
    SELECT f.run_id, f.feature, f.feature_key, f.geom,
           (SELECT coalesce(jsonb_agg(snakes._staged_flag(o.reason, o.length, o.geom) ORDER BY o.finding_id), '[]')
            FROM snakes._findings o WHERE (o.run_id, o.feature_key) = (earlier, f.feature_key)),
           to_jsonb(a) || jsonb_build_object('evidence', (
               SELECT coalesce(jsonb_agg(to_jsonb(o) ORDER BY o.evidence_id), '[]')
               FROM (SELECT e.evidence_id, e.kind, e.p_geometry, e.p_topology, e.coverage, e.geom::text
                     FROM snakes._evidence e WHERE (e.run_id, e.feature_key) = (earlier, f.feature_key)) o))
    FROM snakes._features f, LATERAL (
        SELECT a.verdict, a.reason, a.phase, a.support, a.plausibility, a.probability_for, a.probability_against, a.coverage
        FROM snakes._assessments a WHERE (a.run_id, a.feature_key) = (earlier, f.feature_key) OFFSET 0) a
    WHERE f.run_id = _stage_assessments.run_id AND earlier IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._stage_assessments IS 'Stages the results of an earlier run, if there is one, for a run that repeats it.';

CREATE OR REPLACE FUNCTION snakes._restore_verdicts(run snakes.runs, layer snakes._layer) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    untouched CONSTANT text :=
        't.qa_verdict_run_id OPERATOR(pg_catalog.=) $1 AND t.qa_verdict::text OPERATOR(pg_catalog.=) a.verdict';
    restorable bigint;
    later_run bigint;
BEGIN
    IF snakes._missing_verdict_columns(layer.relation) IS NOT NULL THEN
        RETURN 0;
    END IF;
    EXECUTE format($q$
        SELECT count(*) FILTER (WHERE untouched) AS restorable, max(nullif(qa_verdict_run_id, $1)) AS later_run
        FROM (SELECT t.qa_verdict_run_id, %3$s AS untouched
              FROM snakes._assessments a JOIN %1$s t ON %2$s
              WHERE a.run_id = $1 FOR NO KEY UPDATE OF t) locked
    $q$, layer.name, snakes._key_is_sql(layer, 'a.feature_key'), untouched) INTO restorable, later_run USING run.run_id;
    IF later_run > run.run_id THEN
        PERFORM snakes._fail('55000', format('cannot revert run %s', run.run_id),
            format('Run %s assessed its features later.', later_run), format('Revert run %s first.', later_run));
    END IF;
    PERFORM snakes._update_layer(format($q$
        UPDATE %1$s t
        SET qa_verdict = o.qa_verdict, qa_reason = o.qa_reason, qa_support = o.qa_support,
            qa_plausibility = o.qa_plausibility, qa_coverage = o.qa_coverage, qa_verdict_run_id = o.qa_verdict_run_id
        FROM snakes._assessments a, pg_catalog.jsonb_to_record(a.old_columns) o (
            qa_verdict text, qa_reason text, qa_support float8, qa_plausibility float8, qa_coverage float8,
            qa_verdict_run_id bigint)
        WHERE a.run_id OPERATOR(pg_catalog.=) $1 AND %2$s AND %3$s
    $q$, layer.name, snakes._key_is_sql(layer, 'a.feature_key'), untouched), run.run_id, layer, restorable);
    RETURN restorable;
END $$;
COMMENT ON FUNCTION snakes._restore_verdicts IS
'The share of snakes.revert_run for an assessment. A verdict that someone has edited since stays.';
