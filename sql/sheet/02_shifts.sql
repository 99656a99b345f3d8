-- The shifts that a sheet takes from a run, and which runs may give them.

CREATE OR REPLACE FUNCTION snakes._shifts_srid(source snakes.runs) RETURNS integer
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT coalesce(source.srid, (SELECT ST_SRID(c.old_geom) FROM snakes.changes c WHERE c.run_id = source.run_id LIMIT 1))
$$;
COMMENT ON FUNCTION snakes._shifts_srid IS 'The system in which a run has worked.';

CREATE OR REPLACE FUNCTION snakes._moved_outlines(source snakes.runs) RETURNS geometry[]
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(SELECT snakes._outline(snakes._as_read(c.old_geom, crs))
                 FROM snakes._shifts_srid(source) crs, snakes._network_runs(source) r
                 JOIN snakes.changes c USING (run_id) WHERE c.moved)
$$;
COMMENT ON FUNCTION snakes._moved_outlines IS
'Where the lines and rings were that a run has moved, in all tables of its network.';

CREATE OR REPLACE FUNCTION snakes._block_moves(run_id bigint, block integer)
RETURNS TABLE (old bytea, new bytea, origin double precision[], vectors real[], vouched boolean)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    extent CONSTANT geometry :=
        (SELECT b.extent FROM snakes._blocks b WHERE (b.run_id, b.block) = (run.run_id, _block_moves.block));
    source snakes.runs;
    layer snakes._layer;
    decision text;
BEGIN
    FOR source IN SELECT * FROM snakes._network_runs(snakes._run((run.options -> 'source_run')::bigint)) LOOP
        decision := 'NULL::text';
        IF snakes._column_type(snakes._layer_table(source.layer_id), 'qa_status') IS NOT NULL THEN
            layer := snakes._run_layer(source);
            decision := format('(SELECT t.qa_status::text FROM %s t WHERE %s)', layer.name,
                               snakes._key_is_sql(layer, 'c.feature_key'));
        END IF;
        -- A move that an operator rejected counts as a certain stay.
        RETURN QUERY EXECUTE format($q$
            SELECT ST_AsBinary(was), ST_AsBinary(CASE d.status WHEN 'rejected' THEN was
                                                     ELSE snakes._as_read(c.new_geom, $3) END),
                   ARRAY[ST_X(v.origin), ST_Y(v.origin)], v.data,
                   (c.status = 'ok' OR d.status IN ('accepted', 'rejected')) IS TRUE
            FROM snakes.changes c JOIN snakes._vectors v USING (run_id, feature_key), snakes._as_read(c.old_geom, $3) was,
                 LATERAL (SELECT %s OFFSET 0) d (status)
            WHERE c.run_id = $1 AND was::box && $2::box ORDER BY c.change_id
        $q$, decision) USING source.run_id, extent, run.srid;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._block_moves IS
'The features of the source run around a block, before and after, with their vectors and whether their status vouches
for those.';

CREATE OR REPLACE VIEW snakes._sheets WITH (security_invoker = true) AS
SELECT r.run_id, r.layer_id, r.layer_name, r.geometry_column, s.run_id AS source_run, s.layer_id AS source_layer,
       s.state AS source_state
FROM snakes.runs r JOIN snakes.runs s ON r.options -> 'source_run' = to_jsonb(s.run_id)
WHERE r.operation = 'rubber_sheet' AND r.state = 'done' AND NOT r.dry_run AND r.moved > 0;
COMMENT ON VIEW snakes._sheets IS 'The rubber sheets whose moves are in their layers, with the runs that they came from.';
GRANT SELECT ON snakes._sheets TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._require_shifts(source snakes.runs, layer snakes._layer, dry_run boolean) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    refusal CONSTANT text := format('cannot carry run %s to layer %s', source.run_id, layer.name);
    earlier CONSTANT bigint := (
        SELECT max(r.run_id) FROM snakes.runs r JOIN snakes.layers l USING (layer_id)
        WHERE l.layer = layer.relation AND r.geometry_column = layer.geometry_column AND r.state = 'done' AND NOT r.dry_run
          AND (r.run_id IN (SELECT n.run_id FROM snakes._network_runs(source) n)
               OR (to_jsonb(r.run_id) = source.options -> 'streams_run' AND r.moved > 0)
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
END $$;
COMMENT ON FUNCTION snakes._require_shifts IS 'Refuses a run whose shifts cannot be applied to a layer.';

CREATE OR REPLACE FUNCTION snakes._warn_of_sheets_left() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    sheet record;
BEGIN
    FOR sheet IN SELECT * FROM snakes._sheets s WHERE s.source_run = NEW.run_id AND NOT snakes._is_dropped(s.layer_id) LOOP
        RAISE WARNING 'layer % keeps the shifts of run %', sheet.layer_name, NEW.run_id USING
            DETAIL = format('Run %s carried them there.', sheet.run_id),
            HINT = format('Take them back too with snakes.revert_run(%s).', sheet.run_id);
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._warn_of_sheets_left IS 'Names the layers that a reverted run has left behind.';

CREATE OR REPLACE TRIGGER sheets_left AFTER UPDATE OF state ON snakes.runs
FOR EACH ROW WHEN (NEW.state = 'reverted') EXECUTE FUNCTION snakes._warn_of_sheets_left();
