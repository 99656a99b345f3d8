-- Adapting rivers and lakes, as polygons or as the lines of their banks. Those that touch, or could come to, are solved in
-- one block, so no border needs mending.

CREATE OR REPLACE FUNCTION snakes._river_type(layer snakes._layer) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    is_lines boolean := layer.geometry_type ~ 'LINESTRING|CIRCULARSTRING|COMPOUNDCURVE|MULTICURVE';
BEGIN
    IF layer.geometry_type ~ '^GEOMETRYM?$' THEN
        EXECUTE format($q$
            SELECT NOT EXISTS (SELECT FROM %1$s t WHERE %2$s AND ST_Dimension(%3$s) = 2)
                   AND EXISTS (SELECT FROM %1$s t WHERE %2$s AND ST_Dimension(%3$s) = 1)
        $q$, layer.name, layer.alive, layer.geom) INTO is_lines;
    END IF;
    RETURN CASE WHEN is_lines THEN 'LINESTRING' ELSE 'POLYGON' END;
END $$;
COMMENT ON FUNCTION snakes._river_type IS
'The type that adapt_rivers takes from a layer: LINESTRING if it has lines and no polygon, and otherwise POLYGON.';

CREATE OR REPLACE FUNCTION snakes._cut_rivers(run snakes.runs, layer snakes._layer, area geometry, ids text[])
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    longest_outline CONSTANT double precision := 1e6;
    apart CONSTANT double precision := (2 * run.search_radius + 1) / layer.unit;
    block_size CONSTANT double precision := snakes._option(run.options, 'block_size')::double precision / layer.unit;
    outline double precision;
    layers snakes._layer[] := layer || ARRAY(SELECT snakes._run_layer(s) FROM snakes._linked_runs(run) s);
BEGIN
    PERFORM snakes._take_snapshot(run, layer, snakes._river_type(layer), area, ids);

    -- An invalid polygon has no inside to go by. It stays, and holds its neighbours.
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, status, confidence, shift, flags)
    SELECT f.run_id, f.feature, f.feature_key, f.geom, 'review', 0, 0,
           jsonb_build_array(snakes._staged_flag('invalid_polygon', NULL, snakes._fault(f.geom)))
    FROM snakes._features f
    WHERE f.run_id = run.run_id AND f.block IS NOT NULL AND ST_Dimension(f.geom) = 2 AND snakes._fault(f.geom) IS NOT NULL;
    UPDATE snakes._features f SET block = NULL
    FROM snakes._staged s WHERE f.run_id = run.run_id AND s.run_id = f.run_id AND s.feature = f.feature;
    layers := snakes._hold_found_tables(run, layers);
    PERFORM snakes._assign_roles(run, layers[:1]);

    WITH clustered AS (
        SELECT f.feature, f.geom, ST_ClusterDBSCAN(ST_Simplify(f.geom, 0.25 / layer.unit, true), apart, 1) OVER () AS cluster
        FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL
    ), placed AS (
        SELECT feature, min(ST_XMin(geom)) OVER w AS x, min(ST_YMin(geom)) OVER w AS y
        FROM clustered WINDOW w AS (PARTITION BY cluster)
    ), numbered AS (
        SELECT feature, dense_rank() OVER (ORDER BY floor(y / block_size), floor(x / block_size)) AS block FROM placed
    )
    UPDATE snakes._features f SET block = n.block FROM numbered n WHERE f.run_id = run.run_id AND f.feature = n.feature;

    WITH fixed AS MATERIALIZED (
        SELECT f.feature, f.geom FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NULL
    ), cores AS (
        SELECT f.block, array_agg(f.feature) AS members, ST_Collect(ST_Force2D(f.geom)) AS geom
        FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL GROUP BY f.block
    )
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent, length)
    SELECT run.run_id, c.block,
           c.members || ARRAY(SELECT o.feature FROM fixed o
                              WHERE ST_Perimeter(o.geom) + ST_Length(o.geom) > 0 AND ST_DWithin(o.geom, c.geom, apart)),
           cardinality(c.members), ST_SetSRID(ST_Expand(ST_Envelope(c.geom), apart), 0),
           (ST_Perimeter(c.geom) + ST_Length(c.geom)) * layer.unit
    FROM cores c;

    SELECT sum(ST_Perimeter(f.geom) + ST_Length(f.geom)) * layer.unit INTO outline
    FROM snakes._blocks b, snakes._block_members(b.run_id, b.block) f
    WHERE b.run_id = run.run_id GROUP BY b.block ORDER BY 1 DESC LIMIT 1;
    IF outline > longest_outline THEN
        PERFORM snakes._fail('54000', format('layer %s has too much river in one piece', layer.name),
            format('Features that lie together have %s km of outline. The limit is %s km.',
                   round(outline / 1000), longest_outline / 1000),
            'Adapt it in parts with area or ids.');
    END IF;
    PERFORM snakes._copy_streams(s, layers[2], run.run_id) FROM snakes._linked_runs(run) s;
    PERFORM snakes._rewind(run, layer);
    PERFORM snakes._copy_guides(run, layer) WHERE run.part_of IS NOT NULL OR ids IS NULL;
