-- Adapting a network of lines: plan, solve each block, finish. Each step may have a transaction of its own.
--
-- The plan and the finish handle the whole layer, in queries that take ten times work_mem. More of it is no quicker.

CREATE OR REPLACE FUNCTION snakes._require_z(run snakes.runs, layer snakes._layer, source integer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('22023', format('layer %s has no Z to take the heights', layer.name),
        format('Feature %s has none.', f.feature_key),
        format('Add it, after snakes.drop_qa_views if the layer has those: ALTER TABLE %s ALTER %I TYPE geometry%s USING %s(%2$I)',
               layer.name, layer.geometry_column,
               CASE WHEN a.atttypmod >= 0 THEN format('(%sZ%s, %s)', layer.geometry_type, m.suffix, layer.stored_srid) END,
               CASE m.suffix WHEN 'M' THEN 'ST_Force4D' ELSE 'ST_Force3D' END))
    FROM snakes._features f, LATERAL (SELECT CASE ST_Zmflag(f.geom) WHEN 1 THEN 'M' END) m (suffix), pg_attribute a
    WHERE f.run_id = run.run_id AND f.source = _require_z.source AND f.block IS NOT NULL AND ST_Zmflag(f.geom) < 2
      AND (a.attrelid, a.attname) = (layer.relation, layer.geometry_column)
$$;
COMMENT ON FUNCTION snakes._require_z IS 'Refuses a snapshot with a selected feature that has no Z.';

CREATE OR REPLACE FUNCTION snakes._open_network(layers regclass[], geometry_column text, writes boolean, srid integer)
RETURNS snakes._layer[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('layers', layers);
    PERFORM snakes._require('layer', l) FROM unnest(layers) l;
    IF layers = '{}' OR EXISTS (SELECT FROM unnest(layers) l, unnest(snakes._table_tree(l)) t GROUP BY t
                                HAVING count(*) > 1) THEN
        PERFORM snakes._fail('22023', 'layers must name each table once', format('It is %s.', layers),
            'Give one or more tables, and no partition or child together with its parent.');
    END IF;
    -- All runs take their locks in the same order.
    PERFORM snakes._lock_layer(l) FROM unnest(layers) l WHERE writes AND has_any_column_privilege(l, 'UPDATE') ORDER BY l;
    RETURN ARRAY(SELECT snakes._open_layer(l, geometry_column, writes, srid) FROM unnest(layers) l);
END $$;
COMMENT ON FUNCTION snakes._open_network IS 'The tables of a network, each as snakes._open_layer gives it.';

CREATE OR REPLACE FUNCTION snakes._plan_networks(
    layers regclass[], survey text, kind text, area geometry, ids text[], search_radius double precision,
    dry_run boolean, options jsonb, ids_by_layer text[] DEFAULT NULL, afresh text[] DEFAULT '{}', streets text[] DEFAULT '{}',
    part_of bigint DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    lidar snakes.surveys;
    network snakes._layer[];
    lines snakes._layer;
    parts bigint[];
    run snakes.runs;
BEGIN
    PERFORM snakes._require('dry_run', dry_run);
    options := snakes._checked_options(options);
    PERFORM snakes._check_call(kind, search_radius, options);
    network := snakes._open_network(layers, snakes._option(options, 'geometry_column'), NOT dry_run,
                                    (snakes._survey(survey)).srid);
    lidar := snakes._survey_for('the layer', NULL, survey);
    -- Each table has a run of its own, for its history and its rights. That of the first table comes last, and lists
    -- the others.
    FOREACH lines IN ARRAY network[2:] || network[1] LOOP
        IF NOT dry_run THEN
            -- To a job, a run on some features is an edit like any other.
            PERFORM snakes._refuse_during_job(lines.relation) WHERE num_nonnulls(area, ids, ids_by_layer) = 0;
            PERFORM snakes._try_add_columns(lines.relation, snakes._missing_qa_columns(lines.relation),
                                            'snakes.prepare_layer');
        END IF;
        run := snakes._begin_run('adapt_network', lines, dry_run, lidar.name, kind, search_radius,
                                 options || jsonb_strip_nulls(
            jsonb_build_object('part_runs', CASE WHEN lines.relation = (network[1]).relation THEN parts END)), part_of);
        parts := parts || run.run_id;
    END LOOP;
    -- An empty table may have no system.
    lines.srid := lidar.srid;
    lines.unit := snakes._unit(lidar.srid, 'the survey');
    network[1] := lines;

    -- Larger blocks spend less on their halo, and _fit_blocks splits those that hold too much.
    PERFORM snakes._warn_of_no_selection(lines, area, ids)
    WHERE 0 = snakes._copy_features(run, network, ARRAY(
        SELECT snakes._selection_sql(run, network[n], 'LINESTRING', area, coalesce(ids_by_layer[n]::text[], ids))
        FROM generate_subscripts(network, 1) n ORDER BY n), 'LINESTRING', default_block_size => 4000)
          + (part_of IS NOT NULL)::integer;
    network := snakes._hold_found_tables(run, network);
    PERFORM snakes._require_z(run, network[n], n - 1) FROM generate_subscripts(network, 1) n
    WHERE options -> 'heights' = 'true';
    PERFORM snakes._assign_roles(run, network, afresh, streets);
    PERFORM snakes._fit_blocks(run, lines.unit, reads_evidence => true);
    PERFORM snakes._rewind(run, lines);
    PERFORM snakes._copy_guides(run, lines) WHERE part_of IS NOT NULL OR (ids IS NULL AND ids_by_layer IS NULL);
    PERFORM snakes._renew_road_model(run, lidar) WHERE kind = 'road';
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_networks IS
'Checks the arguments of adapt_networks, begins its runs and plans the blocks. ids_by_layer may hold an array literal for
each layer, in place of `ids`. snakes._assign_roles explains `afresh` and `streets`.';

CREATE OR REPLACE FUNCTION snakes._plan_network(
    layer regclass, survey text, kind text, area geometry, ids text[], search_radius double precision,
    dry_run boolean, options jsonb
) RETURNS bigint
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._plan_networks(ARRAY[layer], survey, kind, area, ids, search_radius, dry_run, options)
$$;
COMMENT ON FUNCTION snakes._plan_network IS 'The plan of a network in one table.';

CREATE OR REPLACE FUNCTION snakes._warn_of_far_map(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    metres CONSTANT numeric := (
        SELECT round(max((flag ->> 'value')::numeric)) FROM snakes._staged s, jsonb_array_elements(s.flags) flag
        WHERE s.run_id = run.run_id AND flag ->> 'code' = 'far_off');
BEGIN
    IF metres IS NOT NULL THEN
        RAISE WARNING 'layer % seems to lie % m off, which is beyond the search radius', layer.name, metres
        USING DETAIL = 'Its lines there were left as they are, and have the flag far_off.',
              HINT = 'Check the coordinate systems of the layer and the lidar, or run again without search_radius.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_of_far_map IS 'Says how far off the map seems, if the solver was not let go that far.';

CREATE OR REPLACE FUNCTION snakes._settled_network(
    run_id bigint, OUT runs snakes.runs[], OUT layers snakes._layer[], OUT skipped bigint[]
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
BEGIN
    runs := ARRAY(SELECT r FROM snakes._network_runs(run) r);
    layers := snakes._await_neighbours(run, ARRAY(SELECT snakes._run_layer(r) FROM unnest(runs) r));
    PERFORM snakes._warn_of_far_map(run, layers[1]);
    PERFORM snakes._stage_kept(run);
    PERFORM snakes._drop_edited(run, layers[n], snakes._undecided_sql(layers[n]), n - 1)
    FROM generate_subscripts(layers, 1) n;
    PERFORM snakes._drop_newly_joined(run, layers);
    PERFORM snakes._level_junctions(run_id, layers[1]) WHERE run.options -> 'heights' = 'true';
    PERFORM snakes._keep_courses(run, layers[1]);
    PERFORM snakes._compare_answers(run, layers[1]);
    PERFORM snakes._flag_crossings(run_id, layers);
    PERFORM snakes._flag_found_tables(run, layers);
    PERFORM snakes._settle_results(run, layers);
    PERFORM snakes._drop_known_culverts(run, layers[n], n - 1) FROM generate_subscripts(layers, 1) n;
    UPDATE snakes._staged s SET run_id = (runs[s.source + 1]).run_id WHERE s.run_id = run.run_id AND s.source > 0;
    skipped := ARRAY(
        SELECT (SELECT count(*) FROM snakes._features f
                WHERE f.run_id = run.run_id AND f.source = n - 1 AND snakes._is_selected(f.role))
               - (SELECT count(*) FROM snakes._staged s WHERE s.run_id = (runs[n]).run_id)
        FROM generate_subscripts(runs, 1) n ORDER BY n);
END $$;
COMMENT ON FUNCTION snakes._settled_network IS
'Joins the solved blocks of a run and checks them. It returns what snakes._write_and_end takes.';

CREATE OR REPLACE FUNCTION snakes._finish_network(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
BEGIN
    PERFORM snakes._write_and_end(s.runs, s.layers, s.skipped) FROM snakes._settled_network(run_id) s;
    RETURN snakes._run_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_network IS 'Writes the solved blocks of a run to each table.';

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
    search_radius double precision DEFAULT NULL,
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
its proposal in snakes.changes. Lengths are metres. No line moves farther than `search_radius`. Without one, lines are
looked for within 30 m, after a shift of up to 100 m that they all share.

A feature may have 1,000,000 vertices and be 200 km across. A line may be 300 km long, and an outline 5,000 km. At most
100 lines may have a vertex in one square of 5 m, and 20 km of line may lie in a hectare. Every verb refuses more before
it solves anything, with SQLSTATE 54000.

Rows with a NULL or empty geometry, or one of another type, are left alone. A curve that moves is written as straight
segments, so a column of the type CircularString is refused. The history spells a key of several columns as {7,north},
and `ids` also takes (7,north). Dates in a key are ISO, and times UTC. A view with an outer join, DISTINCT, GROUP BY or
UNION is refused, because its rows cannot be locked.

A write waits for unsaved edits, and editors then wait for its commit. It is refused with SQLSTATE 40001 if its
isolation level hides what others have committed. It is also refused if a trigger keeps or replaces a geometry, if the
role may not see every row of the layer and its linked tables, and for a PostGIS topology. A trigger may round
coordinates, and rows that a policy keeps from being updated stay and hold their junctions. Triggers fire under the
session''s default search_path.

Values that follow from the geometry are recognised in up to 40 rows. A length or an area may be planar, on the
ellipsoid or in 3D, in any unit, and rounded. A cost is a length times a constant, times or divided by another column,
or at a rate that several rows share. A coordinate or a second geometry may be a copy, an end, the middle, the centroid,
the outline or the bounding box, and a text may be WKT, GeoJSON or WKB. Z follows the ground if most vertices lay within
0.15 m of the DTM, except at vertices above it.';

-- A procedure that commits cannot have a SET clause. So it uses no operator, and qualifies every name.
CREATE OR REPLACE PROCEDURE @extschema@.adapt_network_job(
    layer regclass,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT NULL,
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
