-- How far off a map was, from the shifts that a run measured on it.

CREATE OR REPLACE FUNCTION snakes._measured_shifts(run_ids bigint[])
RETURNS TABLE (road_class text, length double precision, found double precision, dx double precision, dy double precision)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH features AS MATERIALIZED (
        SELECT v.road_class, v.found, v.data, r.unit,
               ST_Length(snakes._outline(snakes._as_read(c.old_geom, ST_SRID(v.origin)))) * r.unit AS length
        FROM (SELECT run_id, snakes._unit(srid, 'the run') AS unit FROM snakes.runs
              WHERE run_id = ANY (run_ids) AND srid IS NOT NULL OFFSET 0) r
        JOIN snakes._vectors v USING (run_id) JOIN snakes.changes c USING (run_id, feature_key)
        WHERE v.run_id = ANY (run_ids) AND c.run_id = ANY (run_ids)
    )
    SELECT f.road_class, f.length * 5 / cardinality(f.data), f.found, f.data[i + 2] * f.unit, f.data[i + 3] * f.unit
    FROM features f, generate_series(1, cardinality(f.data), 5) i
$$;
COMMENT ON FUNCTION snakes._measured_shifts IS
'Each shift vector of some runs in metres, with the length that it stands for and the share of its feature that shows.';

CREATE OR REPLACE FUNCTION snakes.accuracy(run_id bigint)
RETURNS TABLE (
    road_class text, length double precision, confirmed double precision, rms double precision, p95 double precision,
    mean_dx double precision, mean_dy double precision
)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    runs CONSTANT bigint[] := ARRAY(SELECT r.run_id FROM snakes._with_linked_runs(run) r);
BEGIN
    IF run.finished_at IS NULL OR run.operation NOT LIKE 'adapt%' THEN
        PERFORM snakes._fail('55000', format('run %s has not measured a map', run_id),
            format('It is a run of %s, and is %s.', run.operation, run.state),
            'Give a finished run that adapts lines or rivers. A dry run will do.');
    END IF;
    RETURN QUERY
    WITH binned AS (
        -- To the centimetre, so that what is sorted does not grow with the run.
        SELECT grouping(s.road_class) = 1 AS is_total, s.road_class, s.metres, sum(s.length) AS length, sum(s.shown) AS shown,
               sum(s.shown * s.dx) AS dx, sum(s.shown * s.dy) AS dy
        FROM (SELECT m.*, m.length * m.found AS shown, round(100 * sqrt(m.dx ^ 2 + m.dy ^ 2)) / 100 AS metres
              FROM snakes._measured_shifts(runs) m WHERE m.found IS NOT NULL) s
        GROUP BY GROUPING SETS (s.metres, (s.road_class, s.metres))
    ), ranked AS (
        SELECT b.*, sum(b.shown) OVER (classes ORDER BY b.metres) AS below, nullif(sum(b.shown) OVER classes, 0) AS total
        FROM binned b WINDOW classes AS (PARTITION BY b.is_total, b.road_class)
    )
    SELECT CASE WHEN NOT r.is_total THEN coalesce(r.road_class, '') END, round(sum(r.length)),
           round(1000 * sum(r.shown) / nullif(sum(r.length), 0)) / 1000,
           round(100 * sqrt(sum(r.shown * r.metres ^ 2 / r.total))) / 100, min(r.metres) FILTER (WHERE r.below >= 0.95 * r.total),
           round(100 * sum(r.dx / r.total)) / 100 + 0, round(100 * sum(r.dy / r.total)) / 100 + 0
    FROM ranked r WHERE r.is_total OR EXISTS (SELECT FROM binned b WHERE b.road_class IS NOT NULL)
    GROUP BY r.is_total, r.road_class ORDER BY r.is_total DESC, sum(r.length) DESC, r.road_class;
    IF NOT FOUND THEN
        RAISE NOTICE 'run % has solved no feature, so it has no figures', run_id USING
            HINT = 'A run spares what has not changed. Give the run that first adapted the layer, from snakes.runs.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes.accuracy IS
'How far off the features were that a run solved: one row for all, whose road_class is NULL, and one for each road class.
`confirmed` is the share of their `length` that the lidar shows. Over that share, and weighted by length, `rms` and `p95`
are the RMS error and the bound of 95 % of it, and mean_dx and mean_dy the mean move to the lidar. Lengths are metres.

An error is the move that the run made, so those under about 1 m count as none, and large ones that were only proposed
are missing. Features that a later run did not solve again are left out of its figures.';
