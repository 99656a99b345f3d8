-- The roads, streams and rivers of a map stay joined where they meet, whichever of them a write moves.

CREATE OR REPLACE FUNCTION snakes._woven(run_id bigint, tolerance double precision, has_land boolean, unit double precision)
RETURNS TABLE (number integer, wkb bytea, flags jsonb)
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.woven(run_id, tolerance, has_land, unit)
$python$;
COMMENT ON FUNCTION snakes._woven IS 'The moves of a run that get another geometry, or flags, where networks meet.';

CREATE OR REPLACE FUNCTION snakes._networks_of(layers snakes._layer[], pending bigint)
RETURNS TABLE (layer_id integer, kind text, network integer)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- Each table of waters is a network of its own. Banks lead roads, and roads lead streams.
    SELECT layer_id, kind, dense_rank() OVER (ORDER BY kind, CASE kind WHEN 'river' THEN layer_id END)::integer
    FROM (SELECT DISTINCT ON (k.layer_id) k.layer_id, k.kind
          FROM snakes._links_of(ARRAY(SELECT snakes._layer_id(l.relation) FROM unnest(layers) l), pending) k
          WHERE k.kind IS NOT NULL ORDER BY k.layer_id, k.run_id DESC) lines
$$;
COMMENT ON FUNCTION snakes._networks_of IS 'The layers of lines in the map of some layers, and the network of each.';

CREATE OR REPLACE FUNCTION snakes._staged_moves(runs snakes.runs[]) RETURNS snakes._moves[]
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT snakes._move(r.layer_id, s.feature_key, s.old_geom, coalesce(s.geom, s.old_geom),
                            origin => ST_Point(ST_XMin(s.old_geom), ST_YMin(s.old_geom)), vectors => s.vectors)
        FROM unnest(runs) r JOIN snakes._staged s USING (run_id))
$$;
COMMENT ON FUNCTION snakes._staged_moves IS 'What some runs are about to write.';

CREATE OR REPLACE FUNCTION snakes._has_land(layers snakes._layer[], pending bigint) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT EXISTS (
        SELECT FROM snakes._links_of(ARRAY(SELECT snakes._layer_id(l.relation) FROM unnest(layers) l), pending) k
        JOIN pg_attribute a ON a.attrelid = snakes._linked_table(k.layer_id) AND a.atttypid = 'geometry'::regtype
        WHERE k.kind IS NULL AND upper(postgis_typmod_type(a.atttypmod)) ~ 'POLYGON|SURFACE|^GEOMETRY')
$$;
COMMENT ON FUNCTION snakes._has_land IS 'Whether polygons may follow some layers.';

CREATE OR REPLACE FUNCTION snakes._joined_places(
    layers snakes._layer[], moves snakes._moves[], boxes geometry[], tolerance double precision
) RETURNS snakes._moves[]
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT snakes._move(NULL, place::text, ST_MakeLine(place, place), ST_MakeLine(place, place))
        FROM (SELECT DISTINCT ST_Force2D(m.place)
              FROM (SELECT array_agg(r.geom) FROM unnest(layers) l, snakes._joined_layers(ARRAY[l]) j, snakes._rows_near(j, boxes) r
                    WHERE j.relation NOT IN (SELECT o.relation FROM unnest(layers) o) HAVING count(*) > 0) joined (geoms),
                   snakes._meetings(ARRAY(SELECT m.before FROM unnest(moves) m), joined.geoms, tolerance, (layers[1]).unit) m) p (place))
$$;
COMMENT ON FUNCTION snakes._joined_places IS 'Where tables outside a map hold its lines, as lines without length.';

