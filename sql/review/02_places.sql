-- Places: the flags that an operator takes in at one look. Each flag is given its place when its run ends, and keeps
-- it when a decision carries the flag over into a run of its own.

CREATE OR REPLACE FUNCTION snakes._flag_priority(code text, gain double precision) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN code IN ('new_crossing', 'self_crossing', 'collapsed') THEN 100
            WHEN code IN ('no_lidar', 'no_data') THEN 0
            ELSE 99 - round(98 * 50 / (50 + greatest(gain, 0))) END;
COMMENT ON FUNCTION snakes._flag_priority IS
'For a flag, or for the status of a feature without one: 100 where a run has harmed the network, and 0 where there is no
lidar. Between them it rises with the metres of wrong line that a look is expected to remove, and is 50 for 50 m.';

CREATE OR REPLACE FUNCTION snakes._explained(code text, status text) RETURNS TABLE (cause text, action text)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT ROWS 1 AS $$
    SELECT coalesce(min(k.cause), CASE status WHEN 'no_data' THEN 'The survey has no lidar here.'
                                              WHEN 'not_found' THEN 'The lidar shows no such object.'
                                              ELSE 'The run doubts this stretch.' END),
           coalesce(min(k.action), 'Check it against another source.')
    FROM snakes.flag_kinds k WHERE k.code = _explained.code
$$;
COMMENT ON FUNCTION snakes._explained IS
'The cause and action of a flag, or of a status where there is no flag. The views of users name this function.';

CREATE OR REPLACE FUNCTION snakes._meeting_distance() RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 3;
COMMENT ON FUNCTION snakes._meeting_distance IS
'Metres. Flags this close meet, for the last point of one may lie a little short of its junction.';

CREATE OR REPLACE FUNCTION snakes._grouped_flags(of_run bigint)
RETURNS TABLE (place bigint, feature_key text, flag_id bigint, first_flag_id bigint, priority integer)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
#variable_conflict use_column
DECLARE
    unit CONSTANT double precision := (
        SELECT snakes._unit(ST_SRID(f.geom), 'a flag') FROM (SELECT geom FROM snakes.flags WHERE run_id = of_run LIMIT 1) f);
    near CONSTANT double precision := snakes._meeting_distance() / unit;
    -- Flags that chain up beyond 400 m are split at their junctions, unless they only say that nothing shows.
    widest CONSTANT double precision := 400 / unit;
BEGIN
    RETURN QUERY
    WITH doubts AS MATERIALIZED (
        -- against_flow is about a whole line, and must not swallow the places on it.
        SELECT row_number() OVER (ORDER BY c.change_id, f.flag_id) AS n, c.feature_key, f.flag_id, f.first_flag_id, f.code,
               snakes._flag_priority(coalesce(f.code, c.status), coalesce(
                   f.gain, (1 - coalesce(c.confidence, 0)) * coalesce(ST_Length(f.geom) * unit, 50))) AS priority,
               CASE WHEN f.code <> 'against_flow' THEN f.geom END AS geom,
               f.code IN ('far_off', 'no_match', 'no_lidar') AS is_district
        FROM (SELECT * FROM snakes.changes WHERE run_id = of_run) c
        LEFT JOIN (SELECT * FROM snakes.flags WHERE run_id = of_run) f USING (feature_key)
        -- A line that does not show is no place if the lines around it fix its position.
        WHERE CASE WHEN f.flag_id IS NOT NULL THEN NOT snakes._is_decided(c.status)
                   WHEN c.status = 'not_found' THEN (c.confidence > 0.5) IS NOT TRUE
                   ELSE c.status IN ('review', 'no_data') END
    ), districts AS (
        SELECT n, code, ST_ClusterDBSCAN(ST_Envelope(geom), widest / 2, 1) OVER (PARTITION BY code ORDER BY n) AS district
        FROM doubts WHERE is_district
    ), chains AS MATERIALIZED (
        SELECT n, code, geom, chain, greatest(max(ST_XMax(geom)) OVER w - min(ST_XMin(geom)) OVER w,
                                        max(ST_YMax(geom)) OVER w - min(ST_YMin(geom)) OVER w) > widest AS is_wide
        FROM (SELECT n, code, geom, ST_ClusterDBSCAN(geom, near, 1) OVER (ORDER BY n) AS chain
              FROM doubts WHERE geom IS NOT NULL AND NOT is_district) clustered
        WINDOW w AS (PARTITION BY chain)
    ), stars AS (
        -- Each flag of a wide chain goes to that one of its ends at which most flags meet.
        SELECT DISTINCT ON (n) n, star
        FROM (SELECT n, ST_ClusterDBSCAN(tip, near, 1) OVER (ORDER BY n) AS star
              FROM chains, unnest(ARRAY[coalesce(ST_StartPoint(geom), geom), ST_EndPoint(geom)]) tip
              WHERE is_wide AND code <> 'no_evidence' AND tip IS NOT NULL) tips
        ORDER BY n, count(*) OVER (PARTITION BY star) DESC, star
    )
    SELECT min(n) OVER (PARTITION BY t.code, t.district, c.chain, s.star, CASE WHEN d.geom IS NULL THEN n END),
           d.feature_key, d.flag_id, d.first_flag_id, d.priority
    FROM doubts d LEFT JOIN districts t USING (n) LEFT JOIN chains c USING (n) LEFT JOIN stars s USING (n);
