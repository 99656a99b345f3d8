-- Carrying the shifts of a run to another layer.

CREATE OR REPLACE FUNCTION snakes._change_boxes(run_id bigint) RETURNS TABLE (change_id bigint, box double precision[])
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT c.change_id, snakes._box(c.old_geom) FROM snakes.changes c
    WHERE c.run_id = _change_boxes.run_id ORDER BY c.change_id
$$;
COMMENT ON FUNCTION snakes._change_boxes IS 'Where the features of a run were.';

CREATE OR REPLACE FUNCTION snakes._moves(run_id bigint, change_ids bigint[])
RETURNS TABLE (old bytea, new bytea, origin double precision[], vectors real[], vouched boolean)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    layer snakes._layer;
    decision text := 'NULL::text';
BEGIN
    IF snakes._column_type(snakes._layer_table(run.layer_id), 'qa_status') IS NOT NULL THEN
        layer := snakes._run_layer(run);
        decision := format('(SELECT t.qa_status::text FROM %s t WHERE t.%I = c.feature_key::%s)',
                           layer.name, layer.key_column, layer.key_type);
    END IF;
    -- A move that an operator rejected counts as a certain stay.
    RETURN QUERY EXECUTE format($q$
        SELECT ST_AsBinary(c.old_geom), ST_AsBinary(CASE d.status WHEN 'rejected' THEN c.old_geom ELSE c.new_geom END),
               ARRAY[ST_X(v.origin), ST_Y(v.origin)], v.data,
               (c.status = 'ok' OR d.status IN ('accepted', 'rejected')) IS TRUE
        FROM snakes.changes c JOIN snakes._vectors v USING (run_id, feature_key), LATERAL (SELECT %s OFFSET 0) d (status)
        WHERE c.run_id = $1 AND c.change_id = ANY ($2) ORDER BY c.change_id
    $q$, decision) USING run_id, change_ids;
END $$;
COMMENT ON FUNCTION snakes._moves IS
'Some features of a run before and after, with their vectors, and whether their status vouches for all of those.';

CREATE OR REPLACE FUNCTION snakes._solve_sheet(
    run_id bigint, source_run bigint, unit double precision, reach double precision, min_trust double precision,
    block_size double precision
) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import rivers
    return rivers.solve_sheet(run_id, source_run, unit, reach, min_trust, block_size)
$python$;
COMMENT ON FUNCTION snakes._solve_sheet IS 'Moves the snapshot of a run by the shifts of another, and stages the results.';

CREATE OR REPLACE VIEW snakes._sheets WITH (security_invoker = true) AS
SELECT r.run_id, r.layer_id, r.layer_name, r.geometry_column, s.run_id AS source_run, s.layer_id AS source_layer,
       s.state AS source_state
FROM snakes.runs r JOIN snakes.runs s ON r.options -> 'source_run' = to_jsonb(s.run_id)
WHERE r.operation = 'rubber_sheet' AND r.state = 'done' AND NOT r.dry_run AND r.moved > 0;
COMMENT ON VIEW snakes._sheets IS 'The rubber sheets whose moves are in their layers, with the runs that they came from.';
GRANT SELECT ON snakes._sheets TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._warn_of_sheets(reverted snakes.runs) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    sheet record;
BEGIN
    FOR sheet IN
        SELECT * FROM snakes._sheets s WHERE s.source_run = reverted.run_id AND NOT snakes._is_dropped(s.layer_id)
    LOOP
        RAISE WARNING 'layer % keeps the shifts of run %', sheet.layer_name, reverted.run_id USING
            DETAIL = format('Run %s carried them there.', sheet.run_id),
            HINT = format('Take them back too with snakes.revert_run(%s).', sheet.run_id);
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._warn_of_sheets IS 'Names the layers that a reverted run has left behind.';

CREATE OR REPLACE FUNCTION snakes._require_shifts(source snakes.runs, layer snakes._layer, dry_run boolean) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    refusal CONSTANT text := format('cannot carry run %s to layer %s', source.run_id, layer.name);
    earlier CONSTANT bigint := (
        SELECT max(r.run_id) FROM snakes.runs r JOIN snakes.layers l USING (layer_id)
        WHERE l.layer = layer.relation AND r.geometry_column = layer.geometry_column AND r.state = 'done' AND NOT r.dry_run
          AND (r.run_id = source.run_id OR (to_jsonb(r.run_id) = source.options -> 'streams_run' AND r.moved > 0)
               OR (r.operation = 'rubber_sheet' AND r.options -> 'source_run' = to_jsonb(source.run_id))));
    stale CONSTANT bigint := (
        SELECT max(s.run_id) FROM snakes._sheets s
        WHERE (s.layer_id, s.geometry_column) = (snakes._layer_id(layer.relation), layer.geometry_column)
          AND s.source_layer = source.layer_id AND s.source_state = 'reverted');
