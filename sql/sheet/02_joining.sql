-- A layer begins to follow some lines. It is carried from the map as it was drawn to all its lines as they are now, so
-- it does not matter in which order it joins them, or what was decided on them meanwhile.

CREATE OR REPLACE FUNCTION snakes._joining_runs(of_layer integer) RETURNS SETOF snakes.runs
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT * FROM snakes.runs r
    WHERE r.layer_id = of_layer AND r.state = 'done' AND NOT r.dry_run
      AND (r.operation = 'rubber_sheet' OR r.options ? 'leaders') ORDER BY r.run_id
$$;
COMMENT ON FUNCTION snakes._joining_runs IS
'The runs in which a layer began to follow lines. Their options list those `leaders`, and the run `since` which they count.';

CREATE OR REPLACE FUNCTION snakes._followed(of_layer integer) RETURNS TABLE (leader_id integer, since_run bigint)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT f.leader_id, min(f.since_run)
    FROM snakes._joining_runs(of_layer) r, LATERAL (
        SELECT l::integer, (r.options ->> 'since')::bigint FROM jsonb_array_elements_text(r.options -> 'leaders') l
        UNION ALL
        -- The sheet of an earlier release names only its source.
        SELECT n.layer_id, n.run_id FROM snakes.runs s, snakes._network_runs(s) n
        WHERE NOT r.options ? 'leaders' AND r.options -> 'source_run' = to_jsonb(s.run_id)) f (leader_id, since_run)
    WHERE NOT snakes._is_dropped(f.leader_id) GROUP BY 1
$$;
COMMENT ON FUNCTION snakes._followed IS 'The layers of lines to which a layer has been carried, and since which of their runs.';

CREATE OR REPLACE FUNCTION snakes._is_in_step(of_layer integer, leaders integer[], since bigint) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT leaders <@ ARRAY(SELECT k.leader_id FROM snakes._links_of(leaders) k
                            WHERE k.layer_id = of_layer AND k.kind IS NULL AND k.since_run <= since)
$$;
COMMENT ON FUNCTION snakes._is_in_step IS 'Whether a layer has gone along with all that happened to some lines since a run.';

