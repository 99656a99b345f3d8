-- Joining a new line to those of a layer.

CREATE OR REPLACE FUNCTION snakes._meeting_point(tip geometry, lines geometry[], hidden geometry[], unit double precision)
RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- The search has ended the line on another, so 4 m is room for a later edit. A vertex within 1 m spares a new one.
    SELECT place FROM (
        SELECT p.geom, 1 FROM unnest(lines) l, ST_DumpPoints(l) p
        UNION ALL SELECT snakes._ends(l), 1 FROM unnest(hidden) l
        UNION ALL SELECT ST_ClosestPoint(l, tip), 0 FROM unnest(lines) l) c (place, bonus), ST_Distance(place, tip) distance
    WHERE distance * unit <= 4 ORDER BY distance * unit - bonus, ST_X(place), ST_Y(place) LIMIT 1
$$;
COMMENT ON FUNCTION snakes._meeting_point IS
'Where an end joins some lines, or NULL. Those that are `hidden` in a tunnel or on a bridge are joined only at their ends.';

CREATE OR REPLACE FUNCTION snakes._with_ends(line geometry, first geometry, last geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ST_RemoveRepeatedPoints(ST_SetPoint(ST_SetPoint(line, 0, coalesce(first, ST_StartPoint(line))),
                                               -1, coalesce(last, ST_EndPoint(line))))
$$;
COMMENT ON FUNCTION snakes._with_ends IS 'A line with other ends, where they are given.';

CREATE OR REPLACE FUNCTION snakes._snapped_line(line geometry, layer snakes._layer, kind text) RETURNS geometry
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT snakes._with_ends(line, snakes._meeting_point(ST_StartPoint(line), open, hidden, layer.unit),
                             snakes._meeting_point(ST_EndPoint(line), open, hidden, layer.unit))
    FROM (SELECT array_agg(m.geom) FILTER (WHERE NOT m.is_hidden) AS open, array_agg(m.geom) FILTER (WHERE m.is_hidden) AS hidden
          FROM snakes._mapped_lines(layer, kind, ST_Expand(line, 5 / layer.unit)) m) near
$$;
COMMENT ON FUNCTION snakes._snapped_line IS
'A line with each end on the layer, where that is near. If the line has Z or M, such an end takes those of the layer.';

CREATE OR REPLACE FUNCTION snakes._with_vertex(lines geometry, point geometry, tolerance double precision) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN ST_IsCollection(lines) THEN ST_Collect(array_agg(part ORDER BY path)) ELSE (array_agg(part))[1] END
    FROM (SELECT d.path, coalesce((
              SELECT ST_AddPoint(d.geom, ST_Translate(place, ST_X(point) - ST_X(place), ST_Y(point) - ST_Y(place)), s.path[1])
              FROM ST_DumpSegments(d.geom) s, ST_LineInterpolatePoint(s.geom, ST_LineLocatePoint(s.geom, point)) place
              WHERE ST_DWithin(s.geom, point, tolerance) AND NOT ST_DWithin(ST_Points(d.geom), point, tolerance) LIMIT 1),
              d.geom) AS part
          FROM ST_Dump(lines) d) parts
$$;
COMMENT ON FUNCTION snakes._with_vertex IS 'Lines with a vertex at a point that lies on them. Its Z and M are interpolated.';

CREATE OR REPLACE FUNCTION snakes._write_junctions(run snakes.runs, layer snakes._layer, kind text, line geometry)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    touching CONSTANT double precision := 0.001 / layer.unit;
    staged bigint;
BEGIN
    -- A line with arcs keeps them. The new line ends on it all the same, which is a junction too.
    EXECUTE format($q$
        INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, geom, flags)
        SELECT $1, row_number() OVER (ORDER BY key), key, geom, noded, '[]'
        FROM (SELECT %1$s AS key, %2$s AS geom FROM %3$s t WHERE %4$s AND %5$s AND NOT ST_HasArc(t.%6$I) FOR NO KEY UPDATE OF t) met,
             snakes._with_vertex(snakes._with_vertex(geom, ST_StartPoint($3), $4), ST_EndPoint($3), $4) noded
        WHERE ST_NPoints(noded) > ST_NPoints(geom)
    $q$, layer.key, layer.geom, layer.name, snakes._keyed_sql(layer, '$2'), layer.alive, layer.geometry_column)
    USING run.run_id, ARRAY(SELECT m.feature_key FROM snakes._mapped_lines(layer, kind, ST_Expand(line, touching)) m
                            WHERE m.feature_key IS NOT NULL AND NOT m.is_hidden AND ST_DWithin(m.geom, line, touching)),
          line, touching;
    GET DIAGNOSTICS staged = ROW_COUNT;
    PERFORM snakes._write_runs(ARRAY[run], ARRAY[layer]) WHERE staged > 0;
    RETURN staged;
END $$;
COMMENT ON FUNCTION snakes._write_junctions IS
'Gives each row on which a new line ends a vertex there, as part of a run, and counts those rows. Their places stay open.';
