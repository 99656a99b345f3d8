-- Finding the tables that join a layer although nobody has linked them. Their junctions are held like those of linked
-- tables. A table that repeats the layer's own lines, as a backup or land use does, is no neighbour.

CREATE OR REPLACE FUNCTION snakes._candidate_tables(layers snakes._layer[], dimensions integer[])
RETURNS TABLE (relation regclass, column_name name, srid integer)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
    WITH tables AS MATERIALIZED (
        SELECT DISTINCT ON (c.oid) c.oid, c.relname, c.relnamespace, a.attname, a.atttypmod
        FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
        WHERE a.atttypid IN (SELECT y.oid FROM pg_type y WHERE 'geometry'::regtype IN (y.oid, y.typbasetype))
          AND NOT a.attisdropped AND c.relkind IN ('r', 'p') AND NOT c.relispartition
              AND c.relnamespace <> 'snakes'::regnamespace
          AND (c.relpersistence <> 't'
               OR c.relnamespace = (SELECT l.relnamespace FROM pg_class l WHERE l.oid = (layers[1]).relation))
        ORDER BY c.oid, a.attname <> (layers[1]).geometry_column, a.attgenerated, a.attnum
    ), known AS MATERIALIZED (
        SELECT snakes._root_table(coalesce(snakes._base_table(t), t))::oid AS relation
        FROM unnest(layers) l, LATERAL (SELECT l.relation UNION SELECT snakes._network_tables(l.relation)
                                        UNION SELECT r.relation FROM snakes._rivers_of(l) r
                                        UNION SELECT unnest(l.map_tables)) n (t)
        WHERE EXISTS (SELECT FROM tables o WHERE o.oid <> (layers[1]).relation)
        UNION ALL
        -- A table that has followed by a rubber sheet is meant to follow again.
        SELECT l.layer FROM snakes.layers l JOIN snakes.runs r USING (layer_id) WHERE r.state = 'done' AND NOT r.dry_run
        GROUP BY l.layer HAVING bool_and(r.operation IN ('rubber_sheet', 'follow_lines'))
    )
    SELECT t.oid, t.attname, nullif(postgis_typmod_srid(t.atttypmod), 0)
    FROM tables t JOIN pg_namespace n ON n.oid = t.relnamespace, upper(postgis_typmod_type(t.atttypmod)) type
    WHERE t.oid <> (layers[1]).relation AND t.oid NOT IN (TABLE known)
      AND (type ~ '^GEOMETRY[ZM]*$' OR (1 = ANY (dimensions) AND type ~ 'STRING|COMPOUND|MULTICURVE')
                                    OR (2 = ANY (dimensions) AND type ~ 'POLYGON|MULTISURFACE'))
      AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(t.oid, 'SELECT')
      AND NOT EXISTS (SELECT FROM pg_inherits i WHERE i.inhrelid = t.oid)
      AND (n.nspname, t.relname) NOT IN (SELECT s.table_schema, s.table_name FROM snakes.survey_layers s)
      AND NOT EXISTS (SELECT FROM pg_description d WHERE (d.objoid, d.classoid, d.objsubid) = (t.oid, 'pg_class'::regclass, 0)
                                                     AND d.description LIKE 'Made by snakes.build_topology%')
    ORDER BY t.oid
$$;
COMMENT ON FUNCTION snakes._candidate_tables IS
'The readable tables that may hold shapes of some dimensions, and are not linked to the layers.';

