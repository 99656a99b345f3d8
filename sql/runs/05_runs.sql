-- The life of a run, whatever it does and whatever the geometry type:
--
--     _begin_run, fill snakes._staged, _drop_edited, _write_changes, _end_run

CREATE OR REPLACE FUNCTION snakes._open_layer(relation regclass, geometry_column text, writes boolean)
RETURNS snakes._layer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    layer snakes._layer;
BEGIN
    IF NOT has_any_column_privilege(relation, 'SELECT') THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for layer %s', snakes._relation_name(relation)),
            DETAIL = format('Role %I may not read it.', current_user), HINT = 'Ask its owner to call snakes.grant_rights.';
    END IF;
    -- Wait before touching the table, or the other run could not add its columns.
    IF writes AND has_any_column_privilege(relation, 'UPDATE') THEN
        PERFORM snakes._lock_layer(relation);
    END IF;
    layer := snakes._describe_layer(relation, geometry_column);
    PERFORM snakes._require_distinct_keys(layer);
    IF writes THEN
        PERFORM snakes._require_update(layer);
    END IF;
    RETURN layer;
END $$;
COMMENT ON FUNCTION snakes._open_layer IS
'A layer that the current role may read. One that it `writes` it may also update, and has locked against other runs.';

CREATE OR REPLACE FUNCTION snakes._begin_run(
    operation text, layer snakes._layer, dry_run boolean DEFAULT false, survey text DEFAULT NULL,
    kind text DEFAULT NULL, search_radius double precision DEFAULT NULL, options jsonb DEFAULT '{}'
) RETURNS snakes.runs
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
#variable_conflict use_variable
DECLARE
    of_layer integer;
    run snakes.runs;
BEGIN
    IF NOT dry_run THEN
        PERFORM snakes._require_update(layer);
        PERFORM snakes._lock_layer(layer.relation);
    END IF;
    of_layer := snakes._register_layer(layer.relation);
    INSERT INTO snakes.runs AS r
        (operation, layer_id, layer_name, geometry_column, survey, kind, search_radius, options, dry_run)
    VALUES (operation, of_layer, layer.name, layer.geometry_column, survey, kind, search_radius, options, dry_run)
    RETURNING r.* INTO STRICT run;
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._begin_run IS
'Checks the right to change a layer, waits for other runs, and records a new one.';

CREATE OR REPLACE FUNCTION snakes._run(run_id bigint) RETURNS snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    run snakes.runs;
BEGIN
    PERFORM snakes._require('run_id', run_id);
    SELECT * INTO run FROM snakes.runs r WHERE r.run_id = _run.run_id;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('there is no run %s', run_id),
            DETAIL = 'It does not exist, or belongs to a layer that this role may not read.', HINT = 'See snakes.runs.';
    END IF;
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._run IS 'The run with that number.';

CREATE OR REPLACE FUNCTION snakes._run_table(run snakes.runs) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    relation CONSTANT regclass := (
        SELECT l.layer FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer WHERE l.layer_id = run.layer_id);
BEGIN
    IF relation IS NULL THEN
        RAISE undefined_table USING MESSAGE = format('the layer of run %s is gone', run.run_id),
            DETAIL = format('%s was dropped.', run.layer_name), HINT = 'Its geometries are still in snakes.changes.';
    END IF;
    RETURN relation;
END $$;
COMMENT ON FUNCTION snakes._run_table IS 'The table of a run, which must still exist.';

CREATE OR REPLACE FUNCTION snakes._run_layer(run snakes.runs) RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    relation CONSTANT regclass := snakes._run_table(run);
BEGIN
    -- If the column was renamed since, it is the only geometry column.
    RETURN snakes._describe_layer(relation,
        CASE WHEN snakes._column_type(relation, run.geometry_column) IS NOT NULL THEN run.geometry_column END);
END $$;
COMMENT ON FUNCTION snakes._run_layer IS 'The layer of a run as it is now.';