END $$;
COMMENT ON FUNCTION snakes._grouped_flags IS
'The flags of a run, and its doubtful features without one, with a number that is equal for those of one place.';

CREATE OR REPLACE FUNCTION snakes._open_flags_sql(layer snakes._layer, condition text) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    -- The subqueries keep to lookups by index, whatever the statistics say of rows that were only just written.
    -- A layer without the qa_* columns has no open flags, but may have missing lines.
    SELECT format('(SELECT * FROM snakes._place_flags g WHERE %s AND NOT g.is_closed OFFSET 0) g, LATERAL (%s) r', condition,
        CASE WHEN snakes._missing_qa_columns(layer.relation) IS NULL THEN format($q$
            SELECT t.qa_status::text AS status, %2$s AS geom FROM %1$s t
            WHERE %3$s AND %4$s AND t.qa_run_id = g.run_id AND t.qa_status IN ('ok', 'review', 'not_found', 'no_data') OFFSET 0
        $q$, layer.name, layer.geom, snakes._key_is_sql(layer, 'g.feature_key'), layer.alive)
        ELSE 'SELECT NULL::text AS status, NULL::geometry AS geom WHERE false' END)
$$;
COMMENT ON FUNCTION snakes._open_flags_sql IS
'A FROM list of the open rows g of snakes._place_flags that meet a condition, with the status and geom of their row r.';

