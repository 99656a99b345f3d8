-- Planning a run: a snapshot of the features, cut into blocks.

CREATE OR REPLACE FUNCTION snakes._checked_area(area geometry, layer snakes._layer) RETURNS geometry
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF EXISTS (SELECT FROM ST_DumpPoints(area) p WHERE NOT abs(ST_X(p.geom)) + abs(ST_Y(p.geom)) < 1e30) THEN
        PERFORM snakes._fail('22023', 'area has impossible coordinates', 'One is NaN or infinite.', 'Correct it.');
    END IF;
    area := ST_MakeValid(ST_CurveToLine(area));
    RETURN CASE WHEN ST_SRID(area) = 0 OR layer.srid IS NULL THEN ST_SetSRID(area, coalesce(layer.srid, 0))
                ELSE ST_Transform(area, layer.srid) END;
EXCEPTION WHEN internal_error THEN
    -- PostGIS raises all its errors under this state.
    RAISE invalid_parameter_value USING MESSAGE = format('area cannot be used on layer %s', layer.name), DETAIL = SQLERRM,
        HINT = format('Give a polygon, line or point in SRID %s.', layer.srid);
END $$;
COMMENT ON FUNCTION snakes._checked_area IS
'An area in the system of a layer. One without an SRID is taken to be in it.';

CREATE OR REPLACE FUNCTION snakes._plan_blocks(
    run snakes.runs, layer snakes._layer, wanted text, area geometry, ids text[], with_decided boolean DEFAULT false
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Two features that both move by the search radius must still see each other.
    halo CONSTANT double precision := greatest(200, 3 * run.search_radius) / layer.unit;
    -- Larger blocks spend less on their halo, and _fit_blocks knows when those of adapt_network hold too much.
    block_size CONSTANT double precision := snakes._option(
        CASE run.operation WHEN 'adapt_network' THEN '{"block_size": 4000}' ELSE '{}' END::jsonb || run.options,
        'block_size')::double precision / layer.unit;
    selection CONSTANT text := concat_ws(' AND ', layer.alive,
        CASE WHEN NOT with_decided THEN snakes._undecided_sql(layer) END,
        CASE WHEN ids IS NOT NULL THEN format('t.%I IN (SELECT unnest($1)::%s)', layer.key_column, layer.key_type) END,
        CASE WHEN area IS NOT NULL THEN format('ST_Intersects(t.%I, $2)', layer.geometry_column) END);
    attributes CONSTANT text := format('%s AS width, (%s OR %s) AS underground, %s AS on_bridge',
        snakes._width_sql(layer, snakes._option(run.options, 'width_column'), run.kind),
        snakes._structure_sql(layer, 'underground'),
        -- No lidar shows a median either, so it follows its neighbours. Its heights, though, are not a tunnel's.
        CASE run.operation WHEN 'adapt_network' THEN snakes._median_sql(layer) ELSE 'false' END,
        snakes._structure_sql(layer, 'on_bridge'));
    selected bigint;
    boxes geometry[];
BEGIN
    ids := snakes._checked_keys(ids::text, layer);
    PERFORM snakes._require_features(layer, wanted, selection, ids, area);
    -- The blocks divide the extent of the selection evenly, so a small site is one block wherever it lies.
    EXECUTE format($q$
        WITH chosen AS (
            SELECT t.%2$I AS key, t.%3$I AS geom, %4$s,
                   (ST_XMin(t.%3$I) + ST_XMax(t.%3$I)) / 2 AS x, (ST_YMin(t.%3$I) + ST_YMax(t.%3$I)) / 2 AS y
            FROM %1$s t WHERE %5$s
        ), grid AS (
            SELECT min(x) AS x0, min(y) AS y0, max(x) - min(x) + 1 AS across, max(y) - min(y) + 1 AS up FROM chosen
        )
        INSERT INTO snakes._features (run_id, feature, feature_key, geom, block, width, underground, on_bridge)
        SELECT $3, row_number() OVER (ORDER BY key), key::text, geom,
               dense_rank() OVER (ORDER BY floor((y - y0) / up * ceil(up / $4)),
                                           floor((x - x0) / across * ceil(across / $4))),
               width, underground, on_bridge
        FROM chosen, grid
    $q$, layer.name, layer.key_column, layer.geometry_column, attributes, selection)
    USING ids, area, run.run_id, block_size;
    GET DIAGNOSTICS selected = ROW_COUNT;
    IF selected = 0 AND (area IS NOT NULL OR ids <> '{}') THEN
        RAISE WARNING 'no feature of layer % is selected', layer.name USING
            DETAIL = 'None meets area and ids, or an operator has decided on all that do.',
            HINT = format('Check the keys in ids. An area without an SRID counts as one in SRID %s.', layer.srid);
    END IF;

    boxes := ARRAY(SELECT ST_Expand(ST_Extent(f.geom), halo)::geometry
                   FROM snakes._features f WHERE f.run_id = run.run_id GROUP BY f.block);
    -- A curve cannot be adapted, but holds its junctions. A full join is never a nested loop, whatever the planner
    -- believes of rows that this transaction has only just written.
    EXECUTE format($q$
        WITH near AS (
            SELECT t.%2$I AS key, ST_CurveToLine(t.%3$I) AS geom, %4$s FROM %1$s t WHERE t.%3$I && ANY ($1) AND %5$s
        ), paired AS MATERIALIZED (
            SELECT n.*, f.feature
            FROM near n FULL JOIN (SELECT * FROM snakes._features WHERE run_id = $2) f ON f.feature_key = n.key::text
        )
        INSERT INTO snakes._features (run_id, feature, feature_key, geom, width, underground, on_bridge)
        SELECT $2, $3 + row_number() OVER (ORDER BY key), key::text, geom, width, underground, on_bridge
        FROM paired WHERE feature IS NULL AND snakes._is_usable(geom, $4, $5, $6)
    $q$, layer.name, layer.key_column, layer.geometry_column, attributes, layer.alive)
    USING snakes._few_boxes(boxes), run.run_id, selected, wanted, layer.srid, layer.unit;
    PERFORM snakes._fit_blocks(run, halo, layer.unit);
END $$;
COMMENT ON FUNCTION snakes._plan_blocks IS
'Copies the selected features of the wanted geometry type, and their neighbours as fixed ones, and cuts them into blocks.
Features on which an operator has decided are selected only with_decided.';