CREATE OR REPLACE FUNCTION snakes._free_moves(run snakes.runs, layer snakes._layer, boxes geometry[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    free text[];
BEGIN
    EXECUTE format('SELECT ARRAY(SELECT %s FROM %s t WHERE %s AND %s AND %s %s)', layer.key, layer.name,
                   snakes._near_sql(layer, '$1'), layer.alive, snakes._undecided_sql(layer),
                   CASE WHEN NOT run.dry_run THEN 'FOR NO KEY UPDATE OF t SKIP LOCKED' END) INTO free USING boxes;
    UPDATE snakes._moves m SET is_held = false
    WHERE m.run_id = run.run_id AND m.layer_id = (SELECT snakes._layer_id(layer.relation))
      AND m.feature_key IN (SELECT unnest(free));
END $$;
COMMENT ON FUNCTION snakes._free_moves IS 'Locks the rows of a layer in some boxes on which nobody has decided, and lets them give way.';

CREATE OR REPLACE FUNCTION snakes._stage_woven(run snakes.runs, layer snakes._layer, woven snakes._reshaped[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    -- A row that was not staged keeps the result of its last run.
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, status, confidence, shift, width, flags)
    SELECT run.run_id, (SELECT coalesce(max(abs(s.feature)), 0) FROM snakes._staged s WHERE s.run_id = run.run_id)
                       + row_number() OVER (ORDER BY feature_key), feature_key, r.geom,
           CASE WHEN l.is_judged THEN l.status ELSE 'pending' END, l.confidence, l.shift, l.width,
           (SELECT coalesce(jsonb_agg(snakes._carried_flag(f, layer.srid) ORDER BY f.flag_id), '[]')
            FROM snakes._unclosed_flags(l.run_id, feature_key) f WHERE l.is_judged)
    FROM snakes._last_results(layer, ARRAY(SELECT w.feature_key FROM unnest(woven) w WHERE w.geom IS NOT NULL
                                           EXCEPT SELECT s.feature_key FROM snakes._staged s WHERE s.run_id = run.run_id)) l
    JOIN snakes._rows_near(layer, ARRAY(SELECT ST_Expand(w.geom, 100 / layer.unit) FROM unnest(woven) w)) r USING (feature_key);
    UPDATE snakes._staged s
    SET geom = CASE WHEN NOT snakes._is_identical(coalesce(w.geom, s.geom), s.old_geom) THEN coalesce(w.geom, s.geom) END,
        flags = s.flags || w.flags, status = CASE WHEN s.status = 'ok' AND w.flags <> '[]' THEN 'review' ELSE s.status END
    FROM unnest(woven) w WHERE s.run_id = run.run_id AND s.feature_key = w.feature_key;
    SELECT snakes._fail('22023', format('feature %s of layer %s would become invalid', s.feature_key, layer.name),
        'Its outline would cross itself where it meets the lines of the map. Nothing was written.',
        'Hold it with snakes.accept, or correct it.')
    FROM snakes._staged s JOIN unnest(woven) w USING (feature_key)
    WHERE s.run_id = run.run_id AND ST_Dimension(w.geom) = 2 AND NOT ST_IsValid(w.geom, 0) AND ST_IsValid(s.old_geom, 0);
$$;
COMMENT ON FUNCTION snakes._stage_woven IS 'Stages the lines of one layer that have given way, with their flags.';

CREATE OR REPLACE FUNCTION snakes._weave(INOUT runs snakes.runs[], INOUT layers snakes._layer[], tolerance double precision)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    run CONSTANT snakes.runs := runs[1];
    unit CONSTANT double precision := (layers[1]).unit;
    written CONSTANT integer[] := ARRAY(SELECT r.layer_id FROM unnest(runs) r);
    ids integer[];
    kinds text[];
    networks integer[];
    has_land boolean;
    moves snakes._moves[];
    boxes geometry[];
    others snakes._layer[];
    untouched snakes._layer[];
    changed record;
BEGIN
    IF EXISTS (SELECT FROM snakes._links k WHERE k.leader_id = ANY (written)) THEN
        SELECT array_agg(n.layer_id), array_agg(n.kind), array_agg(n.network) INTO ids, kinds, networks
        FROM snakes._networks_of(layers, run.part_of) n;
        -- An operator who draws a line across another means it.
        has_land := run.operation <> 'correct' AND snakes._has_land(layers, run.part_of);
    END IF;
    IF 2 = ANY (networks) OR has_land THEN
        moves := snakes._staged_moves(runs);
        -- A line that gives way may have junctions some way along it.
        boxes := snakes._zone(moves, 300 / unit);
    END IF;
    IF (boxes <> '{}') IS NOT TRUE THEN
        RETURN;
    END IF;
    others := snakes._open_linked(ARRAY(SELECT unnest(ids) EXCEPT SELECT unnest(written)), run.srid, run.dry_run);
    PERFORM snakes._await_editors(others) WHERE others <> '{}' AND NOT run.dry_run;
    moves := snakes._with_staying_lines(moves, layers || others, boxes);
    PERFORM snakes._store_moves(run.run_id, moves || snakes._joined_places(layers || others, moves, boxes, tolerance));
    UPDATE snakes._moves m SET network = coalesce(networks[array_position(ids, m.layer_id)], 0), is_held = m.origin IS NULL
    WHERE m.run_id = run.run_id;
    -- What an adaptation has not selected stays, in all tables of the networks that it adapts.
    PERFORM snakes._free_moves(run, l, boxes) FROM unnest(layers || others) l, snakes._layer_id(l.relation) i (id)
    WHERE has_column_privilege(l.relation, l.geometry_column::text, 'UPDATE') AND (run.operation NOT LIKE 'adapt%' OR NOT EXISTS (
        SELECT FROM unnest(written) w WHERE w = i.id OR networks[array_position(ids, w)] = networks[array_position(ids, i.id)]));

    FOR changed IN
        WITH woven AS MATERIALIZED (
            SELECT m.layer_id, (m.feature_key, ST_GeomFromWKB(w.wkb, run.srid), w.flags)::snakes._reshaped AS reshaped
            FROM snakes._woven(run.run_id, tolerance * unit, has_land, unit) w
            JOIN snakes._moves m ON m.run_id = run.run_id AND m.number = w.number
        )
        SELECT n, (layers || others)[n] AS layer, i.id, ARRAY(SELECT w.reshaped FROM woven w WHERE w.layer_id = i.id) AS rows
        FROM generate_subscripts(layers || others, 1) n, snakes._layer_id(((layers || others)[n]).relation) i (id) ORDER BY n
    LOOP
        IF changed.n <= cardinality(written) THEN
            PERFORM snakes._stage_woven(runs[changed.n], changed.layer, changed.rows) WHERE changed.rows <> '{}';
        ELSIF EXISTS (SELECT FROM unnest(changed.rows) w WHERE w.geom IS NOT NULL) THEN
            runs := runs || snakes._begin_run('follow_lines', changed.layer, run.dry_run, run.survey,
                                              kinds[array_position(ids, changed.id)], part_of => coalesce(run.part_of, run.run_id));
            layers := layers || changed.layer;
            PERFORM snakes._stage_woven(runs[cardinality(runs)], changed.layer, changed.rows);
        ELSE
            untouched := untouched || changed.layer;
        END IF;
    END LOOP;
    DELETE FROM snakes._moves m WHERE m.run_id = run.run_id;
    layers := layers || untouched;
END $$;
COMMENT ON FUNCTION snakes._weave IS
'Fits what some runs have staged to the other lines of their map. A layer that must give way gets a run, which is
returned with the others. The layers that do not change come last.';
