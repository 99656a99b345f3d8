-- Finding the bridges of a layer of roads.

SELECT snakes._guard_readings('snakes._bridges');

CREATE OR REPLACE VIEW snakes.bridges WITH (security_invoker = true) AS
SELECT b.bridge_id AS id, r.layer_id, b.run_id, b.origin, b.deck IS NOT NULL AS is_found, b.length, b.width, b.azimuth,
       b.height, b.clearance, b.correlation, b.surface, b.mapped, b.deck
FROM snakes._bridges b JOIN snakes.runs r USING (run_id)
WHERE r.run_id IN (SELECT max(s.run_id) FROM snakes.runs s
                   WHERE s.operation = 'find_bridges' AND s.state = 'done' AND NOT s.dry_run GROUP BY s.layer_id);
COMMENT ON VIEW snakes.bridges IS
'The bridges that the last search of each layer found, and the candidates at which it found none. `mapped` is the place
of the candidate, and `deck` the rectangle found. Lengths are metres, and the azimuth is in degrees.';
COMMENT ON COLUMN snakes.bridges.origin IS 'structure, on_bridge or crossing.';
COMMENT ON COLUMN snakes.bridges.length IS 'Over the valley.';
COMMENT ON COLUMN snakes.bridges.width IS 'Between the edges of the deck.';
COMMENT ON COLUMN snakes.bridges.azimuth IS 'Clockwise from north, and below 180.';
COMMENT ON COLUMN snakes.bridges.height IS 'Of the deck.';
COMMENT ON COLUMN snakes.bridges.clearance IS
'Down to the ground beside the deck. Water without echoes is taken to lie 1 m below its lowest bank.';
COMMENT ON COLUMN snakes.bridges.correlation IS 'With the template, from 0.6 to 1.';
COMMENT ON COLUMN snakes.bridges.surface IS 'dtm, or dsm if the terrain model leaves the deck out.';
GRANT SELECT ON snakes.bridges TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._survey_bridges(survey text, box double precision[])
RETURNS TABLE (x double precision, y double precision, extent double precision)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    entry CONSTANT snakes.survey_layers := (
        SELECT l FROM snakes.survey_layers l WHERE l.survey = _survey_bridges.survey AND l.content = 'bridges');
    structures snakes._layer;
BEGIN
    IF entry IS NULL THEN
        RETURN;
    END IF;
    structures := snakes._describe_table(snakes._survey_table(entry), entry.column_name, (snakes._survey(survey)).srid);
    -- The structures of load-atkis also hold tunnels, culverts and weirs.
    RETURN QUERY EXECUTE format($q$
        SELECT ST_X(ST_Centroid(g)), ST_Y(ST_Centroid(g)), ST_Length(ST_BoundingDiagonal(g))
        FROM %1$s t, ST_CurveToLine(t.%2$I) g
        WHERE t.%2$I && $1 AND %3$s AND %4$s AND snakes._is_sound(g, $2) ORDER BY 1, 2
    $q$, structures.name, structures.geometry_column, structures.alive,
        CASE WHEN snakes._column_type(structures.relation, 'kind') IS NOT NULL
              AND snakes._column_type(structures.relation, 'code') IS NOT NULL THEN $q$t.kind::text = 'bridge'$q$
             WHEN snakes._column_type(structures.relation, 'bauwerksfunktion') IS NOT NULL
             THEN $q$t.bauwerksfunktion::text BETWEEN '1800' AND '1830'$q$ ELSE 'true' END)
    USING ST_MakeEnvelope(box[1], box[2], box[3], box[4]), structures.unit;
END $$;
COMMENT ON FUNCTION snakes._survey_bridges IS
'The middle and size of each mapped bridge of a survey in a box, given as left, bottom, right and top.';

CREATE OR REPLACE FUNCTION snakes._block_crossings(run_id bigint, block integer, crossing regclass)
RETURNS TABLE (x double precision, y double precision, extent double precision)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    other CONSTANT snakes._layer := snakes._describe_table(crossing, NULL, (snakes._run(run_id)).srid);
BEGIN
    RETURN QUERY EXECUTE format($q$
        WITH others AS MATERIALIZED (
            SELECT ST_MakeValid(%2$s) AS geom FROM %1$s t
            WHERE %5$s AND %3$s AND NOT (%4$s) AND snakes._is_sound(%2$s, $4))
        SELECT DISTINCT ST_X(ST_Centroid(d.geom)), ST_Y(ST_Centroid(d.geom)), ST_Length(d.geom)
        FROM snakes._block_members($1, $2) f JOIN others o ON ST_Intersects(f.geom, o.geom),
             ST_Dump(ST_Intersection(f.geom, o.geom)) d
        WHERE f.block = $2 AND NOT f.underground AND NOT ST_IsEmpty(d.geom) ORDER BY 1, 2
    $q$, other.name, other.geom, other.alive, snakes._structure_sql(other, 'underground'),
        snakes._near_sql(other, 'ARRAY[$3]'))
    USING run_id, block,
        (SELECT b.extent FROM snakes._blocks b WHERE (b.run_id, b.block) = (_block_crossings.run_id, _block_crossings.block)),
        other.unit;
