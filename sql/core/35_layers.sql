-- Looking at a user's table.

CREATE OR REPLACE FUNCTION snakes._geometry_column(relation regclass, given text) RETURNS name
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    candidates CONSTANT name[] := snakes._columns_of_type(relation, 'geometry');
    -- A generated column, such as a centroid or a copy in another system, follows by itself.
    ordinary CONSTANT name[] := ARRAY(
        SELECT a.attname FROM pg_attribute a
        WHERE a.attrelid = relation AND a.attname = ANY (candidates) AND a.attgenerated = '');
    chosen CONSTANT text := coalesce(given, (snakes._settings(relation)).geometry_column,
        (SELECT w.options ->> 'geometry_column' FROM snakes.watches w
         WHERE w.layer_id = snakes._layer_id(relation) AND w.options ->> 'geometry_column' = ANY (candidates::text[])),
        CASE WHEN cardinality(ordinary) = 1 THEN ordinary[1] WHEN cardinality(candidates) = 1 THEN candidates[1] END);
BEGIN
    IF candidates = '{}' THEN
        PERFORM snakes._fail('42804', format('layer %s has no geometry column', snakes._relation_name(relation)),
            'None of its columns has the type geometry.', 'Give another table, or convert a geography column to geometry.');
    ELSIF (chosen = ANY (candidates::text[])) IS NOT TRUE THEN
        PERFORM snakes._fail(CASE WHEN chosen IS NULL THEN '42702' ELSE '42703' END,
            format('layer %s has %s', snakes._relation_name(relation),
                   coalesce('no geometry column ' || quote_ident(chosen), 'several geometry columns')),
            format('Its geometry columns are %s.', array_to_string(candidates, ', ')),
            'Name one with geometry_column, in this call or in snakes.configure_layer.');
    END IF;
    RETURN chosen;
END $$;
COMMENT ON FUNCTION snakes._geometry_column IS 'The geometry column that is given, recorded or watched, or the only one.';

