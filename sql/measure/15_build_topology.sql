-- Edge and vertex tables for pgRouting.

CREATE OR REPLACE FUNCTION snakes._edges(geoms geometry[], tolerance double precision)
RETURNS TABLE (feature integer, source bigint, target bigint, geom geometry)
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH points AS (
        SELECT p.feature, p.part, d.path[1] - 1::double precision AS "position", ST_X(d.geom) AS x, ST_Y(d.geom) AS y,
               d.path[1] IN (1, ST_NPoints(p.geom)) AS is_end
        FROM snakes._parts(geoms) p, ST_DumpPoints(p.geom) d
    ), ties AS (
        -- The vertex lies on a line that passes through, so that only loose ends move to it.
        SELECT t.feature, t.part, t."position", first_value(t.x) OVER w AS x, first_value(t.y) OVER w AS y
        FROM snakes._ties(geoms, tolerance) t WINDOW w AS (PARTITION BY t.junction ORDER BY t.is_end, t.x, t.y)
    ), stops AS (
        SELECT feature, part, "position", coalesce(t.x, p.x) AS x, coalesce(t.y, p.y) AS y,
               t.x IS NOT NULL OR p.is_end AS is_cut
        FROM points p FULL JOIN ties t USING (feature, part, "position")
    ), numbered AS (
        SELECT *, count(*) FILTER (WHERE is_cut) OVER (PARTITION BY feature, part ORDER BY "position") AS piece,
               CASE WHEN is_cut THEN dense_rank() OVER (ORDER BY NOT is_cut, x, y) END AS vertex
        FROM stops
    )
    SELECT feature, max(vertex) FILTER (WHERE back = 0), max(vertex) FILTER (WHERE back = 1),
           ST_MakeLine(ST_MakePoint(x, y) ORDER BY "position")
    FROM (SELECT *, generate_series(0, is_cut::integer) AS back FROM numbered) shared
    GROUP BY feature, part, piece - back
    HAVING count(vertex) = 2
    ORDER BY feature, part, piece - back
$$;
COMMENT ON FUNCTION snakes._edges IS 'Lines cut at their junctions, with the numbers of the vertices at both ends.';

CREATE OR REPLACE FUNCTION snakes._topology_table(layer snakes._layer, suffix text, definition text) RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    mark CONSTANT text := 'Made by snakes.build_topology, which overwrites it.';
    bare text;
    qualified text;
    operator regrole;
BEGIN
    SELECT c.relname || suffix, format('%s.%I', c.relnamespace::regnamespace, c.relname || suffix) INTO bare, qualified
    FROM pg_class c WHERE c.oid = layer.relation;
    IF bare::name::text <> bare THEN
        PERFORM snakes._fail('42622', format('the name of layer %s is too long', layer.name),
            format('With %s it would exceed the length of a name.', suffix), 'Rename the layer.');
    ELSIF to_regclass(qualified) IS NULL THEN
        EXECUTE format('CREATE TABLE %s (%s)', qualified, definition);
        EXECUTE format('COMMENT ON TABLE %s IS %L', qualified, mark);
        EXECUTE format('CREATE INDEX ON %s USING gist (geom)', qualified);
        -- The runs of the layer's operators keep the table up to date.
        FOR operator IN
            SELECT DISTINCT g.grantee::regrole FROM pg_class c, aclexplode(c.relacl) g
            WHERE c.oid = layer.relation AND g.privilege_type = 'UPDATE' AND g.grantee <> 0
        LOOP
            EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO %s', qualified, operator);
        END LOOP;
    ELSIF obj_description(to_regclass(qualified), 'pg_class') = mark THEN
        EXECUTE format('TRUNCATE %s', qualified);
    ELSE
        PERFORM snakes._fail('42P07', format('table %s already exists', qualified),
            'It was not made by snakes.build_topology.', 'Rename or drop it.');
    END IF;
    RETURN qualified;
END $$;
COMMENT ON FUNCTION snakes._topology_table IS 'Creates or empties one table of a topology, and returns its name.';

CREATE OR REPLACE FUNCTION snakes._is_line_sql(lines snakes._layer) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT lines.alive || CASE lines.geometry_type
        WHEN 'GEOMETRY' THEN format(' AND ST_Dimension(t.%I) = 1', lines.geometry_column) ELSE '' END
$$;
COMMENT ON FUNCTION snakes._is_line_sql IS 'The condition that row t is a line.';

