-- What the history says of features as they are now.

CREATE OR REPLACE FUNCTION snakes._earlier_runs(layer snakes._layer) RETURNS SETOF snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    root CONSTANT regclass := snakes._root_table(coalesce(snakes._base_table(layer.relation), layer.relation));
    kin CONSTANT integer[] := ARRAY(
        SELECT l.layer_id FROM snakes.layers l, LATERAL (SELECT * FROM pg_class c WHERE c.oid = l.layer OFFSET 0) c
        WHERE CASE WHEN c.relkind = 'v' THEN snakes._root_table(snakes._base_table(c.oid)) = root OR c.oid = layer.relation
                   ELSE c.oid = ANY ((SELECT snakes._table_tree(root))::oid[]) END);
BEGIN
    RETURN QUERY SELECT * FROM snakes.runs r WHERE r.layer_id = ANY (kin) AND r.state = 'done' AND NOT r.dry_run;
END $$;
COMMENT ON FUNCTION snakes._earlier_runs IS
'The runs whose results may be in a layer: its own, and those on its table, its partitions and its views.';

CREATE OR REPLACE FUNCTION snakes._adapted_past(layer snakes._layer, keys text[], geoms geometry[])
RETURNS TABLE (feature_key text, drawn geometry, drawn_run_id bigint, last_run_id bigint)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH runs AS MATERIALIZED (
        SELECT * FROM snakes._earlier_runs(layer)
    ), events AS MATERIALIZED (
        SELECT f.key, f.geom, r.finished_at AS at, r.run_id, r.operation IN ('adapt_network', 'adapt_rivers') AS is_adapting,
               (c.status = 'pending' OR r.options ->> 'corrected' = f.key
                OR (r.operation = 'correct' AND c.status = 'accepted' AND NOT r.options ? 'corrected')) IS TRUE AS is_drawing,
               snakes._as_read(c.old_geom, layer.srid) AS before, snakes._as_read(c.new_geom, layer.srid) AS after
        FROM unnest(keys, geoms) f (key, geom)
        CROSS JOIN LATERAL (SELECT * FROM snakes.changes c WHERE c.feature_key = f.key OFFSET 0) c JOIN runs r USING (run_id)
        WHERE EXISTS (SELECT FROM runs)
        UNION ALL
        -- A stretch that was redrawn in the layer itself is no run.
        SELECT f.key, f.geom, d.decided_at, NULL, false, true,
               snakes._as_read(d.old_geom, layer.srid), snakes._as_read(d.new_geom, layer.srid)
        FROM unnest(keys, geoms) f (key, geom) JOIN snakes.decisions d ON d.feature_key = f.key
        WHERE d.layer_id IN (SELECT r.layer_id FROM runs r) AND d.decision = 'corrected'
          AND d.stretch IS NOT NULL AND d.decision_run_id IS NULL
    ), linked AS (
        SELECT *, coalesce(lag(before) OVER (PARTITION BY key ORDER BY at DESC), geom) AS next FROM events
    ), traced AS (
        SELECT key, at, run_id, is_adapting, before, bool_and(snakes._has_same_course(after, next)) OVER back AS is_reached,
               bool_and(snakes._is_unedited(after, next) AND NOT is_drawing) OVER back AS is_unedited
        FROM linked WINDOW back AS (PARTITION BY key ORDER BY at DESC)
    )
    SELECT key, (array_agg(before ORDER BY at) FILTER (WHERE is_unedited))[1], min(run_id) FILTER (WHERE is_unedited),
           coalesce(max(run_id) FILTER (WHERE (SELECT true FROM snakes._solutions s
                                               WHERE (s.run_id, s.feature_key) = (traced.run_id, traced.key))),
                    max(run_id))
    FROM traced WHERE is_reached AND is_adapting GROUP BY key
$$;
COMMENT ON FUNCTION snakes._adapted_past IS
'For those of some features that are still the result of an adaptation: the last run that solved each and, unless part
of it was redrawn since, the geometry that people drew and the first run that was given it.';

CREATE OR REPLACE FUNCTION snakes._last_results(layer snakes._layer, keys text[])
RETURNS TABLE (
    feature_key text, is_judged boolean, run_id bigint, status text, confidence double precision, shift double precision,
    width double precision, geom geometry
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    runs CONSTANT bigint[] := ARRAY(SELECT r.run_id FROM snakes._earlier_runs(layer) r);
    has_columns CONSTANT boolean := snakes._missing_qa_columns(layer.relation) IS NULL;
BEGIN
    RETURN QUERY
    SELECT k.key, snakes._is_verdict(CASE WHEN has_columns THEN r.status ELSE c.status END), c.run_id,
           CASE WHEN snakes._is_verdict(r.status) THEN r.status WHEN snakes._is_verdict(c.status) THEN c.status END,
           coalesce(r.confidence, c.confidence), coalesce(r.shift, c.shift), c.width, snakes._as_read(c.new_geom, layer.srid)
    FROM unnest(keys) k (key)
    LEFT JOIN (SELECT * FROM snakes._rows(layer, keys) WHERE has_columns) r ON r.feature_key = k.key
    LEFT JOIN LATERAL (
        SELECT * FROM snakes.changes c
        WHERE c.feature_key = k.key AND c.status <> 'pending' AND (c.run_id IN (SELECT unnest(runs))) IS TRUE
          AND (r.run_id IS NOT NULL OR NOT has_columns)
        ORDER BY c.change_id DESC LIMIT 1) c ON true;
END $$;
COMMENT ON FUNCTION snakes._last_results IS
'For each of some features: whether it has the status of a run, and the last run that gave it one, with what that found.';

CREATE OR REPLACE FUNCTION snakes._unclosed_flags(of_run bigint, of_key text) RETURNS SETOF snakes.flags
LANGUAGE sql STABLE PARALLEL SAFE ROWS 2
BEGIN ATOMIC
    SELECT f.* FROM snakes.flags f
    WHERE f.run_id = of_run AND f.feature_key = of_key AND NOT EXISTS (
        SELECT FROM snakes._place_flags g
        WHERE (g.feature_key, g.run_id, g.flag_id) = (f.feature_key, f.run_id, f.flag_id) AND g.is_closed OFFSET 0)
    OFFSET 0;
END;
COMMENT ON FUNCTION snakes._unclosed_flags IS
'The flags that a run gave a feature, without those that a correction has closed.';

CREATE OR REPLACE FUNCTION snakes._carried_flag(flag snakes.flags, srid integer) RETURNS jsonb
LANGUAGE sql STABLE PARALLEL SAFE
RETURN snakes._staged_flag((flag).code, (flag).value, snakes._as_read((flag).geom, srid), snakes._as_read((flag).proposal, srid))
    || jsonb_build_object('first_flag_id', coalesce((flag).first_flag_id, (flag).flag_id), 'gain', (flag).gain);
COMMENT ON FUNCTION snakes._carried_flag IS 'A stored flag as a later run stages it, so that it keeps its place.';