END $$;
COMMENT ON FUNCTION snakes._block_crossings IS 'Where the roads of a block cross another layer, both above ground.';

CREATE OR REPLACE FUNCTION snakes._store_bridges(run_id bigint, results json) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_seqscan = off AS $$
    INSERT INTO snakes._bridges (run_id, origin, mapped, deck, length, width, azimuth, height, clearance, correlation, surface)
    SELECT run.run_id, r.origin, ST_SetSRID(r.mapped, s.srid), ST_SetSRID(r.deck, s.srid), r.length, r.width, r.azimuth,
           r.height, r.clearance, r.correlation, r.surface
    FROM json_populate_recordset(NULL::snakes._bridges, results) r, snakes._run(_store_bridges.run_id) run,
         snakes._survey(run.survey) s
    WHERE NOT EXISTS (SELECT FROM snakes._bridges b
                      WHERE b.run_id = run.run_id AND ST_Intersects(b.deck, ST_SetSRID(ST_Centroid(r.deck), s.srid)))
$$;
COMMENT ON FUNCTION snakes._store_bridges IS 'Stores the results of a block, but no bridge that another block found.';

CREATE OR REPLACE FUNCTION snakes._plan_bridges(
    layer regclass, survey text, crossing regclass, search_radius double precision, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._begin_reading('find_bridges', layer, survey, NULL, NULL,
        snakes._require_between('search_radius', search_radius, 1, 100), options,
        jsonb_strip_nulls(jsonb_build_object('crossing', crossing::text)));
BEGIN
    IF crossing = layer THEN
        PERFORM snakes._fail('22023', 'crossing is the layer itself', 'Its own crossings are always candidates.',
            'Give a layer of streams, rivers or railways, or leave the argument out.');
    ELSIF crossing IS NOT NULL THEN
        PERFORM snakes._describe_table(crossing, NULL, run.srid);
    END IF;
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_bridges IS 'Checks the arguments of find_bridges, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._bridge_summary(run_id bigint) RETURNS snakes.bridge_summary
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT _bridge_summary.run_id, count(b.deck), count(*) - count(b.deck), snakes._seconds(snakes._run(_bridge_summary.run_id))
    FROM snakes._bridges b WHERE b.run_id = _bridge_summary.run_id
$$;
COMMENT ON FUNCTION snakes._bridge_summary IS 'What a run of find_bridges found.';

CREATE OR REPLACE FUNCTION snakes._finish_bridges(run_id bigint) RETURNS snakes.bridge_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    crs CONSTANT integer := (snakes._survey(run.survey)).srid;
    figures CONSTANT text := 'id, origin, length, width, azimuth, height, clearance, correlation, surface';
BEGIN
    PERFORM snakes._store_bridges(b.run_id, b.output) FROM snakes._blocks b WHERE b.run_id = run.run_id ORDER BY b.block;
    PERFORM snakes._close_run(run, coalesce(sum(b.owned), 0), 0, 0, 0) FROM snakes._blocks b WHERE b.run_id = run.run_id;
    PERFORM snakes._reading_view(run, '_bridges', 'snakes.bridges',
                                 format('%s, deck::geometry(Polygon, %s) AS geom', figures, crs), 'is_found'),
            snakes._reading_view(run, '_bridges_not_found', 'snakes.bridges',
                                 format('id, origin, mapped::geometry(Point, %s) AS geom', crs), 'NOT is_found');
    RETURN snakes._bridge_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_bridges IS 'Stores the bridges that the blocks found, and ends the run.';

CREATE OR REPLACE FUNCTION snakes._verb_find_bridges() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('searched along', false, '_plan_bridges', NULL, '_finish_bridges', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_find_bridges IS 'The steps of find_bridges.';

CREATE OR REPLACE FUNCTION snakes.find_bridges(
    layer regclass,
    survey text DEFAULT NULL,
    crossing regclass DEFAULT NULL,
    search_radius double precision DEFAULT 30,
    options jsonb DEFAULT '{}'
) RETURNS snakes.bridge_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_bridges(snakes._solve_blocks(
        snakes._plan_bridges(layer, survey, crossing, search_radius, options)));
END $$;
COMMENT ON FUNCTION snakes.find_bridges IS
'Looks in the lidar for the bridges of a layer of roads: at the bridges of the survey, on features that are on_bridge,
where its lines cross without a junction, and where they cross the layer `crossing`. The results are in the views
<layer>_bridges and <layer>_bridges_not_found. The layer stays as it is.';
