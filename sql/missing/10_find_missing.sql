-- Looking for the lines that a layer lacks. The ground is searched in squares of a fixed lattice, each with a margin and
-- by itself. A block is only a list of squares, so no result depends on the blocks.

CREATE OR REPLACE FUNCTION snakes._known_lines(run_id bigint, box double precision[])
RETURNS TABLE (wkb bytea, is_hidden boolean, is_rejected boolean)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
    SELECT ST_AsBinary(part.geom), k.is_hidden, k.is_rejected
    FROM snakes._run(run_id) run, ST_MakeEnvelope(box[1], box[2], box[3], box[4], run.srid) frame, LATERAL (
        SELECT m.geom, m.is_hidden, false FROM snakes._mapped_lines(snakes._run_layer(run), run.kind, frame) m
        UNION ALL
        SELECT snakes._as_read(d.geom, run.srid), false, true
        FROM snakes._missing_decisions d JOIN snakes.runs r USING (run_id)
        WHERE (r.layer_id, r.operation, r.state) = (run.layer_id, 'reject_missing', 'done')
          AND d.geom && ST_Transform(frame, 4326)
    ) k (geom, is_hidden, is_rejected), ST_Dump(ST_ClipByBox2D(ST_Force2D(k.geom), frame)) part
    WHERE ST_Length(part.geom) > 0 ORDER BY 1, 2, 3
$$;
COMMENT ON FUNCTION snakes._known_lines IS
'What a search must not offer in a box of left, bottom, right and top: the lines of its layer, and those turned down.';

CREATE OR REPLACE FUNCTION snakes._searched_area(area geometry, layer snakes._layer) RETURNS geometry
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    layer.stored_srid := coalesce(nullif(ST_SRID(area), 0), layer.stored_srid, layer.srid);
    area := snakes._checked_area(area, layer);
    layer.stored_srid := layer.srid;
    area := ST_Force2D(ST_CollectionExtract(snakes._checked_area(area, layer), 3));
    IF ST_IsEmpty(area) THEN
        PERFORM snakes._fail('22023', 'area covers no ground', 'It is empty, or has only points and lines.',
                             'Give a polygon, or leave it out to search the whole survey.');
    END IF;
    RETURN ST_UnaryUnion(area);
END $$;
COMMENT ON FUNCTION snakes._searched_area IS 'An area as a polygon in the system in which a layer is read.';

