-- Making the staged lines agree at their junctions: across blocks, and with what was edited during the run.

CREATE OR REPLACE FUNCTION snakes._drop_newly_joined(run snakes.runs, layers snakes._layer[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH snapping AS (
        SELECT snakes._option(run.options, 'snap_tolerance')::double precision / (layers[1]).unit + 1e-6 AS tolerance
    ), edited AS MATERIALIZED (
        SELECT o.source, o.feature_key, o.geom, f.geom AS old_geom, c.*
        FROM snakes._unstaged_rows(run.run_id, layers) o
        LEFT JOIN snakes._features f ON f.run_id = run.run_id AND (f.source, f.feature_key) = (o.source, o.feature_key),
        snakes._cells(o.geom, 250 / (layers[1]).unit, (SELECT tolerance FROM snapping)) c
        WHERE ST_Dimension(o.geom) = 1 AND snakes._is_identical(o.geom, f.geom) IS NOT TRUE
    ), moving AS MATERIALIZED (
        SELECT s.feature, s.old_geom, c.*
        FROM snakes._staged s, snakes._cells(s.old_geom, 250 / (layers[1]).unit, 0) c
        WHERE s.run_id = run.run_id AND s.geom IS NOT NULL AND EXISTS (SELECT FROM edited)
    ), pairs AS MATERIALIZED (
        SELECT DISTINCT ON (m.feature, e.source, e.feature_key) m.feature, m.old_geom AS geom, e.geom AS other, e.old_geom AS was
        FROM moving m JOIN edited e USING (cx, cy)
        WHERE ST_DWithin(m.old_geom, e.geom, (SELECT tolerance FROM snapping))
    )
    DELETE FROM snakes._staged s
    WHERE s.run_id = run.run_id AND s.feature = ANY (ARRAY(
        SELECT p.feature FROM pairs p, snapping g
        WHERE EXISTS (
            SELECT t.junction_x, t.junction_y FROM snakes._ties(ARRAY[p.geom, p.other], g.tolerance) t
            GROUP BY 1, 2 HAVING min(t.feature) < max(t.feature)
            EXCEPT SELECT t.junction_x, t.junction_y FROM snakes._ties(ARRAY[p.geom, p.was], g.tolerance) t)))
$$;
COMMENT ON FUNCTION snakes._drop_newly_joined IS 'Unstages lines that an edit during the run has given a new junction.';

CREATE OR REPLACE FUNCTION snakes._seams(run_id bigint)
RETURNS TABLE (feature integer, wkb bytea, parts integer[], vertices integer[], xs double precision[], ys double precision[],
               held boolean[])
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    -- A junction stays if one of its lines is unstaged or left it alone, and then a near miss stays one too. Otherwise
    -- the most confident line wins.
    WITH joints AS (
        SELECT j.*, s.confidence, s.feature IS NULL AS is_unstaged,
               (j.new_x, j.new_y) = (j.old_x, j.old_y) AS stayed
        FROM snakes._joints j LEFT JOIN snakes._staged s ON s.run_id = _seams.run_id AND s.feature = j.feature
        WHERE j.run_id = _seams.run_id
    ), decided AS (
        SELECT *, bool_or(is_unstaged) OVER junction AS is_held, bool_or(is_unstaged OR stayed) OVER junction AS stays,
               first_value(new_x) OVER ranked AS won_x, first_value(new_y) OVER ranked AS won_y
        FROM joints
        WINDOW junction AS (PARTITION BY junction_x, junction_y),
               ranked AS (junction ORDER BY confidence DESC, feature, part, vertex)
    ), targets AS (
        SELECT *, CASE WHEN stays THEN old_x ELSE won_x END AS x, CASE WHEN stays THEN old_y ELSE won_y END AS y
        FROM decided
    ), differing AS (
        SELECT feature, array_agg(part) AS parts, array_agg(vertex) AS vertices, array_agg(x) AS xs, array_agg(y) AS ys,
               array_agg(is_held) AS held
        FROM targets GROUP BY feature HAVING bool_or((x, y) <> (new_x, new_y))
    )
    SELECT d.feature, ST_AsBinary(s.geom), d.parts, d.vertices, d.xs, d.ys, d.held
    FROM differing d JOIN snakes._staged s ON s.run_id = _seams.run_id AND s.feature = d.feature
    WHERE s.geom IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._seams IS
'The staged lines that have a junction in the wrong place, and where all of theirs go.';

CREATE OR REPLACE FUNCTION snakes._mend_line(
    wkb bytea, parts integer[], vertices integer[], xs double precision[], ys double precision[], held boolean[],
    unit double precision, OUT mended bytea, OUT flags jsonb
)
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.mend_line(wkb, parts, vertices, xs, ys, held, unit)
$python$;
COMMENT ON FUNCTION snakes._mend_line IS
'Moves the junctions of a line, fades the moves along it, and flags large ones.';

CREATE OR REPLACE FUNCTION snakes._close_seams(run_id bigint, layer snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH mended AS MATERIALIZED (
        SELECT l.feature, m.*
        FROM snakes._seams(run_id) l, snakes._mend_line(l.wkb, l.parts, l.vertices, l.xs, l.ys, l.held, layer.unit) m
    )
    UPDATE snakes._staged s
    SET geom = ST_GeomFromWKB(m.mended, layer.srid), flags = s.flags || m.flags,
        status = CASE WHEN s.status = 'ok' AND m.flags <> '[]' THEN 'review' ELSE s.status END
    FROM mended m WHERE s.run_id = _close_seams.run_id AND s.feature = m.feature
$$;
COMMENT ON FUNCTION snakes._close_seams IS 'Gives all staged lines of a junction the same coordinates there.';
