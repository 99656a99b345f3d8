-- Single rows of a layer and their past, as operators and triggers need them.

CREATE OR REPLACE FUNCTION snakes._layer_id(relation regclass) RETURNS integer
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT l.layer_id FROM snakes.layers l WHERE l.layer = relation
$$;
COMMENT ON FUNCTION snakes._layer_id IS 'The number of a layer in snakes.layers, or NULL.';

CREATE OR REPLACE FUNCTION snakes._register_layer(relation regclass) RETURNS integer
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    INSERT INTO snakes.layers (layer) SELECT relation WHERE snakes._layer_id(relation) IS NULL ON CONFLICT DO NOTHING;
    SELECT snakes._layer_id(relation);
$$;
COMMENT ON FUNCTION snakes._register_layer IS 'The number of a layer, which is given one if need be.';

CREATE OR REPLACE FUNCTION snakes._operated_layer(relation regclass, geometry_column text DEFAULT NULL)
RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    candidates CONSTANT text[] := snakes._columns_of_type(relation, 'geometry');
BEGIN
    IF geometry_column IS NULL AND cardinality(candidates) > 1 THEN
        geometry_column := coalesce(
            (SELECT w.options ->> 'geometry_column' FROM snakes.watches w
             WHERE w.layer_id = snakes._layer_id(relation) AND w.options ->> 'geometry_column' = ANY (candidates)),
            (SELECT r.geometry_column FROM snakes.runs r
             WHERE r.layer_id = snakes._layer_id(relation) AND r.geometry_column = ANY (candidates) AND NOT r.dry_run
             ORDER BY r.run_id DESC LIMIT 1));
    END IF;
    RETURN snakes._describe_layer(relation, geometry_column);
END $$;
COMMENT ON FUNCTION snakes._operated_layer IS
'A layer. Of several geometry columns, it has that of its watch or last run.';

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
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_owner IS 'Refuses a layer that the current role does not own.';