CREATE OR REPLACE FUNCTION snakes._alive_sql(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN coalesce(snakes._expression_sql(relation, (snakes._settings(relation)).alive) || ' IS TRUE', (
        SELECT string_agg(CASE
            -- PostNAS keeps the earlier versions of an object, and marks them with the time at which their life ended.
            WHEN a.attname = 'endet' AND y.typcategory = 'D' THEN value || ' IS NULL'
            WHEN a.attname = 'endet' AND y.typcategory = 'S' THEN format($q$(%s::text ~ '^[0-9]{4}') IS NOT TRUE$q$, value)
            -- So does the trigger with which QGIS logs changes.
            WHEN a.attname = 'time_end' AND y.typname IN ('timestamp', 'timestamptz') AND c.relhastriggers
            THEN format('(%s OPERATOR(pg_catalog.>) pg_catalog.clock_timestamp()) IS NOT FALSE', value)
            -- osm2pgsql repeats the ways of each route and boundary, under the negated number of their relation.
            WHEN a.attname = 'osm_id' AND y.typcategory = 'N' AND snakes._column_type(relation, 'route') IS NOT NULL
             AND snakes._column_type(relation, 'way_area') IS NOT NULL
            THEN $q$(t.osm_id OPERATOR(pg_catalog.<) 0 AND t.way_area IS NULL) IS NOT TRUE$q$
        END, ' AND ')
        FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
        JOIN pg_type y ON y.oid = snakes._column_type(relation, a.attname),
             snakes._column_sql(relation, a.attname) value
        WHERE a.attrelid = relation AND a.attname IN ('endet', 'time_end', 'osm_id')), 'true');
END $$;
COMMENT ON FUNCTION snakes._alive_sql IS 'The condition that row t is a feature, and not a past version or a copy of one.';

CREATE OR REPLACE FUNCTION snakes._usual_srid(layer snakes._layer) RETURNS integer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    web_mercator CONSTANT integer[] := ARRAY[3857, 900913];
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
    srid integer := coalesce(
        (SELECT s.srid FROM snakes.watches w JOIN snakes.surveys s ON s.name = w.survey WHERE w.layer_id = of_layer),
        -- The last run does not count if the layer was reprojected since.
        (SELECT r.srid FROM (SELECT * FROM snakes.runs r WHERE r.layer_id = of_layer AND NOT r.dry_run
                             ORDER BY r.run_id DESC LIMIT 1) r
         WHERE (SELECT ST_SRID(c.old_geom) <> layer.stored_srid FROM snakes.changes c
                WHERE c.run_id = r.run_id LIMIT 1) IS NOT TRUE));
    place geometry;
BEGIN
    IF srid IS NOT NULL OR (snakes._is_projected(layer.stored_srid) AND layer.stored_srid <> ALL (web_mercator)) THEN
        RETURN coalesce(srid, layer.stored_srid);
    END IF;
    SELECT min(s.srid) INTO srid FROM snakes.surveys s HAVING min(s.srid) = max(s.srid);
    IF srid IS NULL THEN
        EXECUTE format('SELECT ST_Transform(ST_Centroid(ST_Envelope(t.%I)), 4326) FROM %s t WHERE %s LIMIT 1',
                       layer.geometry_column, layer.name, layer.alive) INTO place;
        srid := CASE WHEN ST_Y(place) < 0 THEN 32701 ELSE 32601 END + floor((ST_X(place) + 180) / 6)::integer % 60;
    END IF;
    RETURN coalesce(srid, web_mercator[1]);
END $$;
COMMENT ON FUNCTION snakes._usual_srid IS
'The system to work in when no survey is named: that of the layer''s watch or last run, or its own. In place of degrees
and Web Mercator it is that of the surveys, or else a zone of UTM.';

CREATE OR REPLACE FUNCTION snakes._describe_table(relation regclass, geometry_column text, srid integer DEFAULT NULL)
RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    layer snakes._layer := snakes._with_key(relation);
BEGIN
    layer.geometry_column := snakes._geometry_column(relation, geometry_column);
    layer.geom := format('t.%I', layer.geometry_column);
    layer.alive := concat_ws(' AND ', format('NOT ST_IsEmpty(%s)', layer.geom), nullif(snakes._alive_sql(relation), 'true'));
    SELECT upper(rtrim(postgis_typmod_type(a.atttypmod), 'ZM')), nullif(postgis_typmod_srid(a.atttypmod), 0)
    INTO layer.geometry_type, layer.stored_srid
    FROM pg_attribute a WHERE a.attrelid = relation AND a.attname = layer.geometry_column;
    IF layer.stored_srid IS NULL THEN
        EXECUTE format('SELECT ST_SRID(%s) FROM %s t WHERE %s LIMIT 1', layer.geom, layer.name, layer.alive)
        INTO layer.stored_srid;
    END IF;
    layer.unit := 1;
    -- Only an empty table can be without an SRID here.
    IF layer.stored_srid IS NOT NULL THEN
        PERFORM snakes._is_projected(layer.stored_srid, 'layer ' || layer.name);
        layer.srid := coalesce(srid, snakes._usual_srid(layer));
        layer.unit := snakes._unit(layer.srid, 'layer ' || layer.name);
    END IF;
    IF layer.srid <> layer.stored_srid THEN
        layer.geom := format('ST_Transform(ST_CurveToLine(%s), %s)', layer.geom, layer.srid);
    ELSIF layer.geometry_type !~ '^(MULTI)?(POINT|LINESTRING|POLYGON)$' THEN
        layer.geom := format('ST_CurveToLine(%s)', layer.geom);
    END IF;
    RETURN layer;
END $$;
COMMENT ON FUNCTION snakes._describe_table IS 'A table or view with geometry, as it is read in the projected system `srid`.';

CREATE OR REPLACE FUNCTION snakes._describe_layer(relation regclass, geometry_column text, srid integer DEFAULT NULL)
RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    layer snakes._layer;
BEGIN
    PERFORM snakes._require('layer', relation);
    layer := snakes._describe_table(relation, geometry_column, srid);
    IF layer.key IS NULL THEN
        PERFORM snakes._fail('55000', format('layer %s has no primary key', layer.name),
            'The history needs one, or unique NOT NULL columns, to tell the features apart.', snakes._new_key_hint(relation));
    END IF;
    RETURN layer;
END $$;
COMMENT ON FUNCTION snakes._describe_layer IS 'A table or view with geometry and a key.';

CREATE OR REPLACE FUNCTION snakes._operated_layer(
    relation regclass, geometry_column text DEFAULT NULL, srid integer DEFAULT NULL
)
RETURNS snakes._layer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    candidates CONSTANT text[] := snakes._columns_of_type(relation, 'geometry');
BEGIN
    IF geometry_column IS NULL AND cardinality(candidates) > 1 THEN
        geometry_column := coalesce(
            (SELECT w.options ->> 'geometry_column' FROM snakes.watches w
             WHERE w.layer_id = snakes._layer_id(relation) AND w.options ->> 'geometry_column' = ANY (candidates)),
            (snakes._settings(relation)).geometry_column,
            (SELECT r.geometry_column FROM snakes.runs r
             WHERE r.layer_id = snakes._layer_id(relation) AND r.geometry_column = ANY (candidates) AND NOT r.dry_run
             ORDER BY r.run_id DESC LIMIT 1));
    END IF;
    RETURN snakes._describe_layer(relation, geometry_column, srid);
END $$;
COMMENT ON FUNCTION snakes._operated_layer IS
'A layer. Of several geometry columns, it has that of its watch, its record or its last run.';

CREATE OR REPLACE FUNCTION snakes._require_features(layer snakes._layer, wanted text, selection text) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    bad_key text;
    bad geometry;
BEGIN
    PERFORM snakes._require_type('layer ' || layer.name, layer.geometry_type, wanted);
    EXECUTE format($q$
        SELECT * FROM (SELECT %s, %s AS geom FROM %s t WHERE %s OFFSET 0) chosen
        WHERE NOT snakes._is_usable(geom, $1, $2, $3) ORDER BY 1 LIMIT 1
    $q$, layer.key, layer.geom, layer.name, selection)
    INTO bad_key, bad USING wanted, layer.srid, layer.unit;
    IF bad_key IS NOT NULL THEN
        PERFORM snakes._require_feature(format('feature %s of layer %s', bad_key, layer.name),
                                        bad, wanted, layer.srid, layer.unit);
    END IF;
EXCEPTION WHEN internal_error THEN
    -- PostGIS raises all its errors under this state.
    RAISE invalid_parameter_value USING MESSAGE = format('layer %s cannot be read in SRID %s', layer.name, layer.srid),
        DETAIL = SQLERRM, HINT = 'Check its SRID, or choose the features near the survey with area.';
END $$;
COMMENT ON FUNCTION snakes._require_features IS
'Refuses a layer with an unusable row among those that meet `selection`, a condition on t.';