BEGIN
    IF source.operation NOT IN ('adapt_network', 'adapt_rivers') THEN
        PERFORM snakes._fail('22023', refusal, format('It is a run of %s, which has no shift vectors.', source.operation),
            'Give a run of adapt_network or adapt_rivers.');
    ELSIF source.state <> 'done' OR (source.dry_run AND NOT dry_run) THEN
        PERFORM snakes._fail('55000', refusal,
            CASE source.state WHEN 'done' THEN 'It was a dry run.' WHEN 'reverted' THEN 'It is reverted.'
                              ELSE 'It has not finished.' END, 'Give a run whose moves are in its layer. See snakes.runs.');
    ELSIF earlier IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal, format('Run %s has already moved the layer by these shifts.', earlier),
            'They would be applied twice. Give another layer, or revert that run first.');
    ELSIF stale IS NOT NULL THEN
        PERFORM snakes._fail('55000', refusal,
            format('Run %s has moved the layer by earlier shifts of %s, which were reverted.', stale, source.layer_name),
            format('The two would add up. Revert run %s first.', stale));
    END IF;
    PERFORM snakes._require_same_srid('layer ' || layer.name, layer.srid, 'run ' || source.run_id,
        (SELECT ST_SRID(c.old_geom) FROM snakes.changes c WHERE c.run_id = source.run_id LIMIT 1));
END $$;
COMMENT ON FUNCTION snakes._require_shifts IS 'Refuses a run whose shifts cannot be applied to a layer.';

CREATE OR REPLACE FUNCTION @extschema@.rubber_sheet(
    layer regclass,
    run_id bigint,
    reach double precision DEFAULT NULL,
    min_trust double precision DEFAULT 0.5,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}'
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT snakes.runs := snakes._run(run_id);
    largest CONSTANT double precision := (
        SELECT coalesce(max(c.shift), 0) FROM snakes.changes c WHERE c.run_id = source.run_id);
    target snakes._layer;
    run snakes.runs;
BEGIN
    PERFORM snakes._require('dry_run', dry_run), snakes._require_between('min_trust', min_trust, 0, 1);
    -- A shift that faded within less than one and a half times its length would overtake what lies before it.
    reach := snakes._require_between('reach', coalesce(reach, greatest(100, ceil(3 * largest))),
                                     greatest(1, ceil(2 * largest)), 1000);
    options := snakes._checked_options(options);
    PERFORM snakes._refuse_other_options('rubber_sheet', options, '{geometry_column,block_size}');
    target := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), NOT dry_run);
    run := snakes._begin_run('rubber_sheet', target, dry_run,
        options => options || jsonb_build_object('source_run', run_id, 'reach', reach, 'min_trust', min_trust));
    PERFORM snakes._require_shifts(source, target, dry_run);

    PERFORM snakes._add_rows_near(run, target, ARRAY(
        SELECT snakes._outline(c.old_geom)
        FROM snakes.changes c WHERE c.run_id = source.run_id AND c.moved), (reach + 1) / target.unit);
    -- A long side may reach far from the shifts, and must be pinned there at the vertices of its neighbours.
    PERFORM snakes._require_snapshot(run.run_id, target, NULL);
    PERFORM snakes._add_rows_near(run, target, ARRAY(
        SELECT snakes._outline(f.geom) FROM snakes._features f
        WHERE f.run_id = run.run_id AND ST_Dimension(f.geom) > 0),
        0.01 / target.unit);
    PERFORM snakes._free_rows(run, target);
    PERFORM snakes._require_snapshot(run.run_id, target, NULL);
    PERFORM snakes._solve_sheet(run.run_id, run_id, target.unit, reach, min_trust,
                                snakes._option(options, 'block_size')::double precision);
    DELETE FROM snakes._staged s WHERE s.run_id = run.run_id AND s.geom IS NULL;
    PERFORM snakes._write_changes(run, target);
    RETURN snakes._end_run(run, 0);
END $$;
COMMENT ON FUNCTION @extschema@.rubber_sheet IS
'Moves the points, lines or polygons of a layer by the trusted shifts of a run, in place: exactly on the adapted lines,
and fading to nothing at `reach` metres from them, by default 100. Shared borders stay shared. It is a run of its own,
which snakes.revert_run undoes.';
