-- The vertex table of a pgRouting edge table follows its edges.

CREATE OR REPLACE FUNCTION snakes._is_edge_table(relation regclass) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT (ARRAY[snakes._column_type(relation, 'source'), snakes._column_type(relation, 'target')]
            <@ '{smallint,integer,bigint}'::regtype[])
$$;
COMMENT ON FUNCTION snakes._is_edge_table IS 'Whether a table has the source and target columns of pgRouting.';

CREATE OR REPLACE FUNCTION snakes._vertex_table(layer regclass) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT snakes._is_edge_table(layer) THEN
        RETURN NULL;
    END IF;
    RETURN (
        SELECT v.oid
        FROM pg_class e,
             unnest(ARRAY[e.relname || '_vertices_pgr', e.relname || '_vertices',
                          regexp_replace(e.relname, 'edges$', 'vertices')]) WITH ORDINALITY n (name, rank),
             pg_class v
        WHERE e.oid = layer AND v.relnamespace = e.relnamespace AND v.relname = n.name::name AND v.oid <> e.oid
          AND v.relkind IN ('r', 'p') AND snakes._column_type(v.oid, 'id') IN ('integer'::regtype, 'bigint'::regtype)
          AND cardinality(snakes._columns_of_type(v.oid, 'geometry')) = 1
        ORDER BY n.rank LIMIT 1);
END $$;
COMMENT ON FUNCTION snakes._vertex_table IS 'The vertex table of an edge table, by the customs of pgRouting; or NULL.';

CREATE OR REPLACE FUNCTION snakes._place_vertices(run_id bigint, vertices regclass, from_column text, to_column text)
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- pgr_extractVertices repeats the coordinates in columns x and y.
    EXECUTE format($q$
        UPDATE %1$s v SET %2$I = c.%4$I %5$s
        FROM snakes._vertex_changes c
        WHERE c.run_id = $1 AND v.id = c.vertex_id AND snakes._is_identical(v.%2$I, c.%3$I)
    $q$, snakes._relation_name(vertices), (snakes._columns_of_type(vertices, 'geometry'))[1], from_column, to_column,
        CASE WHEN (snakes._column_type(vertices, 'x'), snakes._column_type(vertices, 'y'))
                  = ('double precision'::regtype, 'double precision'::regtype)
             THEN format(', x = ST_X(c.%1$I), y = ST_Y(c.%1$I)', to_column) END)
    USING run_id;
END $$;
COMMENT ON FUNCTION snakes._place_vertices IS
'Applies the vertex changes of a run, or undoes them. Edited vertices stay.';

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
    PERFORM snakes._require_same_srid('vertex table ' || v.name, v.srid, 'layer ' || layer.name, layer.srid)
    FROM snakes._describe_table(vertices, NULL) v;
    EXECUTE format($q$
        INSERT INTO snakes._vertex_changes (run_id, vertex_id, old_geom, new_geom)
        SELECT DISTINCT ON (v.id) $1, v.id, v.%4$I, ST_Affine(v.%4$I, 0, 0, 0, 0, ST_X(e.after), ST_Y(e.after))
        FROM snakes.changes c
        JOIN %1$s t ON %2$s
        JOIN %3$s v ON v.id IN (t.source, t.target),
        LATERAL (VALUES (ST_StartPoint(ST_GeometryN(c.old_geom, 1)), ST_StartPoint(ST_GeometryN(c.new_geom, 1))),
                        (ST_EndPoint(ST_GeometryN(c.old_geom, ST_NumGeometries(c.old_geom))),
                         ST_EndPoint(ST_GeometryN(c.new_geom, ST_NumGeometries(c.new_geom))))) e (before, after)
        WHERE c.run_id = $1 AND c.moved AND ST_Distance(v.%4$I, e.before) <= $2
        ORDER BY v.id, ST_Distance(v.%4$I, e.before), c.feature_key
    $q$, layer.name, snakes._key_is_sql(layer, 'c.feature_key'), snakes._relation_name(vertices),
        (snakes._columns_of_type(vertices, 'geometry'))[1])
    USING run_id, reach / layer.unit;
    PERFORM snakes._place_vertices(run_id, vertices, 'old_geom', 'new_geom');
END $$;
COMMENT ON FUNCTION snakes._move_vertices IS 'Moves the vertices at the ends of the edges that a run has just written.';
