-- The other tables of a layer's network. A run that does not move their features holds its junctions with them.

-- The client inlines this on servers without the extension.
CREATE OR REPLACE FUNCTION snakes._postnas_siblings(regclass) RETURNS SETOF regclass
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT o.oid::regclass
    FROM pg_class c JOIN pg_class o USING (relnamespace),
         (VALUES ('{ax_strassenachse,ax_fahrbahnachse,ax_fahrwegachse,ax_wegpfadsteig}'::name[])) axes (names)
    WHERE c.oid = $1 AND c.relname = ANY (axes.names) AND o.relname = ANY (axes.names) AND o.oid <> c.oid;
END;
COMMENT ON FUNCTION snakes._postnas_siblings IS 'For a table in which PostNAS keeps axes of roads or ways, the others.';

CREATE OR REPLACE FUNCTION snakes._network_tables(relation regclass) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    own CONSTANT integer[] := ARRAY[snakes._layer_id(relation), snakes._layer_id(snakes._root_table(relation))];
    members integer[] := (snakes._settings(relation)).joined_to;
BEGIN
    IF members IS NULL THEN
        RETURN QUERY SELECT * FROM snakes._postnas_siblings(relation);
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

CREATE OR REPLACE FUNCTION snakes._sibling(layer snakes._layer, own_name name, other_name name, wanted text)
RETURNS regclass
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT o.oid
    FROM pg_class c JOIN pg_class o ON o.relnamespace = c.relnamespace AND o.relname = other_name AND o.relkind IN ('r', 'p')
    JOIN pg_attribute a ON a.attrelid = o.oid AND ARRAY[a.attname] = snakes._columns_of_type(o.oid, 'geometry')
    WHERE c.oid = layer.relation AND c.relname = own_name AND postgis_typmod_srid(a.atttypmod) = layer.stored_srid
      AND upper(postgis_typmod_type(a.atttypmod)) ~ (wanted || '|^GEOMETRY[ZM]*$')
      AND (snakes._find_key(o.oid)).columns IS NOT NULL
      AND has_table_privilege(o.oid, 'SELECT')
$$;
COMMENT ON FUNCTION snakes._sibling IS
'For a layer with the one name, the readable layer with the other in its schema, as pgsnakes load-atkis makes them.';

CREATE OR REPLACE FUNCTION snakes._rivers_of(streams snakes._layer) RETURNS SETOF snakes._layer
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    WITH known AS MATERIALIZED (
        SELECT snakes._sibling(streams, 'streams', 'rivers', 'POLYGON') AS relation, NULL::name AS geometry_column
        UNION
        SELECT snakes._layer_table(r.layer_id), r.geometry_column
        FROM snakes.layers l JOIN snakes.runs s USING (layer_id)
        JOIN snakes.runs r ON r.options -> 'streams_run' = to_jsonb(s.run_id) AND r.run_by = s.run_by
        WHERE l.layer = streams.relation AND s.operation = 'follow_banks' AND s.state = 'done' AND NOT s.dry_run
    )
    SELECT DISTINCT snakes._describe_table(relation, geometry_column, streams.srid) FROM known
    WHERE has_table_privilege(relation, 'SELECT')
      AND (geometry_column IS NULL OR geometry_column = ANY (snakes._columns_of_type(relation, 'geometry')))
$$;
COMMENT ON FUNCTION snakes._rivers_of IS 'The layers of rivers that a layer of streams has followed, or lies beside.';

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
        FROM unnest(layers) l, LATERAL (SELECT l.relation UNION SELECT snakes._network_tables(l.relation)
                                        UNION SELECT unnest(l.found_tables)) n (t)
        EXCEPT SELECT l.relation FROM unnest(layers) l
    LOOP
        IF NOT has_table_privilege(other, 'SELECT') OR snakes._columns_of_type(other, 'geometry') = '{}' THEN
            CONTINUE;
        END IF;
        joined := snakes._describe_table(other, CASE
            WHEN first.geometry_column = ANY (snakes._columns_of_type(other, 'geometry'))
            THEN first.geometry_column
            WHEN other = ANY (first.found_tables) THEN (snakes._columns_of_type(other, 'geometry'))[1] END, first.srid);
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
table behind a view, the tables of the same network, and those that were found to join them.';

CREATE OR REPLACE FUNCTION snakes._joined_rows_near(layers snakes._layer[], boxes geometry[])
RETURNS TABLE (feature_key text, geom geometry)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT DISTINCT ON (r.feature_key) r.* FROM snakes._joined_layers(layers) j, snakes._rows_near(j, boxes) r
$$;
COMMENT ON FUNCTION snakes._joined_rows_near IS
'The rows of the tables joined to some layers that meet some boxes, and perhaps others.';