CREATE OR REPLACE FUNCTION snakes._is_open_sql(layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED
RETURN '(p.geom IS NOT NULL OR EXISTS (SELECT FROM ' || snakes._open_flags_sql(layer, 'g.place_id = p.place_id') || ' OFFSET 0))';
COMMENT ON FUNCTION snakes._is_open_sql IS 'The condition that a row p of snakes._places is still open.';

CREATE OR REPLACE FUNCTION snakes._open_flags(layer snakes._layer, keys text[]) RETURNS SETOF snakes._open_flag
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    RETURN QUERY EXECUTE format($q$
        SELECT g.member_id, g.place_id, g.feature_key, coalesce(f.first_flag_id, f.flag_id), f.code,
               coalesce(snakes._as_read(f.geom, $3), ST_Force2D(snakes._outline(r.geom))), snakes._as_read(f.proposal, $3)
        FROM %s LEFT JOIN LATERAL (SELECT * FROM snakes.flags f WHERE f.flag_id = g.flag_id OFFSET 0) f ON true
        ORDER BY g.member_id
    $q$, snakes._open_flags_sql(layer, 'g.feature_key = ANY ($1) AND g.layer_id = $2'))
    USING keys, snakes._layer_id(layer.relation), layer.srid;
END $$;
COMMENT ON FUNCTION snakes._open_flags IS 'The flags of the open places on some features.';

CREATE OR REPLACE FUNCTION snakes._places_sql(layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT format($q$
        SELECT p.place_id AS id, p.priority, p.kind, m.gain, m.feature_key, m.feature_keys, m.codes, m.cause, m.action,
               m.proposal IS NOT NULL AS has_proposal, round(m.length::numeric, 1)::float8 AS length, m.run_id,
               ST_Multi(ST_CollectionExtract(m.geom, 2))::geometry(MultiLineString, %3$s) AS geom,
               ST_Multi(ST_CollectionExtract(m.proposal, 2))::geometry(MultiLineString, %3$s) AS proposal
        FROM snakes._places p, LATERAL (
            SELECT (array_agg(g.feature_key ORDER BY g.priority DESC, g.member_id))[1] AS feature_key,
                   string_agg(DISTINCT g.feature_key, ', ') AS feature_keys,
                   string_agg(DISTINCT coalesce(f.code, r.status), ', ') AS codes,
                   string_agg(DISTINCT k.cause, ' ') AS cause, string_agg(DISTINCT k.action, ' ') AS action,
                   sum(ST_Length(place)) * %4$s AS length, max(g.run_id) AS run_id, max(f.gain) AS gain,
                   ST_Collect(CASE ST_Dimension(place) WHEN 1 THEN place
                              ELSE ST_Boundary(ST_Buffer(place, 3 / %4$s::float8, 4)) END) AS geom,
                   ST_Collect(ST_Transform(f.proposal, %3$s)) AS proposal
            FROM %1$s
            LEFT JOIN LATERAL (SELECT * FROM snakes.flags f WHERE f.flag_id = g.flag_id OFFSET 0) f ON true,
                 snakes._explained(f.code, r.status) k,
                 ST_Force2D(coalesce(ST_Transform(f.geom, %3$s),
                                     CASE ST_Dimension(r.geom) WHEN 2 THEN ST_Boundary(r.geom) ELSE r.geom END)) place
            HAVING count(*) > 0
            UNION ALL
            SELECT NULL, NULL, p.kind, k.cause, k.action, ST_Length(place) * %4$s, p.run_id, NULL, place, place
            FROM snakes._explained(p.kind, NULL) k, ST_Transform(p.geom, %3$s) place WHERE p.geom IS NOT NULL) m
        WHERE p.layer_id = (SELECT snakes._layer_id(%2$L))
        ORDER BY p.priority DESC, p.place_id
    $q$, snakes._open_flags_sql(layer, 'g.place_id = p.place_id'), layer.name, layer.srid, layer.unit)
$$;
COMMENT ON FUNCTION snakes._places_sql IS 'The query for the open places of a layer, worst first.';

CREATE OR REPLACE FUNCTION snakes._queue_places(layer snakes._layer, keys text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
    places CONSTANT bigint[] := ARRAY(
        SELECT DISTINCT g.place_id FROM unnest(keys) k (key), LATERAL (
            SELECT g.place_id FROM snakes._place_flags g WHERE g.feature_key = k.key AND g.layer_id = of_layer OFFSET 0) g);
BEGIN
    IF places = '{}' OR snakes._missing_qa_columns(layer.relation) IS NOT NULL THEN
        RETURN;
    END IF;
    -- Only rows that change are touched, so this waits for no operator who is being handed another place.
    EXECUTE format($q$
        WITH compared AS MATERIALIZED (
            SELECT n.place_id, o.*, (SELECT (p.priority, p.kind)::text FROM snakes._places p WHERE p.place_id = n.place_id) AS listed
            FROM unnest($1) n (place_id), LATERAL (
                -- A place is a culvert only if it is nothing else, so that all of those can be accepted unseen.
                SELECT max(g.priority) AS priority,
                       (array_agg(code ORDER BY array_position('{against_flow,weir,culvert}', code) NULLS FIRST,
                                  g.priority DESC, g.member_id))[1] AS kind
                FROM %s, LATERAL (SELECT coalesce((SELECT f.code FROM snakes.flags f WHERE f.flag_id = g.flag_id), r.status)) c (code)
            ) o
        ), closed AS (
            DELETE FROM snakes._places p
            WHERE p.place_id = ANY (ARRAY(SELECT place_id FROM compared WHERE priority IS NULL AND listed IS NOT NULL))
        )
        INSERT INTO snakes._places (place_id, layer_id, priority, kind)
        SELECT place_id, $2, priority, kind FROM compared WHERE priority IS NOT NULL AND (priority, kind)::text IS DISTINCT FROM listed
        ON CONFLICT (place_id) DO UPDATE SET priority = excluded.priority, kind = excluded.kind
    $q$, snakes._open_flags_sql(layer, 'g.place_id = n.place_id')) USING places, of_layer;
END $$;
COMMENT ON FUNCTION snakes._queue_places IS 'Brings snakes._places up to date with the present state of some features.';

CREATE OR REPLACE FUNCTION snakes._places_met(run snakes.runs, layer snakes._layer)
RETURNS TABLE (flag_id bigint, place_id bigint)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- A run with more flags covers a region, at whose rim a junction may then be two places.
    most_flags CONSTANT integer := 1000;
    raised CONSTANT snakes.flags[] := ARRAY(
        SELECT f FROM snakes.flags f WHERE f.run_id = run.run_id AND f.first_flag_id IS NULL AND f.code <> 'against_flow'
        LIMIT most_flags + 1);
    near CONSTANT double precision := snakes._meeting_distance() / layer.unit;
BEGIN
    IF cardinality(raised) BETWEEN 1 AND most_flags AND ST_SRID((raised[1]).geom) = layer.srid
        AND EXISTS (SELECT FROM snakes._places p WHERE p.layer_id = run.layer_id) THEN
        RETURN QUERY
        SELECT n.flag_id, min(o.place_id)
        FROM unnest(raised) n
        JOIN snakes._open_flags(layer, snakes._keys_beside(
            layer, ARRAY(SELECT f.geom FROM unnest(raised) f), 2 * near * layer.unit)) o
            ON o.code <> 'against_flow' AND ST_DWithin(o.geom, n.geom, near)
        GROUP BY n.flag_id;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._places_met IS 'The new flags of a run that meet a place which is open already.';

CREATE OR REPLACE FUNCTION snakes._list_places(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    -- A flag that was carried over keeps its place. These come first, so that a new flag can meet them.
    INSERT INTO snakes._place_flags (place_id, layer_id, run_id, feature_key, flag_id, priority)
    SELECT g.place_id, run.layer_id, run.run_id, f.feature_key, f.flag_id, g.priority
    FROM snakes.flags f, LATERAL (
        SELECT * FROM snakes._place_flags g
        WHERE g.feature_key = f.feature_key AND g.layer_id = run.layer_id
          AND (SELECT coalesce(o.first_flag_id, o.flag_id) FROM snakes.flags o WHERE o.flag_id = g.flag_id) = f.first_flag_id
        ORDER BY g.member_id DESC LIMIT 1) g
    WHERE f.run_id = run.run_id AND f.first_flag_id IS NOT NULL ORDER BY f.flag_id;
    -- So does a doubtful feature without flags that stays so.
    INSERT INTO snakes._place_flags (place_id, layer_id, run_id, feature_key, priority)
    SELECT g.place_id, run.layer_id, run.run_id, c.feature_key, g.priority
    FROM snakes.changes c, LATERAL (
        SELECT * FROM snakes._place_flags g WHERE (g.feature_key, g.run_id) = (c.feature_key, c.old_run_id) OFFSET 0) g
    WHERE c.run_id = run.run_id AND c.status = c.old_status AND c.flags = '{}' AND g.flag_id IS NULL
      AND g.layer_id = run.layer_id;

    WITH raised AS MATERIALIZED (
        SELECT * FROM snakes._grouped_flags(run.run_id) d
        WHERE NOT EXISTS (
            SELECT FROM snakes._place_flags g
            WHERE (g.feature_key, g.run_id) = (d.feature_key, run.run_id) AND g.flag_id IS NOT DISTINCT FROM d.flag_id
            OFFSET 0)
    ), met AS MATERIALIZED (
        SELECT jsonb_object_agg(m.flag_id, m.place_id) AS places FROM snakes._places_met(run, layer) m
    ), numbered AS MATERIALIZED (
        SELECT coalesce(met, nextval('snakes._place_ids')) AS place_id, keys, flags, priorities
        FROM (SELECT min((m.places ->> d.flag_id::text)::bigint) AS met, array_agg(d.feature_key) AS keys,
                     array_agg(d.flag_id) AS flags, array_agg(d.priority) AS priorities
              FROM raised d, met m GROUP BY d.place ORDER BY d.place) grouped
    )
    INSERT INTO snakes._place_flags (place_id, layer_id, run_id, feature_key, flag_id, priority)
    SELECT n.place_id, run.layer_id, run.run_id, d.* FROM numbered n, unnest(n.keys, n.flags, n.priorities) d;
$$;
COMMENT ON FUNCTION snakes._list_places IS 'Gives each flag of a run its place.';

CREATE OR REPLACE FUNCTION snakes._after_run() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    keys CONSTANT text[] :=
        ARRAY(SELECT c.feature_key FROM snakes.changes c WHERE c.run_id = NEW.run_id AND c.status IS NOT NULL);
    layer snakes._layer;
BEGIN
    IF keys <> '{}' THEN
        layer := snakes._run_layer(NEW);
        PERFORM snakes._list_places(NEW, layer) WHERE NEW.state = 'done';
        PERFORM snakes._queue_places(layer, keys);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._after_run IS 'Opens and closes places when a run that gives statuses ends or is reverted.';

CREATE OR REPLACE TRIGGER places AFTER UPDATE OF state ON snakes.runs
FOR EACH ROW WHEN (OLD.state <> NEW.state AND NEW.state IN ('done', 'reverted') AND NOT NEW.dry_run)
EXECUTE FUNCTION snakes._after_run();

CREATE OR REPLACE FUNCTION snakes._renew_places(layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
BEGIN
    -- Whoever holds the lock lists the places of their own run, and two sessions must not both list an old one.
    IF snakes._missing_qa_columns(layer.relation) IS NOT NULL OR NOT snakes._try_lock_layer(layer.relation) THEN
        RETURN;
    END IF;
    PERFORM snakes._list_places(r, layer)
    FROM (SELECT r FROM snakes.runs r
          WHERE r.run_id IN (SELECT e.run_id FROM snakes.runs e
                             WHERE e.layer_id = of_layer AND e.state = 'done' AND NOT e.dry_run AND e.flagged > 0
                             EXCEPT SELECT g.run_id FROM snakes._place_flags g WHERE g.layer_id = of_layer)
            AND EXISTS (SELECT FROM snakes.changes c
                        WHERE c.run_id = r.run_id AND c.status IN ('review', 'not_found', 'no_data') OFFSET 0)
          ORDER BY r.run_id) unlisted;
    PERFORM snakes._queue_places(
        layer, ARRAY(SELECT DISTINCT g.feature_key FROM snakes._place_flags g WHERE g.layer_id = of_layer));
END $$;
COMMENT ON FUNCTION snakes._renew_places IS
'Catches up with what no trigger saw: runs that came with a dump, and statuses typed into a layer without views.';