CREATE OR REPLACE FUNCTION snakes._is_same_feature(one geometry, other geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN snakes._is_identical(one, other) THEN true
            WHEN ST_Dimension(one) = ST_Dimension(other) AND ST_NumGeometries(one) = ST_NumGeometries(other)
            THEN ST_HausdorffDistance(CASE ST_Dimension(one) WHEN 1 THEN ST_Boundary(one) ELSE ST_Envelope(one) END,
                                      CASE ST_Dimension(one) WHEN 1 THEN ST_Boundary(other) ELSE ST_Envelope(other) END)
                 * unit <= 30 END IS TRUE;
COMMENT ON FUNCTION snakes._is_same_feature IS 'Whether a line that was edited by hand still ends about where it did.';

CREATE OR REPLACE FUNCTION snakes._moves_since(layer snakes._layer, since bigint, proposals bigint[])
RETURNS SETOF snakes._moves
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
    proposed CONSTANT bigint[] := ARRAY(SELECT r.run_id FROM snakes.runs r WHERE r.run_id = ANY (proposals) AND r.layer_id = of_layer);
BEGIN
    -- What an edit has cut off a line, or deleted, stays where the runs had put it.
    RETURN QUERY EXECUTE format($q$
        WITH changed AS MATERIALIZED (
            SELECT * FROM snakes._changed_features($1, $2)
        ), present AS MATERIALIZED (
            SELECT %s AS feature_key, %s AS geom, NOT (%s) AS is_decided FROM %s t
            WHERE %s AND %s AND $4 = '{}'
        )
        SELECT m.* FROM changed c LEFT JOIN present p USING (feature_key),
             LATERAL (SELECT CASE WHEN c.is_unbroken OR snakes._is_same_feature(c.first_geom, c.after, $5)
                                  THEN c.after ELSE c.first_geom END) l (last),
             snakes._move($3, c.feature_key, c.before,
                          CASE WHEN snakes._is_same_feature(l.last, p.geom, $5) THEN p.geom ELSE l.last END,
                          origin => c.origin, vectors => c.vectors, vouched => (c.status = 'ok' OR p.is_decided) IS TRUE) m
    $q$, layer.key, layer.geom, snakes._undecided_sql(layer), layer.name, layer.alive,
        snakes._keyed_sql(layer, 'ARRAY(SELECT feature_key FROM changed)'))
    USING proposed || ARRAY(SELECT r.run_id FROM snakes._earlier_runs(layer) r WHERE r.run_id >= since AND r.layer_id = of_layer),
          layer.srid, of_layer, proposed, layer.unit;
END $$;
COMMENT ON FUNCTION snakes._moves_since IS
'From the lines of a layer as they were before a run, to those lines now or as some dry runs propose them.';

CREATE OR REPLACE FUNCTION snakes._fitting_run(follower snakes._layer, leaders snakes._layer[], candidates bigint[])
RETURNS bigint
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- One vertex in thousands lies on a line by chance.
    sample CONSTANT integer := 2000;
    chance CONSTANT double precision := 0.001;
    runs CONSTANT bigint[] := ARRAY(SELECT r.run_id FROM unnest(leaders) l, snakes._earlier_runs(l) r WHERE r.moved > 0);
    places geometry[];
BEGIN
    candidates := ARRAY(SELECT (array_agg(c ORDER BY n))[1] FROM unnest(candidates) WITH ORDINALITY given (c, n)
                        GROUP BY (SELECT count(*) FROM unnest(runs) r WHERE r >= c) ORDER BY min(n));
    IF cardinality(candidates) = 1 THEN
        RETURN candidates[1];
    END IF;
    EXECUTE format($q$
        SELECT ARRAY(SELECT p.geom FROM (SELECT %s AS geom FROM %s t WHERE %s ORDER BY md5(%s) LIMIT $1) f, ST_DumpPoints(f.geom) p
                     WHERE snakes._is_sound(f.geom, 1) ORDER BY md5(ST_AsBinary(p.geom)) LIMIT $1)
    $q$, follower.geom, follower.name, follower.alive, follower.key) INTO places USING sample;
    RETURN (
        WITH moved AS MATERIALIZED (SELECT * FROM snakes._changed_features(runs, follower.srid))
        SELECT given.c FROM unnest(candidates) WITH ORDINALITY given (c, n)
        ORDER BY (SELECT count(DISTINCT t.one) FROM snakes._touching(places, ARRAY(
                      SELECT coalesce(l.before, m.after) FROM moved m
                      LEFT JOIN snakes._changed_features(ARRAY(SELECT r FROM unnest(runs) r WHERE r >= given.c), follower.srid) l
                          USING (layer_id, feature_key)), follower.unit) t)
                 + (n = 1)::integer * chance * cardinality(places) DESC, n LIMIT 1);
END $$;
COMMENT ON FUNCTION snakes._fitting_run IS
'Of some runs, the one before which the lines lay most on a layer. It is the first of them unless the layer shows otherwise.';

CREATE OR REPLACE FUNCTION snakes._carried_rows(of_layer integer, srid integer)
RETURNS TABLE (feature_key text, drawn geometry, carried geometry)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT c.feature_key, c.before, c.after FROM snakes._changed_features(ARRAY(
        SELECT r.run_id FROM snakes.runs r
        WHERE r.layer_id = of_layer AND r.state = 'done' AND NOT r.dry_run AND snakes._is_carrying(r)), srid) c
    WHERE c.is_unbroken
$$;
COMMENT ON FUNCTION snakes._carried_rows IS 'The rows of a follower that only carrying has changed, before and after all of it.';

CREATE OR REPLACE FUNCTION snakes._rewind_followers(
    layers snakes._layer[], INOUT features snakes._features[], OUT outlines snakes._moves[]
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH sources AS MATERIALIZED (
        -- A joining run lists the rows that it found as they were drawn. Without such a list, all were.
        SELECT l.ordinality - 1 AS source, i.id, j.digests, j.lists_all
        FROM unnest(layers) WITH ORDINALITY l, snakes._layer_id(l.relation) i (id), LATERAL (
            SELECT array_agg(d) AS digests, bool_and(u.run_id IS NOT NULL) AS lists_all FROM snakes._joining_runs(i.id) r
            LEFT JOIN snakes._unwritten u ON u.run_id = r.run_id AND u.are_unfinished LEFT JOIN unnest(u.digests) d ON true) j
    ), carried AS MATERIALIZED (
        SELECT s.source, s.id, c.* FROM sources s, snakes._carried_rows(s.id, (layers[1]).srid) c
    ), judged AS MATERIALIZED (
        SELECT f AS whole, f.geom, f.block, c.id, c.feature_key, c.drawn, c.carried,
               f.source IN (SELECT source FROM sources WHERE lists_all IS NOT TRUE)
               OR snakes._short_digest(coalesce(c.drawn, f.geom)) IN (SELECT unnest(digests) FROM sources) AS was_drawn
        FROM unnest(features) f LEFT JOIN carried c USING (source, feature_key)
    ), rows AS MATERIALIZED (
        SELECT *, CASE WHEN block IS NOT NULL AND was_drawn AND snakes._is_identical(geom, carried) IS NOT FALSE
                       THEN coalesce(drawn, geom) END AS start
        FROM judged
    ), known AS MATERIALIZED (
        SELECT row_number() OVER () AS other, * FROM rows WHERE was_drawn AND drawn IS NOT NULL
    )
    SELECT ARRAY(SELECT jsonb_populate_record(whole, jsonb_build_object('start', start::text)) FROM rows),
           ARRAY(SELECT snakes._move(id, feature_key, drawn, carried, 'outline', true, false) FROM known WHERE other IN (
               SELECT t.other FROM snakes._touching(ARRAY(SELECT geom FROM rows WHERE start IS NULL AND block IS NOT NULL),
                                                    ARRAY(SELECT carried FROM known ORDER BY other), (layers[1]).unit) t))
$$;
COMMENT ON FUNCTION snakes._rewind_followers IS
'Gives the rows of some followers their drawn geometry as their start. One that was edited or added since has none, and
goes back with the `outlines` that it touches.';

CREATE OR REPLACE FUNCTION snakes._peer_outlines(layers snakes._layer[], leaders integer[], since bigint, geoms geometry[])
RETURNS snakes._moves[]
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
    WITH peers AS MATERIALIZED (
        SELECT row_number() OVER () AS other, p.layer_id, c.*
        FROM (SELECT DISTINCT k.layer_id FROM snakes._links_of(leaders) k WHERE k.kind IS NULL
              EXCEPT SELECT snakes._layer_id(l.relation) FROM unnest(layers) l) p,
             snakes._carried_rows(p.layer_id, (layers[1]).srid) c
        WHERE snakes._is_in_step(p.layer_id, leaders, since) AND ST_Dimension(c.drawn) > 0
    )
    SELECT ARRAY(SELECT snakes._move(layer_id, feature_key, drawn, carried, 'outline') FROM peers WHERE other IN (
        SELECT t.one FROM snakes._touching(ARRAY(SELECT drawn FROM peers ORDER BY other), geoms, (layers[1]).unit) t))
$$;
COMMENT ON FUNCTION snakes._peer_outlines IS 'How the rows of other followers have moved that some drawn geometries touched.';

CREATE OR REPLACE FUNCTION snakes._plan_joining(run snakes.runs, layers snakes._layer[], proposals bigint[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    unit CONSTANT double precision := (layers[1]).unit;
    since CONSTANT bigint := (run.options ->> 'since')::bigint;
    leaders CONSTANT integer[] := ARRAY(SELECT jsonb_array_elements_text(run.options -> 'leaders')::integer);
    lines CONSTANT snakes._layer[] := snakes._open_linked(leaders, run.srid, true);
    margin CONSTANT double precision := snakes._carrying_margin(run.options, unit);
    moves snakes._moves[] := ARRAY(
        SELECT m FROM generate_subscripts(lines, 1) n, snakes._moves_since(lines[n], since, proposals) m);
    followed CONSTANT integer[] := ARRAY(SELECT f.leader_id FROM snakes._followed(run.layer_id) f);
    boxes CONSTANT geometry[] := snakes._zone(moves, margin);
    features snakes._features[];
    outlines snakes._moves[];
BEGIN
    PERFORM snakes._await_editors(layers) WHERE NOT run.dry_run;
    features := snakes._follower_rows(layers, boxes, NOT run.dry_run);
    moves := snakes._with_staying_lines(moves, lines, ARRAY(SELECT ST_Expand(b, margin) FROM unnest(boxes) b));
    IF followed <> '{}' THEN
        SELECT * INTO features, outlines FROM snakes._rewind_followers(layers, features);
        -- On the way back, the lines that it has not followed yet stand where they were drawn.
        moves := moves || outlines || ARRAY(
            SELECT snakes._move(m.layer_id, m.feature_key, m.before,
                                CASE WHEN m.layer_id = ANY (followed) THEN m.after ELSE m.before END,
                                CASE WHEN m.layer_id = ANY (followed) THEN 'line' ELSE 'waiting' END, true, false, m.origin, m.vectors, m.vouched)
            FROM unnest(moves) m WHERE EXISTS (SELECT FROM unnest(features) f WHERE f.start IS NULL AND f.block IS NOT NULL));
    END IF;
    PERFORM snakes._plan_carrying(run, features, moves || snakes._peer_outlines(
        layers, leaders, since, ARRAY(SELECT coalesce(f.start, f.geom) FROM unnest(features) f)), unit);
END $$;
COMMENT ON FUNCTION snakes._plan_joining IS
'Plans the carrying of some layers to the `leaders` in the options of a run, as some dry runs may propose them.';

CREATE OR REPLACE FUNCTION snakes._write_joined(runs snakes.runs[], layers snakes._layer[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    INSERT INTO snakes._unwritten (run_id, are_unfinished, digests)
    SELECT r.run_id, true, ARRAY(
        SELECT snakes._short_digest(coalesce(f.start, f.geom)) FROM snakes._features f
        WHERE f.run_id = (runs[1]).run_id AND f.source = r.ordinality - 1 AND f.feature NOT IN (
            SELECT json_array_elements_text(b.output -> 'strayed')::integer FROM snakes._blocks b WHERE b.run_id = (runs[1]).run_id))
    FROM unnest(runs) WITH ORDINALITY r WHERE NOT r.dry_run;
    SELECT snakes._write_carried(runs, layers);
$$;
COMMENT ON FUNCTION snakes._write_joined IS 'Writes the solved blocks of joining runs, and lists the rows that were as drawn.';
