-- Adapting a few features of a layer whose others are mostly in place already. A sketch must not pull those away.

CREATE OR REPLACE FUNCTION snakes._watched_with(layer snakes._layer) RETURNS SETOF snakes._layer
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT snakes._operated_layer(t, NULL, layer.srid)
    FROM (SELECT DISTINCT snakes._network_tables(layer.relation)) n (t)
    JOIN snakes.watches w ON w.layer_id = snakes._layer_id(t)
    JOIN snakes.watches own ON own.layer_id = snakes._layer_id(layer.relation) AND (own.survey, own.kind) = (w.survey, w.kind)
    WHERE has_table_privilege(t, 'SELECT')
$$;
COMMENT ON FUNCTION snakes._watched_with IS 'The other tables of a watched layer''s network that have a like watch.';

-- A GIS saves the lines of a junction one by one, and draws on a picture that may be some minutes old. So an edit can
-- be snapped to where a line lay before a run, perhaps one that the previous statement triggered.
CREATE OR REPLACE FUNCTION snakes._rejoin(layer snakes._layer, keys text[], radius double precision) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    network CONSTANT snakes._layer[] := layer || ARRAY(SELECT w FROM snakes._watched_with(layer) w);
    edited CONSTANT snakes._row[] := ARRAY(
        SELECT r FROM snakes._rows(layer, keys) r
        WHERE snakes._is_usable(r.geom, 'LINESTRING', layer.srid, layer.unit));
    parties snakes._party[];
    reshaped snakes._reshaped[];
BEGIN
    WITH versions AS MATERIALIZED (
        SELECT CASE WHEN n = 1 THEN r.feature_key ELSE snakes._joined_key(r.geom) END AS feature_key, r.geom, l.age,
               l.old_geom, c.*
        FROM generate_subscripts(network, 1) n,
             snakes._rows(network[n], ARRAY(
                 SELECT unnest(snakes._keys_beside(network[n], ARRAY(SELECT e.geom FROM unnest(edited) e), 2 * radius))
                 EXCEPT SELECT unnest(keys) WHERE n = 1)) r,
             snakes._lineage(snakes._layer_id((network[n]).relation), r.feature_key, r.geom) l,
             snakes._cells(l.old_geom, 250 / layer.unit, 0.001) c
        WHERE l.moved
    ), drawn AS MATERIALIZED (
        SELECT e.*, c.* FROM unnest(edited) e, snakes._cells(e.geom, 250 / layer.unit, 0) c
    ), touching AS MATERIALIZED (
        SELECT v.*, d.feature_key AS edited_key, d.geom AS edited_geom, d.status
        FROM versions v JOIN drawn d USING (cx, cy) WHERE ST_DWithin(v.old_geom, d.geom, 0.001)
    ), stale AS (
        SELECT * FROM touching WHERE snakes._would_tear(old_geom, geom, edited_geom)
    )
    SELECT ARRAY(SELECT DISTINCT ON (feature_key) (feature_key, 'leader', false, old_geom, geom)::snakes._party
                 FROM stale ORDER BY feature_key, age)
        || ARRAY(SELECT DISTINCT ON (edited_key)
                        (edited_key, CASE WHEN snakes._is_decided(status) THEN 'held' ELSE 'follower' END, true,
                         edited_geom, edited_geom)::snakes._party
                 FROM stale ORDER BY edited_key)
    INTO parties;
    IF parties = '{}' THEN
        RETURN;
    END IF;

    layer := snakes._ready_to_reshape(layer, ARRAY(SELECT e.feature_key FROM unnest(edited) e));
    -- Rows that were edited meanwhile, or decided on, stay as they are.
    reshaped := ARRAY(
        SELECT (n.feature_key, n.geom, '[]')::snakes._reshaped
        FROM unnest(snakes._move_junctions(layer, parties || snakes._bystanders(layer, parties), 'Infinity')) n
        JOIN unnest(parties) p USING (feature_key)
        JOIN snakes._rows(layer, ARRAY(SELECT p.feature_key FROM unnest(parties) p
                                       WHERE p.feature_key <> snakes._joined_key(p.after)), true) r USING (feature_key)
        WHERE snakes._is_identical(r.geom, p.after) AND NOT snakes._is_identical(r.geom, n.geom)
          AND NOT snakes._is_decided(r.status));
    IF cardinality(reshaped) > 0 AND NOT EXISTS (
        SELECT FROM unnest(reshaped) n JOIN unnest(parties) p USING (feature_key),
                    snakes._rows_near(layer, ARRAY[ST_Expand(p.after, 1)]) o
        WHERE p.role = 'leader' AND o.feature_key NOT IN (SELECT m.feature_key FROM unnest(reshaped) m)
          AND snakes._would_tear(p.after, n.geom, o.geom))
    THEN
        PERFORM snakes._write_reshaped('rejoin', layer, reshaped);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._rejoin IS 'Joins edited lines to the lines on whose earlier geometry they were snapped.';

