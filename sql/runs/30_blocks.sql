-- Solving one block. It reads only the snapshot and writes only its own staged rows, so blocks may be solved in any
-- order, in any transaction, in the server or by snakecore.jobs.blocks.solve_block over a connection.

CREATE OR REPLACE FUNCTION snakes._block_members(run_id bigint, block integer) RETURNS SETOF snakes._features
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_seqscan = off AS $$
    SELECT f.*
    FROM snakes._blocks b, unnest(b.members) m,
         LATERAL (SELECT * FROM snakes._features f WHERE f.run_id = b.run_id AND f.feature = m OFFSET 0) f
    WHERE b.run_id = _block_members.run_id AND b.block = _block_members.block
    ORDER BY f.feature
$$;
COMMENT ON FUNCTION snakes._block_members IS 'The features that a block owns, and those in its halo.';

CREATE OR REPLACE FUNCTION snakes._block_features(run_id bigint, block integer)
RETURNS TABLE (
    feature integer, wkb bytea, fixed boolean, context boolean, width double precision, underground boolean,
    on_bridge boolean
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT f.feature, ST_AsBinary(f.geom), f.block IS NULL, (f.block <> _block_features.block) IS TRUE, f.width,
           f.underground, f.on_bridge
    FROM snakes._block_members(run_id, block) f
$$;
COMMENT ON FUNCTION snakes._block_features IS 'The members of a block as the solver takes them.';

CREATE OR REPLACE FUNCTION snakes._block_ties(run_id bigint, block integer)
RETURNS TABLE (
    junction integer, feature integer, part integer, "position" double precision, is_end boolean,
    x double precision, y double precision, junction_x double precision, junction_y double precision
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT t.*
    FROM snakes._run(run_id) r, snakes._survey_grid(r.survey) g,
         snakes._ties(ARRAY(SELECT f.geom FROM snakes._block_members(_block_ties.run_id, block) f),
                      snakes._option(r.options, 'snap_tolerance')::double precision / g.unit) t
$$;
COMMENT ON FUNCTION snakes._block_ties IS 'The ties among the members of a block, which `feature` counts from 0.';

CREATE OR REPLACE FUNCTION snakes._stage_block(run_id bigint, block integer, results json, joints json) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
BEGIN
    UPDATE snakes._blocks b SET solved_at = clock_timestamp(), took = clock_timestamp() - now()
    WHERE b.run_id = _stage_block.run_id AND b.block = _stage_block.block AND b.solved_at IS NULL;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, geom, status, confidence, shift, width, flags, vectors)
    SELECT f.run_id, f.feature, f.feature_key, f.geom, ST_SetSRID(r.geom::geometry, ST_SRID(f.geom)),
           r.status, r.confidence, r.shift, r.width, r.flags, r.vectors
    FROM json_to_recordset(results) r (
             feature integer, geom text, status text, confidence float8, shift float8, width float8, flags jsonb,
             vectors real[]),
         LATERAL (SELECT * FROM snakes._features f
                  WHERE f.run_id = _stage_block.run_id AND f.feature = r.feature OFFSET 0) f;
    INSERT INTO snakes._joints (run_id, feature, part, vertex, junction_x, junction_y, old_x, old_y, new_x, new_y)
    SELECT _stage_block.run_id, j.feature, j.part, j.vertex, j.junction_x, j.junction_y, j.old_x, j.old_y, j.new_x, j.new_y
    FROM json_populate_recordset(NULL::snakes._joints, joints) j;
END $$;
COMMENT ON FUNCTION snakes._stage_block IS 'Stores the results of a block, unless another worker already has.';

CREATE OR REPLACE FUNCTION snakes._solve_block(run_id bigint, block integer) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.solve_block(run_id, block)
$python$;
COMMENT ON FUNCTION snakes._solve_block IS 'Adapts the lines of one block in this backend, and stages the results.';

CREATE OR REPLACE FUNCTION snakes._for_each_block(run_id bigint, verb text, step text, argument text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    next record;
    reported timestamptz := clock_timestamp();
BEGIN
    FOR next IN
        SELECT b.block, sum(b.owned) OVER (ORDER BY b.block) AS done, sum(b.owned) OVER () AS total
        FROM snakes._blocks b WHERE b.run_id = _for_each_block.run_id ORDER BY b.block
    LOOP
        EXECUTE 'SELECT ' || step USING run_id, next.block, argument;
        IF clock_timestamp() - reported > interval '2 s' OR (next.done = next.total AND next.total >= 10) THEN
            RAISE NOTICE '% % of % features', verb, next.done, next.total;
            reported := clock_timestamp();
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._for_each_block IS
'Evaluates `step` on each block of a run, with the run as $1, the block as $2 and `argument` as $3, and reports progress.';
