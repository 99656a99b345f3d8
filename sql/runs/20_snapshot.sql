-- The snapshot: a run's copy of the features that it works on, and of their neighbours.

CREATE OR REPLACE FUNCTION snakes._halo(run snakes.runs) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN greatest(200, 3 * (run).search_radius);
COMMENT ON FUNCTION snakes._halo IS
'Metres around a block within which it sees other features. Two that both move by the search radius still see each other.';

CREATE OR REPLACE FUNCTION snakes._features_sql(run snakes.runs, layer snakes._layer, source bigint, condition text)
RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT format($q$
        SELECT %s AS source, row_number() OVER (ORDER BY %s) AS rank, %s AS feature_key, %s AS geom, %s AS width,
               %s AS underground, %s AS on_bridge, %s AS road_class,
               substring(%s FROM '^ *([0-9]{1,2})(?![0-9])')::integer AS lanes,
               coalesce(%L::float8, %s) AS accuracy, %s AS newer
        FROM %s t WHERE %s
    $q$, source, layer.key_order, layer.key, layer.geom,
        snakes._width_sql(layer, snakes._option(run.options, 'width_column'), run.kind),
        -- No lidar shows a median, so when lines move it follows its neighbours. Its heights, though, are not a tunnel's.
        snakes._structure_sql(layer, 'underground', run.kind)
            || CASE WHEN (snakes._verb(run.operation)).moves THEN ' OR ' || snakes._median_sql(layer) ELSE '' END,
        snakes._structure_sql(layer, 'on_bridge', run.kind), snakes._class_sql(layer),
        snakes._attribute_sql(layer, '{lanes,anzahlderfahrstreifen,fsz}', s.lanes), snakes._option(run.options, 'accuracy'),
        snakes._metres_sql(snakes._attribute_sql(layer, '{}', s.accuracy)),
        coalesce((SELECT format('%s > %L::date', snakes._since_sql(layer), to_char(v.flown, 'YYYY-MM-DD'))
                  FROM snakes.surveys v WHERE v.name = run.survey AND v.flown IS NOT NULL), 'false'),
        layer.name, condition)
    FROM snakes._settings(layer.relation) s
$$;
COMMENT ON FUNCTION snakes._features_sql IS
'A query for the rows t that meet a condition, with what a snapshot holds of them.';

CREATE OR REPLACE FUNCTION snakes._add_joined_rows(run_id bigint, layers snakes._layer[], boxes geometry[], dimension integer)
RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    INSERT INTO snakes._features (run_id, feature, source, feature_key, geom)
    SELECT _add_joined_rows.run_id,
           row_number() OVER (ORDER BY r.feature_key) + (SELECT max(f.feature) FROM snakes._features f
                                                         WHERE f.run_id = _add_joined_rows.run_id),
           -1, r.feature_key, r.geom
    FROM snakes._joined_rows_near(layers, boxes) r
    WHERE ST_Dimension(r.geom) = dimension AND GeometryType(r.geom) !~ 'COLLECTION'
      AND r.feature_key NOT IN (SELECT f.feature_key FROM snakes._features f
                                WHERE f.run_id = _add_joined_rows.run_id AND f.source = -1)
$$;
COMMENT ON FUNCTION snakes._add_joined_rows IS
'Adds rows of the tables joined to some layers to a snapshot, as fixed features.';

