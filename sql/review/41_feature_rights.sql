-- A role from which row-level security or column privileges hide a part of a layer sees only its own work on it. Of that,
-- it sees the features that it may read now.

CREATE OR REPLACE FUNCTION snakes._narrowed_layers() RETURNS integer[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(SELECT l.layer_id FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer
                 WHERE (c.relkind = 'v' OR row_security_active(c.oid) OR NOT has_table_privilege(c.oid, 'SELECT'))
                   AND has_any_column_privilege(c.oid, 'SELECT'));
END $$;
COMMENT ON FUNCTION snakes._narrowed_layers IS 'The layers of which the current role may read only a part. A view may show each role other rows.';

CREATE OR REPLACE FUNCTION snakes._may_see_feature(of_layer integer, column_name name, feature_key text, place geometry)
RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    -- Metres from a feature to what a run has found beside it, such as a bridge.
    beside CONSTANT double precision := 100;
    relation CONSTANT regclass := snakes._layer_table(of_layer);
    layer snakes._layer;
    is_seen boolean;
BEGIN
    IF relation IS NULL THEN
        RETURN false;
    END IF;
    layer := snakes._with_key(relation);
    -- If the column was renamed since, or is not known, every geometry column must be readable.
    IF layer.key IS NULL OR EXISTS (
        SELECT FROM unnest(layer.key_columns || CASE WHEN snakes._column_type(relation, column_name) IS NULL
                                                     THEN snakes._columns_of_type(relation, 'geometry')
                                                     ELSE ARRAY[column_name] END) c
        WHERE NOT has_column_privilege(relation, c::text, 'SELECT')) THEN
        RETURN false;
    ELSIF (SELECT c.relkind <> 'v' AND NOT row_security_active(c.oid) FROM pg_class c WHERE c.oid = relation) THEN
        RETURN true;
    ELSIF feature_key IS NOT NULL THEN
        EXECUTE format('SELECT EXISTS (SELECT FROM %s t WHERE (%s) = (%s))', layer.name, layer.key_order,
                       snakes._key_values_sql(layer, '$1')) INTO is_seen USING feature_key;
        RETURN is_seen;
    END IF;
    layer := snakes._operated_layer(relation);
    RETURN EXISTS (
        SELECT FROM snakes._as_read(place, layer.srid) here,
                    snakes._rows_near(layer, ARRAY[ST_Expand(here, beside / layer.unit)]) r
        WHERE ST_DWithin(r.geom, here, beside / layer.unit));
END $$;
COMMENT ON FUNCTION snakes._may_see_feature IS
'Whether the current role may read the row of a layer that has a key; or without a key, one beside a place.';

DO $$
DECLARE
    -- As subqueries, the narrowed layers are looked up once for each statement. Most roles have none.
    of_run CONSTANT text := $q$(SELECT snakes._narrowed_layers() = '{}') OR (
        SELECT r.state = 'running' OR r.layer_id <> ALL (snakes._narrowed_layers())
               OR snakes._may_see_feature(r.layer_id, r.geometry_column, %2$s)
        FROM snakes.runs r WHERE r.run_id = %1$I.run_id)$q$;
    of_layer CONSTANT text := $q$layer_id <> ALL ((SELECT snakes._narrowed_layers())::integer[])
        OR snakes._may_see_feature(layer_id, NULL, %2$s)$q$;
    history record;
BEGIN
    FOR history IN
        SELECT c.relname, CASE WHEN c.relname = 'decisions' THEN of_layer ELSE of_run END AS rule,
               format('%I.feature_key, NULL', c.relname) AS feature
        FROM pg_class c
        WHERE c.relnamespace = 'snakes'::regnamespace AND c.relkind = 'r' AND c.relname NOT IN ('_features', '_staged')
          AND snakes._column_type(c.oid, 'feature_key') IS NOT NULL AND snakes._column_type(c.oid, 'run_id') IS NOT NULL
        UNION ALL VALUES ('_bridges'::name, of_run, 'NULL, _bridges.mapped'),
                         ('_vertex_changes', of_run, 'NULL, _vertex_changes.old_geom')
    LOOP
        EXECUTE format('DROP POLICY IF EXISTS features ON snakes.%1$I;
                        CREATE POLICY features ON snakes.%1$I AS RESTRICTIVE FOR SELECT USING (%2$s)',
                       history.relname, format(history.rule, history.relname, history.feature));
    END LOOP;
END $$;

-- pg_dump reads every sequence of the extension. They tell nothing but how many rows were written.
GRANT SELECT ON ALL SEQUENCES IN SCHEMA snakes TO PUBLIC;
