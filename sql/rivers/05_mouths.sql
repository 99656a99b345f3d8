-- Streams that end on the bank of a river in another layer. They follow the bank in a run of their own, which the run on
-- the rivers names in its option streams_run. The two are reverted together.

CREATE OR REPLACE FUNCTION snakes._copy_streams(run snakes.runs, rivers_run bigint) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    streams CONSTANT snakes._layer := snakes._run_layer(run);
BEGIN
    DELETE FROM snakes._features f WHERE f.run_id = run.run_id;
    -- The move of a mouth dies away within three times its length, and one step between nodes.
    PERFORM snakes._add_rows_near(run, streams,
        ARRAY(SELECT snakes._outline(f.geom) FROM snakes._features f WHERE f.run_id = rivers_run AND f.block IS NOT NULL),
        (3 * run.search_radius + 50) / streams.unit);
    PERFORM snakes._free_rows(run, streams);
    PERFORM snakes._require_snapshot(run.run_id, streams, 'LINESTRING');
END $$;
COMMENT ON FUNCTION snakes._copy_streams IS 'Copies and locks the streams that may have to follow the banks of a run.';

CREATE OR REPLACE FUNCTION snakes._block_streams(run_id bigint, block integer)
RETURNS TABLE (feature integer, wkb bytea, fixed boolean)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT f.feature, ST_AsBinary(f.geom), f.block IS NULL
    FROM snakes._run(run_id) r JOIN snakes._blocks b USING (run_id), snakes._block(b.run_id, b.block) task, snakes._features f
    WHERE b.block = _block_streams.block AND f.run_id = (r.options ->> 'streams_run')::bigint
      AND f.geom && ST_Expand(b.extent, task.snap_tolerance / task.unit)
    ORDER BY f.feature
$$;
COMMENT ON FUNCTION snakes._block_streams IS 'The streams that may end on the rivers of a block.';

CREATE OR REPLACE FUNCTION snakes._follow_banks(run snakes.runs, rivers_run bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    -- All streams are one block, whose input is the mouths that the blocks of the rivers have moved.
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent, input)
    SELECT run.run_id, 1, array_agg(f.feature ORDER BY f.feature), count(f.block), ST_Extent(f.geom),
           (SELECT json_agg(b.output ORDER BY b.block) FROM snakes._blocks b WHERE b.run_id = rivers_run)
    FROM snakes._features f WHERE f.run_id = run.run_id HAVING count(*) > 0;
    SELECT snakes._solve_block(b.run_id, b.block) FROM snakes._blocks b WHERE b.run_id = run.run_id;
    SELECT snakes._write_changes(run, snakes._run_layer(run));
    SELECT snakes._end_run(run, 0);
$$;
COMMENT ON FUNCTION snakes._follow_banks IS 'Solves and writes the run in which streams follow the solved banks of another.';