CREATE OR REPLACE FUNCTION snakes._has_hidden_runs(layer snakes._layer) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    has_any boolean := false;
BEGIN
    IF row_security_active(layer.relation) AND NOT snakes._may_see_history(layer.relation)
       AND snakes._column_type(layer.relation, 'qa_run_id') IS NOT NULL THEN
        EXECUTE format('SELECT EXISTS (SELECT t.qa_run_id FROM %s t WHERE t.qa_run_id IS NOT NULL
                                       EXCEPT SELECT r.run_id FROM snakes.runs r)', layer.name) INTO has_any;
    END IF;
    RETURN has_any;
END $$;
COMMENT ON FUNCTION snakes._has_hidden_runs IS
'Whether a layer has results of runs that row-level security keeps from the current role.';

CREATE OR REPLACE FUNCTION snakes._require_whole_network(layer snakes._layer) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    refusal CONSTANT text := format('role %I cannot keep the junctions of layer %s', current_user, layer.name);
    base CONSTANT regclass := snakes._base_table(layer.relation);
    other regclass;
BEGIN
    FOR other IN
        SELECT layer.relation UNION SELECT snakes._root_table(coalesce(base, layer.relation))
        UNION SELECT snakes._network_tables(layer.relation) UNION SELECT unnest(layer.found_tables)
    LOOP
        IF NOT snakes._sees_every_row(other) OR (other = layer.relation AND snakes._has_hidden_runs(layer)) THEN
            RAISE insufficient_privilege USING MESSAGE = refusal,
                DETAIL = format('Row-level security may hide rows of %s from it, or the runs and decisions of other roles.',
                                snakes._relation_name(other)),
                HINT = format('Work as the owner of that table, if the security is not forced on it. Or have a superuser '
                              'run: ALTER ROLE %I BYPASSRLS', current_user);
        -- A view without a condition hides no row of its table.
        ELSIF NOT has_table_privilege(other, 'SELECT') AND (other = base AND pg_get_viewdef(layer.relation)
            !~ '[[:<:]](WHERE|JOIN|LIMIT|DISTINCT|GROUP|EXCEPT|INTERSECT|ONLY)[[:>:]]'
            AND NOT EXISTS (SELECT FROM pg_rewrite r JOIN pg_depend d ON (d.classid, d.objid) = ('pg_rewrite'::regclass, r.oid)
                            WHERE r.ev_class = layer.relation AND r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass
                              AND d.refobjid NOT IN (layer.relation, base))) IS NOT TRUE THEN
            RAISE insufficient_privilege USING MESSAGE = refusal,
                DETAIL = format('It may not read all of %s, which holds lines of the same network.',
                                snakes._relation_name(other)),
                HINT = format('Have its owner run: GRANT SELECT ON %s TO %I', snakes._relation_name(other), current_user);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._require_whole_network IS
'Refuses to move features for a role that cannot see all that may be joined to them.';

CREATE OR REPLACE FUNCTION snakes._refuse_topology(relation regclass) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    copied text;
BEGIN
    -- CreateTopology makes these four tables in a schema of their own.
    SELECT format('edge_id AS id, geom FROM %s.edge_data', c.relnamespace::regnamespace) INTO copied
    FROM pg_class c
    WHERE c.oid = coalesce(snakes._base_table(relation), relation) AND c.relname IN ('edge_data', 'node', 'face')
      AND (SELECT count(*) FROM pg_class o
           WHERE o.relnamespace = c.relnamespace AND o.relname IN ('edge_data', 'node', 'face', 'relation')) = 4;
    IF copied IS NULL AND snakes._columns_of_type(relation, 'geometry') = '{}' THEN
        SELECT format('*, %I::geometry AS geom FROM %s', a.attname, snakes._relation_name(relation)) INTO copied
        FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid WHERE a.attrelid = relation AND y.typname = 'topogeometry';
        copied := 'row_number() OVER () AS copy_id, ' || copied;
    END IF;
    IF copied IS NOT NULL THEN
        RAISE feature_not_supported USING MESSAGE = format('layer %s belongs to a PostGIS topology',
                                                           snakes._relation_name(relation)),
            DETAIL = 'Its nodes and faces would not follow its edges, and the topology would become invalid.',
            HINT = format('Adapt a copy, and build a topology from that with topology.toTopoGeom. This makes the copy: '
                          'CREATE TABLE %1$I AS SELECT %2$s; ALTER TABLE %1$I ADD PRIMARY KEY (%3$s)',
                          (SELECT left(c.relname, 57) || '_lines' FROM pg_class c WHERE c.oid = relation), copied,
                          substring(copied FROM 'AS ([a-z_]+),'));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._refuse_topology IS
'Refuses to move the primitives of a PostGIS topology, or a layer that is made of them.';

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
