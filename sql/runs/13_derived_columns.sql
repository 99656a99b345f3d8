-- The columns of a layer that are computed from its geometry, as in a routing table.

CREATE OR REPLACE FUNCTION snakes._end_columns(layer snakes._layer) RETURNS name[]
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    candidate name;
    fits boolean;
    columns name[] := '{}'::name[];
BEGIN
    FOR candidate IN
        SELECT a.attname FROM pg_attribute a
        WHERE a.attrelid = layer.relation AND a.attname ~* '^[xy][12]$' AND a.attgenerated = ''
          AND a.atttypid = ANY ('{float4,float8,numeric}'::regtype[]) AND has_column_privilege(a.attrelid, a.attnum, 'UPDATE')
          AND pg_column_is_updatable(a.attrelid, a.attnum, true)
    LOOP
        -- A column that is mostly over some 200 m from the ends is in another system, or means something else.
        EXECUTE format($q$
            SELECT avg((abs(t.%2$I - snakes._end_ordinate(t.%3$I, %2$L)) <= $1)::integer) >= 0.5
            FROM (SELECT * FROM %1$s t WHERE %4$s AND t.%2$I IS NOT NULL LIMIT 100) t
        $q$, layer.name, candidate, layer.geometry_column, layer.alive)
        INTO fits USING CASE WHEN snakes._is_projected(layer.stored_srid) THEN 200 ELSE 0.002 END;
        columns := columns || CASE WHEN fits THEN ARRAY[candidate] END;
    END LOOP;
    RETURN columns;
END $$;
COMMENT ON FUNCTION snakes._end_columns IS 'Those of the columns x1, y1, x2 and y2 that hold the ends of a layer''s lines.';

CREATE OR REPLACE FUNCTION snakes._assignments_sql(layer snakes._layer, columns name[], json_sql text) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT string_agg(format(', %1$I = CASE WHEN pg_catalog.jsonb_exists(%2$s, %1$L)
                                            THEN pg_catalog.jsonb_extract_path_text(%2$s, %1$L)::%3$s ELSE t.%1$I END',
                             c, json_sql, type), '')
    FROM unnest(columns) c, snakes._column_type(layer.relation, c) type WHERE type IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._assignments_sql IS
'Further clauses for SET, which give columns of row t the values in a JSON object.';

CREATE OR REPLACE FUNCTION snakes._warn_of_stale_columns(layer snakes._layer, updated name[]) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    stale CONSTANT text := (
        SELECT string_agg(quote_ident(a.attname), ', ' ORDER BY a.attnum)
        FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid
        WHERE a.attrelid = layer.relation AND a.attgenerated = '' AND a.attname <> ALL (updated || layer.geometry_column)
          AND (y.oid = 'geometry'::regtype OR y.typcategory = 'N' AND a.attname ~*
               '^[xy][12]$|(^|_)(len|leng|length|laenge|länge|km|meters|metres|cost|area|perimeter)($|_|3d)'));
BEGIN
    IF stale IS NOT NULL THEN
        RAISE WARNING 'columns of layer % may be out of date: %', layer.name, stale USING
            DETAIL = 'Features have moved, and a run cannot know how these columns are computed.',
            HINT = 'Compute them again if they depend on the geometry, or make them generated columns.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_of_stale_columns IS
'Names the lengths, costs and other geometries that a move leaves as they are.';