CREATE OR REPLACE FUNCTION snakes._copy_features(
    run snakes.runs, layers snakes._layer[], selections text[], wanted text, default_block_size double precision
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    columns CONSTANT text := 'source, feature_key, geom, width, underground, on_bridge, road_class, lanes, accuracy, newer';
    first CONSTANT snakes._layer := layers[1];
    block_size CONSTANT double precision :=
        snakes._option(jsonb_build_object('block_size', default_block_size) || run.options, 'block_size')::double precision;
    selected bigint;
    boxes geometry[];
BEGIN
    -- The blocks divide the extent of the selection evenly, so a small site is one block wherever it lies.
    EXECUTE format($q$
        WITH chosen AS (
            SELECT *, (ST_XMin(geom) + ST_XMax(geom)) / 2 AS x, (ST_YMin(geom) + ST_YMax(geom)) / 2 AS y FROM (%2$s) f
        ), grid AS (
            SELECT min(x) AS x0, min(y) AS y0, max(x) - min(x) + 1 AS across, max(y) - min(y) + 1 AS up FROM chosen
        )
        INSERT INTO snakes._features (run_id, feature, block, %1$s)
        SELECT $1, row_number() OVER (ORDER BY source, rank),
               dense_rank() OVER (ORDER BY floor((y - y0) / up * ceil(up / $2)),
                                  floor((x - x0) / across * ceil(across / $2))),
               %1$s
        FROM chosen, grid
    $q$, columns, (SELECT string_agg(snakes._features_sql(run, layers[n], n - 1, selections[n]), 'UNION ALL')
                   FROM generate_subscripts(layers, 1) n))
    USING run.run_id, block_size / first.unit;
    GET DIAGNOSTICS selected = ROW_COUNT;

    boxes := snakes._few_boxes(ARRAY(SELECT ST_Expand(ST_Extent(f.geom), snakes._halo(run) / first.unit)::geometry
                                     FROM snakes._features f WHERE f.run_id = run.run_id GROUP BY f.block));
    -- A full join is never a nested loop, whatever the planner believes of rows that this transaction has just written.
    EXECUTE format($q$
        WITH paired AS MATERIALIZED (
            SELECT n.*, f.feature FROM (%2$s) n
            FULL JOIN (SELECT feature, source, feature_key FROM snakes._features
                       WHERE run_id = $2) f USING (source, feature_key)
        )
        INSERT INTO snakes._features (run_id, feature, %1$s)
        SELECT $2, $3 + row_number() OVER (ORDER BY source, rank), %1$s
        FROM paired WHERE feature IS NULL AND snakes._is_usable(geom, $4, $5, $6)
    $q$, columns, (SELECT string_agg(snakes._features_sql(
                              run, layers[n], n - 1, (layers[n]).alive || ' AND ' || snakes._near_sql(layers[n], '$1')),
                              'UNION ALL')
                   FROM generate_subscripts(layers, 1) n))
    USING boxes, run.run_id, selected, wanted, first.srid, first.unit;
    PERFORM snakes._add_joined_rows(run.run_id, layers, boxes, CASE wanted WHEN 'POLYGON' THEN 2 ELSE 1 END);

    FOR n IN 1..cardinality(layers) LOOP
        UPDATE snakes._features f SET pins = d.pins, settled = d.settled
        FROM snakes._decided_places(layers[n],
                                    ARRAY(SELECT f.feature_key FROM snakes._features f WHERE f.run_id = run.run_id)) d
        WHERE f.run_id = run.run_id AND f.source = n - 1 AND f.feature_key = d.feature_key;
    END LOOP;
    RETURN selected;
END $$;
COMMENT ON FUNCTION snakes._copy_features IS
'Copies the rows that meet each layer''s selection, each with the number of a block, and their neighbours as fixed features.';

CREATE OR REPLACE FUNCTION snakes._take_snapshot(
    run snakes.runs, layer snakes._layer, wanted text, area geometry, ids text[],
    default_block_size double precision DEFAULT NULL
) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._warn_of_no_selection(layer, area, ids)
    WHERE snakes._copy_features(run, ARRAY[layer], ARRAY[snakes._selection_sql(run, layer, wanted, area, ids)], wanted,
                                default_block_size) + (run.part_of IS NOT NULL)::integer = 0
$$;
COMMENT ON FUNCTION snakes._take_snapshot IS 'Copies the selected features of one layer, with their neighbours.';

CREATE OR REPLACE FUNCTION snakes._add_rows_near(
    run snakes.runs, layer snakes._layer, others geometry[], distance double precision
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
BEGIN
    EXECUTE format($q$
        WITH wanted AS (
            SELECT DISTINCT c.* FROM unnest($2) g, ST_Subdivide(ST_Segmentize(g, $4), 16) piece,
                 snakes._cells(piece, $4, $3) c
        ), near AS MATERIALIZED (
            SELECT row_number() OVER (ORDER BY %6$s) AS rank, %2$s AS key, %3$s AS geom FROM %1$s t WHERE %5$s AND %4$s
              AND NOT EXISTS (SELECT FROM snakes._features f WHERE f.run_id = $1 AND f.feature_key = %2$s)
        ), cells AS MATERIALIZED (
            SELECT n.key, c.* FROM near n, snakes._cells(CASE WHEN snakes._is_sound(n.geom, $6) THEN n.geom END, $4, 0) c
        )
        INSERT INTO snakes._features (run_id, feature, feature_key, geom)
        SELECT $1, row_number() OVER (ORDER BY rank) + (SELECT count(*) FROM snakes._features WHERE run_id = $1), key, geom
        FROM near WHERE NOT snakes._is_sound(geom, $6) OR key IN (SELECT key FROM cells JOIN wanted USING (cx, cy))
    $q$, layer.name, layer.key, layer.geom, layer.alive, snakes._near_sql(layer, '$5'), layer.key_order)
    USING run.run_id, others, distance, 100 / layer.unit,
          snakes._few_boxes(ARRAY(SELECT ST_Expand(g, distance) FROM unnest(others) g)), layer.unit;
END $$;
COMMENT ON FUNCTION snakes._add_rows_near IS
'Adds the rows of a layer within a distance of some lines to a snapshot, as fixed features, and perhaps a few more.';

CREATE OR REPLACE FUNCTION snakes._free_rows(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- A locked row is read as it is now. One that a policy keeps from this role is not found, and stays fixed.
    EXECUTE format($q$
        UPDATE snakes._features f
        SET (block, geom) = (
            SELECT max(1), coalesce((array_agg(present))[1], f.geom)
            FROM (SELECT %s AS present FROM %s t WHERE %s AND %s AND %s %s) locked)
        WHERE f.run_id = $1
    $q$, layer.geom, layer.name, snakes._key_is_sql(layer, 'f.feature_key'), layer.alive, snakes._undecided_sql(layer),
        CASE WHEN NOT run.dry_run THEN 'FOR NO KEY UPDATE' END) USING run.run_id;
    PERFORM snakes._add_joined_rows(run.run_id, ARRAY[layer], array_agg(ST_Envelope(f.geom)), max(ST_Dimension(f.geom)))
    FROM snakes._features f WHERE f.run_id = run.run_id AND snakes._is_sound(f.geom, layer.unit) HAVING count(*) > 0;
END $$;
COMMENT ON FUNCTION snakes._free_rows IS
'Locks the rows of a snapshot until the run commits, and lets those move on which no operator has decided. The
rows of joined tables hold them.';

CREATE OR REPLACE FUNCTION snakes._require_snapshot(run_id bigint, layer snakes._layer, wanted text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- Other shapes are passed over, unless the layer has nothing else.
    IF wanted IS NOT NULL AND layer.geometry_type = 'GEOMETRY' THEN
        EXECUTE format($q$
            DELETE FROM snakes._features f WHERE f.run_id = $1 AND ST_Dimension(f.geom) <> $2
               AND EXISTS (SELECT FROM %s t WHERE ST_Dimension(t.%I) = $2)
        $q$, layer.name, layer.geometry_column) USING run_id, CASE wanted WHEN 'POLYGON' THEN 2 ELSE 1 END;
    END IF;
    PERFORM snakes._require_feature(format('feature %s of layer %s', f.feature_key, layer.name), f.geom, w.type,
                                    layer.srid, layer.unit)
    FROM snakes._features f,
         coalesce(wanted, (ARRAY['POINT', 'LINESTRING', 'POLYGON'])[ST_Dimension(f.geom) + 1], 'POLYGON') w (type)
    WHERE f.run_id = _require_snapshot.run_id AND NOT snakes._is_usable(f.geom, w.type, layer.srid, layer.unit);
END $$;
COMMENT ON FUNCTION snakes._require_snapshot IS
'Drops features of another dimension from a snapshot, and refuses an unusable one. Without a wanted type, points, lines
and polygons all serve.';

CREATE OR REPLACE FUNCTION snakes._unstaged_rows(run_id bigint, layers snakes._layer[])
RETURNS TABLE (source integer, feature_key text, geom geometry)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH scope AS MATERIALIZED (
        SELECT ARRAY(SELECT b.extent FROM snakes._blocks b WHERE b.run_id = _unstaged_rows.run_id) AS boxes
    )
    SELECT n - 1, o.* FROM scope, generate_subscripts(layers, 1) n, snakes._rows_near(layers[n], boxes) o
    WHERE NOT EXISTS (
        SELECT FROM snakes._staged s
        WHERE s.run_id = _unstaged_rows.run_id AND (s.source, s.feature_key) = (n - 1, o.feature_key))
    UNION ALL
    SELECT -1, o.* FROM scope, snakes._joined_rows_near(layers, boxes) o
$$;
COMMENT ON FUNCTION snakes._unstaged_rows IS
'The rows around the blocks of a run that it will not write, in its own tables and those joined to them, as they are now.';

CREATE OR REPLACE FUNCTION snakes._snapshot_digest(run_id bigint) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT md5(coalesce(string_agg(md5((f.feature_key, f.block IS NULL, f.geom)::text), '' ORDER BY f.feature), '')
               || (SELECT coalesce(string_agg(md5(m::text), '' ORDER BY m.number), '') FROM snakes._moves m
                   WHERE m.run_id = _snapshot_digest.run_id))
    FROM snakes._features f WHERE f.run_id = _snapshot_digest.run_id
$$;
COMMENT ON FUNCTION snakes._snapshot_digest IS
'A fingerprint by which a job sees whether its layer was edited since the plan.';
