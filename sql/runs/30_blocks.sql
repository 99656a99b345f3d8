-- Solving one block. It reads only the snapshot and writes only its own staged rows, so blocks may be solved in any
-- order, in any transaction, in the server or by snakecore.db.blocks.solve_block over a connection.

CREATE OR REPLACE FUNCTION snakes._block_members(run_id bigint, block integer) RETURNS SETOF snakes._features
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_seqscan = off AS $$
    SELECT f.*
    FROM snakes._blocks b, unnest(b.members) m,
         LATERAL (SELECT * FROM snakes._features f WHERE f.run_id = b.run_id AND f.feature = m OFFSET 0) f
    WHERE b.run_id = _block_members.run_id AND b.block = _block_members.block
    ORDER BY f.feature
$$;
COMMENT ON FUNCTION snakes._block_members IS 'The features that a block owns, and those in its halo.';

CREATE OR REPLACE FUNCTION snakes._block(run_id bigint, block integer)
RETURNS TABLE (
    operation text, survey text, kind text, search_radius double precision, options text, input text, unit double precision,
    snap_tolerance double precision
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
    SELECT r.operation, r.survey, r.kind, CASE WHEN NOT r._looks_far THEN r.search_radius END, r.options::text, b.input::text,
           snakes._unit(coalesce(ST_SRID(f.geom), r.srid), 'the layer'),
           snakes._option(r.options, 'snap_tolerance')::double precision
    FROM snakes._run(run_id) r JOIN snakes._blocks b USING (run_id)
    LEFT JOIN LATERAL (SELECT f.geom FROM snakes._features f WHERE f.run_id = b.run_id AND f.feature = b.members[1] OFFSET 0) f ON true
    WHERE b.block = _block.block
$$;
COMMENT ON FUNCTION snakes._block IS 'What a block is to do.';

CREATE OR REPLACE FUNCTION snakes._block_features(run_id bigint, block integer)
RETURNS TABLE (
    feature integer, wkb bytea, fixed boolean, context boolean, width double precision, underground boolean,
    on_bridge boolean, road_class text, lanes integer, accuracy double precision, newer boolean, pins bytea,
    settled bytea, has_start boolean
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT f.feature, ST_AsBinary(coalesce(f.start, f.geom)), f.block IS NULL AND f.role IS DISTINCT FROM 'context',
           (f.block <> _block_features.block OR f.role = 'context') IS TRUE, f.width, f.underground,
           f.on_bridge, f.road_class, f.lanes, f.accuracy, f.newer IS TRUE, ST_AsBinary(f.pins), ST_AsBinary(f.settled),
           f.start IS NOT NULL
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
    FROM snakes._block(run_id, block) b,
         snakes._ties(ARRAY(SELECT coalesce(f.start, f.geom) FROM snakes._block_members(run_id, block) f),
                      b.snap_tolerance / b.unit) t
$$;
COMMENT ON FUNCTION snakes._block_ties IS 'The ties among the members of a block, which `feature` counts from 0.';

CREATE OR REPLACE FUNCTION snakes._stage_block(run_id bigint, block integer, results json, joints json, output json)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    owned snakes._features[];
BEGIN
    UPDATE snakes._blocks b SET solved_at = clock_timestamp(), took = clock_timestamp() - now(), output = _stage_block.output
    WHERE b.run_id = _stage_block.run_id AND b.block = _stage_block.block AND b.solved_at IS NULL;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    owned := ARRAY(SELECT f FROM snakes._block_members(run_id, block) f
                   WHERE f.block = _stage_block.block AND snakes._is_solved(f.role) AND NOT run.dry_run);
    INSERT INTO snakes._staged
        (run_id, feature, source, feature_key, old_geom, geom, status, confidence, shift, width, flags, vectors, details,
         evidence, found, road_class)
    WITH digests AS MATERIALIZED (
        SELECT jsonb_object_agg(d.feature, d.evidence) AS evidence
        FROM snakes._evidence_digests(run, owned, ARRAY(
            SELECT snakes._course(f.geom, (SELECT snakes._unit(ST_SRID((owned[1]).geom), 'the run')))
            FROM unnest(owned) f), run.search_radius) d
        WHERE cardinality(owned) > 0
    )
    SELECT f.run_id, f.feature, f.source, f.feature_key, f.geom, coalesce(ST_SetSRID(r.geom, ST_SRID(f.geom)), f.start),
           r.status, r.confidence, r.shift, r.width, coalesce(r.flags, '[]'), r.vectors, r.details,
           ((SELECT d.evidence FROM digests d) ->> f.feature::text)::bigint, r.found, f.road_class
    FROM json_populate_recordset(NULL::snakes._staged, results) r,
         LATERAL (SELECT * FROM snakes._features f
                  WHERE f.run_id = _stage_block.run_id AND f.feature = r.feature OFFSET 0) f
    WHERE f.role IS DISTINCT FROM 'kept';
    INSERT INTO snakes._joints (run_id, feature, part, vertex, junction_x, junction_y, old_x, old_y, new_x, new_y)
    SELECT _stage_block.run_id, j.feature, j.part, j.vertex, j.junction_x, j.junction_y, j.old_x, j.old_y, j.new_x, j.new_y
    FROM json_populate_recordset(NULL::snakes._joints, joints) j
    WHERE j.feature NOT IN (SELECT f.feature FROM snakes._block_members(_stage_block.run_id, block) f WHERE f.role = 'kept');
END $$;
COMMENT ON FUNCTION snakes._stage_block IS 'Stores the results of a block, unless another worker already has.';

CREATE OR REPLACE FUNCTION snakes._solve_block(run_id bigint, block integer) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.solve_block(run_id, block)
$python$;
COMMENT ON FUNCTION snakes._solve_block IS 'Solves one block in this backend, and stages the results.';

CREATE OR REPLACE FUNCTION snakes._solve_blocks(run_id bigint, reports boolean DEFAULT true) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    progress CONSTANT text := (snakes._verb((snakes._run(run_id)).operation)).progress;
    next record;
    reported timestamptz := clock_timestamp();
BEGIN
    FOR next IN
        SELECT b.block, sum(b.owned) OVER (ORDER BY b.block) AS done, sum(b.owned) OVER () AS total
        FROM snakes._blocks b WHERE b.run_id = _solve_blocks.run_id AND b.solved_at IS NULL ORDER BY b.block
    LOOP
        PERFORM snakes._solve_block(run_id, next.block);
        CONTINUE WHEN NOT reports;
        -- A client that cannot read notices names itself so, and finds the per cent done in pg_stat_activity.
        PERFORM set_config('application_name',
                           format('%s:%s', split_part(name, ':', 1), 100 * next.done / greatest(next.total, 1)), true)
        FROM current_setting('application_name') name WHERE name LIKE 'pgsnakes progress %';
        IF clock_timestamp() - reported > interval '2 s' OR (next.done = next.total AND next.total >= 10) THEN
            RAISE NOTICE '% % of % %', progress, next.done, next.total, CASE progress WHEN 'searched' THEN 'squares' ELSE 'features' END;
            reported := clock_timestamp();
        END IF;
    END LOOP;
    RETURN run_id;
END $$;
COMMENT ON FUNCTION snakes._solve_blocks IS
'Solves the unsolved blocks of a run in this transaction, and returns its number.';

CREATE OR REPLACE FUNCTION snakes._skipped(run_id bigint) RETURNS bigint
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT (SELECT coalesce(sum(b.owned), 0) FROM snakes._blocks b WHERE b.run_id = _skipped.run_id)
         - (SELECT count(*) FROM snakes._staged s WHERE s.run_id = _skipped.run_id)
$$;
COMMENT ON FUNCTION snakes._skipped IS 'How many of the features in the blocks of a run are no longer staged.';

CREATE OR REPLACE FUNCTION snakes._faults(run_id bigint, shapes json)
RETURNS TABLE (feature integer, x double precision, y double precision)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
    WITH judged AS MATERIALIZED (
        SELECT s.feature, snakes._fault(s.geom::geometry) AS place
        FROM json_to_recordset(shapes) s (feature integer, geom text)
    )
    SELECT j.feature, ST_X(j.place), ST_Y(j.place) FROM judged j
    WHERE j.place IS NOT NULL
      AND (SELECT snakes._fault(coalesce(f.start, f.geom)) IS NULL FROM snakes._features f
           WHERE f.run_id = _faults.run_id AND f.feature = j.feature)
    ORDER BY j.feature
$$;
COMMENT ON FUNCTION snakes._faults IS 'Where new geometries have a fault that their features in the snapshot did not have.';
