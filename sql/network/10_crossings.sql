-- No line comes to cross another, or itself, without a flag.

CREATE OR REPLACE FUNCTION snakes._crossings(a geometry, b geometry) RETURNS geometry[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- An end on the middle of a segment may overshoot it by a rounding error.
    RETURN ARRAY(
        SELECT p.geom FROM ST_Dump(ST_CollectionExtract(ST_Intersection(ST_Force2D(a), ST_Force2D(b)), 1)) p
        WHERE NOT ST_IsEmpty(p.geom)
          AND NOT (ST_Distance(p.geom, ST_Points(a)) = 0 AND ST_Distance(p.geom, ST_Points(b)) = 0)
          AND NOT EXISTS (
              SELECT FROM ST_Dump(ST_Collect(ST_Force2D(a), ST_Force2D(b))) l
              WHERE least(ST_Distance(p.geom, ST_StartPoint(l.geom)), ST_Distance(p.geom, ST_EndPoint(l.geom))) < 1e-6));
END $$;
COMMENT ON FUNCTION snakes._crossings IS 'The points where two lines meet without a shared vertex or an end.';

CREATE OR REPLACE FUNCTION snakes._self_crossings(line geometry) RETURNS geometry[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(
        SELECT p.geom FROM ST_Dump(ST_Difference(ST_Points(ST_UnaryUnion(ST_Force2D(line))), ST_Points(line))) p
        WHERE NOT ST_IsEmpty(p.geom));
END $$;
COMMENT ON FUNCTION snakes._self_crossings IS 'The points where a line meets itself between vertices.';

CREATE OR REPLACE FUNCTION snakes._added_points(after geometry[], before geometry[]) RETURNS SETOF geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT p FROM unnest(after) p
    ORDER BY ST_Distance(p, ST_Collect(before)) DESC, ST_X(p), ST_Y(p)
    LIMIT greatest(cardinality(after) - cardinality(before), 0)
$$;
COMMENT ON FUNCTION snakes._added_points IS
'As many points as there are more than before: those furthest from the old.';

CREATE OR REPLACE FUNCTION snakes._flag_crossings(run_id bigint, layers snakes._layer[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH lines AS (
        SELECT row_number() OVER () AS n, *
        FROM (SELECT s.feature, s.geom IS NOT NULL AS moved, s.old_geom, coalesce(s.geom, s.old_geom) AS geom
              FROM snakes._staged s WHERE s.run_id = _flag_crossings.run_id
              UNION ALL
              SELECT NULL, false, o.geom, o.geom FROM snakes._unstaged_rows(run_id, layers) o
              WHERE ST_Dimension(o.geom) = 1) everything
    ), cells AS MATERIALIZED (
        SELECT l.n, l.moved, box2d(l.geom)::geometry::box AS box, c.*
        FROM lines l, snakes._cells(l.geom, 250 / (layers[1]).unit, 0) c
    ), pairs AS MATERIALIZED (
        SELECT DISTINCT a.n AS one, b.n AS other FROM cells a JOIN cells b USING (cx, cy)
        WHERE a.moved AND (a.n < b.n OR NOT b.moved) AND a.box && b.box
    ), meeting AS MATERIALIZED (
        SELECT ARRAY[a.feature, CASE WHEN b.moved THEN b.feature END] AS features, a.geom AS a, b.geom AS b,
               a.old_geom AS old_a, b.old_geom AS old_b
        FROM pairs JOIN lines a ON a.n = one JOIN lines b ON b.n = other
        WHERE ST_Relate(a.geom, b.geom, 'T********')
    ), knotted AS MATERIALIZED (
        SELECT * FROM lines WHERE moved AND NOT ST_IsSimple(geom)
    ), found AS (
        SELECT unnest(m.features) AS feature, 'new_crossing' AS code, place
        FROM meeting m, snakes._added_points(snakes._crossings(m.a, m.b), snakes._crossings(m.old_a, m.old_b)) place
        UNION ALL
        SELECT k.feature, 'self_crossing', place
        FROM knotted k, snakes._added_points(snakes._self_crossings(k.geom), snakes._self_crossings(k.old_geom)) place
    ), gathered AS (
        SELECT feature, jsonb_agg(snakes._staged_flag(code, NULL, place) ORDER BY code, ST_X(place), ST_Y(place)) AS flags
        FROM found GROUP BY feature
    )
    -- A code that the solver has already given the feature is not repeated.
    UPDATE snakes._staged s
    SET status = CASE s.status WHEN 'ok' THEN 'review' ELSE s.status END,
        flags = s.flags || coalesce((SELECT jsonb_agg(f) FROM jsonb_array_elements(g.flags) f
                                     WHERE f ->> 'code' <> ALL (snakes._flag_codes(s.flags))), '[]')
    FROM gathered g WHERE s.run_id = _flag_crossings.run_id AND s.feature = g.feature
$$;
COMMENT ON FUNCTION snakes._flag_crossings IS
'Flags the staged lines that cross a row of the layer more often than before.';
