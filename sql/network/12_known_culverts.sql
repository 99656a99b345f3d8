-- A run does not ask about the culverts and bridges that snakes.configure_layer has named.

CREATE OR REPLACE FUNCTION snakes._known_culverts(layer snakes._layer, boxes geometry[]) RETURNS SETOF geometry
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    relation regclass;
    known snakes._layer;
BEGIN
    FOR relation IN SELECT snakes._layer_table(id) FROM unnest((snakes._settings(layer.relation)).culverts) id LOOP
        IF has_table_privilege(relation, 'SELECT') IS NOT TRUE THEN
            RAISE WARNING 'the known culverts of layer % cannot be read', layer.name USING
                DETAIL = 'Their table is gone, or closed to this role. So they may be flagged.',
                HINT = 'Call snakes.grant_rights for the role, or name another table with snakes.configure_layer.';
            CONTINUE;
        END IF;
        known := snakes._describe_table(relation, NULL, layer.srid);
        CONTINUE WHEN known.stored_srid IS NULL;
        RETURN QUERY EXECUTE format($q$
            SELECT ST_Force2D(ST_CurveToLine(geom)) FROM (SELECT %s AS geom FROM %s t WHERE %s AND %s OFFSET 0) near
            WHERE ST_SRID(geom) = $2 AND snakes._is_sound(geom, $3)
        $q$, known.geom, known.name, snakes._near_sql(known, '$1'), known.alive)
        USING snakes._few_boxes(boxes), layer.srid, layer.unit;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._known_culverts IS 'Those of a layer that meet some boxes, and perhaps others.';

CREATE OR REPLACE FUNCTION snakes._drop_known_culverts(run snakes.runs, layer snakes._layer, of_source integer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    -- Metres around a known culvert within which it explains a flag.
    reach CONSTANT double precision := 10;
    -- Metres: the largest shift of a whole map.
    farthest CONSTANT double precision := 100;
BEGIN
    IF coalesce((snakes._settings(layer.relation)).culverts, '{}') = '{}' THEN
        RETURN;
    END IF;
    WITH raised AS MATERIALIZED (
        SELECT row_number() OVER () AS n, s.feature, s.shift, flag, snakes._flag_geom(flag, layer.srid) AS geom
        FROM snakes._staged s, jsonb_array_elements(s.flags) flag
        WHERE s.run_id = run.run_id AND s.source = of_source
          AND flag ->> 'code' IN ('culvert', 'uphill', 'too_steep', 'no_evidence', 'weak_evidence')
    ), known AS MATERIALIZED (
        SELECT row_number() OVER () AS n, geom
        FROM snakes._known_culverts(layer, ARRAY(SELECT ST_Expand(r.geom, farthest / layer.unit) FROM raised r)) geom
    ), pairs AS (
        SELECT r.*, k.geom AS culvert, p.gap * layer.unit AS metres,
               rank() OVER (PARTITION BY k.n, r.flag ->> 'code' ORDER BY p.gap) AS rank
        FROM snakes._pairs_within(ARRAY(SELECT geom FROM raised ORDER BY n), ARRAY(SELECT geom FROM known ORDER BY n),
                                  farthest / layer.unit, layer.unit) p
        JOIN raised r ON r.n = p.one JOIN known k ON k.n = p.other
    ), explained AS (
        -- A culvert that was drawn on the map is off as the map was, so it also explains the nearest flag within that.
        SELECT feature, array_agg(flag) AS flags FROM pairs
        WHERE CASE WHEN flag ->> 'code' = 'culvert' THEN metres <= reach + CASE rank WHEN 1 THEN shift ELSE 0 END
                   WHEN metres <= reach THEN ST_Covers(ST_Buffer(culvert, reach / layer.unit), geom) END
        GROUP BY feature
    )
    UPDATE snakes._staged s
    SET (flags, status) = (
        SELECT coalesce(jsonb_agg(flag), '[]'), CASE WHEN count(*) = 0 AND s.status = 'review' THEN 'ok' ELSE s.status END
        FROM jsonb_array_elements(s.flags) flag WHERE flag <> ALL (e.flags))
    FROM explained e WHERE s.run_id = run.run_id AND s.feature = e.feature;
END $$;
COMMENT ON FUNCTION snakes._drop_known_culverts IS 'Unstages the flags that a known culvert or bridge of a layer explains.';
