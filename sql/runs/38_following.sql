-- The followers of a recorded map go along with every write to its lines, and with every revert.

CREATE OR REPLACE FUNCTION snakes._open_linked(layer_ids integer[], srid integer, dry_run boolean) RETURNS snakes._layer[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    relation regclass;
    layer snakes._layer;
    layers snakes._layer[];
BEGIN
    FOR relation IN SELECT DISTINCT snakes._linked_table(i) FROM unnest(layer_ids) i ORDER BY 1 LOOP
        IF NOT has_table_privilege(relation, 'SELECT') OR snakes._layer_table(snakes._layer_id(relation)) IS NULL THEN
            PERFORM snakes._fail('42501', format('permission denied for layer %s', snakes._relation_name(relation)),
                format('It belongs to the map of the lines that would move, and role %I may not read it.', current_user),
                'Have its owner call snakes.grant_rights on those lines again, or take it out with snakes.leave_map.');
        END IF;
        layer := snakes._operated_layer(relation, NULL, srid);
        PERFORM snakes._require_whole_network(layer) WHERE NOT dry_run;
        CONTINUE WHEN layer.srid IS NULL;
        layers := layers || layer;
    END LOOP;
    RETURN coalesce(layers, '{}');
END $$;
COMMENT ON FUNCTION snakes._open_linked IS 'Some layers of a map, all of whose rows the role must see.';

CREATE OR REPLACE FUNCTION snakes._require_unheld(features snakes._features[], moves snakes._moves[], layers snakes._layer[])
RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH held AS MATERIALIZED (
        SELECT array_agg(f) AS rows, array_agg(snakes._outline(f.geom)) AS geoms FROM unnest(features) f
        WHERE f.block IS NULL AND f.source >= 0
    ), moved AS MATERIALIZED (
        SELECT array_agg(snakes._outline(CASE WHEN m.leads_forth THEN m.before ELSE m.after END)) AS was,
               array_agg(snakes._outline(CASE WHEN m.leads_forth THEN m.after ELSE m.before END)) AS now
        FROM unnest(moves) m WHERE NOT snakes._is_identical(m.before, m.after) AND m.manner = 'line'
    )
    SELECT snakes._fail('55000',
        format('feature %s of layer %s cannot follow its line', (h.rows[p.one]).feature_key,
               (layers[(h.rows[p.one]).source + 1]).name),
        'It is accepted or rejected, or a policy keeps this role from updating it. Nothing was written.',
        'Take the decision back with snakes.reopen, or work as a role that may update the row.')
    FROM held h, moved m, snakes._pairs_within(h.geoms, CASE WHEN h.geoms IS NOT NULL THEN m.was END,
                                               0.001 / (layers[1]).unit, (layers[1]).unit) p
    WHERE snakes._would_tear(m.was[p.other], m.now[p.other], h.geoms[p.one]) LIMIT 1
$$;
COMMENT ON FUNCTION snakes._require_unheld IS 'Refuses to move a line away from a follower that must stay.';

CREATE OR REPLACE FUNCTION snakes._touching(ones geometry[], others geometry[], unit double precision)
RETURNS TABLE (one integer, other integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT p.one, p.other FROM snakes._pairs_within(ARRAY(SELECT snakes._outline(g) FROM unnest(ones) g),
                                                    ARRAY(SELECT snakes._outline(g) FROM unnest(others) g WHERE ones <> '{}'),
                                                    0.002 / unit, unit) p
$$;
COMMENT ON FUNCTION snakes._touching IS 'The pairs of features whose points, lines or rings touch.';

CREATE OR REPLACE FUNCTION snakes._left_by_revert(
    undone snakes.runs[], layers snakes._layer[], INOUT features snakes._features[], INOUT moves snakes._moves[]
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH carried AS MATERIALIZED (
        SELECT * FROM snakes._changed_features(ARRAY(SELECT r.run_id FROM unnest(undone) r), (layers[1]).srid)
    ), sources AS MATERIALIZED (
        SELECT l.ordinality - 1 AS source, snakes._layer_id(l.relation) AS layer_id FROM unnest(layers) WITH ORDINALITY l
    ), rows AS MATERIALIZED (
        SELECT f AS whole, f.geom, c.feature_key IS NOT NULL AS was_carried,
               f.block IS NOT NULL AND snakes._short_digest(f.geom) NOT IN (
                   SELECT unnest(u.digests) FROM snakes._unwritten u
                   WHERE u.run_id IN (SELECT r.run_id FROM unnest(undone) r) AND NOT u.are_unfinished) AS is_stray
        FROM unnest(features) f LEFT JOIN sources s USING (source) LEFT JOIN carried c USING (layer_id, feature_key)
        WHERE snakes._is_identical(f.geom, c.before) IS NOT TRUE
    ), strays AS MATERIALIZED (
        SELECT row_number() OVER () AS one, * FROM rows WHERE is_stray
    ), tracks AS MATERIALIZED (
        SELECT row_number() OVER () AS other, * FROM (
            SELECT m AS move, m.manner, CASE WHEN m.leads_back THEN m.after ELSE m.before END AS geom FROM unnest(moves) m
            WHERE NOT snakes._is_identical(m.before, m.after)
            UNION ALL
            SELECT snakes._move(c.layer_id, c.feature_key, CASE WHEN w.back THEN c.before ELSE c.after END,
                                CASE WHEN w.back THEN c.after ELSE c.before END, 'outline', w.back, NOT w.back),
                   'outline', c.after
            FROM carried c, (SELECT bool_or(m.leads_back) FROM unnest(moves) m) w (back) WHERE EXISTS (SELECT FROM strays)) t
    ), touching AS MATERIALIZED (
        SELECT * FROM snakes._touching(ARRAY(SELECT geom FROM strays ORDER BY one),
                                       ARRAY(SELECT geom FROM tracks ORDER BY other), (layers[1]).unit)
    ), moving AS MATERIALIZED (
        SELECT (whole).feature FROM strays WHERE was_carried OR one IN (SELECT one FROM touching)
    )
    SELECT ARRAY(SELECT CASE WHEN (whole).feature IN (TABLE moving) THEN whole
                             ELSE jsonb_populate_record(whole, '{"block": null}') END FROM rows),
           moves || ARRAY(SELECT move FROM tracks WHERE manner = 'outline' AND other IN (SELECT other FROM touching))
$$;
COMMENT ON FUNCTION snakes._left_by_revert IS
'Of the followers around a revert, leaves those free that it could not restore, or that were joined to what it moved.
They go back with the lines, and with the outlines that the `undone` runs had carried.';

CREATE OR REPLACE FUNCTION snakes._carry_followers(
    cause snakes.runs, leaders integer[], moves snakes._moves[], undone snakes.runs[] DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    links CONSTANT snakes._links[] := ARRAY(
        SELECT k FROM snakes._links_of(leaders) k WHERE k.kind IS NULL AND k.layer_id <> ALL (leaders));
    followers CONSTANT integer[] := ARRAY(SELECT k.layer_id FROM unnest(links) k);
    unit CONSTANT double precision := snakes._unit(cause.srid, 'the run');
    is_edit CONSTANT boolean := cause.operation = 'edit' OR (current_setting('pgsnakes.watching', true) = 'on') IS TRUE;
    -- Only an adaptation learns of the error that the map shares. A decision or an edit is about one line.
    options CONSTANT jsonb := (
        SELECT jsonb_build_object('min_trust', min(k.min_trust), 'reach',
                                  coalesce(max(k.reach) FILTER (WHERE cause.operation LIKE 'adapt%' AND NOT is_edit), 0))
        FROM unnest(links) k);
    boxes CONSTANT geometry[] := snakes._zone(moves, snakes._carrying_margin(options, unit));
    layers snakes._layer[];
    features snakes._features[];
    runs snakes.runs[];
BEGIN
    IF links = '{}' OR boxes = '{}' THEN
        RETURN;
    END IF;
    layers := snakes._open_linked(followers, cause.srid, cause.dry_run);
    PERFORM snakes._require_update(l) FROM unnest(layers) l WHERE NOT cause.dry_run;
    -- One editor waits for another only where both move the same rows.
    IF NOT (cause.dry_run OR is_edit) AND layers <> '{}' THEN
        PERFORM snakes._lock_layer(l.relation) FROM unnest(layers) l;
        PERFORM snakes._await_editors(layers);
    END IF;
    layers := ARRAY(SELECT layers[n] FROM generate_subscripts(layers, 1) n
                    WHERE EXISTS (SELECT FROM snakes._rows_near(layers[n], boxes)) ORDER BY n);
    IF layers = '{}' THEN
        RETURN;
    END IF;
    features := snakes._follower_rows(layers, boxes, NOT cause.dry_run);
    IF undone IS NULL THEN
        PERFORM snakes._require_unheld(features, moves, layers);
    ELSE
        SELECT * INTO features, moves FROM snakes._left_by_revert(undone, layers, features, moves);
    END IF;
    IF NOT EXISTS (SELECT FROM unnest(features) f WHERE f.block IS NOT NULL) THEN
        RETURN;
    END IF;
    moves := snakes._with_staying_lines(moves, snakes._open_linked(ARRAY(
        SELECT k.leader_id FROM snakes._links k
        WHERE k.is_live AND k.layer_id = ANY (followers) AND k.leader_id <> ALL (followers)
          AND NOT snakes._is_dropped(k.leader_id)), cause.srid, true),
        ARRAY(SELECT ST_Expand(b, (options -> 'reach')::double precision / unit) FROM unnest(boxes) b));
    runs := ARRAY(SELECT snakes._begin_run('follow_lines', layers[n], cause.dry_run, cause.survey, options => options,
                                           part_of => CASE WHEN undone IS NULL THEN coalesce(cause.part_of, cause.run_id) END)
                  FROM generate_subscripts(layers, 1) n ORDER BY n);
    PERFORM snakes._plan_carrying(runs[1], features, moves, unit);
    PERFORM snakes._solve_blocks((runs[1]).run_id, false);
    PERFORM snakes._write_carried(runs, layers);
END $$;
COMMENT ON FUNCTION snakes._carry_followers IS
'Carries the moves of some layers of lines to their followers, in runs that belong to the `cause`. After a revert,
`undone` are the runs that had carried them.';

CREATE OR REPLACE FUNCTION snakes._has_followers(leaders integer[]) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM snakes._links k WHERE k.leader_id = ANY (leaders) AND k.is_live AND k.kind IS NULL);
COMMENT ON FUNCTION snakes._has_followers IS 'Whether anything may follow some layers.';

CREATE OR REPLACE FUNCTION snakes._carry_edits(layer snakes._layer, keys text[], before geometry[], after geometry[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    cause snakes.runs;
BEGIN
    cause.operation := 'edit';
    cause.layer_id := snakes._layer_id(layer.relation);
    cause.srid := layer.srid;
    cause.survey := (snakes._last_adaptation(layer)).survey;
    cause.dry_run := false;
    PERFORM snakes._carry_followers(cause, ARRAY[cause.layer_id], ARRAY(
        SELECT snakes._move(cause.layer_id, e.key, e.was, e.now, 'redrawn') FROM unnest(keys, before, after) e (key, was, now)
        WHERE snakes._is_sound(e.was, layer.unit) AND snakes._is_sound(e.now, layer.unit) AND ST_Dimension(e.was) > 0
          AND ST_Dimension(e.now) = ST_Dimension(e.was) AND GeometryType(e.was) || GeometryType(e.now) !~ 'COLLECTION'));
END $$;
COMMENT ON FUNCTION snakes._carry_edits IS 'Carries what a person has changed in a layer of lines to its followers.';
