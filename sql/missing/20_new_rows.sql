-- Inserting a row into a layer, and deleting it again.

CREATE OR REPLACE FUNCTION snakes._stored_line(line geometry, layer snakes._layer, search snakes.runs) RETURNS geometry
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    declared CONSTANT text := (SELECT postgis_typmod_type(a.atttypmod) FROM pg_attribute a
                               WHERE (a.attrelid, a.attname) = (layer.relation, layer.geometry_column));
    near geometry[];
    sample geometry;
    ordinates integer;
BEGIN
    EXECUTE format('SELECT ARRAY(SELECT t.%1$I FROM %2$s t WHERE %3$s AND %4$s), (SELECT t.%1$I FROM %2$s t WHERE %4$s LIMIT 1)',
                   layer.geometry_column, layer.name, snakes._near_sql(layer, 'ARRAY[$1]'), layer.alive)
    INTO near, sample USING ST_Expand(line, 5 / layer.unit);
    sample := coalesce(near[1], sample);
    ordinates := CASE WHEN declared = 'Geometry' THEN coalesce(ST_Zmflag(sample), 0)
                      ELSE 2 * (declared ~ 'ZM?$')::integer + (declared ~ 'M$')::integer END;
    IF ordinates >= 2 THEN
        -- A layer with one Z for all vertices has a placeholder there. Any other gets the heights of the ground.
        SELECT ST_SetSRID(ST_MakeLine(ST_MakePoint(ST_X(p.geom), ST_Y(p.geom), coalesce(
                   CASE WHEN ST_ZMin(sample) = 0 AND ST_ZMax(sample) = 0 THEN 0 END, g.interpolated, ST_ZMin(sample), 0))
                   ORDER BY p.path), layer.srid)
        INTO line
        FROM ST_DumpPoints(line) p LEFT JOIN (
            SELECT g.* FROM snakes._survey_for('the layer', NULL, search.survey) lidar,
                 snakes._ground(lidar, ARRAY(SELECT v.geom FROM ST_DumpPoints(line) v ORDER BY v.path)) g
            WHERE lidar.srid = layer.srid) g ON g.number = p.path[1];
    END IF;
    line := snakes._snapped_line(line, layer, search.kind);
    line := CASE ordinates WHEN 1 THEN ST_Force3DM(line) WHEN 3 THEN ST_Force4D(line) ELSE line END;
    IF layer.srid <> layer.stored_srid THEN
        line := (SELECT b.geom FROM snakes._transformed_back(ARRAY[line], near, layer.stored_srid) b);
    END IF;
    line := CASE WHEN layer.geometry_type ~ '^MULTI' OR (layer.geometry_type = 'GEOMETRY' AND GeometryType(sample) ~ '^MULTI')
                 THEN ST_Multi(line) ELSE line END;
    RETURN CASE WHEN layer.geometry_type ~ 'CURVE' THEN ST_ForceCurve(line) ELSE line END;
END $$;
COMMENT ON FUNCTION snakes._stored_line IS 'A line that a search has found, in the system, type and ordinates of a layer.';

CREATE OR REPLACE FUNCTION snakes._new_key(layer snakes._layer, number bigint) RETURNS jsonb
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    key CONSTANT name := layer.key_columns[1];
    key_type CONSTANT regtype := snakes._column_type(layer.relation, key);
    value text;
BEGIN
    IF cardinality(layer.key_columns) > 1 OR EXISTS (
        SELECT FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid
        WHERE a.attrelid IN (layer.relation, snakes._base_table(layer.relation)) AND a.attname = key
          AND (a.atthasdef OR a.attidentity <> '' OR y.typdefault IS NOT NULL)) THEN
        RETURN '{}'::jsonb;
    ELSIF key_type = ANY ('{int2,int4,int8,numeric}'::regtype[]) THEN
        EXECUTE format('SELECT (greatest(max(t.%I), 0) + 1)::text FROM %s t', key, layer.name) INTO value;
    END IF;
    RETURN jsonb_strip_nulls(jsonb_build_object(key, CASE
        WHEN key_type = 'uuid'::regtype THEN gen_random_uuid()::text
        WHEN key_type = ANY ('{text,varchar,bpchar}'::regtype[]) THEN 'lidar' || number ELSE value END));
END $$;
COMMENT ON FUNCTION snakes._new_key IS 'A value for a key of one column that has no default, as an object; or an empty one.';

CREATE OR REPLACE FUNCTION snakes._insert_line(run snakes.runs, layer snakes._layer, id bigint, line geometry, attributes jsonb)
RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    box CONSTANT geometry[] := ARRAY[ST_Expand(snakes._as_read(line, layer.srid), 1 / layer.unit)];
    earlier CONSTANT text[] := ARRAY(SELECT r.feature_key FROM snakes._rows_near(layer, box) r);
    refusal CONSTANT text := format('cannot add a line to layer %s', layer.name);
    example CONSTANT text := format($q$SELECT snakes.add_missing(%s, '{"column": "value"}')$q$, id);
    columns text;
    added text[];
