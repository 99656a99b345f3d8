-- Reading and writing single rows of a layer, and their past.

CREATE OR REPLACE FUNCTION snakes._rows(layer snakes._layer, keys text[], locking boolean DEFAULT false)
RETURNS SETOF snakes._row
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    RETURN QUERY EXECUTE format($q$
        SELECT %s, %s::geometry, t.qa_status::text, t.qa_confidence::float8, t.qa_shift::float8, t.qa_run_id::bigint
        FROM %s t WHERE %s AND %s ORDER BY %s %s
    $q$, layer.key, layer.geom, layer.name, snakes._keyed_sql(layer, '$1'), layer.alive, layer.key_order,
        CASE WHEN locking THEN 'FOR NO KEY UPDATE OF t' END)
    USING keys;
END $$;
COMMENT ON FUNCTION snakes._rows IS
'The living rows with these keys. Locking leaves out those that may not be updated.';

CREATE OR REPLACE FUNCTION snakes._keys_beside(layer snakes._layer, geoms geometry[], metres double precision)
RETURNS text[]
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH given AS (
        SELECT g AS geom, metres / layer.unit + 1e-6 AS distance FROM unnest(geoms) g
        WHERE snakes._is_sound(g, layer.unit)
    ), given_cells AS MATERIALIZED (
        SELECT * FROM given, snakes._cells(geom, 250 / layer.unit, distance)
    ), near_cells AS MATERIALIZED (
        SELECT * FROM snakes._rows_near(layer, ARRAY(SELECT ST_Expand(ST_Envelope(geom), distance) FROM given)) o,
                      snakes._cells(o.geom, 250 / layer.unit, 0)
    )
    SELECT coalesce(array_agg(DISTINCT n.feature_key), '{}') FROM given_cells g JOIN near_cells n USING (cx, cy)
    WHERE ST_DWithin(g.geom, n.geom, g.distance)
$$;
COMMENT ON FUNCTION snakes._keys_beside IS 'The keys of the rows within a distance of some geometries.';

CREATE OR REPLACE FUNCTION snakes._set_columns(layer snakes._layer, keys text[], assignments text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF keys <> '{}' THEN
        PERFORM snakes._update_layer(
            format('UPDATE %s t SET %s WHERE %s', layer.name, assignments,
                   snakes._keyed_sql(layer, quote_literal(keys))),
            0, layer, cardinality(keys));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._set_columns IS
'Updates the rows with these distinct keys, unseen by the triggers of pgsnakes.';

-- The functions from here on have no SET clause: they are bound when they are created, and get inlined.

CREATE OR REPLACE FUNCTION snakes._lineage_before(of_layer integer, of_key text, present geometry, before_change bigint)
RETURNS TABLE (age integer, change_id bigint, run_id bigint, moved boolean, old_geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 2
BEGIN ATOMIC
    WITH RECURSIVE back (age, change_id, run_id, moved, old_geom, survey) AS (
        SELECT 0, before_change, NULL::bigint, false, present::geometry, NULL::text
        UNION ALL
        SELECT b.age + 1, c.change_id, c.run_id, c.moved, c.old_geom,
               coalesce(b.survey, CASE WHEN c.moved THEN c.survey END)
        FROM back b,
             LATERAL (SELECT c.change_id, c.run_id, c.moved, c.status, r.survey, r.operation, r.options,
                             snakes._as_read(c.old_geom, ST_SRID(present)) AS old_geom,
                             snakes._as_read(c.new_geom, ST_SRID(present)) AS new_geom
                      FROM snakes.changes c,
                           LATERAL (SELECT r.survey, r.operation, r.options FROM snakes.runs r
                                    WHERE r.run_id = c.run_id AND r.layer_id = of_layer AND r.state <> 'reverted'
                                      AND NOT r.dry_run OFFSET 0) r
                      WHERE c.feature_key = of_key AND c.change_id < b.change_id
                      ORDER BY c.change_id DESC LIMIT 1) c
        WHERE (c.status = 'pending' OR c.options ->> 'corrected' = of_key OR c.survey <> b.survey
               OR (c.status = 'accepted' AND c.operation NOT IN ('accept_place', 'reject_place', 'take_proposal', 'pin'))
              ) IS NOT TRUE
          AND snakes._is_unedited(c.new_geom, b.old_geom)
    )
    SELECT b.age, b.change_id, b.run_id, b.moved, b.old_geom FROM back b WHERE b.age > 0;
END;
COMMENT ON FUNCTION snakes._lineage_before IS
'The changes that made a feature what it is, from the last (age 1) back to an edit by hand or to another survey.';

CREATE OR REPLACE FUNCTION snakes._lineage(of_layer integer, of_key text, present geometry)
RETURNS TABLE (age integer, change_id bigint, run_id bigint, moved boolean, old_geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 2
BEGIN ATOMIC
    SELECT * FROM snakes._lineage_before(of_layer, of_key, present, 9223372036854775807);
END;
COMMENT ON FUNCTION snakes._lineage IS 'The lineage up to now. The QA views in users'' databases name this function.';

CREATE OR REPLACE FUNCTION snakes._origin(of_layer integer, feature snakes._row) RETURNS geometry
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT l.old_geom
        FROM snakes._lineage(of_layer, (feature).feature_key, (feature).geom) l
        ORDER BY l.age DESC LIMIT 1);
COMMENT ON FUNCTION snakes._origin IS
'The geometry that rejecting a feature restores, or NULL if no run has written it.';