CREATE OR REPLACE FUNCTION snakes._shapes_near(
    relation regclass, column_name name, stored_srid integer, layer snakes._layer, boxes geometry[], dimensions integer[]
) RETURNS geometry[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET lock_timeout = '200ms' AS $$
DECLARE
    other snakes._layer := layer;
    shapes geometry[];
BEGIN
    other.geometry_column := column_name;
    other.stored_srid := stored_srid;
    IF stored_srid IS NULL THEN
        EXECUTE format('SELECT nullif(ST_SRID(t.%1$I), 0) FROM %2$s t WHERE t.%1$I IS NOT NULL LIMIT 1', column_name, relation)
        INTO other.stored_srid;
    END IF;
    IF other.stored_srid IS NOT NULL THEN
        EXECUTE format($q$
            SELECT array_agg(geom) FROM (SELECT snakes._as_read(t.%1$I, $2) AS geom FROM %2$s t
                                         WHERE %3$s AND ST_Dimension(t.%1$I) = ANY ($3) OFFSET 0) near
            WHERE snakes._is_usable(geom, CASE ST_Dimension(geom) WHEN 2 THEN 'POLYGON' ELSE 'LINESTRING' END, $2, $4)
        $q$, column_name, relation, snakes._near_sql(other, '$1')) INTO shapes USING boxes, layer.srid, dimensions, layer.unit;
    END IF;
    -- The error gives the table's lock back, and keeps the variable.
    RAISE SQLSTATE 'SN001';
EXCEPTION
    -- The table may be gone by now, or lie in a system that has no place for the boxes.
    WHEN SQLSTATE 'SN001' OR undefined_table OR internal_error THEN
        RETURN shapes;
    WHEN lock_not_available THEN
        RAISE WARNING 'table % was not searched for junctions with layer %', relation, layer.name USING
            DETAIL = 'Another session has locked it against readers.',
            HINT = 'If the two are joined, record that with joined_to in snakes.configure_layer, and runs will wait for it.';
        RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._shapes_near IS
'The shapes of any table in some boxes, as a layer''s runs would read them; or NULL.';

CREATE OR REPLACE FUNCTION snakes._is_repeated(geom geometry, others geometry[], unit double precision)
RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    outline CONSTANT geometry := ST_Force2D(snakes._outline(geom));
    size CONSTANT double precision := ST_Length(ST_BoundingDiagonal(outline, true));
    -- Another version of a feature lies this close to it. A line that only joins it leads farther away.
    reach CONSTANT double precision := least(60 / unit, 0.3 * size);
    near CONSTANT geometry[] := ARRAY(SELECT ST_Force2D(snakes._outline(o)) FROM unnest(others) o
                                      WHERE o && ST_Expand(geom, reach));
    around CONSTANT geometry := ST_Collect(near);
    -- Where two versions of a map meet exactly, each feature meets its own twin. A street with a pavement beside it does not.
    must_touch CONSTANT boolean := ST_DWithin(ST_Points(outline), ST_Points(around), 1e-6)
                                   OR ST_DWithin(ST_Boundary(outline), around, 1e-6)
                                   OR EXISTS (SELECT FROM unnest(near) o WHERE ST_DWithin(ST_Boundary(o), outline, 1e-6));
BEGIN
    RETURN size > 0 AND around IS NOT NULL AND (
        (SELECT avg(ST_DWithin(p.geom, around, least(1 / unit, size / 20))::integer) > 0.5
         FROM ST_Dump(ST_LineInterpolatePoints(ST_GeometryN(outline, 1), 0.105)) p)
        OR EXISTS (
            SELECT FROM unnest(near) o
            WHERE CASE WHEN ST_Expand(o, reach) ~ outline AND ST_Expand(outline, reach) ~ o
                       THEN ST_HausdorffDistance(o, outline) <= reach
                            AND (NOT must_touch OR ST_DWithin(ST_Points(o), ST_Points(outline), 1e-6)) END)) IS TRUE;
END $$;
COMMENT ON FUNCTION snakes._is_repeated IS
'Whether other shapes run along most of a feature, or one of them is another version of it.';

CREATE OR REPLACE FUNCTION snakes._repeated_share(ones geometry[], others geometry[], unit double precision)
RETURNS numeric
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT avg(snakes._is_repeated(g, others, unit)::integer)
    FROM (SELECT g FROM unnest(ones) g ORDER BY ST_Length(g) + ST_Perimeter(g) DESC, g LIMIT 15) longest
$$;
COMMENT ON FUNCTION snakes._repeated_share IS 'The share of the longest of some features that others repeat.';

CREATE OR REPLACE FUNCTION snakes._is_same_water(one geometry, other geometry, lidar snakes.surveys, unit double precision)
RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- Metres: how far from their border two polygons are compared, and by how much their levels may differ.
    reach CONSTANT double precision := 50;
    step CONSTANT double precision := 0.25;
    samples CONSTANT integer := 25;
    around CONSTANT geometry := ST_Buffer(ST_ClosestPoint(ST_Boundary(one), ST_PointOnSurface(other)), reach / unit, 4);
    levels double precision[];
BEGIN
    -- Water returns few points, so one without a level is water too.
    levels := ARRAY(
        SELECT (SELECT CASE WHEN count(*) > samples / 2 THEN percentile_cont(0.5) WITHIN GROUP (ORDER BY h.height) END
                FROM snakes._cell_heights(lidar.name, ARRAY(
                    SELECT ST_SetSRID(p.geom, 0) FROM ST_Dump(ST_GeneratePoints(ST_CollectionExtract(
                        ST_Intersection(ST_MakeValid(ST_Force2D(g)), around), 3), samples, 1)) p)) h)
        FROM unnest(ARRAY[one, other]) g);
    RETURN levels[2] IS NULL OR (abs(levels[1] - levels[2]) * lidar.z_unit <= step) IS TRUE;
END $$;
COMMENT ON FUNCTION snakes._is_same_water IS 'Whether the lidar shows the polygon beside a water at the level of that water.';

CREATE OR REPLACE FUNCTION snakes._joins(
    own geometry[], shapes geometry[], tolerance double precision, lidar snakes.surveys, unit double precision
) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    met record;
BEGIN
    IF snakes._repeated_share(own, shapes, unit) > 0.5 THEN
        RETURN false;
    END IF;
    SELECT bool_or(m.gap <= 1e-6) AS is_exact, count(*) FILTER (WHERE m.gap <= tolerance) AS near,
           count(*) FILTER (WHERE m.gap > tolerance) AS farther,
           array_agg(DISTINCT m.one) FILTER (WHERE m.gap <= tolerance) AS ones,
           array_agg(DISTINCT m.other) FILTER (WHERE m.gap <= tolerance) AS others,
           min(ARRAY[m.one, m.other]) FILTER (WHERE m.gap <= tolerance) AS pair
    INTO met FROM snakes._meetings(own, shapes, 10 * tolerance, unit) m;
    -- Near misses may be chance, as with contour lines. Then more ends lie a little farther off, or more lines just cross.
    RETURN CASE WHEN met.is_exact THEN true WHEN met.near > met.farther THEN met.near > (
               SELECT count(*) FROM snakes._pairs_within(ARRAY(SELECT snakes._outline(g) FROM unnest(own) g),
                                                         ARRAY(SELECT snakes._outline(g) FROM unnest(shapes) g), 0, unit) p
               WHERE p.one <> ALL (met.ones) OR p.other <> ALL (met.others)) END IS TRUE
       AND snakes._repeated_share(ARRAY(SELECT g FROM unnest(own) WITH ORDINALITY o (g, n)
                                        WHERE n IN (SELECT unnest(met.ones))),
                                  shapes, unit) <= 0.5
       AND snakes._repeated_share(ARRAY(SELECT g FROM unnest(shapes) WITH ORDINALITY o (g, n)
                                        WHERE n IN (SELECT unnest(met.others))),
                                  own, unit) <= 0.5
       AND (ST_Dimension(own[met.pair[1]]) + ST_Dimension(shapes[met.pair[2]]) < 4 OR lidar.name IS NULL
            OR snakes._is_same_water(own[met.pair[1]], shapes[met.pair[2]], lidar, unit));
END $$;
COMMENT ON FUNCTION snakes._joins IS
'Whether the shapes of another table join some features: not by chance, not as a copy, and not as the land beside a water.';

CREATE OR REPLACE FUNCTION snakes._with_found_tables(layers snakes._layer[], own geometry[], run snakes.runs)
RETURNS snakes._layer[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- A table with more shapes nearby is judged at once. The smaller ones are first tried all together.
    few CONSTANT integer := 50;
    -- Metres.
    neighbourhood CONSTANT double precision := 500;
    first CONSTANT snakes._layer := layers[1];
    tolerance CONSTANT double precision := snakes._option(run.options, 'snap_tolerance')::double precision / first.unit + 1e-6;
    dimensions CONSTANT integer[] := ST_Dimension(own[1]) || CASE
        WHEN run.kind = 'stream' THEN ARRAY[2]
        WHEN ST_Dimension(own[1]) = 2 AND snakes._option(run.options, 'follow_streams')::boolean THEN ARRAY[1] END;
    boxes geometry[];
    lidar snakes.surveys;
    candidate record;
    shapes geometry[];
    small geometry[];
    owners regclass[];
    joined regclass[] := '{}'::regclass[];
    layer snakes._layer;
BEGIN
    FOR n IN 1..cardinality(layers) LOOP
        layer := layers[n];
        layer.map_tables := snakes._map_tables(layer.relation, CASE run.state WHEN 'running' THEN run.part_of END);
        layers[n] := layer;
    END LOOP;
    IF own[1] IS NULL OR (snakes._settings(first.relation)).joined_to = '{}' THEN
        RETURN layers;
    END IF;
    lidar := (SELECT s FROM snakes.surveys s JOIN snakes.survey_layers l ON (l.survey, l.content) = (s.name, 'dtm')
              WHERE s.name = run.survey AND s.srid = first.srid
                AND has_table_privilege(to_regclass(format('%I.%I', l.table_schema, l.table_name)), 'SELECT')
                AND ST_Dimension(own[1]) = 2);
    FOR candidate IN SELECT * FROM snakes._candidate_tables(layers, dimensions) LOOP
        IF boxes IS NULL THEN
            boxes := snakes._few_boxes(ARRAY(SELECT ST_Expand(ST_Envelope(g), 10 * tolerance) FROM unnest(own) g));
        END IF;
        shapes := snakes._shapes_near(candidate.relation, candidate.column_name, candidate.srid, first, boxes, dimensions);
        IF cardinality(shapes) <= few THEN
            small := small || shapes;
            owners := owners || array_fill(candidate.relation, ARRAY[cardinality(shapes)]);
        ELSIF shapes IS NOT NULL AND snakes._joins(own, shapes, tolerance, lidar, first.unit) THEN
            joined := joined || candidate.relation;
        END IF;
    END LOOP;
    IF small IS NOT NULL THEN
        joined := joined || ARRAY(
            SELECT s.owner FROM unnest(owners, small) s (owner, geom)
            WHERE s.owner IN (SELECT owners[m.other] FROM snakes._meetings(own, small, tolerance, first.unit) m)
            GROUP BY s.owner HAVING snakes._joins(own, array_agg(s.geom), tolerance, lidar, first.unit));
    END IF;
    IF joined <> '{}' AND cardinality(own) <= few THEN
        -- A few features may mislead, so the tables are judged again by a wider neighbourhood.
        boxes := ARRAY(SELECT ST_Expand(ST_Envelope(g), neighbourhood / first.unit) FROM unnest(own) g);
        own := ARRAY(SELECT r.geom FROM snakes._rows_near(first, boxes) r
                     WHERE ST_Dimension(r.geom) = dimensions[1] AND GeometryType(r.geom) !~ 'COLLECTION');
        boxes := snakes._few_boxes(ARRAY(SELECT ST_Expand(ST_Envelope(g), 10 * tolerance) FROM unnest(own) g));
        joined := ARRAY(
            SELECT c.relation FROM snakes._candidate_tables(layers, dimensions) c
            WHERE CASE WHEN c.relation = ANY (joined) THEN snakes._joins(
                own, snakes._shapes_near(c.relation, c.column_name, c.srid, first, boxes, dimensions), tolerance, lidar,
                    first.unit) END);
    END IF;
    FOR n IN 1..cardinality(layers) LOOP
        layer := layers[n];
        layer.found_tables := joined;
        layers[n] := layer;
    END LOOP;
    RETURN layers;
END $$;
COMMENT ON FUNCTION snakes._with_found_tables IS
'Some layers, with the unlinked tables that join these features of theirs. The run gives the kind, the survey and the options.';

CREATE OR REPLACE FUNCTION snakes._last_adaptation(layer snakes._layer) RETURNS snakes.runs
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
BEGIN
    RETURN (SELECT r FROM snakes.runs r
            WHERE r.layer_id = of_layer AND r.operation IN ('adapt_network', 'adapt_rivers', 'follow_banks') AND NOT r.dry_run
            ORDER BY r.operation = 'follow_banks', r.run_id DESC LIMIT 1);
END $$;
COMMENT ON FUNCTION snakes._last_adaptation IS
'The last run that adapted a layer, or else in which it followed rivers; or NULL.';

CREATE OR REPLACE FUNCTION snakes._across_banks(layers snakes._layer[], kind text, boxes geometry[])
RETURNS TABLE (relation regclass, geom geometry)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT l.relation, r.geom
    FROM (SELECT * FROM snakes._rivers_of(layers[1]) r
          WHERE kind = 'stream' AND (r.relation = ANY ((layers[1]).map_tables)) IS NOT TRUE
          UNION ALL
          SELECT * FROM snakes._joined_layers(layers) j
          WHERE kind IN ('stream', 'river') AND (layers[1]).found_tables <> '{}'
              AND j.relation = ANY ((layers[1]).found_tables)) l,
         snakes._rows_near(l, boxes) r
    WHERE l.key IS NOT NULL AND ST_Dimension(r.geom) = CASE kind WHEN 'stream' THEN 2 ELSE 1 END
      AND GeometryType(r.geom) !~ 'COLLECTION'
$$;
COMMENT ON FUNCTION snakes._across_banks IS
'In some boxes: for streams the waters that they may end on, and for rivers the lines of unlinked tables that may end on them.';

CREATE OR REPLACE FUNCTION snakes._mouths(own geometry[], others geometry[], tolerance double precision, unit double precision)
RETURNS SETOF geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ST_MakeLine(place, place) FROM (
        SELECT ST_Force2D(e.place) FROM snakes._ends_near(own, others, tolerance, unit) e WHERE others <> '{}'
        UNION SELECT ST_Force2D(e.place) FROM snakes._ends_near(others, own, tolerance, unit) e
        WHERE others <> '{}') met (place)
    ORDER BY ST_X(place), ST_Y(place)
$$;
COMMENT ON FUNCTION snakes._mouths IS
'Where lines end on waters. Each is a line without length, which holds a junction and is nothing else to the solver.';
