-- A reading is a run that stores what the lidar shows along a layer, and leaves the layer as it is.

CREATE OR REPLACE FUNCTION snakes._begin_reading(
    operation text, layer regclass, survey text, area geometry, ids text[], search_radius double precision,
    options jsonb, arguments jsonb DEFAULT '{}'
) RETURNS snakes.runs
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    lines snakes._layer;
    lidar snakes.surveys;
    run snakes.runs;
BEGIN
    options := snakes._checked_options(options, operation);
    -- All readers of the layer see the results, so storing them takes the right to update it.
    lines := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), true, (snakes._survey(survey)).srid);
    lidar := snakes._survey_for('layer ' || lines.name, lines.srid, survey);

    run := snakes._begin_run(operation, lines, false, lidar.name, 'road', search_radius, options || arguments);
    PERFORM snakes._take_snapshot(run, lines, 'LINESTRING', area, ids);
    PERFORM snakes._fit_blocks(run, lines.unit, reads_evidence => operation = 'assess_roads');
    RETURN run;
END $$;
COMMENT ON FUNCTION snakes._begin_reading IS
'Checks the arguments of a reading, begins its run and plans the blocks. Its own `arguments` are recorded as options.';

CREATE OR REPLACE FUNCTION snakes._reading_view(
    run snakes.runs, suffix text, source text, columns text, condition text DEFAULT 'true'
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    mark CONSTANT text := 'Made by ' || run.operation || ' for layer ';
    full_mark CONSTANT text := mark || run.layer_id || '.';
    bare text;
    qualified text;
    present text;
BEGIN
    SELECT c.relname || suffix, format('%s.%I', c.relnamespace::regnamespace, c.relname || suffix) INTO bare, qualified
    FROM pg_class c WHERE c.oid = snakes._run_table(run);
    present := obj_description(to_regclass(qualified), 'pg_class');
    IF bare::name::text <> bare THEN
        RAISE name_too_long USING MESSAGE = 'Its name would be too long.';
    ELSIF present = full_mark THEN
        RETURN;
    ELSIF starts_with(present, mark) THEN
        EXECUTE format('DROP VIEW %s', qualified);
    END IF;
    -- The view does not mention the layer, which can thus be dropped or replaced. The policies decide who sees rows.
    EXECUTE format('CREATE VIEW %s WITH (security_invoker = true) AS SELECT %s FROM %s WHERE layer_id = %s AND %s',
                   qualified, columns, source, run.layer_id, condition);
    EXECUTE format('COMMENT ON VIEW %s IS %L', qualified, full_mark);
    EXECUTE format('GRANT SELECT ON %s TO PUBLIC', qualified);
EXCEPTION WHEN insufficient_privilege OR duplicate_table OR name_too_long OR dependent_objects_still_exist THEN
    RAISE NOTICE 'view % was not made', bare USING DETAIL = SQLERRM,
        HINT = format('Its rows are in %s, with layer_id %s.', source, run.layer_id);
END $$;
COMMENT ON FUNCTION snakes._reading_view IS 'Puts a view of the results of a reading beside its layer, if it can.';

CREATE OR REPLACE FUNCTION snakes._guard_readings(results regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    its_run CONSTANT text := format('SELECT FROM snakes.runs r WHERE r.run_id = %s.run_id', results);
BEGIN
    EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', results);
    EXECUTE format('GRANT SELECT, INSERT ON %s TO PUBLIC', results);
    IF EXISTS (SELECT FROM pg_policy p WHERE p.polrelid = results) THEN
        EXECUTE format('DROP POLICY "select" ON %1$s; DROP POLICY "insert" ON %1$s', results);
    END IF;
    EXECUTE format('CREATE POLICY "select" ON %s FOR SELECT USING (EXISTS (%s))', results, its_run);
    EXECUTE format($q$CREATE POLICY "insert" ON %s FOR INSERT WITH CHECK (
                          EXISTS (%s AND r.state = 'running' AND r.run_by = current_user AND NOT r.dry_run))$q$,
                   results, its_run);
END $$;
COMMENT ON FUNCTION snakes._guard_readings IS
'Gives a table of results the rights of the history: readers of the layer see it, and only its author adds to a run.';

CREATE OR REPLACE FUNCTION snakes._is_unchanged(
    layer_id integer, geometry_column name, feature_key text, digest bytea, srid integer
)
RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    relation CONSTANT regclass := snakes._layer_table(layer_id);
    layer snakes._layer;
    candidates name[];
    unchanged boolean;
BEGIN
    -- If the column was renamed since, it is the only geometry column.
    IF snakes._column_type(relation, geometry_column) IS NULL THEN
        candidates := snakes._columns_of_type(relation, 'geometry');
        geometry_column := CASE WHEN cardinality(candidates) = 1 THEN candidates[1] END;
    END IF;
    IF geometry_column IS NOT NULL THEN
        layer := snakes._with_key(relation);
    END IF;
    IF layer.key IS NOT NULL THEN
        EXECUTE format('SELECT bool_or(snakes._digest(snakes._as_read(t.%I, $3)) = $2) FROM %s t WHERE (%s) = (%s)',
                       geometry_column, layer.name, layer.key_order, snakes._key_values_sql(layer, '$1'))
        INTO unchanged USING feature_key, digest, srid;
    END IF;
    RETURN unchanged IS TRUE;
END $$;
COMMENT ON FUNCTION snakes._is_unchanged(integer, name, text, bytea, integer) IS
'Whether a feature is still there, with the geometry in `srid` that a digest is of.';
