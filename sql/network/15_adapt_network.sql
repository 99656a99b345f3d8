-- Adapting a network of lines: plan, solve each block, finish. Each step may have a transaction of its own.
--
-- The plan and the finish handle the whole layer, in queries that take ten times work_mem. More of it is no quicker.

CREATE OR REPLACE FUNCTION snakes._plan_network(
    layer regclass, survey text, kind text, area geometry, ids text[], search_radius double precision,
    dry_run boolean, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    lines snakes._layer;
    lidar snakes.surveys;
    run snakes.runs;
BEGIN
    PERFORM snakes._require('dry_run', dry_run);
    options := snakes._checked_options(options);
    PERFORM snakes._check_call(kind, search_radius, options);
    lines := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), NOT dry_run);
    -- To a job, a run on some features is an edit like any other.
    PERFORM snakes._refuse_during_job(layer) WHERE NOT dry_run AND area IS NULL AND ids IS NULL;
    lidar := snakes._survey_for('layer ' || lines.name, lines.srid, survey);

    run := snakes._begin_run('adapt_network', lines, dry_run, lidar.name, kind, search_radius, options);
    IF NOT dry_run THEN
        PERFORM snakes._try_add_columns(layer, snakes._missing_qa_columns(layer), 'snakes.prepare_layer');
    END IF;
    PERFORM snakes._plan_blocks(run, lines, 'LINESTRING', snakes._checked_area(area, lines), ids);
    IF kind = 'stream' THEN
        PERFORM snakes._hold_mouths(run, lines);
    END IF;
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_network IS
'Checks the arguments of adapt_network, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._finish_network(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    run snakes.runs := snakes._run(run_id);
    lines snakes._layer;
BEGIN
    IF NOT run.dry_run THEN
        PERFORM snakes._lock_layer(snakes._run_table(run));
        PERFORM snakes.prepare_layer(snakes._run_table(run));
        run := snakes._run(run_id);
    END IF;
    IF run.state <> 'running'
        OR EXISTS (SELECT FROM snakes._blocks b WHERE b.run_id = run.run_id AND b.solved_at IS NULL) THEN
        PERFORM snakes._fail('55000', format('cannot finish run %s', run_id),
            CASE run.state WHEN 'running' THEN 'Some of its blocks are unsolved.' ELSE 'It has ended.' END,
            'Solve every block, and finish once.');
    END IF;
    lines := snakes._run_layer(run);
    PERFORM snakes._drop_edited(run, lines, snakes._undecided_sql(lines));
    PERFORM snakes._drop_newly_joined(run, lines);
    PERFORM snakes._close_seams(run_id, lines);
    PERFORM snakes._flag_crossings(run_id, lines);
    PERFORM snakes._write_changes(run, lines);
    RETURN snakes._end_run(run, (
        (SELECT coalesce(sum(b.owned), 0) FROM snakes._blocks b WHERE b.run_id = run.run_id)
        - (SELECT count(*) FROM snakes._staged s WHERE s.run_id = run.run_id))::integer);
END $$;
COMMENT ON FUNCTION snakes._finish_network IS 'Joins the solved blocks of a run, checks them and writes them.';

CREATE OR REPLACE FUNCTION @extschema@.adapt_network(
    layer regclass,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT 30,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}'
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    new_run CONSTANT bigint := snakes._plan_network(layer, survey, kind, area, ids::text[], search_radius, dry_run, options);
BEGIN
    PERFORM snakes._for_each_block(new_run, 'adapted', 'snakes._solve_block($1, $2)');
    RETURN snakes._finish_network(new_run);
END $$;
COMMENT ON FUNCTION @extschema@.adapt_network IS
'Moves the lines of a layer onto the roads or streams in a survey, in place, keeping every junction, and fills the qa_*
columns. Only features that meet `area` and whose keys are in `ids` move. A dry run leaves the layer alone and stores
its proposal in snakes.changes. Lengths are metres.';

CREATE OR REPLACE FUNCTION snakes._adapt_wkb(
    wkb bytea, ties json, survey text, kind text, search_radius double precision, options jsonb
) RETURNS bytea
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.adapt_wkb(wkb, ties, survey, kind, search_radius, options)
$python$;
COMMENT ON FUNCTION snakes._adapt_wkb IS 'One adapted geometry.';

CREATE OR REPLACE FUNCTION @extschema@.adapt_geometry(
    geom geometry,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    search_radius double precision DEFAULT 30,
    options jsonb DEFAULT '{}'
) RETURNS geometry
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
DECLARE
    lidar CONSTANT snakes.surveys := snakes._survey(survey);
    unit double precision;
    ties json;
BEGIN
    options := snakes._checked_options(options);
    PERFORM snakes._check_call(kind, search_radius, options);
    IF geom IS NULL OR ST_IsEmpty(geom) THEN
        RETURN geom;
    END IF;
    unit := snakes._unit(ST_SRID(geom), 'the geometry');
    PERFORM snakes._survey_for('the geometry', ST_SRID(geom), lidar.name);
    PERFORM snakes._require_feature('the geometry', geom, 'LINESTRING', lidar.srid, unit);
    PERFORM snakes._warn_if_off_survey(lidar, geom);
    SELECT coalesce(json_agg(t), '[]') INTO ties
    FROM snakes._ties(ARRAY[geom], snakes._option(options, 'snap_tolerance')::double precision / unit) t;
    RETURN ST_GeomFromWKB(snakes._adapt_wkb(ST_AsBinary(geom), ties, lidar.name, kind, search_radius, options), lidar.srid);
END $$;
COMMENT ON FUNCTION @extschema@.adapt_geometry IS
'Returns a line moved onto the road or stream in a survey, and writes nothing. Its parts stay joined to each other. NULL
and empty geometries, and lines that the lidar does not show, come back as they are.';
