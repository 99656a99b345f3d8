-- Where lines are joined. A *position* is a vertex index from 0, plus the fraction of the segment that follows.
--
-- The query joins only on equal values, with a grid in place of a spatial index, so it is near-linear and needs no
-- table. The planner cannot know how many rows an array holds, so nested loops and hash aggregates
-- are off.

CREATE OR REPLACE FUNCTION snakes._parts(geoms geometry[])
RETURNS TABLE (line integer, feature integer, part integer, geom geometry)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT row_number() OVER (ORDER BY f.n, d.path), f.n - 1, row_number() OVER (PARTITION BY f.n ORDER BY d.path) - 1,
           d.geom
    FROM unnest(geoms) WITH ORDINALITY f (geom, n), ST_Dump(f.geom) d
    WHERE ST_NPoints(d.geom) >= 2
$$;
COMMENT ON FUNCTION snakes._parts IS
'The lines of some features. Features and parts count from 0, without empty parts.';

CREATE OR REPLACE FUNCTION snakes._ties(geoms geometry[], tolerance double precision)
RETURNS TABLE (
    junction integer, feature integer, part integer, "position" double precision, is_end boolean,
    x double precision, y double precision, junction_x double precision, junction_y double precision
)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
SET search_path FROM CURRENT SET enable_nestloop = off SET enable_hashagg = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
#variable_conflict use_column
DECLARE
    touching CONSTANT double precision := 1e-6;
    piece CONSTANT double precision := greatest(32, 8 * tolerance);
    margin CONSTANT double precision := piece / 2 + tolerance + touching;
    cell CONSTANT double precision := 2 * margin;
