-- How the lines of a map have moved, as rows of snakes._moves. Each has a feature `before` and `after`, in the system of
-- the run, and the shift vectors between them if a run has stored any. With `vouched` all of those are trusted.
--
--     manner       line for one that a run or a decision has moved, or that stays; redrawn for one that a person has
--                  edited; outline for a follower that is carried already, and takes along what touches it; waiting for
--                  a line that only keeps what lies on it
--     leads_forth  followers go from `before` to `after`
--     leads_back   they go the other way. If some moves lead back and others forth, those that lead back come first.
--     network      for snakes._weave: equal for the lines of one network. One that `is_held` must not change.

CREATE OR REPLACE FUNCTION snakes._move(
    layer_id integer, feature_key text, before geometry, after geometry, manner text DEFAULT 'line',
    leads_back boolean DEFAULT false, leads_forth boolean DEFAULT true, origin geometry DEFAULT NULL,
    vectors real[] DEFAULT NULL, vouched boolean DEFAULT false
) RETURNS snakes._moves
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (NULL, NULL, layer_id, feature_key, before, after, origin, vectors, vouched, manner, leads_back,
        leads_forth, NULL, NULL)::snakes._moves;
COMMENT ON FUNCTION snakes._move IS 'One move.';

CREATE OR REPLACE FUNCTION snakes._changed_features(runs bigint[], srid integer)
RETURNS TABLE (
    layer_id integer, feature_key text, first_geom geometry, before geometry, after geometry, is_unbroken boolean,
    origin geometry, vectors real[], status text
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH changes AS (
        SELECT r.layer_id, c.*, snakes._is_identical(c.old_geom, lag(c.new_geom) OVER (
                   PARTITION BY r.layer_id, c.feature_key ORDER BY c.change_id)) AS is_linked
        FROM snakes.runs r JOIN snakes.changes c USING (run_id) WHERE r.run_id = ANY (runs) AND c.run_id = ANY (runs)
    ), features AS (
        SELECT c.layer_id, c.feature_key, array_agg(c.new_geom ORDER BY c.change_id) AS results,
               (array_agg(c.old_geom ORDER BY c.change_id))[1] AS before, bool_and(c.is_linked IS NOT FALSE) AS is_unbroken,
               (array_agg(c.run_id ORDER BY NOT c.moved, c.status IS NULL, c.change_id))[1] AS first_run,
               (array_agg(c.status ORDER BY c.change_id DESC) FILTER (WHERE c.status IS NOT NULL))[1] AS status
        FROM changes c GROUP BY c.layer_id, c.feature_key
    )
    SELECT f.layer_id, f.feature_key, snakes._as_read(f.results[1], srid), snakes._as_read(f.before, srid),
           snakes._as_read(f.results[cardinality(f.results)], srid), f.is_unbroken, v.origin, v.data, f.status
    FROM features f LEFT JOIN LATERAL (
        SELECT * FROM snakes._vectors v
        WHERE (v.run_id, v.feature_key) = (f.first_run, f.feature_key) AND ST_SRID(v.origin) = srid OFFSET 0) v ON true
$$;
COMMENT ON FUNCTION snakes._changed_features IS
'What some runs have made of each feature: after the first of them, before all and after all, and whether nothing else
changed it in between.';

CREATE OR REPLACE FUNCTION snakes._moves_of(runs snakes.runs[], leads_back boolean DEFAULT false) RETURNS SETOF snakes._moves
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- A rejection goes back along the vectors of the adaptation, so that a post comes to stand where it stood.
    SELECT m.*
    FROM unnest(runs) r CROSS JOIN snakes._changed_features(ARRAY[r.run_id], r.srid) c
    CROSS JOIN (SELECT (runs[1]).operation IN ('reject', 'reject_place')) o (restores)
    LEFT JOIN LATERAL (
        SELECT v.* FROM snakes.changes e JOIN snakes.runs a USING (run_id) JOIN snakes._vectors v USING (run_id, feature_key)
        WHERE restores AND e.feature_key = c.feature_key AND e.moved AND a.layer_id = c.layer_id AND a.state = 'done'
          AND NOT a.dry_run AND a.srid = r.srid ORDER BY e.change_id LIMIT 1) v ON true,
    snakes._move(c.layer_id, c.feature_key, CASE WHEN restores THEN c.after ELSE c.before END,
                 CASE WHEN restores THEN c.before ELSE c.after END,
                 CASE r.operation WHEN 'correct' THEN 'redrawn' ELSE 'line' END, leads_back <> restores, leads_back = restores,
                 coalesce(v.origin, c.origin), coalesce(v.data, c.vectors), (c.status = 'ok') IS TRUE) m
$$;
COMMENT ON FUNCTION snakes._moves_of IS 'What the runs of one write have done to their lines, or what undoes that.';

CREATE OR REPLACE FUNCTION snakes._zone(moves snakes._moves[], margin double precision) RETURNS geometry[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH moved AS MATERIALIZED (
        SELECT m.before, m.after, count(*) OVER () AS total FROM unnest(moves) m
        WHERE NOT snakes._is_identical(m.before, m.after) AND m.manner <> 'outline'
    )
    -- Of a few features, only the segments count that one version has and the other lacks.
    SELECT snakes._few_boxes(ARRAY(
        SELECT ST_SetSRID(ST_Expand(box, margin), 0)
        FROM moved m, coalesce(
            (SELECT ST_Extent(s.geom)::geometry
             FROM (SELECT d.geom FROM unnest(ARRAY[m.before, m.after]) g, ST_DumpSegments(ST_Force2D(g)) d
                   WHERE m.total <= 64 GROUP BY d.geom HAVING count(*) = 1) s), ST_Envelope(m.before)) box))
$$;
COMMENT ON FUNCTION snakes._zone IS 'A few boxes around what has moved, or none.';

CREATE OR REPLACE FUNCTION snakes._with_staying_lines(moves snakes._moves[], layers snakes._layer[], boxes geometry[])
RETURNS snakes._moves[]
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH ways AS MATERIALIZED (
        SELECT bool_or(m.leads_back) AS back, bool_or(m.leads_forth) AS forth FROM unnest(moves) m
    ), near AS MATERIALIZED (
        SELECT (SELECT snakes._layer_id((layers[n]).relation)) AS layer_id, r.*
        FROM generate_subscripts(layers, 1) n, snakes._rows_near(layers[n], boxes) r
        WHERE ST_Dimension(r.geom) > 0 AND GeometryType(r.geom) !~ 'COLLECTION'
    )
    SELECT ARRAY(SELECT m FROM unnest(moves) m WHERE m.before && ANY (boxes) OR m.after && ANY (boxes))
        || ARRAY(SELECT snakes._move(n.layer_id, n.feature_key, n.geom, n.geom, 'line', (SELECT back FROM ways),
                                     (SELECT forth FROM ways))
                 FROM near n LEFT JOIN unnest(moves) m USING (layer_id, feature_key) WHERE m.manner IS NULL)
$$;
COMMENT ON FUNCTION snakes._with_staying_lines IS 'The moves in some boxes, and the other lines of some layers there.';

CREATE OR REPLACE FUNCTION snakes._store_moves(run_id bigint, moves snakes._moves[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    -- Their order settles close calls, so it must not depend on how a table was read.
    INSERT INTO snakes._moves
    SELECT _store_moves.run_id, row_number() OVER (ORDER BY m.layer_id, m.feature_key COLLATE "C", m.leads_forth), m.layer_id,
           m.feature_key, m.before, m.after, m.origin, m.vectors, m.vouched, m.manner, m.leads_back, m.leads_forth,
           m.network, m.is_held
    FROM unnest(moves) m
$$;
COMMENT ON FUNCTION snakes._store_moves IS 'Gives a run the moves that it works with.';

CREATE OR REPLACE FUNCTION snakes._moves_in(run_id bigint, extent geometry)
RETURNS TABLE (
    number integer, old bytea, new bytea, origin double precision[], vectors real[], vouched boolean, manner text,
    leads_back boolean, leads_forth boolean, network integer, is_held boolean
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT m.number, ST_AsBinary(m.before), ST_AsBinary(m.after), ARRAY[ST_X(m.origin), ST_Y(m.origin)], m.vectors, m.vouched,
           m.manner, m.leads_back, m.leads_forth, m.network, m.is_held
    FROM snakes._moves m
    WHERE m.run_id = _moves_in.run_id AND (extent IS NULL OR m.before && extent OR m.after && extent) ORDER BY m.number
$$;
COMMENT ON FUNCTION snakes._moves_in IS 'The moves of a run in a box, or all of them, as snakecore takes them.';

CREATE OR REPLACE FUNCTION snakes._block_moves(run_id bigint, block integer)
RETURNS TABLE (
    number integer, old bytea, new bytea, origin double precision[], vectors real[], vouched boolean, manner text,
    leads_back boolean, leads_forth boolean, network integer, is_held boolean
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT m.* FROM snakes._blocks b, snakes._moves_in(b.run_id, b.extent) m
    WHERE (b.run_id, b.block) = (_block_moves.run_id, _block_moves.block)
$$;
COMMENT ON FUNCTION snakes._block_moves IS 'The moves around a block of followers.';