BEGIN
    attributes := snakes._new_key(layer, id) || attributes;
    PERFORM snakes._fail('42703', refusal, format('attributes names %I, which is none of its attributes.', left(k, 100)),
                         'Correct the name.')
    FROM jsonb_object_keys(attributes) k WHERE snakes._column_type(layer.relation, k) IS NULL OR k = layer.geometry_column;
    columns := (SELECT string_agg(format(', %I', k), '') FROM jsonb_object_keys(attributes) k);
    BEGIN
        PERFORM snakes._execute_edit(format(
            'INSERT INTO %1$s (%2$I%3$s) SELECT %4$L%3$s FROM pg_catalog.jsonb_to_record(%5$L) given (%6$s)',
            layer.name, layer.geometry_column, columns, line, attributes,
            coalesce((SELECT string_agg(format('%I %s', k, snakes._column_type(layer.relation, k)), ', ')
                      FROM jsonb_object_keys(attributes) k), 'nothing text')), run.run_id);
    EXCEPTION WHEN integrity_constraint_violation OR with_check_option_violation OR string_data_right_truncation THEN
        PERFORM snakes._fail(SQLSTATE, refusal, SQLERRM, 'Give that column a default, or give its value: ' || example);
    WHEN insufficient_privilege THEN
        PERFORM snakes._fail(SQLSTATE, refusal, SQLERRM, format(
            'Have its owner run: GRANT INSERT, DELETE ON %s TO %I. A serial key also needs USAGE on its sequence.',
            layer.name, current_user));
    END;
    -- The row is looked for, because a view, a rule or a trigger may choose its key and return nothing.
    added := ARRAY(SELECT r.feature_key FROM snakes._rows_near(layer, box) r
                   WHERE r.feature_key <> ALL (earlier) AND snakes._has_taken(r.geom, line, NULL, layer));
    IF cardinality(added) <> 1 THEN
        PERFORM snakes._fail('09000', refusal,
            'It does not show the line as one new feature. Nothing was written.',
            'Look for a trigger that skips or reshapes new rows. If a filter hides them, give its values: ' || example);
    END IF;
    RETURN added[1];
END $$;
COMMENT ON FUNCTION snakes._insert_line IS 'Inserts a row with a geometry as the layer stores it, and returns its key.';

CREATE OR REPLACE FUNCTION snakes._locked_row(layer snakes._layer, key text, OUT geom geometry, OUT digest text)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- Runs write the qa_* columns, and triggers stamp times.
    EXECUTE format($q$
        SELECT t.%2$I, md5(jsonb_strip_nulls((SELECT to_jsonb(v.*) FROM (SELECT %5$s) v))::text)
        FROM %1$s t WHERE %3$s AND %4$s FOR NO KEY UPDATE OF t
    $q$, layer.name, layer.geometry_column, snakes._key_is_sql(layer, '$1'), layer.alive,
        (SELECT string_agg(format('t.%I', a.attname), ', ') FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid
         WHERE a.attrelid = layer.relation AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
           AND a.attname NOT LIKE 'qa\_%' AND y.typname NOT IN ('geometry', 'timestamp', 'timestamptz')
           AND has_column_privilege(layer.relation, a.attnum, 'SELECT')))
    INTO geom, digest USING key;
END $$;
COMMENT ON FUNCTION snakes._locked_row IS 'The stored geometry of a living row, and a digest of what people may have typed into it.';

CREATE OR REPLACE FUNCTION snakes._delete_added(run snakes.runs, layer snakes._layer) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    added CONSTANT snakes._missing_decisions := (SELECT d FROM snakes._missing_decisions d WHERE d.run_id = run.run_id);
    present CONSTANT record := snakes._locked_row(layer, added.feature_key);
    line CONSTANT geometry := snakes._as_read(present.geom, layer.srid);
    refusal CONSTANT text := format('cannot revert run %s', run.run_id);
    touching CONSTANT double precision := 0.01 / layer.unit;
    later text;
BEGIN
    IF present.geom IS NOT NULL THEN
        IF NOT snakes._is_identical(present.geom, added.geom) OR present.digest <> added.digest THEN
            PERFORM snakes._fail('55000', refusal, format('Feature %s, which it added, was changed later.', added.feature_key),
                coalesce((SELECT format('Revert run %s first.', max(c.run_id)) FROM snakes.changes c JOIN snakes.runs r USING (run_id)
                          WHERE c.feature_key = added.feature_key AND c.run_id > run.run_id AND c.moved
                            AND (r.layer_id, r.state, r.dry_run) = (run.layer_id, 'done', false) HAVING count(*) > 0),
                         'Undo that edit, or delete the feature yourself. Then revert the run.'));
        END IF;
        PERFORM snakes._await_editors(ARRAY[layer]);
        -- A later line may stay if it meets the rest of the layer at the same place.
        WITH near AS MATERIALIZED (
            SELECT * FROM snakes._rows_near(layer, ARRAY[ST_Expand(line, touching)]) r WHERE r.feature_key <> added.feature_key)
        SELECT min(n.feature_key) INTO later FROM near n, snakes._ends(n.geom) tip
        WHERE n.feature_key <> ALL (added.joined) AND ST_DWithin(tip, line, touching)
          AND NOT EXISTS (SELECT FROM near o WHERE o.feature_key <> n.feature_key AND ST_DWithin(tip, o.geom, touching));
        PERFORM snakes._fail('55000', refusal, format('Feature %s was joined to the added line later.', later),
                             'Revert the run that added it, or detach it.') WHERE later IS NOT NULL;
        PERFORM snakes._execute_edit(format('DELETE FROM %s t WHERE %s AND %s', layer.name,
                                            snakes._key_is_sql(layer, quote_literal(added.feature_key)), layer.alive), run.run_id);
        PERFORM snakes._fail('09000', refusal, format('Layer %s has kept feature %s.', layer.name, added.feature_key),
                             'Look for a trigger or a policy that skips deletions.')
        WHERE (snakes._locked_row(layer, added.feature_key)).geom IS NOT NULL;
    END IF;
    PERFORM snakes._renew_edges(run, added.feature_key || added.joined);
    RETURN (present.geom IS NOT NULL)::integer;
END $$;
COMMENT ON FUNCTION snakes._delete_added IS
'The share of snakes.revert_run for an added line. It refuses if anyone has worked on the row since.';