BEGIN
    RETURN QUERY
    WITH RECURSIVE lines AS (
        SELECT p.*, ST_NPoints(p.geom) - 1 AS last, ST_Length(p.geom) AS length FROM snakes._parts(geoms) p
    ), points AS (
        SELECT l.line, l.last, l.length, d.path[1] - 1 AS i, ST_X(d.geom) AS x, ST_Y(d.geom) AS y
        FROM lines l, ST_DumpPoints(l.geom) d
    ), steps AS (
        SELECT *, lead(x) OVER w AS next_x, lead(y) OVER w AS next_y FROM points WINDOW w AS (PARTITION BY line ORDER BY i)
    ), walked AS (
        SELECT *, coalesce(sum(step) OVER (PARTITION BY line ORDER BY i ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
                           0) AS along
        FROM (SELECT *, point(x, y) <-> point(next_x, next_y) AS step FROM steps) measured
    ), stops AS (
        -- A vertex that repeats counts once.
        SELECT *, along = 0 OR i = last AS is_end, CASE WHEN along = 0 THEN 0 ELSE i END AS "position"
        FROM walked WHERE step > 0 OR i = last
    ), places AS (
        -- An end reaches less than half the length of its line, so that a short line is not tied into a point.
        SELECT x, y, bool_or(is_end) AS has_end, array_agg(line) AS lines, array_agg(along) AS alongs,
               greatest(least(tolerance, 0.49 * min(length) FILTER (WHERE is_end AND length > 0)), touching) AS reach
        FROM stops GROUP BY x, y HAVING count(*) > 1 OR bool_or(is_end)
    ), end_cells AS MATERIALIZED (
        SELECT p.*, floor((p.x - margin) / cell) + c.dx AS cx, floor((p.y - margin) / cell) + c.dy AS cy
        FROM places p, (VALUES (0, 0), (0, 1), (1, 0), (1, 1)) c (dx, dy) WHERE p.has_end
    ), segment_cells AS MATERIALIZED (
        SELECT line, i, x, y, next_x, next_y, step, along,
               floor((x + (next_x - x) * (k - 0.5) / pieces) / cell) AS cx,
               floor((y + (next_y - y) * (k - 0.5) / pieces) / cell) AS cy
        FROM (SELECT *, ceil(step / piece) AS pieces, generate_series(1, ceil(step / piece)::integer)::float8 AS k
              FROM stops WHERE step > 0) cut
    ), near AS MATERIALIZED (
        SELECT e.x AS end_x, e.y AS end_y, e.reach, e.lines, e.alongs, s.*,
               ((e.x - s.x) * (s.next_x - s.x) + (e.y - s.y) * (s.next_y - s.y)) / s.step / s.step AS t
        FROM end_cells e JOIN segment_cells s USING (cx, cy)
        WHERE (e.x, e.y) <> (s.x, s.y) AND (e.x, e.y) <> (s.next_x, s.next_y)
          AND point(e.x, e.y) <-> lseg(point(s.x, s.y), point(s.next_x, s.next_y)) <= e.reach + touching
    ), nearest AS (
        -- An end meets each line in reach once: where it touches, or else at a vertex, or else at the nearest point.
        -- Its own line counts only where that comes back from afar.
        SELECT DISTINCT ON (n.end_x, n.end_y, n.line)
               n.end_x, n.end_y, n.reach, n.lines, n.alongs, n.line, o.x, o.y, o.is_foot,
               n.i + o.t AS "position", n.along + o.t * n.step AS along
        FROM near n,
             LATERAL (VALUES (0, n.x, n.y, false), (1, n.next_x, n.next_y, false),
                             (n.t, n.x + n.t * (n.next_x - n.x), n.y + n.t * (n.next_y - n.y), true)) o (t, x, y, is_foot),
             LATERAL (SELECT point(n.end_x, n.end_y) <-> point(o.x, o.y) AS distance) d
        WHERE o.t BETWEEN 0 AND 1 AND d.distance <= n.reach
          AND NOT EXISTS (SELECT FROM unnest(n.lines, n.alongs) own (line, along)
                          WHERE own.line = n.line AND abs(own.along - n.along - o.t * n.step) <= 4 * n.reach OFFSET 0)
        ORDER BY n.end_x, n.end_y, n.line, d.distance > touching, o.is_foot, d.distance, n.i
    ), contacts AS (
        -- Two junctions that a short stretch of line already connects stay two.
        SELECT n.* FROM nearest n LEFT JOIN places p ON (p.x, p.y) = (n.x, n.y) AND NOT n.is_foot
        WHERE NOT EXISTS (SELECT FROM unnest(n.lines, n.alongs) a (line, along), unnest(p.lines, p.alongs) b (line, along)
                          WHERE a.line = b.line AND abs(a.along - b.along) <= 4 * n.reach OFFSET 0)
    ), links AS (
        -- The detour through arrays resets the planner's guess, for which the recursion would reserve all of work_mem.
        SELECT l.*
        FROM (SELECT array_agg(end_x) AS ax, array_agg(end_y) AS ay, array_agg(x) AS bx, array_agg(y) AS by
              FROM contacts) c,
             unnest(ax || bx, ay || by, bx || ax, by || ay) l (x, y, other_x, other_y)
    ), reached (x, y, root_x, root_y) AS (
        SELECT x, y, x, y FROM links
        UNION SELECT l.other_x, l.other_y, r.root_x, r.root_y FROM reached r JOIN links l USING (x, y)
    ), roots AS (
        SELECT DISTINCT ON (x, y) * FROM reached ORDER BY x, y, root_x, root_y
    ), entries AS (
        SELECT e.*, coalesce(r.root_x, x) AS junction_x, coalesce(r.root_y, y) AS junction_y
        FROM (SELECT s.line, s."position", s.along, s.is_end, x, y, true AS is_certain
              FROM stops s JOIN places USING (x, y)
              UNION ALL
              SELECT DISTINCT c.line, c."position", c.along, false, x, y, false
              FROM contacts c LEFT JOIN places p USING (x, y) WHERE c.is_foot OR p.has_end IS NULL) e
        LEFT JOIN roots r USING (x, y)
    ), kept AS (
        -- Several ends that meet a line at one junction cut it only once.
        SELECT e.*, count(*) OVER (PARTITION BY junction_x, junction_y) AS degree
        FROM entries e
        WHERE NOT EXISTS (
            SELECT FROM entries o
            WHERE (o.junction_x, o.junction_y, o.line) = (e.junction_x, e.junction_y, e.line) AND NOT e.is_certain
              AND abs(o.along - e.along) <= 4 * tolerance + touching AND (o.is_certain OR o."position" < e."position"))
    )
    SELECT (dense_rank() OVER (ORDER BY k.junction_x, k.junction_y) - 1)::integer, l.feature, l.part, k."position",
           k.is_end, k.x, k.y, k.junction_x, k.junction_y
    FROM kept k JOIN lines l USING (line)
    WHERE k.degree > 1
    ORDER BY line, k."position";
END $$;
COMMENT ON FUNCTION snakes._ties IS
'One row for each time that a line passes through or ends on a junction. Junctions are shared vertices, and ends within
the tolerance of a line; lines that merely cross are not joined. (x, y) is the place on the line, and (junction_x,
junction_y) the least such place of the junction.';

CREATE OR REPLACE FUNCTION snakes._snap_tolerance(layer snakes._layer) RETURNS double precision
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._option(coalesce(
        (SELECT w.options FROM snakes.watches w WHERE w.layer_id = snakes._layer_id(layer.relation)),
        (SELECT r.options FROM snakes.runs r
         WHERE r.layer_id = snakes._layer_id(layer.relation) AND r.operation = 'adapt_network' AND NOT r.dry_run
         ORDER BY r.run_id DESC LIMIT 1)), 'snap_tolerance')::double precision
$$;
COMMENT ON FUNCTION snakes._snap_tolerance IS 'The snap_tolerance of a layer''s watch or last run, in metres.';
