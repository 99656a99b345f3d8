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

CREATE OR REPLACE FUNCTION snakes._require_taken(layer snakes._layer, refused text[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('09000', format('layer %s did not take all changes', layer.name),
        format('A trigger or a rule stored another geometry for %s features, among them feature %s. Nothing was written.',
               cardinality(refused), refused[1]),
        format('Let it pass the geometry of runs. Or hold those features and their junctions: SELECT snakes.accept(%L, %L::text[])',
               layer.name, refused[:1000]))
    WHERE refused <> '{}'
$$;
COMMENT ON FUNCTION snakes._require_taken IS 'Refuses a write if some rows did not take their geometry.';

CREATE OR REPLACE FUNCTION snakes._has_taken(stored geometry, given geometry, earlier geometry, layer snakes._layer)
RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- Metres. A trigger may snap a geometry to a grid, or round its coordinates.
    rounding CONSTANT double precision := 0.75;
    off CONSTANT double precision := CASE WHEN NOT ST_IsEmpty(stored) THEN
        ST_HausdorffDistance(snakes._as_read(stored, layer.srid), snakes._as_read(given, layer.srid)) * layer.unit END;
BEGIN
    RETURN (off <= CASE WHEN snakes._is_identical(stored, earlier) THEN 0.05 ELSE rounding END) IS TRUE;
END $$;
COMMENT ON FUNCTION snakes._has_taken IS 'Whether a stored geometry is the one that was given, but for rounding.';

CREATE OR REPLACE FUNCTION snakes._write_rows(run snakes.runs, layer snakes._layer, columns name[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET extra_float_digits = 1 AS $$
DECLARE
    is_row CONSTANT text := snakes._key_is_sql(layer, 's.feature_key');
    new_geom CONSTANT text := format('snakes._curved_like(coalesce(s.stored, s.geom), t.%I)', layer.geometry_column);
    moved bigint;
    unmoved bigint;
    statuses text;
    planned snakes._planned[];
    refused text[];
BEGIN
    SELECT count(s.geom), count(*) - count(s.geom), CASE WHEN count(s.status) > 0
           AND snakes._missing_qa_columns(layer.relation) IS NULL
        THEN 'qa_status = s.status, qa_flags = snakes._flag_codes(s.flags), qa_confidence = s.confidence, qa_shift = s.shift,
              qa_run_id = $1' END
    INTO moved, unmoved, statuses FROM snakes._staged s WHERE s.run_id = run.run_id;
    EXECUTE format($q$
        SELECT array_agg((s.feature, s.feature_key, s.geom IS NOT NULL, t.%2$I, coalesce(%4$s, t.%2$I), s.status,
                          snakes._flag_codes(s.flags), s.confidence, s.shift, s.width, %5$s, %6$s)::snakes._planned)
        FROM snakes._staged s JOIN %1$s t ON %3$s WHERE s.run_id = $1
    $q$, layer.name, layer.geometry_column, is_row, new_geom,
        CASE WHEN statuses IS NULL THEN 'NULL, NULL, NULL, NULL, NULL'
             ELSE 't.qa_status::text, t.qa_flags, t.qa_confidence, t.qa_shift, t.qa_run_id' END,
        snakes._values_sql(columns, 's.details'))
    INTO planned USING run.run_id;

    -- A row that stays is not given its geometry again, which would fire the triggers on that column.
    PERFORM snakes._update_layer(format(
        'UPDATE %s t SET %s FROM snakes._staged s WHERE s.run_id OPERATOR(pg_catalog.=) $1 AND s.geom %s AND %s',
        layer.name, v.assignments, v.test, is_row), run.run_id, layer, v.expected)
    FROM (VALUES (statuses || coalesce(snakes._assignments_sql(layer, ARRAY(SELECT c FROM unnest(columns) c WHERE c = 'qa_width'),
                                                             's.details'), ''), 'IS NULL', unmoved),
                 (concat(format('%I = %s', layer.geometry_column, new_geom), ', ' || statuses,
                         snakes._assignments_sql(layer, columns, 's.details')), 'IS NOT NULL',
                             moved)) v (assignments, test, expected)
    WHERE NOT run.dry_run AND v.assignments IS NOT NULL AND v.expected > 0;

    -- The history has what is stored once all triggers have fired.
    EXECUTE format($q$
        WITH stored AS MATERIALIZED (
            SELECT s.*, CASE WHEN $3 THEN s.new_geom ELSE t.%2$I END AS geom, %4$s AS columns
            FROM unnest($1) s LEFT JOIN %1$s t ON %3$s
        ), recorded AS (
            INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, flags, confidence, shift,
                width, old_status, old_flags, old_confidence, old_shift, old_run_id, old_columns, _new_columns)
            SELECT $4, feature_key, moved OR NOT snakes._is_identical(geom, old_geom), old_geom, geom, status, flags,
                confidence, shift, width, old_status, old_flags, old_confidence, old_shift, old_run_id, old_columns, columns
            FROM stored WHERE geom IS NOT NULL ORDER BY feature
        )
        SELECT ARRAY(SELECT feature_key FROM stored
                     WHERE CASE WHEN snakes._is_identical(geom, new_geom) THEN false
                                ELSE NOT snakes._has_taken(geom, new_geom, old_geom, $2) END ORDER BY feature)
    $q$, layer.name, layer.geometry_column, is_row, snakes._values_sql(columns, 's.old_columns'))
    INTO refused USING planned, layer, run.dry_run, run.run_id;
    PERFORM snakes._require_taken(layer, refused);
END $$;
COMMENT ON FUNCTION snakes._write_rows IS
'Writes the staged rows to a layer, with the values in `details` for some columns, and what it then holds to the history.';

CREATE OR REPLACE FUNCTION snakes._write_changes(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET extra_float_digits = 1 AS $$
DECLARE
    moved CONSTANT text[] := ARRAY(
        SELECT s.feature_key FROM snakes._staged s WHERE s.run_id = run.run_id AND s.geom IS NOT NULL AND NOT run.dry_run
        ORDER BY s.feature);
    derived CONSTANT snakes._derived[] := CASE WHEN moved <> '{}' THEN snakes._derived_columns(layer, moved) END;
    columns CONSTANT name[] := ARRAY(SELECT d.column_name FROM unnest(derived) d);
BEGIN
    PERFORM snakes._convert_staged(run, layer);
    IF columns <> '{}' THEN
        EXECUTE format('UPDATE snakes._staged s SET details = %s FROM %s t WHERE s.run_id = $1 AND s.geom IS NOT NULL AND %s',
            snakes._derived_sql(layer, derived,
                                format('snakes._curved_like(coalesce(s.stored, s.geom), t.%I)', layer.geometry_column)),
            layer.name, snakes._key_is_sql(layer, 's.feature_key'))
        USING run.run_id;
    END IF;
    PERFORM snakes._write_rows(run, layer, columns || snakes._stage_widths(run, layer));
    INSERT INTO snakes.flags (run_id, feature_key, code, value, geom, proposal, first_flag_id, gain)
    SELECT s.run_id, s.feature_key, f.code, f.value, ST_SetSRID(f.geom::geometry, layer.srid),
           ST_SetSRID(f.proposal::geometry, layer.srid), f.first_flag_id, f.gain
    FROM snakes._staged s, jsonb_to_recordset(s.flags) f (code text, value float8, geom text, proposal text,
                                                          first_flag_id bigint, gain float8)
    WHERE s.run_id = run.run_id ORDER BY s.feature;
    INSERT INTO snakes._vectors (run_id, feature_key, origin, data, found, road_class)
    SELECT s.run_id, s.feature_key, ST_Point(ST_XMin(s.old_geom), ST_YMin(s.old_geom), layer.srid), s.vectors,
           s.found, s.road_class
    FROM snakes._staged s WHERE s.run_id = run.run_id AND s.vectors <> '{}';
    IF moved <> '{}' THEN
        PERFORM snakes._move_vertices(run.run_id, layer), snakes._warn_of_stale_columns(layer, columns);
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