CREATE OR REPLACE FUNCTION snakes._drop_edited(run snakes.runs, layer snakes._layer, condition text DEFAULT 'true')
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    edited integer[];
BEGIN
    -- A locked row is read as it is now, and stays so until the run commits. A row that a policy keeps from this
    -- role is not found, and so is left alone too.
    EXECUTE format($q$
        SELECT array_agg(s.feature) FROM snakes._staged s
        WHERE s.run_id = $1 AND NOT coalesce((
            SELECT snakes._is_identical(t.%4$I, s.old_geom) AND %5$s AND %6$s
            FROM %1$s t WHERE t.%2$I = s.feature_key::%3$s %7$s), false)
    $q$, layer.name, layer.key_column, layer.key_type, layer.geometry_column, layer.alive, condition,
        CASE WHEN NOT run.dry_run THEN 'FOR NO KEY UPDATE' END)
    INTO edited USING run.run_id;
    DELETE FROM snakes._staged s WHERE s.run_id = run.run_id AND s.feature = ANY (edited);
END $$;
COMMENT ON FUNCTION snakes._drop_edited IS
'Locks the staged rows of the layer, and unstages those that were edited or deleted, or fail `condition` on t.';

CREATE OR REPLACE FUNCTION snakes._staged_flag(code text, value double precision, place geometry, proposal geometry DEFAULT NULL)
RETURNS jsonb
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT jsonb_build_object('code', code, 'value', value, 'geom', ST_Force2D(place)::text, 'proposal', proposal::text)
$$;
COMMENT ON FUNCTION snakes._staged_flag IS 'One flag as snakes._staged holds it.';

CREATE OR REPLACE FUNCTION snakes._flag_codes(flags jsonb) RETURNS text[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT f ->> 'code' FROM jsonb_array_elements(flags) f ORDER BY 1);
END $$;
COMMENT ON FUNCTION snakes._flag_codes IS 'The distinct codes of staged flags, sorted.';

