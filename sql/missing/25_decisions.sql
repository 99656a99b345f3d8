-- Adding a missing line to its layer, or turning it down. Either is a run.

CREATE OR REPLACE FUNCTION snakes._is_missing(id bigint) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM snakes._missing m WHERE m.missing_id = id);
COMMENT ON FUNCTION snakes._is_missing IS 'Whether a place is that of a missing line, open or not.';

CREATE OR REPLACE FUNCTION snakes._lock_missing(id bigint, OUT search snakes.runs, OUT layer snakes._layer, OUT line geometry)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('id', id);
    IF NOT snakes._is_missing(id) THEN
        PERFORM snakes._fail('42704', format('there is no missing line %s', id),
            'It does not exist, or belongs to a layer that this role may not read.', 'Take an id from snakes.missing_lines.');
    END IF;
    search := snakes._run((SELECT m.run_id FROM snakes._missing m WHERE m.missing_id = id));
    layer := snakes._run_layer(search);
    PERFORM snakes._require_update(layer), snakes._lock_layer(layer.relation);
    layer.srid := search.srid;
    layer.unit := snakes._unit(search.srid, 'the survey');
    line := (SELECT m.geom FROM snakes.missing_lines m WHERE m.id = _lock_missing.id);
    IF line IS NULL THEN
        PERFORM snakes._fail('55000', format('place %s is not open', id),
            'Its line was added or turned down, or a later search has replaced it.',
            'Go on with the next place. snakes.revert_run takes a decision back.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._lock_missing IS 'An open missing line with its search, and its layer, which is locked.';

CREATE OR REPLACE FUNCTION snakes._reject_missing(id bigint, note text) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    offer CONSTANT record := snakes._lock_missing(id);
    run CONSTANT snakes.runs := snakes._begin_run('reject_missing', offer.layer,
        options => jsonb_strip_nulls(jsonb_build_object('place', id, 'note', note)));
BEGIN
    -- In degrees, one index serves searches in any system.
    INSERT INTO snakes._missing_decisions (run_id, missing_id, geom) VALUES (run.run_id, id, ST_Transform(offer.line, 4326));
    PERFORM snakes._close_run(run, 0, 0, 0, 0);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._reject_missing IS 'Turns a missing line down, so that no search offers it again.';

CREATE OR REPLACE FUNCTION snakes._refuse_stale_line(id bigint, search snakes.runs, layer snakes._layer, line geometry)
RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    near CONSTANT double precision := 4 / layer.unit;
    mapped CONSTANT geometry := (SELECT ST_Collect(m.geom) FROM snakes._mapped_lines(layer, search.kind, ST_Expand(line, near)) m);
BEGIN
    IF ST_Length(ST_Intersection(line, ST_Buffer(mapped, near))) > ST_Length(line) / 2 + near
        OR ST_Covers(ST_Buffer(mapped, near / 4), line) THEN
        PERFORM snakes._fail('55000', format('layer %s has this line already', layer.name), 'It was drawn after the search.',
                             format('Close its place: SELECT snakes.reject_place(%s)', id));
    END IF;
    PERFORM snakes._fail('55000', format('missing line %s is out of date', id),
        format('It ends on feature %s, which run %s has moved away.', c.feature_key, c.run_id), 'Run find_missing again.')
    FROM snakes._ends(line) tip, snakes.runs r JOIN snakes.changes c USING (run_id)
    WHERE ST_DWithin(tip, mapped, near) IS NOT TRUE AND r.run_id > search.run_id AND c.moved
      AND (r.layer_id, r.state, r.dry_run) = (search.layer_id, 'done', false)
      AND ST_DWithin(tip, snakes._as_read(c.old_geom, layer.srid), near / 100) LIMIT 1;
END $$;
COMMENT ON FUNCTION snakes._refuse_stale_line IS 'Refuses a missing line that no longer fits its layer.';

CREATE OR REPLACE FUNCTION snakes._verb_add_missing() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (NULL, true, NULL, NULL, NULL, '_delete_added')::snakes._verb;
COMMENT ON FUNCTION snakes._verb_add_missing IS 'How an added line is reverted.';

CREATE OR REPLACE FUNCTION snakes.add_missing(id bigint, attributes jsonb DEFAULT '{}', note text DEFAULT NULL) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    offer CONSTANT record := snakes._lock_missing(id);
    search CONSTANT snakes.runs := offer.search;
    layer CONSTANT snakes._layer := offer.layer;
    touching CONSTANT double precision := 0.01 / layer.unit;
    line geometry;
    run snakes.runs;
    noded bigint;
    key text;
    stored record;
    joined text[];
BEGIN
    IF jsonb_typeof(attributes) <> 'object' THEN
        PERFORM snakes._fail('22023', 'attributes must be a JSON object', format('It is %s.', left(attributes::text, 100)),
            'Write it as {"column": value}.');
    END IF;
    PERFORM snakes._await_editors(ARRAY[layer]), snakes._refuse_stale_line(id, search, layer, offer.line);
    run := snakes._begin_run('add_missing', layer, options => jsonb_strip_nulls(jsonb_build_object('place', id, 'note', note)));
    line := snakes._snapped_line(offer.line, layer, search.kind);
    noded := snakes._write_junctions(run, layer, search.kind, line);
    key := snakes._insert_line(run, layer, id, snakes._stored_line(line, layer, search), coalesce(attributes, '{}'));

    stored := snakes._locked_row(layer, key);
    joined := ARRAY(SELECT r.feature_key FROM snakes._rows_near(layer, ARRAY[ST_Expand(line, 1 / layer.unit)]) r
                    WHERE r.feature_key <> key AND ST_DWithin(r.geom, snakes._as_read(stored.geom, layer.srid), touching));
    INSERT INTO snakes._missing_decisions VALUES (run.run_id, id, stored.geom, key, stored.digest, joined);
    PERFORM snakes._renew_edges(run, key || joined), snakes._close_run(run, noded + 1, noded, 0, 0);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes.add_missing IS
'Adds a line of snakes.missing_lines to its layer, with these values for its columns and the defaults for the others. The
lines on which it ends get a vertex there. Returns the run, which snakes.revert_run undoes. snakes.accept_place does the
same without attributes.

A key without a default gets the next number, a UUID, or a text such as lidar17. A layer with Z gets the heights of the
ground. A revert is refused if someone has since edited the row, or joined a line to it.';
