-- The numbers by which the history knows layers, and who may do what with one.

CREATE OR REPLACE FUNCTION snakes._layer_id(relation regclass) RETURNS integer
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT l.layer_id FROM snakes.layers l WHERE l.layer = relation);
END $$;
COMMENT ON FUNCTION snakes._layer_id IS 'The number of a layer in snakes.layers, or NULL.';

CREATE OR REPLACE FUNCTION snakes._register_layer(relation regclass) RETURNS integer
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    INSERT INTO snakes.layers (layer) SELECT relation WHERE snakes._layer_id(relation) IS NULL ON CONFLICT DO NOTHING;
    SELECT snakes._layer_id(relation);
$$;
COMMENT ON FUNCTION snakes._register_layer IS 'The number of a layer, which is given one if need be.';

CREATE OR REPLACE FUNCTION snakes._layer_table(layer_id integer) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT l.layer FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer
            WHERE l.layer_id = _layer_table.layer_id AND has_schema_privilege(c.relnamespace, 'USAGE'));
END $$;
COMMENT ON FUNCTION snakes._layer_table IS 'The table of a layer, or NULL if it is gone or in a closed schema.';

CREATE OR REPLACE FUNCTION snakes._is_dropped(of_layer integer) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT NOT EXISTS (SELECT FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer WHERE l.layer_id = of_layer)
$$;
COMMENT ON FUNCTION snakes._is_dropped IS 'Whether the table of a layer is gone.';

CREATE OR REPLACE FUNCTION snakes._may_see_history(layer regclass) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN has_table_privilege(layer, 'SELECT') AND NOT row_security_active(layer);
END $$;
COMMENT ON FUNCTION snakes._may_see_history IS 'Whether the current role may read every row and column of a layer.';

CREATE OR REPLACE FUNCTION snakes._owns(relation regclass) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT EXISTS (SELECT FROM pg_class c WHERE c.oid = relation AND pg_has_role(c.relowner, 'USAGE'))
$$;
COMMENT ON FUNCTION snakes._owns IS 'Whether the current role has the rights of the owner of a table.';

CREATE OR REPLACE FUNCTION snakes._require_owner(layer regclass) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('layer', layer), snakes._relation_name(layer);
    IF NOT snakes._owns(layer) THEN
        PERFORM snakes._fail('42501', format('permission denied for layer %s', snakes._relation_name(layer)),
            'Only its owner may change its triggers.', 'Ask its owner.');
    ELSIF (SELECT c.relkind NOT IN ('r', 'p') FROM pg_class c WHERE c.oid = layer) THEN
        PERFORM snakes._fail('55000', format('cannot follow the edits of %s', snakes._relation_name(layer)),
            'It is a view or a foreign table.', 'Give the table behind it.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_owner IS 'Refuses a layer that the current role does not own.';

CREATE OR REPLACE FUNCTION snakes._is_updated_by_owner(view regclass) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- Bit 2 stands for UPDATE. pg_column_is_updatable asks for DELETE too, which no run needs.
    SELECT pg_relation_is_updatable(view, true) & 4 > 0 AND (
        pg_relation_is_updatable(view, true) & 16 = 0 OR pg_relation_is_updatable(view, false) & 4 = 0
        OR EXISTS (SELECT FROM pg_rewrite r WHERE r.ev_class = view AND r.ev_type = '2' AND r.is_instead))
$$;
COMMENT ON FUNCTION snakes._is_updated_by_owner IS 'Whether an INSTEAD OF trigger or a rule carries out the updates of a view.';

CREATE OR REPLACE FUNCTION snakes._require_lockable(layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    EXECUTE format('SELECT FROM %s t LIMIT 0 FOR NO KEY UPDATE OF t', layer.name);
EXCEPTION WHEN feature_not_supported THEN
    RAISE object_not_in_prerequisite_state USING MESSAGE = format('the rows of view %s cannot be locked', layer.name),
        DETAIL = format('A run locks what it writes, but %s.', SQLERRM),
        HINT = 'Give the table behind it. Or read its attributes by subqueries, in place of an outer join or a grouping.';
END $$;
COMMENT ON FUNCTION snakes._require_lockable IS 'Refuses a view whose rows an editor could change while they are written.';

CREATE OR REPLACE FUNCTION snakes._require_update(layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT has_column_privilege(layer.relation, layer.geometry_column::text, 'UPDATE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for layer %s', layer.name),
            DETAIL = format('Role %I may not update its geometry.', current_user),
            HINT = 'Ask its owner to make this role an operator with snakes.grant_rights.';
    ELSIF (SELECT a.attgenerated <> '' OR NOT (pg_column_is_updatable(a.attrelid, a.attnum, true)
                                               OR snakes._is_updated_by_owner(a.attrelid))
           FROM pg_attribute a WHERE (a.attrelid, a.attname) = (layer.relation, layer.geometry_column)) THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('column %I of layer %s cannot be updated', layer.geometry_column, layer.name),
            DETAIL = 'It is generated, or belongs to a view that is not updatable.',
            HINT = 'Give the table and the geometry_column that it is computed from, or make a dry run.';
    ELSIF (SELECT c.relkind = 'v' FROM pg_class c WHERE c.oid = layer.relation) THEN
        PERFORM snakes._require_lockable(layer);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_update IS 'Refuses a layer that the current role may not move.';

CREATE OR REPLACE FUNCTION snakes._lock_layer(layer regclass) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    -- A write to any lines of a map may move the others, so all take their locks in one order.
    SELECT pg_advisory_xact_lock('snakes.layers'::regclass::oid::integer, t.oid::integer)
    FROM (SELECT layer::oid
          UNION SELECT o.layer FROM snakes.layers l JOIN snakes._links k ON k.leader_id = l.layer_id
                JOIN snakes.layers o ON o.layer_id = k.layer_id
                WHERE l.layer = _lock_layer.layer AND k.is_live AND k.kind IS NOT NULL ORDER BY 1) t (oid)
$$;
COMMENT ON FUNCTION snakes._lock_layer IS 'Waits until no other transaction runs or reverts on a layer. Edits go on.';