CREATE OR REPLACE FUNCTION snakes._plan_missing(
    layer regclass, survey text, kind text, area geometry, min_confidence double precision, options jsonb
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Metres: the side of a square, and the margin in which it sees how its lines go on.
    side CONSTANT double precision := 1024;
    margin CONSTANT double precision := 160;
    lidar snakes.surveys;
    lines snakes._layer;
    run snakes.runs;
    dtm snakes.survey_layers;
    blocks bigint;
BEGIN
    options := snakes._checked_options(options, 'find_missing');
    PERFORM snakes._check_call(kind, NULL, '{}'), snakes._require_between('min_confidence', min_confidence, 0.1, 1);
    lines := snakes._open_layer(layer, snakes._option(options, 'geometry_column'), true, (snakes._survey(survey)).srid);
    lidar := snakes._survey_for('layer ' || lines.name, lines.srid, survey);
    PERFORM snakes._require_type('layer ' || lines.name, lines.geometry_type, 'LINESTRING');
    -- An empty table may have no system.
    lines.srid := lidar.srid;
    lines.unit := snakes._unit(lidar.srid, 'the survey');
    area := snakes._searched_area(area, lines);
    run := snakes._begin_run('find_missing', lines, false, lidar.name, kind, NULL,
                             options || jsonb_build_object('min_confidence', min_confidence));
    INSERT INTO snakes._searches VALUES (run.run_id, area);

    SELECT * INTO dtm FROM snakes.survey_layers l WHERE l.survey = lidar.name AND l.content = 'dtm';
    EXECUTE format($q$
        INSERT INTO snakes._blocks (run_id, block, members, owned, extent, length, input)
        SELECT $1, row_number() OVER (ORDER BY floor(cy / $5), floor(cx / $5)), '{}', count(*),
               ST_SetSRID(ST_Extent(square)::geometry, $6), 1000 * count(*),
               json_agg(json_build_object('square', square::text,
                                          'box', ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)]) ORDER BY cy, cx)
        FROM (SELECT cx, cy, square, ST_Intersection(ST_SetSRID(ST_Extent(tile)::geometry, $6), ST_Expand(square, $3)) AS box
              FROM %1$s t, ST_Envelope(t.%2$I) tile, snakes._cells(tile, $2, $3),
                   ST_MakeEnvelope(cx * $2, cy * $2, (cx + 1) * $2, (cy + 1) * $2, $6) square
              WHERE $4 IS NULL OR (ST_ConvexHull(t.%2$I) && ST_Expand($4, $2 + $3) AND ST_Intersects(square, $4))
              GROUP BY cx, cy, square HAVING bool_or(ST_Intersects(tile, ST_Expand(square, -1)))) squares
        GROUP BY floor(cy / $5), floor(cx / $5)
    $q$, snakes._relation_name(snakes._survey_table(dtm)), dtm.column_name)
    USING run.run_id, side / lines.unit, margin / lines.unit, area,
          greatest(round(snakes._option(options, 'block_size')::double precision / side), 1), lidar.srid;
    GET DIAGNOSTICS blocks = ROW_COUNT;
    IF blocks = 0 THEN
        RAISE WARNING 'area lies outside survey %', lidar.name USING DETAIL = 'There is no ground to search.',
            HINT = 'Check its coordinate system. An area without an SRID counts as one in that of the layer.';
    END IF;
    RETURN run.run_id;
END $$;
COMMENT ON FUNCTION snakes._plan_missing IS 'Checks the arguments of find_missing, begins its run and plans the blocks.';

