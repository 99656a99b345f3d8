-- Writing staged results to a layer and to its history.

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
            SELECT snakes._is_identical(%s, s.old_geom) AND %s AND %s FROM %s t WHERE %s %s), false)
    $q$, layer.geom, layer.alive, condition, layer.name, snakes._key_is_sql(layer, 's.feature_key'),
        CASE WHEN NOT run.dry_run THEN 'FOR NO KEY UPDATE' END)
    INTO edited USING run.run_id;
    DELETE FROM snakes._staged s WHERE s.run_id = run.run_id AND s.feature = ANY (edited);
END $$;
COMMENT ON FUNCTION snakes._drop_edited IS
'Locks the staged rows of the layer, and unstages those that were edited or deleted, or fail `condition` on t.';

CREATE OR REPLACE FUNCTION snakes._write_changes(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    staged bigint;
    sets_status boolean;
BEGIN
    SELECT count(*), count(s.status) > 0 INTO staged, sets_status FROM snakes._staged s WHERE s.run_id = run.run_id;
    PERFORM snakes._update_layer(format($q$
        WITH before AS MATERIALIZED (
            SELECT s.*, snakes._flag_codes(s.flags) AS codes, q.*
            FROM snakes._staged s JOIN %1$s t ON %2$s,
                 LATERAL (SELECT %3$s) q (old_status, old_flags, old_confidence, old_shift, old_run_id)
            WHERE s.run_id OPERATOR(pg_catalog.=) $1
        ), after AS (%4$s)
        INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, flags, confidence, shift,
            width, old_status, old_flags, old_confidence, old_shift, old_run_id)
        SELECT $1, feature_key, geom IS NOT NULL, old_geom, stored, status, codes, confidence, shift,
            width, old_status, old_flags, old_confidence, old_shift, old_run_id
        FROM after ORDER BY feature
    $q$, layer.name, snakes._key_is_sql(layer, 's.feature_key'),
        CASE WHEN sets_status AND snakes._missing_qa_columns(layer.relation) IS NULL
             THEN 't.qa_status, t.qa_flags, t.qa_confidence, t.qa_shift, t.qa_run_id'
             ELSE 'NULL::text, NULL::text[], NULL::float8, NULL::float8, NULL::bigint' END,
        CASE WHEN run.dry_run THEN 'SELECT b.*, coalesce(b.geom, b.old_geom) AS stored FROM before b'
             ELSE format($q$
                 UPDATE %1$s t SET %3$I = coalesce(b.geom, b.old_geom) %4$s
                 FROM before b WHERE %2$s RETURNING b.*, t.%3$I AS stored
             $q$, layer.name, snakes._key_is_sql(layer, 'b.feature_key'), layer.geometry_column, CASE WHEN sets_status THEN
                 ', qa_status = b.status, qa_flags = b.codes, qa_confidence = b.confidence, qa_shift = b.shift,
                    qa_run_id = $1' END)
        END), run.run_id, layer, staged);

    INSERT INTO snakes.flags (run_id, feature_key, code, value, geom, proposal, first_flag_id)
    SELECT s.run_id, s.feature_key, f.code, f.value, ST_SetSRID(f.geom::geometry, layer.srid),
           ST_SetSRID(f.proposal::geometry, layer.srid), f.first_flag_id
    FROM snakes._staged s, jsonb_to_recordset(s.flags) f (code text, value float8, geom text, proposal text, first_flag_id bigint)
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

CREATE OR REPLACE VIEW snakes.shift_vectors WITH (security_invoker = true) AS
SELECT v.run_id, v.feature_key, (i + 4) / 5 AS number, v.data[i + 4]::double precision AS trust,
       ST_SetSRID(ST_MakeLine(p.start, ST_Translate(p.start, v.data[i + 2], v.data[i + 3])), ST_SRID(v.origin)) AS geom
FROM snakes._vectors v, generate_series(1, cardinality(v.data), 5) i,
     LATERAL (SELECT ST_MakePoint(ST_X(v.origin) + v.data[i], ST_Y(v.origin) + v.data[i + 1]) AS start) p;
COMMENT ON VIEW snakes.shift_vectors IS
'Lines from places on the old geometry to where a run moved them, with a trust from 0 to 1.';