CREATE OR REPLACE FUNCTION snakes._unsettled_neighbours(layer snakes._layer, beside snakes._row[],
                                                        has_new_lidar boolean)
RETURNS text[]
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT b.feature_key FROM unnest(beside) b
        WHERE coalesce(b.status, 'pending') = 'pending' OR (b.status = 'no_data' AND has_new_lidar)
           OR EXISTS (SELECT FROM snakes.queue q
                      WHERE (q.layer_id, q.feature_key) = (snakes._layer_id(layer.relation), b.feature_key)
                        AND q.failed_at IS NULL))
$$;
COMMENT ON FUNCTION snakes._unsettled_neighbours IS 'Those of some neighbours that are adapted along with a feature.';

CREATE OR REPLACE FUNCTION snakes._drawn_just_now(layer snakes._layer, beside snakes._row[]) RETURNS text[]
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(
        SELECT b.feature_key FROM unnest(beside) b
        WHERE EXISTS (SELECT FROM snakes.changes c JOIN snakes.runs r USING (run_id)
                      WHERE c.feature_key = b.feature_key AND c.old_status = 'pending' AND r.started_at >= now()
                        AND (r.layer_id, r.run_by) = (snakes._layer_id(layer.relation), current_user)))
$$;
COMMENT ON FUNCTION snakes._drawn_just_now IS
'Those of some neighbours that this transaction has drawn. That is one edit, though each statement is adapted in turn.';

CREATE OR REPLACE FUNCTION snakes._new_tees(layer snakes._layer, drawn snakes._row[], beside snakes._row[])
RETURNS text[]
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH snapping AS MATERIALIZED (
        SELECT snakes._snap_tolerance(layer) / layer.unit + 1e-6 AS tolerance
    ), ends AS MATERIALIZED (
        SELECT e.geom, c.*
        FROM unnest(drawn) d, ST_Dump(ST_Boundary(d.geom)) e, snakes._cells(e.geom, 250 / layer.unit, 0) c
        WHERE NOT EXISTS (
            SELECT FROM snakes.changes c
            WHERE (c.run_id, c.feature_key) = (d.run_id, d.feature_key) AND c.status <> 'pending'
              AND ST_Distance(ST_Boundary(snakes._as_read(c.new_geom, layer.srid)), e.geom) = 0)
    ), lines AS MATERIALIZED (
        SELECT b.feature_key, b.geom, g.tolerance, c.*
        FROM unnest(beside) b, snapping g, snakes._cells(b.geom, 250 / layer.unit, g.tolerance) c
    )
    SELECT ARRAY(
        SELECT DISTINCT l.feature_key FROM ends e JOIN lines l USING (cx, cy)
        WHERE ST_DWithin(l.geom, e.geom, l.tolerance) AND NOT ST_DWithin(ST_Boundary(l.geom), e.geom, l.tolerance))
$$;
COMMENT ON FUNCTION snakes._new_tees IS 'Those of some neighbours in whose middle a drawn line has come to end.';