CREATE OR REPLACE FUNCTION snakes._keyed_sql(layer snakes._layer, keys text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT format('t.%I OPERATOR(pg_catalog.=) ANY (SELECT pg_catalog.unnest(%s::pg_catalog.text[])::%s)',
                  layer.key_column, keys, layer.key_type)
$$;
COMMENT ON FUNCTION snakes._keyed_sql IS
'The condition that the key of row t is in `keys`, an expression of type text[].';

CREATE OR REPLACE FUNCTION snakes._rows(layer snakes._layer, keys text[], locking boolean DEFAULT false)
RETURNS SETOF snakes._row
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    RETURN QUERY EXECUTE format($q$
        SELECT t.%2$I::text, t.%3$I::geometry, t.qa_status::text, t.qa_confidence::float8, t.qa_shift::float8,
               t.qa_run_id::bigint
        FROM %1$s t WHERE %4$s AND %5$s ORDER BY t.%2$I %6$s
    $q$, layer.name, layer.key_column, layer.geometry_column, snakes._keyed_sql(layer, '$1'), layer.alive,
        CASE WHEN locking THEN 'FOR NO KEY UPDATE OF t' END)
    USING keys;
END $$;
COMMENT ON FUNCTION snakes._rows IS
'The living rows with these keys. Locking leaves out those that may not be updated.';

CREATE OR REPLACE FUNCTION snakes._keys_beside(layer snakes._layer, geoms geometry[], metres double precision)
RETURNS text[]
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH given AS (
        SELECT g AS geom, metres / layer.unit + 1e-6 AS distance FROM unnest(geoms) g
        WHERE snakes._is_sound(g, layer.unit)
    ), given_cells AS MATERIALIZED (
        SELECT * FROM given, snakes._cells(geom, 250 / layer.unit, distance)
    ), near_cells AS MATERIALIZED (
        SELECT * FROM snakes._rows_near(layer, ARRAY(SELECT ST_Expand(ST_Envelope(geom), distance) FROM given)) o,
                      snakes._cells(o.geom, 250 / layer.unit, 0)
    )
    SELECT coalesce(array_agg(DISTINCT n.feature_key), '{}') FROM given_cells g JOIN near_cells n USING (cx, cy)
    WHERE ST_DWithin(g.geom, n.geom, g.distance)
$$;
COMMENT ON FUNCTION snakes._keys_beside IS 'The keys of the rows within a distance of some geometries.';

CREATE OR REPLACE FUNCTION snakes._set_columns(layer snakes._layer, keys text[], assignments text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF keys <> '{}' THEN
        PERFORM snakes._update_layer(
            format('UPDATE %s t SET %s WHERE %s', layer.name, assignments,
                   snakes._keyed_sql(layer, quote_literal(keys))),
            0, layer, cardinality(keys));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._set_columns IS
'Updates the rows with these distinct keys, unseen by the triggers of pgsnakes.';

-- The functions from here on have no SET clause: they are bound when they are created, and get inlined.

CREATE OR REPLACE FUNCTION snakes._is_decided(status text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (status IN ('accepted', 'rejected')) IS TRUE;
COMMENT ON FUNCTION snakes._is_decided IS 'Whether a status is an operator''s decision.';

CREATE OR REPLACE FUNCTION snakes._is_verdict(status text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (status IN ('ok', 'review', 'not_found', 'no_data')) IS TRUE;
COMMENT ON FUNCTION snakes._is_verdict IS 'Whether a status is the solver''s.';

CREATE OR REPLACE FUNCTION snakes._outline(geom geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE ST_Dimension(geom) WHEN 2 THEN ST_Boundary(ST_CurveToLine(geom)) ELSE ST_CurveToLine(geom) END;
COMMENT ON FUNCTION snakes._outline IS 'The lines of a feature, or the rings of its polygons.';

CREATE OR REPLACE FUNCTION snakes._has_same_course(a geometry, b geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN snakes._is_identical(a, b) THEN true
            WHEN ST_SRID(a) = ST_SRID(b) AND abs(ST_Length(a) + ST_Perimeter(a) - ST_Length(b) - ST_Perimeter(b)) < 1e-6
            THEN (ST_HausdorffDistance(ST_CurveToLine(a), ST_CurveToLine(b)) < 1e-6) IS TRUE
            ELSE false END;
COMMENT ON FUNCTION snakes._has_same_course IS
'Whether two geometries differ at most in direction, Z, M, or vertices on straight segments.';

CREATE OR REPLACE FUNCTION snakes._is_unedited(written geometry, present geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN snakes._is_identical(written, present)
    OR (ST_NPoints(present) > ST_NPoints(written) AND snakes._has_same_course(written, present));
COMMENT ON FUNCTION snakes._is_unedited IS
'Whether a geometry is as it was written, but for the vertices that a GIS adds where another line is snapped to it.';

CREATE OR REPLACE FUNCTION snakes._lineage(of_layer integer, of_key text, present geometry)
RETURNS TABLE (age integer, change_id bigint, run_id bigint, moved boolean, old_geom geometry)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 2
BEGIN ATOMIC
    WITH RECURSIVE back (age, change_id, run_id, moved, old_geom, survey) AS (
        SELECT 0, 9223372036854775807, NULL::bigint, false, present::geometry, NULL::text
        UNION ALL
        SELECT b.age + 1, c.change_id, c.run_id, c.moved, c.old_geom,
               coalesce(b.survey, CASE WHEN c.moved THEN c.survey END)
        FROM back b,
             LATERAL (SELECT c.change_id, c.run_id, c.moved, c.old_geom, c.new_geom, c.status, r.survey
                      FROM snakes.changes c,
                           LATERAL (SELECT r.survey FROM snakes.runs r
                                    WHERE r.run_id = c.run_id AND r.layer_id = of_layer AND r.state <> 'reverted'
                                      AND NOT r.dry_run OFFSET 0) r
                      WHERE c.feature_key = of_key AND c.change_id < b.change_id
                      ORDER BY c.change_id DESC LIMIT 1) c
        WHERE (c.status IN ('accepted', 'pending') OR c.survey <> b.survey) IS NOT TRUE
          AND snakes._is_unedited(c.new_geom, b.old_geom)
    )
    SELECT b.age, b.change_id, b.run_id, b.moved, b.old_geom FROM back b WHERE b.age > 0;
END;
COMMENT ON FUNCTION snakes._lineage IS
'The changes that made a feature what it is, from the last (age 1) back to an edit by hand or to another survey.';

CREATE OR REPLACE FUNCTION snakes._origin(of_layer integer, feature snakes._row) RETURNS geometry
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT l.old_geom
        FROM snakes._lineage(of_layer, (feature).feature_key, (feature).geom) l
        ORDER BY l.age DESC LIMIT 1);
COMMENT ON FUNCTION snakes._origin IS
'The geometry that rejecting a feature restores, or NULL if no run has written it.';