END $$;
COMMENT ON FUNCTION snakes._cut_rivers IS 'Copies the selected rivers with their neighbours and streams, and groups them into blocks.';

CREATE OR REPLACE FUNCTION snakes._was_disturbed(run snakes.runs, layer snakes._layer) RETURNS boolean
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
    SELECT EXISTS (
        SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND snakes._is_solved(f.role)
           AND NOT EXISTS (SELECT FROM snakes._staged s WHERE s.run_id = f.run_id AND s.feature = f.feature)
    ) OR EXISTS (
        SELECT FROM snakes._unstaged_rows(run.run_id, ARRAY[layer]) o
        LEFT JOIN snakes._features f ON f.run_id = run.run_id AND f.feature_key = o.feature_key
        WHERE snakes._is_identical(o.geom, f.geom) IS NOT TRUE
          AND EXISTS (SELECT FROM snakes._staged s
                      WHERE s.run_id = run.run_id AND s.geom IS NOT NULL AND ST_Dimension(s.old_geom) = ST_Dimension(o.geom)
                        AND ST_DWithin(s.old_geom, o.geom, 1 / layer.unit)))
$$;
COMMENT ON FUNCTION snakes._was_disturbed IS
'Whether a river of a run cannot be written, or one that touches it was added or edited since the snapshot.';

CREATE OR REPLACE FUNCTION snakes._plan_rivers(
    layer regclass, survey text, area geometry, ids text[], search_radius double precision, dry_run boolean, options jsonb,
    streams regclass, part_of bigint DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    rivers snakes._layer;
    lines snakes._layer;
    lidar snakes.surveys;
    run snakes.runs;
BEGIN
    PERFORM snakes._require('dry_run', dry_run);
    options := snakes._checked_options(options);
    PERFORM snakes._require('search_radius', search_radius), snakes._check_call('river', search_radius, options, '{river}');
    rivers := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), NOT dry_run, (snakes._survey(survey)).srid);
    PERFORM snakes._refuse_during_job(layer) WHERE NOT dry_run AND area IS NULL AND ids IS NULL;
    lidar := snakes._survey_for('layer ' || rivers.name, rivers.srid, survey);
    PERFORM snakes._require_type('layer ' || rivers.name, rivers.geometry_type, snakes._river_type(rivers));

    streams := coalesce(streams, snakes._sibling(rivers, 'rivers', 'streams', 'LINESTRING'));
    IF streams = layer THEN
        PERFORM snakes._require_type('layer ' || rivers.name, snakes._river_type(rivers), 'LINESTRING');
        PERFORM snakes._fail('22023', format('layer %s cannot follow its own banks', rivers.name),
            'It is given both as layer and as streams.', 'Name the layer of the streams that end on these banks, or none.');
    END IF;
    -- The streams of its map go along in any case.
    IF streams <> ALL (snakes._map_tables(layer, part_of)) AND streams IS NOT NULL
       AND snakes._option(options, 'follow_streams')::boolean THEN
        lines := snakes._open_layer(streams, NULL, NOT dry_run, lidar.srid);
        PERFORM snakes._require_type('layer ' || lines.name, lines.geometry_type, 'LINESTRING'),
                snakes._require_same_srid('layer ' || lines.name, lines.srid, 'layer ' || rivers.name, rivers.srid);
        run := snakes._begin_run('follow_banks', lines, dry_run, lidar.name, 'stream', search_radius,
                                 jsonb_strip_nulls(jsonb_build_object('snap_tolerance', options -> 'snap_tolerance')));
        options := options || jsonb_build_object('streams_run', run.run_id);
    END IF;
    run := snakes._begin_run('adapt_rivers', rivers, dry_run, lidar.name, 'river', search_radius, options, part_of);
    IF NOT dry_run THEN
        PERFORM snakes._try_add_columns(layer, snakes._missing_qa_columns(layer), 'snakes.prepare_layer');
    END IF;
    PERFORM snakes._cut_rivers(run, rivers, area, ids);
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_rivers IS 'Checks the arguments of adapt_rivers, begins its runs and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._settled_rivers(
    run_id bigint, OUT runs snakes.runs[], OUT layers snakes._layer[], OUT skipped bigint[]
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    streams_run CONSTANT snakes.runs := (SELECT r FROM snakes._linked_runs(run) r);
    rivers snakes._layer;
    planned_streams CONSTANT text := snakes._snapshot_digest(streams_run.run_id);
    selected bigint;
    locked text[];
