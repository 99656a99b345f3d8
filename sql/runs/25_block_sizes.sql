-- The members of each block, and blocks that are small enough for a backend's memory.

CREATE OR REPLACE FUNCTION snakes._cut_blocks(run_id bigint, halo double precision, unit double precision)
RETURNS TABLE (block integer, hectares bigint, km double precision)
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    -- The cells of 100 m that a block's features pass through, grown by the halo, hold its members. The solver reads the
    -- lidar under the first two rings.
    WITH features AS (
        SELECT f.feature, f.block, f.geom, ST_Length(f.geom) * unit AS length
        FROM snakes._features f WHERE f.run_id = _cut_blocks.run_id
    ), corner AS (
        SELECT min(ST_XMin(geom)) AS x, min(ST_YMin(geom)) AS y FROM features WHERE block IS NOT NULL
    ), passed AS (
        SELECT DISTINCT f.feature, f.block, f.length, floor((ST_X(p.geom) - (SELECT x FROM corner)) * unit / 100) AS cx,
               floor((ST_Y(p.geom) - (SELECT y FROM corner)) * unit / 100) AS cy
        FROM features f, ST_DumpPoints(ST_Segmentize(f.geom, 100 / unit)) p
    ), cells AS (
        SELECT feature, block, cx, cy, length / count(*) OVER (PARTITION BY feature) AS length FROM passed
    ), steps AS (
        SELECT generate_series(-rings, rings) AS step FROM (SELECT ceil(halo * unit / 100 - 1e-9)::integer AS rings) r
    ), wide AS (
        SELECT block, cx + step AS cx, cy, bool_or(abs(step) <= 2) AS is_read
        FROM cells, steps WHERE block IS NOT NULL GROUP BY 1, 2, 3
    ), grown AS (
        SELECT block, cx, cy + step AS cy, bool_or(is_read AND abs(step) <= 2) AS is_read FROM wide, steps GROUP BY 1, 2, 3
    ), halos AS (
        SELECT g.block, array_agg(DISTINCT c.feature) AS members,
               count(DISTINCT cx * 1e7 + cy) FILTER (WHERE is_read) AS hectares,
               sum(c.length::numeric) FILTER (WHERE is_read) / 1000 AS km
        FROM grown g JOIN cells c USING (cx, cy) GROUP BY g.block
    ), cores AS (
        SELECT block, count(*) AS owned, ST_Expand(ST_Extent(geom), halo)::geometry AS extent, sum(length) AS length
        FROM features GROUP BY block
    ), stored AS (
        INSERT INTO snakes._blocks (run_id, block, members, owned, extent, length)
        SELECT _cut_blocks.run_id, block, h.members, c.owned, c.extent, c.length FROM halos h JOIN cores c USING (block)
    )
    SELECT block, hectares, km FROM halos
$$;
COMMENT ON FUNCTION snakes._cut_blocks IS
'Stores the members of each block of a snapshot, and returns how much ground and line the solver will look at for it.';

CREATE OR REPLACE FUNCTION snakes._block_megabytes(run snakes.runs, reads_evidence boolean)
RETURNS TABLE (per_hectare double precision, per_km double precision)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- Fitted to the peaks that benchmarks/speed shows. The ground costs a stack of float32 images, which is deeper for the
    -- published energies, and the evidence map, whose cells are about a metre. A line costs its cross sections.
    SELECT 1e4 / greatest(s.cell_size, 0.45) ^ 2 * 27e-6
           * CASE WHEN run.options ->> 'method' <> 'pgsnakes' OR run.options ->> 'energy' <> 'template' THEN 4.7
                  WHEN run.operation = 'adapt_network' THEN 0.15 ELSE 1 END
           + CASE WHEN reads_evidence THEN 0.5 ELSE 0 END
           -- The roads of their map, which guide streams, fill the ground around them.
           + 2 * EXISTS (SELECT FROM snakes._links_of(ARRAY[run.layer_id], run.part_of) k
                         WHERE k.kind = 'road' AND run.kind = 'stream')::integer,
           10 / CASE jsonb_typeof(run.options -> 'spacing') WHEN 'number' THEN greatest((run.options -> 'spacing')::float8, 1)
                     ELSE 4 END
           + 22 * (coalesce(run.search_radius, 0) / 100) ^ 2
    FROM snakes._survey(run.survey) s
$$;
COMMENT ON FUNCTION snakes._block_megabytes IS 'An estimate of the memory that solving takes.';

CREATE OR REPLACE FUNCTION snakes._split_blocks(
    run_id bigint, blocks integer[], pieces double precision[], unit double precision
) RETURNS boolean
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH features AS (
        SELECT f.feature, f.block, o.pieces,
               (ST_XMin(f.geom) + ST_XMax(f.geom)) / 2 * unit AS x, (ST_YMin(f.geom) + ST_YMax(f.geom)) / 2 * unit AS y
        FROM snakes._features f JOIN unnest(blocks, pieces) o (block, pieces) USING (block)
        WHERE f.run_id = _split_blocks.run_id
    ), boxes AS (
        SELECT block, pieces, min(x) AS x0, min(y) AS y0, max(x) - min(x) + 1 AS across, max(y) - min(y) + 1 AS up
        FROM features GROUP BY block, pieces
    ), grids AS (
        -- Below 100 m a block is nearly all halo, and splitting it saves nothing.
        SELECT *, ceil(pieces / columns) AS rows
        FROM boxes, least(greatest(round(sqrt(ceil(pieces) * across / up)), 1), ceil(pieces)) columns
        WHERE greatest(across, up) > 100
    ), placed AS (
        SELECT f.feature,
               dense_rank() OVER (ORDER BY block, floor((y - y0) / up * rows), floor((x - x0) / across * columns)) AS n
        FROM features f JOIN grids USING (block)
    ), moved AS (
        UPDATE snakes._features f
        SET block = p.n + (SELECT max(b.block) FROM snakes._blocks b WHERE b.run_id = _split_blocks.run_id)
        FROM placed p WHERE f.run_id = _split_blocks.run_id AND f.feature = p.feature
    )
    SELECT count(DISTINCT n) > (SELECT count(*) FROM grids) FROM placed
$$;
COMMENT ON FUNCTION snakes._split_blocks IS
'Deals the features of each block out to about that many new ones, and tells whether there are more blocks than before.';

CREATE OR REPLACE FUNCTION snakes._fit_blocks(run snakes.runs, unit double precision, reads_evidence boolean DEFAULT false)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- With Python itself and the shared buffers that it touches, a backend then stays under 1 GB.
    most_megabytes CONSTANT double precision := 480;
    overfull integer[];
    pieces double precision[];
    progressing boolean := true;
BEGIN
    LOOP
        SELECT array_agg(c.block), array_agg(m.needed / most_megabytes) INTO overfull, pieces
        FROM snakes._cut_blocks(run.run_id, snakes._halo(run) / unit, unit) c, snakes._block_megabytes(run, reads_evidence) r,
             LATERAL (SELECT c.hectares * r.per_hectare + c.km * r.per_km AS needed) m
        WHERE m.needed > most_megabytes;
        EXIT WHEN overfull IS NULL OR NOT progressing;
        progressing := snakes._split_blocks(run.run_id, overfull, pieces, unit);
        DELETE FROM snakes._blocks b WHERE b.run_id = run.run_id;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._fit_blocks IS 'Makes the blocks of a snapshot, and splits those that hold too much for one backend.';
