-- Carrying the shifts of a run to another layer.

CREATE OR REPLACE FUNCTION snakes._copy_sheet(run snakes.runs, target snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT snakes.runs := snakes._run((run.options -> 'source_run')::bigint);
BEGIN
    PERFORM snakes._require_shifts(source, target, run.dry_run);
    PERFORM snakes._await_editors(ARRAY[target]) WHERE NOT run.dry_run;
    DELETE FROM snakes._features f WHERE f.run_id = run.run_id;
    PERFORM snakes._add_rows_near(run, target, snakes._moved_outlines(source),
        ((run.options -> 'reach')::double precision + 1) / target.unit);
    -- A long side may reach far from the shifts, and must be pinned there at the vertices of its neighbours.
    PERFORM snakes._require_snapshot(run.run_id, target, NULL);
    PERFORM snakes._add_rows_near(run, target,
        ARRAY(SELECT snakes._outline(f.geom) FROM snakes._features f WHERE f.run_id = run.run_id AND ST_Dimension(f.geom) > 0),
        0.01 / target.unit);
    PERFORM snakes._free_rows(run, target);
    PERFORM snakes._require_snapshot(run.run_id, target, NULL);
    WITH squares AS (
        SELECT f.feature, dense_rank() OVER (ORDER BY floor((ST_YMin(f.geom) + ST_YMax(f.geom)) / 2 * target.unit / size),
                                                      floor((ST_XMin(f.geom) + ST_XMax(f.geom)) / 2 * target.unit / size)) AS block
        FROM snakes._features f, CAST(snakes._option(run.options, 'block_size') AS double precision) size
        WHERE f.run_id = run.run_id AND f.block IS NOT NULL
    )
    UPDATE snakes._features f SET block = s.block FROM squares s WHERE f.run_id = run.run_id AND f.feature = s.feature;
END $$;
COMMENT ON FUNCTION snakes._copy_sheet IS 'Copies and locks the features within reach of the shifts, each with the number of a block.';

CREATE OR REPLACE FUNCTION snakes._cut_sheet(run snakes.runs, unit double precision) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH boxes AS MATERIALIZED (SELECT f.feature, f.geom::box AS box FROM snakes._features f WHERE f.run_id = run.run_id)
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent, length)
    SELECT run.run_id, c.block, ARRAY(SELECT b.feature FROM boxes b WHERE b.box && c.extent::box), c.owned, c.extent, c.length
    FROM (SELECT f.block, count(*) AS owned, sum(ST_Length(f.geom) + ST_Perimeter(f.geom)) * unit AS length,
                 ST_Expand(ST_Extent(f.geom), (run.options -> 'reach')::double precision / unit)::geometry AS extent
          FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL GROUP BY f.block) c
$$;
COMMENT ON FUNCTION snakes._cut_sheet IS 'Makes the blocks of a sheet. Each sees the features within reach of its own.';

CREATE OR REPLACE FUNCTION snakes._plan_sheet(
    layer regclass, run_id bigint, reach double precision, min_trust double precision, dry_run boolean, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT snakes.runs := snakes._run(run_id);
    largest CONSTANT double precision := (
        SELECT coalesce(max(c.shift), 0) FROM snakes._network_runs(source) r JOIN snakes.changes c USING (run_id));
    target snakes._layer;
    run snakes.runs;
BEGIN
    PERFORM snakes._require('dry_run', dry_run), snakes._require_between('min_trust', min_trust, 0, 1);
    -- A shift that faded within less than one and a half times its length would overtake what lies before it.
    reach := snakes._require_between('reach', coalesce(reach, greatest(100, ceil(3 * largest))),
                                     greatest(1, ceil(2 * largest)), 1000);
    options := snakes._checked_options(options, 'rubber_sheet');
    target := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), NOT dry_run, snakes._shifts_srid(source));
    run := snakes._begin_run('rubber_sheet', target, dry_run,
        options => options || jsonb_build_object('source_run', run_id, 'reach', reach, 'min_trust', min_trust));
    PERFORM snakes._copy_sheet(run, target);
    PERFORM snakes._cut_sheet(run, target.unit);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_sheet IS 'Checks the arguments of rubber_sheet, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._unfold_sheet(run snakes.runs, unit double precision) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    attempts CONSTANT integer := 8;
    rounds json[];
    folds json;
    places geometry;