CREATE OR REPLACE FUNCTION snakes._joined_squares(run snakes.runs, unit double precision)
RETURNS TABLE (confidence double precision, geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    -- Each square keeps the parts of its lines that lie in it. Two squares agree on a line only nearly, so ends within
    -- 6 m of each other on a border are made one. A scrap under 20 m that the next square does not continue is dropped.
    WITH pieces AS MATERIALIZED (
        SELECT row_number() OVER (ORDER BY ST_AsBinary(part.geom)) AS n, l.confidence, part.geom, ST_Boundary(l.square) AS border
        FROM snakes._blocks b, json_to_recordset(b.output) l (geom geometry, confidence float8, square geometry),
             ST_Dump(CASE WHEN l.square ~ l.geom THEN ST_SetSRID(l.geom, run.srid)
                          ELSE ST_LineMerge(ST_CollectionExtract(ST_Intersection(ST_SetSRID(l.geom, run.srid), l.square), 2)) END) part
        WHERE b.run_id = run.run_id AND ST_Length(part.geom) > 0
    ), cut AS (
        SELECT n, vertex, tip, ST_ClusterDBSCAN(ST_Force2D(tip), 6 / unit, 1) OVER (ORDER BY n, vertex) AS seam
        FROM pieces, unnest('{1,-1}'::integer[]) vertex, ST_PointN(geom, vertex) tip WHERE ST_DWithin(tip, border, 0.001)
    ), seams AS (
        SELECT n, vertex, first_value(tip) OVER (PARTITION BY seam ORDER BY n, vertex) AS tip,
               count(*) OVER (PARTITION BY seam) = 1 AS is_loose
        FROM cut
    ), chains AS MATERIALIZED (
        SELECT n, ST_ClusterDBSCAN(ST_Collect(tip), 0, 1) OVER (ORDER BY n) AS chain, bool_or(is_loose) AS is_loose,
               (array_agg(tip) FILTER (WHERE vertex = 1))[1] AS first, (array_agg(tip) FILTER (WHERE vertex = -1))[1] AS last
        FROM seams GROUP BY n
    )
    SELECT confidence, geom FROM pieces p WHERE NOT EXISTS (SELECT FROM chains c WHERE c.n = p.n)
    UNION ALL
    SELECT sum(confidence * ST_Length(geom) ORDER BY n) / sum(ST_Length(geom) ORDER BY n),
           (ST_Dump(ST_LineMerge(ST_Collect(joined ORDER BY n) FILTER (WHERE ST_Length(joined) > 0)))).geom
    FROM pieces JOIN chains USING (n),
         ST_SetPoint(ST_SetPoint(geom, 0, coalesce(first, ST_StartPoint(geom))), -1, coalesce(last, ST_EndPoint(geom))) joined
    GROUP BY chain HAVING NOT bool_or(is_loose) OR sum(ST_Length(geom)) * unit > 20
$$;
COMMENT ON FUNCTION snakes._joined_squares IS 'The lines of a search, whole across the borders of its squares, with Z.';

CREATE OR REPLACE FUNCTION snakes._missing_summary(run_id bigint) RETURNS snakes.missing_summary
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT _missing_summary.run_id, count(*), round(coalesce(sum(m.length), 0)), snakes._seconds(snakes._run(_missing_summary.run_id))
    FROM snakes._missing m WHERE m.run_id = _missing_summary.run_id
$$;
COMMENT ON FUNCTION snakes._missing_summary IS 'What a run of find_missing found.';

CREATE OR REPLACE FUNCTION snakes._finish_missing(run_id bigint) RETURNS snakes.missing_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._solved_run(run_id);
    unit CONSTANT double precision := snakes._unit(run.srid, 'the survey');
    area CONSTANT geometry := (SELECT s.area FROM snakes._searches s WHERE s.run_id = run.run_id);
BEGIN
    INSERT INTO snakes._missing (missing_id, run_id, confidence, length, geom)
    SELECT nextval('snakes._place_ids'), run.run_id, f.* FROM (
        SELECT round(j.confidence::numeric, 3)::float8, round((ST_Length(part.geom) * unit)::numeric, 1)::float8, part.geom
        FROM snakes._joined_squares(run, unit) j,
             ST_Force2D(CASE WHEN ST_Z(ST_StartPoint(j.geom)) < ST_Z(ST_EndPoint(j.geom)) THEN ST_Reverse(j.geom)
                             ELSE j.geom END) downhill,
             ST_Dump(CASE WHEN area IS NULL OR ST_Covers(area, downhill) THEN downhill
                          ELSE ST_LineMerge(ST_CollectionExtract(ST_Intersection(downhill, area), 2), true) END) part
        WHERE ST_Length(part.geom) * unit > CASE WHEN part.geom = downhill THEN 0 ELSE 10 END
        ORDER BY 1 DESC, 2 DESC, ST_AsBinary(part.geom)) f;
    PERFORM snakes._close_run(run, (snakes._missing_summary(run_id)).found, 0, 0, 0);
    PERFORM snakes._reading_view(run, '_missing', 'snakes.missing_lines', format(
        'id, run_id, confidence, length, ST_Transform(geom, %s)::geometry(LineString, %1$s) AS geom', run.srid));
    RETURN snakes._missing_summary(run_id);
END $$;
COMMENT ON FUNCTION snakes._finish_missing IS 'Joins and stores the lines that the blocks found, and ends the run.';

CREATE OR REPLACE FUNCTION snakes._verb_find_missing() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('searched', false, '_plan_missing', NULL, '_finish_missing', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_find_missing IS 'The steps of find_missing.';

CREATE OR REPLACE FUNCTION @extschema@.find_missing(
    layer regclass,
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    min_confidence double precision DEFAULT 0.5,
    options jsonb DEFAULT '{}'
) RETURNS snakes.missing_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_missing(snakes._solve_blocks(
        snakes._plan_missing(layer, survey, kind, area, min_confidence, options)));
END $$;
COMMENT ON FUNCTION @extschema@.find_missing IS
'Looks for the roads or streams that a layer lacks, in the whole survey or within the polygon `area`. The layer may be
empty, and stays as it is. The lines of at least min_confidence go to snakes.missing_lines and <layer>_missing, and are
places of the kind `missing`.';