CREATE OR REPLACE FUNCTION snakes._pieces_sql(lines snakes._layer, is_line text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    is_routed boolean := snakes._is_edge_table(lines.relation);
BEGIN
    IF is_routed THEN
        EXECUTE format($q$SELECT bool_and(t.source + t.target IS NOT NULL AND ST_NumGeometries(%s) = 1)
                          FROM %s t WHERE %s$q$, lines.geom, lines.name, snakes._is_line_sql(lines)) INTO is_routed;
    END IF;
    RETURN format(CASE WHEN is_routed THEN $q$
        SELECT row_number() OVER (ORDER BY %5$s) AS n, t.source, t.target, %2$s AS key,
               ST_Force2D(ST_GeometryN(%3$s, 1)) AS geom
        FROM %1$s t WHERE %4$s
    $q$ ELSE $q$
        WITH features AS (
            SELECT row_number() OVER (ORDER BY %5$s) - 1 AS feature, %2$s AS key, ST_Force2D(%3$s) AS geom
            FROM %1$s t WHERE %4$s)
        SELECT e.ordinality AS n, e.source, e.target, f.key, e.geom
        FROM snakes._edges(ARRAY(SELECT geom FROM features ORDER BY feature), $1) WITH ORDINALITY e
        FULL JOIN features f USING (feature)
    $q$ END, lines.name, format('%s::%s', lines.key, lines.key_type), lines.geom, is_line, lines.key_order);
END $$;
COMMENT ON FUNCTION snakes._pieces_sql IS
'A query for the edges of the rows t that meet a condition: n, source, target, key and geom. $1 is the tolerance.';

CREATE OR REPLACE FUNCTION snakes.build_topology(
    layer regclass,
    snap_tolerance double precision DEFAULT 0.5,
    geometry_column text DEFAULT NULL,
    OUT edges bigint,
    OUT vertices bigint
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    max_vertices CONSTANT bigint := 20000000;
    lines CONSTANT snakes._layer := snakes._describe_layer(layer, geometry_column);
    srid CONSTANT integer := coalesce(lines.stored_srid, 0);
    is_line CONSTANT text := snakes._is_line_sql(lines);
    edge_table text;
    vertex_table text;
    size bigint;
BEGIN
    PERFORM snakes._require_between('snap_tolerance', snap_tolerance, 0, 5);
    PERFORM snakes._require_features(lines, 'LINESTRING', is_line);
    EXECUTE format('SELECT sum(ST_NPoints(t.%I)) FROM %s t', lines.geometry_column, lines.name) INTO size;
    IF size > max_vertices THEN
        PERFORM snakes._fail('54000', format('layer %s is too large for one topology', lines.name),
            format('It has %s vertices, and the limit is %s.', size, max_vertices), 'Build it region by region.');
    END IF;

    edge_table := snakes._topology_table(lines, '_edges', format(
        'id bigint PRIMARY KEY, source bigint, target bigint, cost double precision, reverse_cost double precision,
         feature_key %s, geom geometry(LineString, %s), grade double precision, length_3d double precision',
        lines.key_type, srid));
    vertex_table := snakes._topology_table(lines, '_vertices',
        format('id bigint PRIMARY KEY, geom geometry(Point, %s)', srid));

    EXECUTE format($q$
        INSERT INTO %s (id, source, target, cost, reverse_cost, feature_key, geom)
        SELECT n, source, target, ST_Length(geom) * $2, ST_Length(geom) * $2, key, ST_Transform(ST_SetSRID(geom, $4), $3)
        FROM (%s) pieces WHERE n IS NOT NULL
    $q$, edge_table, snakes._pieces_sql(lines, is_line)) USING snap_tolerance / lines.unit, lines.unit, srid, lines.srid;
    GET DIAGNOSTICS edges = ROW_COUNT;
    EXECUTE format($q$
        INSERT INTO %s (id, geom)
        SELECT DISTINCT ON (v.id) v.id, v.geom
        FROM %s e, LATERAL (VALUES (e.source, ST_StartPoint(e.geom)), (e.target, ST_EndPoint(e.geom))) v (id, geom)
        ORDER BY v.id, e.id
    $q$, vertex_table, edge_table);
    GET DIAGNOSTICS vertices = ROW_COUNT;
    IF snakes._owns(edge_table::regclass) THEN
        EXECUTE format('COMMENT ON COLUMN %s.geom IS %L', edge_table,
                       format('Cut with a snap_tolerance of %s m.', snap_tolerance));
    END IF;
    PERFORM snakes._grade_edges(lines);
END $$;
COMMENT ON FUNCTION snakes.build_topology IS
'Cuts the lines of a layer at their junctions into <layer>_edges (id, source, target, cost, reverse_cost, feature_key,
geom) and <layer>_vertices (id, geom) for pgRouting, and returns how many rows each has. Costs are metres. A layer whose
rows all have a source and a target keeps them. Runs and reverts keep both tables up to date; call it again after other
edits. The edges of roads that measure_roads has measured also have a grade in per cent and a length_3d.

Edges and vertices keep their numbers unless their feature gains or loses a junction. The layer may have 20,000,000
vertices.';
