-- Moving junctions and stretches outright, as decisions do, and as a run does to take an earlier result back.

CREATE OR REPLACE FUNCTION snakes._move_junctions_wkb(
    parties json, ties_before json, ties_after json, holds bytea, reach double precision, is_local boolean,
    unit double precision
) RETURNS TABLE (party integer, wkb bytea, flags jsonb)
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import review
    return review.move_junctions(parties, ties_before, ties_after, holds, reach, is_local, unit)
$python$;
COMMENT ON FUNCTION snakes._move_junctions_wkb IS 'The new geometry of each leader and follower.';

CREATE OR REPLACE FUNCTION snakes._holds(layer snakes._layer, keys text[], staying geometry[]) RETURNS bytea
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT ST_AsBinary(ST_Collect(ST_Force2D(tip)))
    FROM (SELECT unnest(ARRAY[d.pins, d.settled]) FROM snakes._decided_places(layer, keys) d
          UNION ALL SELECT unnest(staying)) held (geom),
         ST_Dump(held.geom) part, unnest(ARRAY[coalesce(ST_StartPoint(part.geom), part.geom), ST_EndPoint(part.geom)]) tip
$$;
COMMENT ON FUNCTION snakes._holds IS
'The points at which a bend in some features must have ended: their pins, and the ends of their decided stretches and
of the geometries that are `staying`. It is the WKB of a multipoint, or NULL.';

CREATE OR REPLACE FUNCTION snakes._move_junctions(
    layer snakes._layer, parties snakes._party[], reach double precision, is_local boolean DEFAULT false,
    staying geometry[] DEFAULT '{}', snap_tolerance double precision DEFAULT NULL, is_exact boolean DEFAULT false
) RETURNS snakes._reshaped[]
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
DECLARE
    -- A ring has no end that could nearly meet another.
    tolerance CONSTANT double precision := CASE ST_Dimension((parties[1]).before)
        WHEN 1 THEN coalesce(snap_tolerance, snakes._snap_tolerance(layer)) / layer.unit ELSE 0 END;
    before geometry[];
    after geometry[];
    described json;
BEGIN
    IF is_exact AND tolerance > 0 THEN
        parties := ARRAY(
            SELECT (p.feature_key, p.role, p.is_subject, p.before, CASE p.role WHEN 'leader' THEN m.geom
                    ELSE p.after END)::snakes._party
            FROM unnest(parties) WITH ORDINALITY p
            FULL JOIN unnest(snakes._move_junctions(layer, parties, reach, is_local, staying, 0)) m USING (feature_key)
            ORDER BY p.ordinality);
    END IF;
    SELECT array_agg(snakes._outline(p.before)), array_agg(snakes._outline(p.after)),
           json_agg(json_build_array(p.role, p.is_subject, encode(ST_AsBinary(ST_CurveToLine(p.before)), 'hex'),
                                     encode(ST_AsBinary(ST_CurveToLine(told)), 'hex')))
    INTO before, after, described
    -- A leader may come to miss an unchanged line by the tolerance. One that is held must be met where it was met before,
    -- so it is passed as changed, in its ordinates only.
    FROM unnest(parties) p, LATERAL (SELECT CASE WHEN p.role <> 'held' THEN p.after WHEN ST_NDims(p.after) = 2
                                                 THEN ST_Force3DM(p.after) ELSE ST_Force2D(p.after) END) v (told);
    RETURN ARRAY(
        SELECT (p.feature_key, ST_GeomFromWKB(m.wkb, layer.srid), m.flags)::snakes._reshaped
        FROM snakes._move_junctions_wkb(
                 described, (SELECT coalesce(json_agg(t), '[]') FROM snakes._ties(before, tolerance) t),
                 (SELECT coalesce(json_agg(t), '[]') FROM snakes._ties(after, tolerance) t),
                 snakes._holds(layer, ARRAY(SELECT p.feature_key FROM unnest(parties) p WHERE p.role <> 'held'), staying),
                 reach / layer.unit, is_local, layer.unit) m
        JOIN unnest(parties) WITH ORDINALITY p ON p.ordinality = m.party);
END $$;
COMMENT ON FUNCTION snakes._move_junctions IS
'The new geometries of the leaders and followers. A junction that would move further than `reach` metres is let go.
If the change `is_local`, only junctions that a leader has left are moved, and followers bend briefly and get no flag.
Unless it `is_exact`, leaders that touch may come to miss each other by the tolerance.';

CREATE OR REPLACE FUNCTION snakes._spliced_wkb(
    wkb bytea, marks bytea[], proposals bytea[], target bytea, grows boolean, pin bytea, junctions bytea, holds bytea,
    unit double precision, OUT spliced bytea, OUT stretch bytea
)
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import review
    return review.spliced(wkb, marks, proposals, target, grows, pin, junctions, holds, unit)
$python$;
COMMENT ON FUNCTION snakes._spliced_wkb IS 'A feature with another course on some stretches, and that course.';

CREATE OR REPLACE FUNCTION snakes._each_wkb(geoms geometry[]) RETURNS bytea[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT array_agg(ST_AsBinary(ST_Force2D(d.geom)) ORDER BY g.n, d.path)
    FROM unnest(geoms) WITH ORDINALITY g (geom, n), ST_Dump(snakes._outline(g.geom)) d WHERE NOT ST_IsEmpty(d.geom)
$$;
COMMENT ON FUNCTION snakes._each_wkb IS 'Each point and line of some geometries, in two dimensions, or NULL.';
