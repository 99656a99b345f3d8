-- Adapting a network of lines: plan, solve each block, finish. Each step may have a transaction of its own.
--
-- The plan and the finish handle the whole layer, in queries that take ten times work_mem. More of it is no quicker.

CREATE OR REPLACE FUNCTION snakes._require_z(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('22023', format('layer %s has no Z to take the heights', layer.name),
        format('Feature %s has none.', f.feature_key),
        format('Add it, after snakes.drop_qa_views if the layer has those: ALTER TABLE %s ALTER %I TYPE geometry%s USING %s(%2$I)',
               layer.name, layer.geometry_column,
               CASE WHEN a.atttypmod >= 0 THEN format('(%sZ%s, %s)', layer.geometry_type, m.suffix, layer.stored_srid) END,
               CASE m.suffix WHEN 'M' THEN 'ST_Force4D' ELSE 'ST_Force3D' END))
    FROM snakes._features f, LATERAL (SELECT CASE ST_Zmflag(f.geom) WHEN 1 THEN 'M' END) m (suffix), pg_attribute a
    WHERE f.run_id = run.run_id AND f.block IS NOT NULL AND ST_Zmflag(f.geom) < 2
      AND (a.attrelid, a.attname) = (layer.relation, layer.geometry_column)
$$;
COMMENT ON FUNCTION snakes._require_z IS 'Refuses a snapshot with a selected feature that has no Z.';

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
    -- Larger blocks spend less on their halo, and _fit_blocks splits those that hold too much.
    PERFORM snakes._take_snapshot(run, lines, 'LINESTRING', area, ids, default_block_size => 4000);
    PERFORM snakes._fit_blocks(run, lines.unit, refines => kind = 'road');
    IF kind = 'stream' THEN
        PERFORM snakes._require_z(run, lines) WHERE options -> 'heights' = 'true';
        PERFORM snakes._hold_mouths(run, lines);
    END IF;
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_network IS
'Checks the arguments of adapt_network, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._finish_network(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    lines CONSTANT snakes._layer := snakes._run_layer(run);
BEGIN
    PERFORM snakes._drop_edited(run, lines, snakes._undecided_sql(lines));
    PERFORM snakes._drop_newly_joined(run, lines);
    PERFORM snakes._close_seams(run_id, lines);
    PERFORM snakes._flag_crossings(run_id, lines);
    PERFORM snakes._write_changes(run, lines);
    RETURN snakes._end_run(run, snakes._skipped(run_id));
END $$;
COMMENT ON FUNCTION snakes._finish_network IS 'Joins the solved blocks of a run, checks them and writes them.';

CREATE OR REPLACE FUNCTION snakes._verb_adapt_network() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('adapted', true, '_plan_network', 'prepare_layer', '_finish_network', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_adapt_network IS 'The steps of adapt_network.';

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
BEGIN
    RETURN snakes._finish_network(snakes._solve_blocks(
        snakes._plan_network(layer, survey, kind, area, ids::text[], search_radius, dry_run, options)));
END $$;
COMMENT ON FUNCTION @extschema@.adapt_network IS
'Moves the lines of a layer onto the roads or streams in a survey, in place, keeping every junction, and fills the qa_*
columns. Only features that meet `area` and whose keys are in `ids` move. A dry run leaves the layer alone and stores
its proposal in snakes.changes. Lengths are metres.';

-- A procedure that commits cannot have a SET clause. So it uses no operator, and qualifies every name.
CREATE OR REPLACE PROCEDURE @extschema@.adapt_network_job(
    layer regclass,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT 30,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}',
    INOUT run_id bigint DEFAULT NULL,
    INOUT features integer DEFAULT NULL,
    INOUT moved integer DEFAULT NULL,
    INOUT flagged integer DEFAULT NULL,
    INOUT skipped integer DEFAULT NULL
)
LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    run_id := snakes._start_job('adapt_network', layer, pg_catalog.jsonb_build_object(
        'survey', survey, 'kind', kind, 'area', area::pg_catalog.text, 'ids', ids::pg_catalog.text,
        'search_radius', search_radius, 'dry_run', dry_run, 'options', options));
    CALL snakes.resume_job(run_id, features, moved, flagged, skipped);
END $$;
COMMENT ON PROCEDURE @extschema@.adapt_network_job IS
'Does what adapt_network does, with a commit after each block; the layer changes only in the last commit. The same call
resumes the job after an interruption, and from another session joins it. Call it outside a transaction block, and leave
out the arguments from run_id on, which are its result.';