CREATE OR REPLACE FUNCTION snakes._adapt_with_neighbours(
    watch snakes.watches, layer snakes._layer, keys text[], edited text[]
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    wanted CONSTANT text := CASE watch.kind WHEN 'river' THEN snakes._river_type(layer) ELSE 'LINESTRING' END;
    options CONSTANT jsonb := watch.options || jsonb_build_object('geometry_column', layer.geometry_column);
    radius CONSTANT double precision := nullif(watch.search_radius, 30);
    chosen snakes._row[];
    beside snakes._row[];
    ids text[];
    afresh text[];
    streets text[];
    others regclass[];
    other_ids text[];
    run bigint;
BEGIN
    IF wanted = 'LINESTRING' AND edited <> '{}' THEN
        PERFORM snakes._rejoin(layer, edited, watch.search_radius);
    END IF;
    chosen := ARRAY(SELECT r FROM snakes._rows(layer, keys) r WHERE NOT snakes._is_decided(r.status));
    IF cardinality(chosen) = 0 THEN
        RETURN NULL;
    END IF;
    PERFORM snakes._require_feature(format('feature %s of layer %s', c.feature_key, layer.name), c.geom, wanted,
                                    layer.srid, layer.unit)
    FROM unnest(chosen) c WHERE NOT snakes._is_usable(c.geom, wanted, layer.srid, layer.unit);
    beside := ARRAY(
        SELECT r FROM snakes._rows(layer, ARRAY(
            SELECT unnest(snakes._keys_beside(layer, ARRAY(SELECT c.geom FROM unnest(chosen) c),
                                              snakes._snap_tolerance(layer)))
            EXCEPT SELECT unnest(keys))) r
        WHERE NOT snakes._is_decided(r.status) AND snakes._is_usable(r.geom, wanted, layer.srid, layer.unit));
    afresh := CASE WHEN edited <> '{}' THEN snakes._drawn_just_now(layer, beside) ELSE '{}'::text[] END;
    ids := snakes._keys(chosen) || afresh
        || snakes._unsettled_neighbours(layer, beside, EXISTS (SELECT unnest(keys) EXCEPT SELECT unnest(edited)));
    IF watch.kind = 'river' THEN
        RETURN (@extschema@.adapt_rivers(layer.relation, watch.survey, ids => ids, search_radius => watch.search_radius,
                                         options => options)).run_id;
    END IF;

    -- What waits beside it in the other tables of its network is adapted with it, unless a run is under way there.
    SELECT array_agg(o.relation), array_agg(waiting::text) INTO others, other_ids
    FROM snakes._watched_with(layer) o,
         snakes._keys_beside(o, ARRAY(SELECT c.geom FROM unnest(chosen) c), snakes._snap_tolerance(layer)) near,
         LATERAL (SELECT array_agg(r) FROM snakes._rows(o, near) r WHERE NOT snakes._is_decided(r.status)) u (undecided),
         array_cat(snakes._unsettled_neighbours(o, undecided, false), snakes._drawn_just_now(o, undecided)) waiting
    WHERE CASE WHEN waiting <> '{}'
      AND has_any_column_privilege(o.relation, 'UPDATE') THEN snakes._try_lock_layer(o.relation) END;
    IF others IS NOT NULL THEN
        run := snakes._plan_networks(layer.relation || others, watch.survey, watch.kind, NULL, NULL, radius,
                                     false, options - 'geometry_column', ids::text || other_ids,
                                     afresh || ARRAY(SELECT unnest(k::text[]) FROM unnest(other_ids) k));
        RETURN (snakes._finish_network(snakes._solve_blocks(run))).run_id;
    END IF;

    -- A side road is drawn onto a street at a rough place. If both are solved, the lidar places the junction.
    streets := ARRAY(
        SELECT unnest(snakes._new_tees(layer, ARRAY(SELECT c FROM unnest(chosen) c WHERE c.status = 'pending'), beside))
        EXCEPT SELECT unnest(ids));
    run := snakes._plan_networks(ARRAY[layer.relation], watch.survey, watch.kind, NULL, ids || streets, radius,
                                 false, options, afresh => afresh, streets => streets);
    RETURN (snakes._finish_network(snakes._solve_blocks(run))).run_id;
END $$;
COMMENT ON FUNCTION snakes._adapt_with_neighbours IS
'Adapts features with their neighbourhood, and returns the run. `edited` are those of them that a person has drawn.';
