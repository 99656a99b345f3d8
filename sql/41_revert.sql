-- Undoing a run.

CREATE OR REPLACE FUNCTION snakes._would_tear(now_geom geometry, then_geom geometry, other geometry) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    touching CONSTANT double precision := 0.001;
BEGIN
    -- A vertex of either lies on the other, at a place where the earlier geometry is not.
    RETURN EXISTS (
        SELECT FROM ST_DumpPoints(ST_Collect(ST_Points(now_geom), ST_Points(other))) p
        WHERE ST_Distance(p.geom, now_geom) <= touching AND ST_Distance(p.geom, other) <= touching
          AND ST_Distance(p.geom, then_geom) > touching);
END $$;
COMMENT ON FUNCTION snakes._would_tear IS 'Whether restoring a geometry would pull it away from another one.';

CREATE OR REPLACE FUNCTION snakes._torn_by_revert(run snakes.runs, layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH moved AS (
        SELECT c.feature_key, c.old_geom, c.new_geom FROM snakes.changes c WHERE c.run_id = run.run_id AND c.moved
    ), present AS (
        SELECT o.*, m.feature_key IS NOT NULL AS is_restored, m.old_geom
        FROM snakes._rows_near(layer, ARRAY(SELECT ST_Expand(new_geom, 1) FROM moved)) o
        LEFT JOIN moved m USING (feature_key)
    ), cells AS MATERIALIZED (
        SELECT p.*, c.* FROM present p, snakes._cells(p.geom, 250 / layer.unit, 0.001) c
    ), pairs AS MATERIALIZED (
        SELECT DISTINCT ON (m.feature_key, o.feature_key) m.*, o.feature_key AS other_key, o.geom AS other
        FROM cells m JOIN cells o USING (cx, cy)
        WHERE m.is_restored AND NOT o.is_restored AND ST_DWithin(m.geom, o.geom, 0.001)
    )
    SELECT format('Feature %s was joined to feature %s after the run.', other_key, feature_key)
    FROM pairs WHERE snakes._would_tear(geom, old_geom, other)
    LIMIT 1
$$;
COMMENT ON FUNCTION snakes._torn_by_revert IS 'Names one junction that reverting a run would tear, or returns NULL.';

CREATE OR REPLACE FUNCTION snakes.revert_run(run_id bigint) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    refusal CONSTANT text := format('cannot revert run %s', run_id);
    run snakes.runs := snakes._run(run_id);
    layer snakes._layer;
    has_status boolean;
    untouched text;
    restorable bigint;
    later_run bigint;
    edited bigint;
    example text;
    torn text;
BEGIN
    PERFORM snakes._lock_layer(snakes._run_table(run));
    run := snakes._run(run_id);
    layer := snakes._run_layer(run);
    PERFORM snakes._require_update(layer);
    IF run.dry_run OR run.state <> 'done' THEN
        PERFORM snakes._fail('55000', refusal,
            CASE WHEN run.dry_run THEN 'It was a dry run.' WHEN run.state = 'reverted' THEN 'It is already reverted.'
                 ELSE 'It has not finished.' END, 'There is nothing to restore. See snakes.runs.');
    END IF;

    has_status := snakes._missing_qa_columns(layer.relation) IS NULL
        AND EXISTS (SELECT FROM snakes.changes c WHERE c.run_id = run.run_id AND c.status IS NOT NULL);
    untouched := format('snakes._is_identical(t.%I, c.new_geom)', layer.geometry_column) || CASE WHEN has_status THEN
        ' AND t.qa_run_id OPERATOR(pg_catalog.=) c.run_id AND t.qa_status::text OPERATOR(pg_catalog.=) c.status'
        ELSE '' END;
    -- A deleted row stays deleted, and an edit to a row that the run did not move is no obstacle.
    EXECUTE format($q$
        SELECT count(*) FILTER (WHERE untouched) AS restorable, max(later_run) AS later_run,
               count(*) FILTER (WHERE moved AND NOT untouched) AS edited,
               min(feature_key) FILTER (WHERE moved AND NOT untouched) AS example
        FROM (SELECT c.feature_key, c.moved, (%4$s) IS TRUE AS untouched, %5$s AS later_run
              FROM snakes.changes c JOIN %1$s t ON t.%2$I = c.feature_key::%3$s
              WHERE c.run_id = $1 FOR NO KEY UPDATE OF t) locked
    $q$, layer.name, layer.key_column, layer.key_type, untouched,
        CASE WHEN has_status THEN 'nullif(t.qa_run_id, $1)' ELSE 'NULL::bigint' END)
    INTO restorable, later_run, edited, example USING run_id;
    IF later_run IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal, format('Run %s changed its features later.', later_run),
            format('Revert run %s first.', later_run));
    ELSIF edited > 0 THEN
        PERFORM snakes._fail('55000', refusal,
            format('%s of its features were edited or decided on later, among them feature %s.', edited, example),
            'Undo those edits first. The earlier geometries are in snakes.changes.');
    END IF;
    torn := snakes._torn_by_revert(run, layer);
    IF torn IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal, torn, 'Detach or delete it first, or the junction would tear.');
    END IF;

    PERFORM snakes._update_layer(format($q$
        UPDATE %1$s t SET %4$I = c.old_geom %5$s
        FROM snakes.changes c
        WHERE c.run_id OPERATOR(pg_catalog.=) $1 AND t.%2$I OPERATOR(pg_catalog.=) c.feature_key::%3$s AND %6$s
    $q$, layer.name, layer.key_column, layer.key_type, layer.geometry_column,
        CASE WHEN has_status THEN ', qa_status = c.old_status, qa_flags = c.old_flags, qa_shift = c.old_shift,
                                     qa_confidence = c.old_confidence, qa_run_id = c.old_run_id' END,
        untouched), run_id, layer, restorable);
    restorable := restorable + snakes._restore_verdicts(run, layer);
    PERFORM snakes._place_vertices(run_id, v, 'new_geom', 'old_geom')
    FROM snakes._vertex_table(layer.relation) v WHERE v IS NOT NULL;
    UPDATE snakes.runs r SET state = 'reverted', reverted_by = current_user, reverted_at = clock_timestamp()
    WHERE r.run_id = run.run_id;
    RETURN restorable;
END $$;
COMMENT ON FUNCTION snakes.revert_run IS
'Restores the geometry and the qa_* columns from before a run, byte for byte, and returns how many rows it restored.
It refuses if that would overwrite a later edit, decision or run, or tear a junction that was made since.';