CREATE OR REPLACE FUNCTION snakes._write_changes(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    staged bigint;
    sets_status boolean;
BEGIN
    SELECT count(*), count(s.status) > 0 INTO staged, sets_status FROM snakes._staged s WHERE s.run_id = run.run_id;
    PERFORM snakes._update_layer(format($q$
        WITH before AS MATERIALIZED (
            SELECT s.*, t.%2$I AS key, snakes._flag_codes(s.flags) AS codes, q.*
            FROM snakes._staged s JOIN %1$s t ON t.%2$I OPERATOR(pg_catalog.=) s.feature_key::%3$s,
                 LATERAL (SELECT %4$s) q (old_status, old_flags, old_confidence, old_shift, old_run_id)
            WHERE s.run_id OPERATOR(pg_catalog.=) $1
        ), after AS (%5$s)
        INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, flags, confidence, shift,
            width, old_status, old_flags, old_confidence, old_shift, old_run_id)
        SELECT $1, feature_key, geom IS NOT NULL, old_geom, stored, status, codes, confidence, shift,
            width, old_status, old_flags, old_confidence, old_shift, old_run_id
        FROM after ORDER BY feature
    $q$, layer.name, layer.key_column, layer.key_type,
        CASE WHEN sets_status AND snakes._missing_qa_columns(layer.relation) IS NULL
             THEN 't.qa_status, t.qa_flags, t.qa_confidence, t.qa_shift, t.qa_run_id'
             ELSE 'NULL::text, NULL::text[], NULL::float8, NULL::float8, NULL::bigint' END,
        CASE WHEN run.dry_run THEN 'SELECT b.*, coalesce(b.geom, b.old_geom) AS stored FROM before b'
             ELSE format($q$
                 UPDATE %1$s t SET %3$I = coalesce(b.geom, b.old_geom) %4$s
                 FROM before b WHERE t.%2$I OPERATOR(pg_catalog.=) b.key RETURNING b.*, t.%3$I AS stored
             $q$, layer.name, layer.key_column, layer.geometry_column, CASE WHEN sets_status THEN
                 ', qa_status = b.status, qa_flags = b.codes, qa_confidence = b.confidence, qa_shift = b.shift,
                    qa_run_id = $1' END)
        END), run.run_id, layer, staged);

    INSERT INTO snakes.flags (run_id, feature_key, code, value, geom, proposal)
    SELECT s.run_id, s.feature_key, f.code, f.value, ST_SetSRID(f.geom::geometry, layer.srid),
           ST_SetSRID(f.proposal::geometry, layer.srid)
    FROM snakes._staged s, jsonb_to_recordset(s.flags) f (code text, value double precision, geom text, proposal text)
    WHERE s.run_id = run.run_id ORDER BY s.feature;
    INSERT INTO snakes._vectors (run_id, feature_key, origin, data)
    SELECT s.run_id, s.feature_key, ST_Point(ST_XMin(s.old_geom), ST_YMin(s.old_geom), layer.srid), s.vectors
    FROM snakes._staged s WHERE s.run_id = run.run_id AND s.vectors <> '{}';
    IF NOT run.dry_run THEN
        PERFORM snakes._move_vertices(run.run_id, layer);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._write_changes IS
'Writes what is staged to the layer, the history, the flags and the shift vectors. A dry run leaves out the layer.';

CREATE OR REPLACE FUNCTION snakes._clear_run(run_id bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    DELETE FROM snakes._joints t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._staged t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._blocks t WHERE t.run_id = _clear_run.run_id;
    DELETE FROM snakes._features t WHERE t.run_id = _clear_run.run_id;
$$;
COMMENT ON FUNCTION snakes._clear_run IS 'Removes a run from the working tables.';

CREATE OR REPLACE FUNCTION snakes._end_run(run snakes.runs, skipped integer) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    summary snakes.run_summary;
BEGIN
    PERFORM snakes._clear_run(run.run_id);
    SELECT run.run_id, count(*), count(*) FILTER (WHERE c.moved), count(*) FILTER (WHERE c.status <> 'ok'),
           count(*) FILTER (WHERE c.status = 'ok'), count(*) FILTER (WHERE c.status = 'review'),
           count(*) FILTER (WHERE c.status = 'not_found'), count(*) FILTER (WHERE c.status = 'no_data'), skipped,
           round(coalesce(avg(c.shift), 0)::numeric, 2), round(coalesce(max(c.shift), 0)::numeric, 2),
           round(extract(epoch FROM clock_timestamp() - run.started_at), 2)
    INTO summary FROM snakes.changes c WHERE c.run_id = run.run_id;
    UPDATE snakes.runs r
    SET state = 'done', finished_at = clock_timestamp(),
        features = summary.features, moved = summary.moved, flagged = summary.flagged, skipped = summary.skipped
    WHERE r.run_id = run.run_id;
    IF skipped > 0 THEN
        RAISE WARNING 'run % left % features alone', run.run_id, skipped USING
            DETAIL = 'They were edited or given new junctions during the run, or this role may not update them.',
            HINT = 'Run again to adapt them.';
    END IF;
    RETURN summary;
END $$;
COMMENT ON FUNCTION snakes._end_run IS 'Clears the working tables of a run, and records and returns what it did.';

CREATE OR REPLACE VIEW snakes.shift_vectors WITH (security_invoker = true) AS
SELECT v.run_id, v.feature_key, (i + 4) / 5 AS number, v.data[i + 4]::double precision AS trust,
       ST_SetSRID(ST_MakeLine(p.start, ST_Translate(p.start, v.data[i + 2], v.data[i + 3])), ST_SRID(v.origin)) AS geom
FROM snakes._vectors v, generate_series(1, cardinality(v.data), 5) i,
     LATERAL (SELECT ST_MakePoint(ST_X(v.origin) + v.data[i], ST_Y(v.origin) + v.data[i + 1]) AS start) p;
COMMENT ON VIEW snakes.shift_vectors IS
'Lines from places on the old geometry to where a run moved them, with a trust from 0 to 1.';
