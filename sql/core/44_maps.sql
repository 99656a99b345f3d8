-- Which layers make up a map. adapt_map links each layer of lines to all others, and rubber_sheet links one follower.

CREATE OR REPLACE FUNCTION snakes._links_of(leaders integer[], pending bigint DEFAULT NULL) RETURNS SETOF snakes._links
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    -- A follower that has since been put on the lidar itself has nothing to gain from other lines.
    RETURN QUERY
    SELECT k.* FROM snakes._links k
    WHERE k.leader_id = ANY (leaders) AND (k.is_live OR k.run_id = pending) AND NOT snakes._is_dropped(k.layer_id)
      AND (k.kind IS NOT NULL OR NOT EXISTS (
          SELECT FROM snakes.runs r
          WHERE r.layer_id = k.layer_id AND r.run_id > k.run_id AND r.operation IN ('adapt_network', 'adapt_rivers')
            AND r.state = 'done' AND NOT r.dry_run));
END $$;
COMMENT ON FUNCTION snakes._links_of IS 'What is kept together with some layers of lines, also by a run that is `pending`.';

CREATE OR REPLACE FUNCTION snakes._linked_table(of_layer integer) RETURNS regclass
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT l.layer FROM snakes.layers l WHERE l.layer_id = of_layer);
COMMENT ON FUNCTION snakes._linked_table IS 'The table of a layer of a map, also if the role may not use its schema.';

CREATE OR REPLACE FUNCTION snakes._map_tables(relation regclass, pending bigint DEFAULT NULL) RETURNS regclass[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT snakes._linked_table(k.layer_id)
                 FROM snakes._links_of(ARRAY[snakes._layer_id(relation)], pending) k WHERE k.layer_id <> k.leader_id);
END $$;
COMMENT ON FUNCTION snakes._map_tables IS 'The other tables that go along with a layer.';

CREATE OR REPLACE VIEW snakes.map_layers WITH (security_invoker = true) AS
SELECT DISTINCT k.run_id AS map_id, snakes._linked_table(k.layer_id) AS layer, coalesce(k.kind, 'follower') AS role
FROM snakes._links_of(ARRAY(SELECT l.leader_id FROM snakes._links l WHERE NOT snakes._is_dropped(l.leader_id))) k;
COMMENT ON VIEW snakes.map_layers IS 'The layers that are kept together, by the run of adapt_map or rubber_sheet that recorded them.';
COMMENT ON COLUMN snakes.map_layers.role IS 'road, stream, river or follower.';
GRANT SELECT ON snakes.map_layers TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._may_link(leader regclass, other regclass) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._owns(leader) OR (
        has_any_column_privilege(leader, 'UPDATE') AND has_any_column_privilege(other, 'UPDATE') AND EXISTS (
            SELECT FROM pg_class l, pg_class o
            WHERE l.oid = leader AND o.oid = other AND pg_has_role(o.relowner, l.relowner, 'USAGE')))
$$;
COMMENT ON FUNCTION snakes._may_link IS
'Whether the current role may have a table go along with a layer. Whoever moves the layer then fires that table''s
triggers, so the two must have one owner, unless the owner of the layer says so.';

CREATE OR REPLACE FUNCTION snakes.leave_map(layer regclass) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer);
BEGIN
    PERFORM snakes._require('layer', layer), snakes._relation_name(layer);
    IF NOT has_any_column_privilege(layer, 'UPDATE') THEN
        PERFORM snakes._fail('42501', format('permission denied for layer %s', snakes._relation_name(layer)),
            format('Role %I may not update it.', current_user), 'Ask its owner.');
    END IF;
    PERFORM snakes._lock_layer(layer);
    DELETE FROM snakes._links k WHERE k.is_live AND of_layer IN (k.leader_id, k.layer_id);
    RETURN FOUND;
END $$;
COMMENT ON FUNCTION snakes.leave_map IS
'Takes a layer out of its map, so that it no longer follows or leads, and says whether it was in one. Nothing moves.';
