-- The vertex table of a pgRouting edge table follows its edges.

CREATE OR REPLACE FUNCTION snakes._is_edge_table(relation regclass) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT (ARRAY[snakes._column_type(relation, 'source'), snakes._column_type(relation, 'target')]
            <@ '{smallint,integer,bigint}'::regtype[])
$$;
COMMENT ON FUNCTION snakes._is_edge_table IS 'Whether a table has the source and target columns of pgRouting.';

-- The client inlines this on servers without the extension.
CREATE OR REPLACE FUNCTION snakes._named_as_vertices(regclass) RETURNS SETOF regclass
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT v.oid::regclass
    FROM pg_class e,
         unnest(ARRAY[e.relname || '_vertices_pgr', e.relname || '_vertices',
                      regexp_replace(e.relname, 'edges$', 'vertices')]) WITH ORDINALITY n (name, rank),
         pg_class v
    WHERE e.oid = $1 AND v.relnamespace = e.relnamespace AND v.relname = n.name::name AND v.oid <> e.oid
      AND v.relkind IN ('r', 'p')
      AND (SELECT bool_or(a.attname = 'id' AND y.typcategory = 'N')
                  AND count(*) FILTER (WHERE 'geometry'::regtype IN (y.oid, y.typbasetype)) = 1
           FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid WHERE a.attrelid = v.oid)
    ORDER BY n.rank LIMIT 1;
END;
COMMENT ON FUNCTION snakes._named_as_vertices IS 'The table with an id and one geometry that is named as a table''s vertices.';

CREATE OR REPLACE FUNCTION snakes._vertex_table(layer regclass) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT v FROM snakes._named_as_vertices(layer) v WHERE snakes._is_edge_table(layer));
END $$;
COMMENT ON FUNCTION snakes._vertex_table IS 'The vertex table of an edge table, by the customs of pgRouting; or NULL.';

CREATE OR REPLACE FUNCTION snakes._place_vertices(run_id bigint, vertices regclass, from_column text, to_column text)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- pgr_extractVertices repeats the coordinates in columns x and y, and osm2pgrouting in lon and lat.
    EXECUTE format($q$
        UPDATE %1$s v SET %2$I = c.%4$I %5$s
        FROM snakes._vertex_changes c
        WHERE c.run_id = $1 AND v.id = c.vertex_id AND snakes._is_identical(v.%2$I, c.%3$I)
    $q$, snakes._relation_name(vertices), (snakes._columns_of_type(vertices, 'geometry'))[1], from_column, to_column,
        (SELECT string_agg(format(', %s = %s(%s)', v.name, v.ordinate, format(v.point, to_column)), '')
         FROM (VALUES ('x', 'ST_X', 'c.%I'), ('y', 'ST_Y', 'c.%I'),
                      ('lon', 'ST_X', 'ST_Transform(c.%I, 4326)'),
                      ('lat', 'ST_Y', 'ST_Transform(c.%I, 4326)')) v (name, ordinate, point)
         JOIN pg_attribute a ON (a.attrelid, a.attname) = (vertices, v.name::name)
         WHERE a.attgenerated = '' AND a.atttypid IN ('float8'::regtype, 'numeric'::regtype)))
    USING run_id;
END $$;
COMMENT ON FUNCTION snakes._place_vertices IS
'Applies the vertex changes of a run, or undoes them. Edited vertices stay.';

-- The client inlines this on servers without the extension.
CREATE OR REPLACE FUNCTION snakes._end_ordinate(geometry, text) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN $2 ~* '^x' THEN ST_X(point.p) ELSE ST_Y(point.p) END
    FROM ST_Points($1) line (points),
         ST_GeometryN(line.points, CASE right($2, 1) WHEN '1' THEN 1 ELSE ST_NumGeometries(line.points) END) point (p);
END;
COMMENT ON FUNCTION snakes._end_ordinate IS 'The value that a line gives the column x1, y1, x2 or y2.';

CREATE OR REPLACE FUNCTION snakes._move_vertices(run_id bigint, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- A vertex further than this many metres from the end of an edge is not that end, whatever its number says.
    reach CONSTANT double precision := 5;
    vertices CONSTANT regclass := snakes._vertex_table(layer.relation);
BEGIN
    IF vertices IS NULL THEN
        RETURN;
    END IF;
    PERFORM snakes._require_same_srid('vertex table ' || v.name, v.stored_srid, 'layer ' || layer.name, layer.stored_srid)
    FROM snakes._describe_table(vertices, NULL, layer.srid) v;
    EXECUTE format($q$
        INSERT INTO snakes._vertex_changes (run_id, vertex_id, old_geom, new_geom)
        SELECT DISTINCT ON (v.id) $1, v.id, v.%4$I, ST_Affine(v.%4$I, 0, 0, 0, 0, ST_X(e.after), ST_Y(e.after))
        FROM snakes.changes c
        JOIN %1$s t ON %2$s
        JOIN %3$s v ON v.id IN (t.source, t.target),
        LATERAL (SELECT ST_Point(snakes._end_ordinate(c.old_geom, 'x' || n), snakes._end_ordinate(c.old_geom, 'y' || n),
                                 $4) AS before,
                        ST_Point(snakes._end_ordinate(c.new_geom, 'x' || n),
                                 snakes._end_ordinate(c.new_geom, 'y' || n)) AS after
                 FROM generate_series(1, 2) n) e,
        ST_Distance(snakes._as_read(v.%4$I, $3), snakes._as_read(e.before, $3)) distance
        WHERE c.run_id = $1 AND c.moved AND distance <= $2
        ORDER BY v.id, distance, c.feature_key
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), snakes._relation_name(vertices),
        (snakes._columns_of_type(vertices, 'geometry'))[1])
    USING run_id, reach / layer.unit, layer.srid, layer.stored_srid;
    PERFORM snakes._place_vertices(run_id, vertices, 'old_geom', 'new_geom');
END $$;
COMMENT ON FUNCTION snakes._move_vertices IS 'Moves the vertices at the ends of the edges that a run has just written.';
