-- Adapting a whole map. Its roads, its streams and each table of its waters have runs of their own, which are parts of
-- the map's run. Each block of that run stands for a block of a part, and all parts are written together.

CREATE OR REPLACE FUNCTION snakes._require_map(lines regclass[], followers regclass[]) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('layer', l), snakes._relation_name(l) FROM unnest(lines || followers) l;
    IF lines = '{}' THEN
        PERFORM snakes._fail('22023', 'a map needs roads, streams or rivers', 'All three are empty.',
            'Name their tables, as in roads => ''{streets,tracks}''.');
    END IF;
    PERFORM snakes._fail('22023', 'a map must name each table once',
        format('It has %s more than once.', snakes._relation_name(t)),
        'Give each table one role, and no partition or child together with its parent.')
    FROM unnest(lines || followers) l, unnest(snakes._table_tree(l)) t GROUP BY t HAVING count(*) > 1;
END $$;
COMMENT ON FUNCTION snakes._require_map IS 'Refuses a map without lines, or with a table in two roles.';

CREATE OR REPLACE FUNCTION snakes._link_map(run snakes.runs, tables regclass[], kinds text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- Metres from the nearest line at which the error that the lines share has faded. Few places of a map lie so far off.
    reach CONSTANT double precision := 500;
    min_trust CONSTANT double precision := 0.5;
BEGIN
    PERFORM snakes._register_layer(t) FROM unnest(tables) t;
    INSERT INTO snakes._links (run_id, leader_id, layer_id, kind, since_run, reach, min_trust)
    SELECT run.run_id, snakes._layer_id(leader.t), snakes._layer_id(other.t), other.kind, 0, reach, min_trust
    FROM unnest(tables, kinds) leader (t, kind), unnest(tables, kinds) other (t, kind) WHERE leader.kind IS NOT NULL;
    PERFORM snakes._fail('42501', format('role %I cannot add %s to the map of %s', current_user, snakes._relation_name(o),
                                         snakes._relation_name(l)),
        'Whoever moves those lines would fire its triggers, and the two tables have different owners.',
        'Have the owner of the lines, or a superuser, call adapt_map once.')
    FROM snakes._links k, snakes._linked_table(k.leader_id) l, snakes._linked_table(k.layer_id) o
    WHERE k.run_id = run.run_id AND NOT run.dry_run AND NOT snakes._may_link(l, o)
      AND NOT EXISTS (SELECT FROM snakes._links_of(ARRAY[k.leader_id]) e WHERE e.layer_id = k.layer_id);
END $$;
COMMENT ON FUNCTION snakes._link_map IS 'Gives a run its map, which counts for others once the run is done. A follower has no kind.';

CREATE OR REPLACE FUNCTION snakes._options_for(kind text, options jsonb, kinds text[]) RETURNS jsonb
LANGUAGE sql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    -- An option that none of the map's kinds takes is passed on, to be refused with its reason.
    SELECT coalesce(jsonb_object_agg(o.key, o.value), '{}') FROM jsonb_each(options) o, LATERAL (
        SELECT array_agg(k) FROM unnest(kinds) k
        WHERE NOT EXISTS (SELECT FROM snakes._solver_refusal(k, 30, jsonb_build_object(o.key, o.value)))) t (takers)
    WHERE takers IS NULL OR kind = ANY (takers)
$$;
COMMENT ON FUNCTION snakes._options_for IS 'Those options of a map that one of its kinds takes.';

CREATE OR REPLACE FUNCTION snakes._plan_map(
    roads regclass[], streams regclass[], rivers regclass[], followers regclass[], survey text, area geometry, ids text[],
    search_radius double precision, dry_run boolean, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    lines CONSTANT regclass[] := ARRAY(SELECT unnest(roads) UNION ALL SELECT unnest(streams) UNION ALL SELECT unnest(rivers));
    kinds CONSTANT text[] := ARRAY(
        SELECT v.kind FROM (VALUES (1, 'road', roads), (2, 'stream', streams), (3, 'river', rivers)) v (n, kind, tables),
                           unnest(v.tables) ORDER BY v.n);
    lidar snakes.surveys;
    run snakes.runs;
BEGIN
    SELECT ARRAY(SELECT unnest(roads)), ARRAY(SELECT unnest(streams)), ARRAY(SELECT unnest(followers))
    INTO roads, streams, followers;
    PERFORM snakes._require('dry_run', dry_run), snakes._require_map(lines, followers);
    options := snakes._checked_options(options);
    lidar := snakes._survey_for('the map', NULL, survey);
    PERFORM snakes._lock_layer(l) FROM unnest(lines) l WHERE NOT dry_run AND has_any_column_privilege(l, 'UPDATE') ORDER BY l;
    PERFORM snakes._refuse_topology(l.relation), snakes._require_whole_network(l)
    FROM unnest(followers) f, snakes._open_layer(f, NULL, NOT dry_run, lidar.srid) l WHERE NOT dry_run;
    run := snakes._begin_run('adapt_map', snakes._open_layer(lines[1], snakes._option(options, 'geometry_column'), NOT dry_run,
                                                             lidar.srid), dry_run, lidar.name, NULL, search_radius, options);
    PERFORM snakes._link_map(run, lines || followers, kinds);
    PERFORM snakes._plan_networks(v.tables, lidar.name, v.kind, area, ids, search_radius, dry_run,
                                  snakes._options_for(v.kind, options, kinds), part_of => run.run_id)
    FROM (VALUES ('road', roads), ('stream', streams)) v (kind, tables) WHERE v.tables <> '{}';
    PERFORM snakes._plan_rivers(r, lidar.name, area, ids, coalesce(search_radius, 30), dry_run,
                                snakes._options_for('river', options, kinds), NULL, run.run_id)
    FROM unnest(rivers) r;
    PERFORM snakes._warn_of_no_selection(snakes._run_layer(run), area, ids) WHERE NOT EXISTS (
        SELECT FROM snakes._network_runs(run) r JOIN snakes._features f USING (run_id) WHERE snakes._is_selected(f.role));

    -- The banks that are found help to place the lines around them.
    WITH parts AS MATERIALIZED (
        SELECT row_number() OVER (ORDER BY r.kind <> 'river', b.run_id, b.block)::integer AS number, r.kind, b.*
        FROM snakes._network_runs(run) r JOIN snakes._blocks b USING (run_id)
    )
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent, length, input, waits_for)
    SELECT run.run_id, p.number, '{}', p.owned, p.extent, p.length, json_build_array(p.run_id, p.block),
           ARRAY(SELECT o.number FROM parts o WHERE o.kind = 'river' AND p.kind <> 'river' AND o.extent && p.extent)
    FROM parts p;
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_map IS 'Checks the arguments of adapt_map, begins its runs and plans their blocks.';

CREATE OR REPLACE FUNCTION snakes._part_block(map_run bigint, map_block integer, OUT run_id bigint, OUT block integer)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT (b.input ->> 0)::bigint, (b.input ->> 1)::integer FROM snakes._blocks b WHERE (b.run_id, b.block) = (map_run, map_block)
$$;
COMMENT ON FUNCTION snakes._part_block IS 'The block that one of a map stands for.';

CREATE OR REPLACE FUNCTION snakes._join_followers(run snakes.runs) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    leaders CONSTANT integer[] := ARRAY(SELECT DISTINCT k.leader_id FROM snakes._links k WHERE k.run_id = run.run_id);
    lines CONSTANT snakes._layer[] := snakes._open_linked(leaders, run.srid, true);
    link CONSTANT snakes._links := (SELECT k FROM snakes._links k WHERE k.run_id = run.run_id LIMIT 1);
    alike record;
    runs snakes.runs[];
BEGIN
    -- Layers with the same past are carried together. One that was drawn on lines that were adapted earlier keeps those moves.
    FOR alike IN
        SELECT p.leaders, p.since, array_agg(l ORDER BY l.relation) AS layers
        FROM unnest(snakes._open_linked(ARRAY(
                 SELECT k.layer_id FROM snakes._links k
                 WHERE k.run_id = run.run_id AND k.kind IS NULL AND NOT snakes._is_in_step(k.layer_id, leaders, run.run_id)),
                 run.srid, run.dry_run)) l,
             LATERAL (SELECT ARRAY(SELECT DISTINCT unnest(leaders || array_agg(f.leader_id)) ORDER BY 1),
                             coalesce(min(f.since_run), snakes._fitting_run(l, lines, ARRAY[0, run.run_id]))
                      FROM snakes._followed(snakes._layer_id(l.relation)) f) p (leaders, since)
        GROUP BY 1, 2 ORDER BY 1, 2
    LOOP
        runs := ARRAY(
            SELECT snakes._begin_run('follow_lines', l, run.dry_run, run.survey, part_of => run.run_id, options => jsonb_strip_nulls(
                jsonb_build_object('reach', link.reach, 'min_trust', link.min_trust, 'leaders', alike.leaders,
                                   'since', alike.since, 'block_size', run.options -> 'block_size')))
            FROM unnest(alike.layers) l);
        PERFORM snakes._plan_joining(runs[1], alike.layers, ARRAY(SELECT r.run_id FROM snakes._network_runs(run) r WHERE r.dry_run));
        PERFORM snakes._solve_blocks((runs[1]).run_id, false);
        PERFORM snakes._write_joined(runs, alike.layers);
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._join_followers IS 'Carries the followers of a map''s run that did not follow all its lines yet.';

CREATE OR REPLACE FUNCTION snakes._finish_map(run_id bigint) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET work_mem = '8MB' AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    part snakes.runs;
    settled record;
    runs snakes.runs[];
    layers snakes._layer[];
    skipped bigint[];
BEGIN
    FOR part IN
        SELECT * FROM snakes._network_runs(run) r WHERE NOT EXISTS (
            SELECT FROM snakes._network_runs(run) o WHERE o.options -> 'part_runs' @> to_jsonb(r.run_id))
    LOOP
        IF part.kind = 'river' THEN
            settled := snakes._settled_rivers(part.run_id);
        ELSE
            settled := snakes._settled_network(part.run_id);
        END IF;
        runs := runs || settled.runs;
        layers := layers || settled.layers;
        skipped := skipped || settled.skipped;
    END LOOP;
    PERFORM snakes._write_and_end(runs, layers, skipped);
    PERFORM snakes._join_followers(run);

    -- A map that is recorded already stays with the run that recorded it.
    DELETE FROM snakes._links k WHERE k.run_id = run.run_id AND (run.dry_run OR NOT EXISTS (
        SELECT n.leader_id, n.layer_id, n.kind FROM snakes._links n WHERE n.run_id = run.run_id
        EXCEPT SELECT e.leader_id, e.layer_id, e.kind FROM snakes._links_of(ARRAY(SELECT r.layer_id FROM unnest(runs) r)) e));
    DELETE FROM snakes._links k
    WHERE k.run_id = run.run_id AND NOT snakes._may_link(snakes._linked_table(k.leader_id), snakes._linked_table(k.layer_id));
    UPDATE snakes._links k SET is_live = true WHERE k.run_id = run.run_id;
    PERFORM snakes._close_run(run, sum(r.features), sum(r.moved), sum(r.flagged), 0) FROM snakes._network_runs(run) r;
    RETURN snakes._run_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_map IS 'Writes all solved lines of a map together, carries its followers, and records it.';

CREATE OR REPLACE FUNCTION snakes._verb_adapt_map() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('adapted', true, '_plan_map', NULL, '_finish_map', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_adapt_map IS 'The steps of adapt_map.';

CREATE OR REPLACE FUNCTION @extschema@.adapt_map(
    roads regclass[] DEFAULT '{}',
    streams regclass[] DEFAULT '{}',
    rivers regclass[] DEFAULT '{}',
    followers regclass[] DEFAULT '{}',
    survey text DEFAULT NULL,
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT NULL,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}'
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_map(snakes._solve_blocks(
        snakes._plan_map(roads, streams, rivers, followers, survey, area, ids::text[], search_radius, dry_run, options)));
END $$;
COMMENT ON FUNCTION @extschema@.adapt_map IS
'Adapts the roads, the streams and the rivers and lakes of a map together, and takes its followers along: any other layers
of points, lines or polygons. What lay on a line lies on it afterwards. The map is recorded, so that later runs, decisions
and reverts keep it together too. It returns the counts of the lines, and one run that snakes.revert_run undoes in all
tables. The other arguments are those of adapt_network, and each kind takes the options that it knows.';
