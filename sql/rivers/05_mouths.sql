-- Streams that end on the bank of a river in another layer. They follow the bank in a run of their own, which the run on
-- the rivers names in its option streams_run. The two are reverted together.

CREATE OR REPLACE FUNCTION snakes._copy_streams(run snakes.runs, streams snakes._layer, rivers_run bigint) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    DELETE FROM snakes._features f WHERE f.run_id = run.run_id;
    -- The move of a mouth dies away within three times its length, and one step between nodes.
    PERFORM snakes._add_rows_near(run, streams,
        ARRAY(SELECT snakes._outline(f.geom) FROM snakes._features f
              WHERE f.run_id = rivers_run AND f.block IS NOT NULL),
        (3 * run.search_radius + 50) / streams.unit);
    PERFORM snakes._free_rows(run, streams);
    PERFORM snakes._require_snapshot(run.run_id, streams, 'LINESTRING');
END $$;
COMMENT ON FUNCTION snakes._copy_streams IS 'Copies and locks the streams that may have to follow the banks of a run.';

CREATE OR REPLACE FUNCTION snakes._block_streams(run_id bigint, block integer)
RETURNS TABLE (feature integer, wkb bytea, fixed boolean)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- A mouth of another table belongs to the snapshot of the rivers, and has a negative number.
    SELECT CASE f.source WHEN -2 THEN -f.feature ELSE f.feature END, ST_AsBinary(f.geom), f.block IS NULL
    FROM snakes._run(run_id) r JOIN snakes._blocks b USING (run_id), snakes._block(b.run_id, b.block) task, snakes._features f
    WHERE b.block = _block_streams.block
      AND (f.run_id = (r.options ->> 'streams_run')::bigint OR (f.run_id = r.run_id AND f.source = -2))
      AND f.geom && ST_Expand(b.extent, task.snap_tolerance / task.unit)
    ORDER BY 1
$$;
COMMENT ON FUNCTION snakes._block_streams IS 'The streams that may end on the rivers of a block.';

CREATE OR REPLACE FUNCTION snakes._follow_banks(run snakes.runs, rivers_run bigint) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    -- All streams are one block, whose input is the mouths that the blocks of the rivers have moved.
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent, input)
    SELECT run.run_id, 1, array_agg(f.feature ORDER BY f.feature), count(f.block), ST_Extent(f.geom),
           (SELECT json_build_array(coalesce(json_agg(m.mouth ORDER BY b.block, m.n), '[]'))
            FROM snakes._blocks b, json_array_elements(b.output) WITH ORDINALITY m (mouth, n)
            WHERE b.run_id = rivers_run AND (m.mouth ->> 0)::double precision > 0)
    FROM snakes._features f WHERE f.run_id = run.run_id HAVING count(*) > 0;
    SELECT snakes._solve_block(b.run_id, b.block) FROM snakes._blocks b WHERE b.run_id = run.run_id;
$$;
COMMENT ON FUNCTION snakes._follow_banks IS
'Stages the streams whose mouths the solver has moved along with the banks of another run.';

CREATE OR REPLACE FUNCTION snakes._follow_outlines(run snakes.runs, streams snakes._layer, before geometry[], after geometry[])
RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    -- The outlines lead as one line without a key.
    WITH banks AS (
        SELECT (NULL, 'leader', true, ST_CollectionExtract(ST_Collect(ST_Force2D(snakes._outline(b))), 2),
                ST_CollectionExtract(ST_Collect(ST_Force2D(snakes._outline(a))), 2))::snakes._party AS party
        FROM unnest(before, after) r (b, a) HAVING count(*) > 0
    )
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, geom, shift)
    SELECT f.run_id, f.feature, f.feature_key, f.geom, n.geom,
           round((ST_HausdorffDistance(f.geom, n.geom) * streams.unit)::numeric, 3)
    FROM banks, unnest(snakes._move_junctions(streams, party || ARRAY(
        SELECT (f.feature_key, CASE WHEN f.block IS NULL THEN 'held' ELSE 'follower' END, false, f.geom,
                coalesce(snakes._origin(run.layer_id, (f.feature_key, f.geom, NULL, NULL, NULL, NULL)), f.geom))::snakes._party
        FROM snakes._features f WHERE f.run_id = run.run_id ORDER BY f.feature), 'Infinity')) n
    JOIN snakes._features f USING (feature_key)
    WHERE f.run_id = run.run_id AND NOT snakes._is_identical(f.geom, n.geom)
$$;
COMMENT ON FUNCTION snakes._follow_outlines IS
'Stages the streams of a snapshot that end on rivers which are given other outlines outright.';