BEGIN
    runs := ARRAY(SELECT r FROM snakes._with_linked_runs(run) r);
    layers := snakes._await_neighbours(run, ARRAY(SELECT snakes._run_layer(r) FROM unnest(runs) r));
    rivers := layers[1];
    PERFORM snakes._stage_kept(run);
    selected := (SELECT count(*) FROM snakes._staged s WHERE s.run_id = run.run_id);
    PERFORM snakes._drop_edited(run, rivers, snakes._undecided_sql(rivers));
    PERFORM snakes._copy_streams(streams_run, layers[2], run_id) WHERE streams_run.run_id IS NOT NULL;
    IF snakes._was_disturbed(run, rivers) OR snakes._snapshot_digest(streams_run.run_id) <> planned_streams THEN
        -- The second attempt has only rows that are locked, and the rest hold them.
        locked := ARRAY(SELECT s.feature_key FROM snakes._staged s WHERE s.run_id = run.run_id);
        PERFORM snakes._clear_run(run_id);
        PERFORM snakes._cut_rivers(run, rivers, NULL, locked);
        PERFORM snakes._solve_blocks(run_id);
        PERFORM snakes._stage_kept(run);
        PERFORM snakes._drop_edited(run, rivers, snakes._undecided_sql(rivers));
    END IF;
    PERFORM snakes._compare_answers(run, rivers);
    IF streams_run.run_id IS NOT NULL
       AND EXISTS (SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.role IN ('stale', 'compared')) THEN
        -- The solver has seen the banks as they were drawn, on which the streams no longer end.
        PERFORM snakes._follow_outlines(streams_run, layers[2], array_agg(s.old_geom), array_agg(s.geom))
        FROM snakes._staged s WHERE s.run_id = run.run_id AND s.geom IS NOT NULL;
    ELSIF streams_run.run_id IS NOT NULL THEN
        PERFORM snakes._follow_banks(streams_run, run_id);
    END IF;
    PERFORM snakes._flag_found_tables(run, layers);
    PERFORM snakes._settle_results(run, layers[:1]);
    skipped := (ARRAY[selected - (SELECT count(*) FROM snakes._staged s WHERE s.run_id = run.run_id), 0])[:cardinality(runs)];
END $$;
COMMENT ON FUNCTION snakes._settled_rivers IS
'Stages the solved rivers and their streams, after solving again if edits are in the way. It returns what
snakes._write_and_end takes.';

CREATE OR REPLACE FUNCTION snakes._finish_rivers(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._write_and_end(s.runs, s.layers, s.skipped) FROM snakes._settled_rivers(run_id) s;
    RETURN snakes._run_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_rivers IS 'Writes the solved rivers and their streams.';

CREATE OR REPLACE FUNCTION snakes._verb_adapt_rivers() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('adapted', true, '_plan_rivers', 'prepare_layer', '_finish_rivers', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_adapt_rivers IS 'The steps of adapt_rivers.';

CREATE OR REPLACE FUNCTION @extschema@.adapt_rivers(
    layer regclass,
    survey text DEFAULT NULL,
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT 30,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}',
    streams regclass DEFAULT NULL
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_rivers(snakes._solve_blocks(
        snakes._plan_rivers(layer, survey, area, ids::text[], search_radius, dry_run, options, streams)));
END $$;
COMMENT ON FUNCTION @extschema@.adapt_rivers IS
'Moves the banks of rivers and lakes onto the water''s edge in a survey, in place, and fills the qa_* columns. The layer
holds polygons, which keep every shared border, or the lines of the banks. Lines of the layer `streams` that end on a bank
follow it; for a layer named rivers, that is by default the table streams beside it. The other arguments are
those of adapt_network.';
