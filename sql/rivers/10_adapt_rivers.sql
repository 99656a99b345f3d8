-- Adapting river polygons. Those that touch, or could come to, are solved in one block, so no border needs mending.

CREATE OR REPLACE FUNCTION snakes._solve_rivers(run_id bigint, streams_run bigint) RETURNS void
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import rivers
    return rivers.solve_rivers(run_id, streams_run)
$python$;
COMMENT ON FUNCTION snakes._solve_rivers IS 'Adapts the polygons of every block, and stages them and their streams.';

CREATE OR REPLACE FUNCTION snakes._plan_rivers(run snakes.runs, layer snakes._layer, area geometry, ids text[])
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    longest_outline CONSTANT double precision := 1e6;
    apart CONSTANT double precision := (2 * run.search_radius + 1) / layer.unit;
    block_size CONSTANT double precision := snakes._option(run.options, 'block_size')::double precision / layer.unit;
    outline double precision;
BEGIN
    PERFORM snakes._plan_blocks(run, layer, 'POLYGON', area, ids);
    DELETE FROM snakes._blocks b WHERE b.run_id = run.run_id;

    -- An invalid polygon has no inside to go by. It stays, and holds its neighbours.
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, status, confidence, shift, flags)
    SELECT f.run_id, f.feature, f.feature_key, f.geom, 'review', 0, 0,
           jsonb_build_array(snakes._staged_flag('invalid_polygon', NULL, snakes._fault(f.geom)))
    FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL AND snakes._fault(f.geom) IS NOT NULL;
    UPDATE snakes._features f SET block = NULL WHERE f.run_id = run.run_id AND snakes._fault(f.geom) IS NOT NULL;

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
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent)
    SELECT run.run_id, c.block,
           c.members || ARRAY(SELECT o.feature FROM fixed o
                              WHERE ST_Perimeter(o.geom) > 0 AND ST_DWithin(o.geom, c.geom, apart)),
           cardinality(c.members), ST_SetSRID(ST_Expand(ST_Envelope(c.geom), apart), 0)
    FROM cores c;

    SELECT sum(ST_Perimeter(f.geom)) * layer.unit INTO outline
    FROM snakes._blocks b, snakes._block_members(b.run_id, b.block) f
    WHERE b.run_id = run.run_id GROUP BY b.block ORDER BY 1 DESC LIMIT 1;
    IF outline > longest_outline THEN
        PERFORM snakes._fail('54000', format('layer %s has too much river in one piece', layer.name),
            format('Polygons that lie together have %s km of outline. The limit is %s km.',
                   round(outline / 1000), longest_outline / 1000),
            'Adapt it in parts with area or ids.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._plan_rivers IS 'Copies the selected polygons and their neighbours, and groups them into blocks.';

CREATE OR REPLACE FUNCTION snakes._was_disturbed(run snakes.runs, layer snakes._layer) RETURNS boolean
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
    SELECT EXISTS (
        SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL
           AND NOT EXISTS (SELECT FROM snakes._staged s WHERE s.run_id = f.run_id AND s.feature = f.feature)
    ) OR EXISTS (
        SELECT FROM snakes._unstaged_rows(run.run_id, layer) o
        LEFT JOIN snakes._features f ON f.run_id = run.run_id AND f.feature_key = o.feature_key
        WHERE ST_Dimension(o.geom) = 2 AND snakes._is_identical(o.geom, f.geom) IS NOT TRUE
          AND EXISTS (SELECT FROM snakes._staged s
                      WHERE s.run_id = run.run_id AND s.geom IS NOT NULL AND ST_DWithin(s.old_geom, o.geom, 1 / layer.unit)))
$$;
COMMENT ON FUNCTION snakes._was_disturbed IS
'Whether a polygon of a run cannot be written, or one that touches it was added or edited since the snapshot.';

CREATE OR REPLACE FUNCTION snakes._stage_rivers(
    run snakes.runs, layer snakes._layer, area geometry, ids text[], streams_run snakes.runs, streams snakes._layer
) RETURNS integer
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    selected bigint;
BEGIN
    -- Edits go on while the first attempt is solved. The second has only rows that are locked, and the rest hold them.
    FOR attempt IN 1..2 LOOP
        PERFORM snakes._plan_rivers(run, layer, area, ids);
        IF streams_run.run_id IS NOT NULL THEN
            PERFORM snakes._plan_streams(streams_run, streams, run.run_id, run.search_radius);
        END IF;
        PERFORM snakes._solve_rivers(run.run_id, streams_run.run_id);
        selected := coalesce(selected, (SELECT count(*) FROM snakes._staged s WHERE s.run_id = run.run_id));
        IF NOT run.dry_run THEN
            PERFORM snakes.prepare_layer(layer.relation);
        END IF;
        PERFORM snakes._drop_edited(run, layer, snakes._undecided_sql(layer));
        EXIT WHEN attempt = 2 OR NOT snakes._was_disturbed(run, layer);
        ids := ARRAY(SELECT s.feature_key FROM snakes._staged s WHERE s.run_id = run.run_id);
        DELETE FROM snakes._staged t WHERE t.run_id IN (run.run_id, streams_run.run_id);
        DELETE FROM snakes._blocks t WHERE t.run_id = run.run_id;
        DELETE FROM snakes._features t WHERE t.run_id IN (run.run_id, streams_run.run_id);
    END LOOP;
    RETURN selected - (SELECT count(*) FROM snakes._staged s WHERE s.run_id = run.run_id);
END $$;
COMMENT ON FUNCTION snakes._stage_rivers IS 'Stages and locks the results of a run, and returns how many it had to skip.';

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
DECLARE
    polygons snakes._layer;
    lines snakes._layer;
    lidar snakes.surveys;
    run snakes.runs;
    streams_run snakes.runs;
    skipped integer;
BEGIN
    PERFORM snakes._require('dry_run', dry_run);
    options := snakes._checked_options(options) - 'streams_run';
    IF jsonb_typeof(options -> 'follow_streams') <> 'boolean' THEN
        PERFORM snakes._fail('22023', 'option "follow_streams" must be true or false',
            format('It is %s.', left(options ->> 'follow_streams', 100)), 'Correct it, or leave it out.');
    END IF;
    PERFORM snakes._check_call('river', search_radius, options, '{river}');
    polygons := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), NOT dry_run);
    lidar := snakes._survey_for('layer ' || polygons.name, polygons.srid, survey);
    PERFORM snakes._require_type('layer ' || polygons.name, polygons.geometry_type, 'POLYGON');

    streams := coalesce(streams, snakes._sibling(polygons, 'rivers', 'streams', 'LINESTRING'));
    IF streams IS NOT NULL AND options -> 'follow_streams' IS DISTINCT FROM 'false' THEN
        lines := snakes._open_layer(streams, NULL, NOT dry_run);
        PERFORM snakes._require_type('layer ' || lines.name, lines.geometry_type, 'LINESTRING'),
                snakes._require_same_srid('layer ' || lines.name, lines.srid, 'layer ' || polygons.name, polygons.srid);
        streams_run := snakes._begin_run('follow_banks', lines, dry_run, lidar.name, 'stream', search_radius);
        options := options || jsonb_build_object('streams_run', streams_run.run_id);
    END IF;
    run := snakes._begin_run('adapt_rivers', polygons, dry_run, lidar.name, 'river', search_radius, options);
    IF NOT dry_run THEN
        PERFORM snakes._try_add_columns(layer, snakes._missing_qa_columns(layer), 'snakes.prepare_layer');
    END IF;

    skipped := snakes._stage_rivers(run, polygons, snakes._checked_area(area, polygons), ids::text[], streams_run, lines);
    IF streams_run.run_id IS NOT NULL THEN
        PERFORM snakes._write_changes(streams_run, lines);
        PERFORM snakes._end_run(streams_run, 0);
    END IF;
    PERFORM snakes._write_changes(run, polygons);
    RETURN snakes._end_run(run, skipped);
END $$;
COMMENT ON FUNCTION @extschema@.adapt_rivers IS
'Moves the banks of river polygons onto the shores in a survey, in place, keeping every shared border, and fills the qa_*
columns. Lines of the layer `streams` that end on a bank follow it; for a layer named rivers, that is by default the
table streams beside it. The other arguments are those of adapt_network.';