BEGIN
    FOR attempt IN 1..attempts LOOP
        -- The output of a block is its folds, each as x, y, dx and dy in metres.
        SELECT json_agg(f.fold ORDER BY b.block, f.n),
               ST_Collect(ST_Point((f.fold ->> 0)::float8 / unit, (f.fold ->> 1)::float8 / unit) ORDER BY b.block, f.n)
        INTO folds, places
        FROM snakes._blocks b, json_array_elements(b.output) WITH ORDINALITY f (fold, n) WHERE b.run_id = run.run_id;
        EXIT WHEN folds IS NULL;
        PERFORM snakes._fail('22023', format('the shifts of run %s would make the layer invalid', run.options -> 'source_run'),
            format('They fold it over at (%s, %s).', round(ST_X(p)::numeric, 1), round(ST_Y(p)::numeric, 1)),
            'Give a larger reach or min_trust, or reject the feature that moved wrongly there.')
        FROM ST_GeometryN(places, 1) p WHERE attempt = attempts;
        rounds := array_append(rounds, folds);
        -- Each attempt at most doubles the radius of the remedy, which reaches three times as far.
        WITH reopened AS (
            UPDATE snakes._blocks b SET solved_at = NULL, input = to_json(rounds)
            WHERE b.run_id = run.run_id AND ST_DWithin(b.extent, places, 3 * 2 ^ attempt / unit) RETURNING b.block
        )
        DELETE FROM snakes._staged s USING snakes._features f
        WHERE s.run_id = run.run_id AND (f.run_id, f.feature) = (s.run_id, s.feature) AND f.block IN (TABLE reopened);
        PERFORM snakes._solve_blocks(run.run_id);
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._unfold_sheet IS 'Solves the blocks around folds again, with all folds so far as input, until none is left.';

CREATE OR REPLACE FUNCTION snakes._finish_sheet(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    target CONSTANT snakes._layer := snakes._run_layer(run);
    planned CONSTANT text := snakes._snapshot_digest(run_id);
BEGIN
    -- A job has not kept the locks of its plan. Shared borders stay shared only if all features move as they are now.
    PERFORM snakes._copy_sheet(run, target) WHERE run.started_at < now();
    IF snakes._snapshot_digest(run_id) <> planned THEN
        DELETE FROM snakes._staged s WHERE s.run_id = run.run_id;
        DELETE FROM snakes._blocks b WHERE b.run_id = run.run_id;
        PERFORM snakes._cut_sheet(run, target.unit);
        PERFORM snakes._solve_blocks(run_id);
    END IF;
    PERFORM snakes._unfold_sheet(run, target.unit);
    PERFORM snakes._write_runs(ARRAY[run], ARRAY[target]);
    RETURN snakes._end_run(run, 0);
END $$;
COMMENT ON FUNCTION snakes._finish_sheet IS 'Mends the folds of a solved sheet, and writes it.';

CREATE OR REPLACE FUNCTION snakes._verb_rubber_sheet() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('moved', true, '_plan_sheet', NULL, '_finish_sheet', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_rubber_sheet IS 'The steps of rubber_sheet.';

CREATE OR REPLACE FUNCTION @extschema@.rubber_sheet(
    layer regclass,
    run_id bigint,
    reach double precision DEFAULT NULL,
    min_trust double precision DEFAULT 0.5,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}'
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_sheet(snakes._solve_blocks(snakes._plan_sheet(layer, run_id, reach, min_trust, dry_run, options)));
END $$;
COMMENT ON FUNCTION @extschema@.rubber_sheet IS
'Moves the points, lines or polygons of a layer by the trusted shifts of a run, in place: exactly on the adapted lines,
and fading to nothing at `reach` metres from them, by default 100. Shared borders stay shared. It is a run of its own,
which snakes.revert_run undoes.';
