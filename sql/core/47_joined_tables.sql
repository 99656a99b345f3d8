-- The other tables of a layer's network. A run that does not move their features holds its junctions with them.

CREATE OR REPLACE FUNCTION snakes._network_tables(relation regclass) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    own CONSTANT integer[] := ARRAY[snakes._layer_id(relation), snakes._layer_id(snakes._root_table(relation))];
    -- PostNAS keeps the axes of roads and ways in these tables.
    road_axes CONSTANT name[] := '{ax_strassenachse,ax_fahrbahnachse,ax_fahrwegachse,ax_wegpfadsteig}'::name[];
    members integer[] := (snakes._settings(relation)).joined_to;
BEGIN
    IF members IS NULL THEN
        RETURN QUERY
        SELECT o.oid::regclass FROM pg_class c JOIN pg_class o USING (relnamespace)
        WHERE c.oid = relation AND c.relname = ANY (road_axes) AND o.relname = ANY (road_axes) AND o.oid <> c.oid;
        members := ARRAY(
            SELECT unnest(s.layer_id || s.joined_to) FROM snakes.layer_settings s WHERE s.joined_to && own
            UNION
            SELECT unnest(n.layers)
            FROM snakes.runs r, LATERAL (
                SELECT r.layer_id || array_agg(p.layer_id) FROM jsonb_array_elements_text(r.options -> 'part_runs') part
                JOIN snakes.runs p ON p.run_id = part::bigint) n (layers)
            WHERE r.options ? 'part_runs' AND NOT r.dry_run AND r.state <> 'abandoned' AND n.layers && own);
    END IF;
    RETURN QUERY SELECT t FROM unnest(members) m, snakes._layer_table(m) t WHERE t <> relation;
END $$;
COMMENT ON FUNCTION snakes._network_tables IS
'The tables that are recorded as joined to a layer, or were adapted with it, or are by their names.';

CREATE OR REPLACE FUNCTION snakes._same_row_sql(layer snakes._layer, other regclass) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT string_agg(format('o.%1$I OPERATOR(pg_catalog.=) t.%1$I', k), ' AND ')
    FROM unnest(layer.key_columns) k HAVING bool_and(snakes._column_type(other, k) IS NOT NULL)
$$;
COMMENT ON FUNCTION snakes._same_row_sql IS
'The condition that rows o and t, of a view and its table, have one key; or NULL.';

CREATE OR REPLACE FUNCTION snakes._joined_key(geom geometry) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 'joined ' || md5(ST_AsEWKB(geom));
COMMENT ON FUNCTION snakes._joined_key IS 'What stands for the key of a row of a joined table, which need not have one.';

CREATE OR REPLACE FUNCTION snakes._joined_layers(layers snakes._layer[]) RETURNS SETOF snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    first CONSTANT snakes._layer := layers[1];
    other regclass;
    joined snakes._layer;
BEGIN
    FOR other IN
        SELECT DISTINCT snakes._root_table(coalesce(snakes._base_table(t), t))
        FROM unnest(layers) l, LATERAL (SELECT l.relation UNION SELECT snakes._network_tables(l.relation)) n (t)
        EXCEPT SELECT l.relation FROM unnest(layers) l
    LOOP
        IF NOT has_table_privilege(other, 'SELECT') OR snakes._columns_of_type(other, 'geometry') = '{}' THEN
            CONTINUE;
        END IF;
        joined := snakes._describe_table(other, CASE
            WHEN first.geometry_column = ANY (snakes._columns_of_type(other, 'geometry'))
            THEN first.geometry_column END, first.srid);
        -- The rows that belong to the layers themselves are left out.
        SELECT concat_ws(' AND ', joined.alive, string_agg(CASE
            WHEN snakes._root_table(l.relation) = other
            THEN format('t.tableoid <> ALL (%L::oid[])', snakes._table_tree(l.relation))
            WHEN snakes._root_table(snakes._base_table(l.relation)) = other
            THEN format('NOT EXISTS (SELECT FROM %s o WHERE %s)', l.name, coalesce(
                snakes._same_row_sql(l, other), format('o.%I = t.%I', l.geometry_column, joined.geometry_column))) END,
                ' AND '))
        INTO joined.alive FROM unnest(layers) l;
        joined.key := format('snakes._joined_key(%s)', joined.geom);
        RETURN NEXT joined;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._joined_layers IS
'The readable tables whose rows may share junctions with some layers: sibling partitions and children, the rest of the
table behind a view, and the tables of the same network.';

CREATE OR REPLACE FUNCTION snakes._joined_rows_near(layers snakes._layer[], boxes geometry[])
RETURNS TABLE (feature_key text, geom geometry)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT DISTINCT ON (r.feature_key) r.* FROM snakes._joined_layers(layers) j, snakes._rows_near(j, boxes) r
$$;
COMMENT ON FUNCTION snakes._joined_rows_near IS
'The rows of the tables joined to some layers that meet some boxes, and perhaps others.';

CREATE OR REPLACE FUNCTION snakes._warn_of_closed_tables(layer snakes._layer) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    closed CONSTANT text := (
        SELECT string_agg(t::text, ', ')
        FROM (SELECT snakes._root_table(coalesce(snakes._base_table(layer.relation), layer.relation))
              UNION SELECT snakes._network_tables(layer.relation)) n (t)
        WHERE t <> layer.relation AND NOT has_table_privilege(t, 'SELECT'));
BEGIN
    IF closed IS NOT NULL THEN
        RAISE WARNING 'the junctions of layer % with % cannot be held', layer.name, closed USING
            DETAIL = format('Role %I may not read the rest of the network.', current_user),
            HINT = 'Revert this run if it has torn any, and ask the owner for SELECT.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_of_closed_tables IS 'Names the tables joined to a layer that the current role cannot see.';

CREATE OR REPLACE FUNCTION snakes._undecided_sql(layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN snakes._column_type(layer.relation, 'qa_status') IS NOT NULL
        THEN 'NOT snakes._is_decided(t.qa_status::text)'
                WHEN snakes._column_type(base, 'qa_status') IS NOT NULL AND has_table_privilege(base, 'SELECT')
                THEN format('NOT EXISTS (SELECT FROM %s o WHERE snakes._is_decided(o.qa_status::text) AND %s)',
                            snakes._relation_name(base), coalesce(snakes._same_row_sql(layer, base), 'false'))
                ELSE 'true' END
    FROM snakes._base_table(layer.relation) base
$$;
COMMENT ON FUNCTION snakes._undecided_sql IS
'The condition that no operator has decided on row t, also where a view hides its status.';
