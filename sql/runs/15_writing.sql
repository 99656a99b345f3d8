-- Writing staged results to a layer and to its history.

CREATE OR REPLACE FUNCTION snakes._staged_flag(
    code text, value double precision, place geometry, proposal geometry DEFAULT NULL
)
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

CREATE OR REPLACE FUNCTION snakes._drop_edited(
    run snakes.runs, layer snakes._layer, condition text DEFAULT 'true', source integer DEFAULT 0
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- A locked row is read as it is now, and stays so until the run commits. A row that a policy keeps from this
    -- role is not found, and so is left alone too.
    EXECUTE format($q$
        DELETE FROM snakes._staged WHERE run_id = $1 AND source = $2 AND feature = ANY (ARRAY(
            WITH present AS MATERIALIZED (SELECT %s AS feature_key, %s AS geom FROM %s t WHERE %s AND %s AND %s %s)
            SELECT s.feature
            FROM (SELECT * FROM snakes._staged WHERE run_id = $1 AND source = $2) s FULL JOIN present p USING (feature_key)
            WHERE snakes._is_identical(p.geom, s.old_geom) IS NOT TRUE))
    $q$, layer.key, layer.geom, layer.name, snakes._keyed_sql(layer, '$3'), layer.alive, condition,
        CASE WHEN NOT run.dry_run THEN 'FOR NO KEY UPDATE OF t' END)
    USING run.run_id, source,
          ARRAY(SELECT s.feature_key FROM snakes._staged s WHERE s.run_id = run.run_id AND s.source = _drop_edited.source);
    -- A decision on a place may move nothing, and the run has not seen one that was made after it began.
    DELETE FROM snakes._staged s USING snakes.decisions d
    WHERE s.run_id = run.run_id AND s.source = _drop_edited.source AND s.status IS NOT NULL AND NOT run.dry_run
      AND (d.layer_id, d.feature_key) = (snakes._layer_id(layer.relation), s.feature_key) AND d.decision_run_id > run.run_id;
END $$;
COMMENT ON FUNCTION snakes._drop_edited IS
'Locks the staged rows of one source, and unstages those that were edited or deleted, or fail `condition` on t.';

CREATE OR REPLACE FUNCTION snakes._write_changes(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET extra_float_digits = 1 AS $$
DECLARE
    end_columns CONSTANT name[] := CASE WHEN run.dry_run THEN '{}'::name[] ELSE snakes._end_columns(layer) END;
    staged bigint;
    moved bigint;
    sets_status boolean;
BEGIN
    SELECT count(*), count(s.geom), count(s.status) > 0 AND snakes._missing_qa_columns(layer.relation) IS NULL
    INTO staged, moved, sets_status FROM snakes._staged s WHERE s.run_id = run.run_id;
    PERFORM snakes._convert_staged(run, layer);
    UPDATE snakes._staged s
    SET details = (SELECT jsonb_object_agg(c, snakes._end_ordinate(coalesce(s.stored, s.geom), c)) FROM unnest(end_columns) c)
    WHERE s.run_id = run.run_id AND s.geom IS NOT NULL AND end_columns <> '{}';
    PERFORM snakes._update_layer(format($q$
        WITH before AS MATERIALIZED (
            SELECT s.feature, s.feature_key, s.status, s.confidence, s.shift, s.width, s.details, s.geom IS NOT NULL AS moved,
                   snakes._flag_codes(s.flags) AS codes, t.%2$I AS old_geom, q.*,
                   coalesce(snakes._curved_like(coalesce(s.stored, s.geom), t.%2$I), t.%2$I) AS geom,
                   CASE WHEN s.details IS NOT NULL THEN pg_catalog.jsonb_build_object(%6$s) END AS old_columns
            FROM snakes._staged s JOIN %1$s t ON %3$s,
                 LATERAL (SELECT %4$s) q (old_status, old_flags, old_confidence, old_shift, old_run_id)
            WHERE s.run_id OPERATOR(pg_catalog.=) $1
        ), after AS (%5$s)
        INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, flags, confidence, shift,
            width, old_status, old_flags, old_confidence, old_shift, old_run_id, old_columns)
        SELECT $1, feature_key, moved, old_geom, stored, status, codes, confidence, shift,
            width, old_status, old_flags, old_confidence, old_shift, old_run_id, old_columns
        FROM after ORDER BY feature
    $q$, layer.name, layer.geometry_column, snakes._key_is_sql(layer, 's.feature_key'),
        CASE WHEN sets_status THEN 't.qa_status, t.qa_flags, t.qa_confidence, t.qa_shift, t.qa_run_id'
             ELSE 'NULL::text, NULL::text[], NULL::float8, NULL::float8, NULL::bigint' END,
        CASE WHEN run.dry_run THEN 'SELECT b.*, b.geom AS stored FROM before b'
             ELSE format('UPDATE %1$s t SET %2$I = b.geom %3$s %4$s FROM before b WHERE %5$s RETURNING b.*, t.%2$I AS stored',
                 layer.name, layer.geometry_column, CASE WHEN sets_status THEN
                 ', qa_status = b.status, qa_flags = b.codes, qa_confidence = b.confidence,
                    qa_shift = b.shift, qa_run_id = $1' END,
                 snakes._assignments_sql(layer, end_columns, 'b.details'),
                 snakes._key_is_sql(layer, 'b.feature_key'))
        END, (SELECT string_agg(format('%1$L, t.%1$I', c), ', ') FROM unnest(end_columns) c)), run.run_id, layer, staged);

    INSERT INTO snakes.flags (run_id, feature_key, code, value, geom, proposal, first_flag_id)
    SELECT s.run_id, s.feature_key, f.code, f.value, ST_SetSRID(f.geom::geometry, layer.srid),
           ST_SetSRID(f.proposal::geometry, layer.srid), f.first_flag_id
    FROM snakes._staged s, jsonb_to_recordset(s.flags) f (code text, value float8, geom text, proposal text,
                                                          first_flag_id bigint)
    WHERE s.run_id = run.run_id ORDER BY s.feature;
    INSERT INTO snakes._vectors (run_id, feature_key, origin, data)
    SELECT s.run_id, s.feature_key, ST_Point(ST_XMin(s.old_geom), ST_YMin(s.old_geom), layer.srid), s.vectors
    FROM snakes._staged s WHERE s.run_id = run.run_id AND s.vectors <> '{}';
    IF NOT run.dry_run AND moved > 0 THEN
        PERFORM snakes._move_vertices(run.run_id, layer), snakes._warn_of_stale_columns(layer, end_columns);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._write_changes IS
'Writes what is staged to the layer, the history, the flags and the shift vectors. A dry run leaves out the layer.';

CREATE OR REPLACE VIEW snakes.shift_vectors WITH (security_invoker = true) AS
SELECT v.run_id, v.feature_key, (i + 4) / 5 AS number, v.data[i + 4]::double precision AS trust,
       ST_SetSRID(ST_MakeLine(p.start, ST_Translate(p.start, v.data[i + 2], v.data[i + 3])), ST_SRID(v.origin)) AS geom
FROM snakes._vectors v, generate_series(1, cardinality(v.data), 5) i,
     LATERAL (SELECT ST_MakePoint(ST_X(v.origin) + v.data[i], ST_Y(v.origin) + v.data[i + 1]) AS start) p;
COMMENT ON VIEW snakes.shift_vectors IS
'Lines from places on the old geometry to where a run moved them, with a trust from 0 to 1.';
