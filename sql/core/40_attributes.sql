-- What a layer's own columns say about its features, as SQL expressions on a row `t`.

CREATE OR REPLACE FUNCTION snakes._metres_sql(value text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- Read as text, which also takes "5,5 m" and drops markers such as -9998 and NaN.
    SELECT format($q$nullif(substring(replace(%s, ',', '.') FROM '^ *([0-9]{1,3}(?:[.][0-9]{1,20})?) *m? *$')::float8,
                            0)$q$, value)
$$;
COMMENT ON FUNCTION snakes._metres_sql IS 'The positive length in an expression of type text, or NULL.';

CREATE OR REPLACE FUNCTION snakes._is_set_sql(value text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT format($q$(%s !~* '^ *(|no?|nein|none|f|false|0([.]0*)?|-999[0-9]) *$')$q$, value)
$$;
COMMENT ON FUNCTION snakes._is_set_sql IS
'Whether an expression of type text says yes, as true, 1, T and culvert do. NULL stays NULL.';

CREATE OR REPLACE FUNCTION snakes._width_sql(layer snakes._layer, width_column text, kind text DEFAULT 'road')
RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    recorded CONSTANT text := coalesce(width_column, (snakes._settings(layer.relation)).width);
    -- ATKIS gives a stream the upper end of its class of widths, and each class begins at about half of that.
    of_class CONSTANT text := ' * 0.75';
    -- A road's class spans its verges and ditches too, so it says little about the ribbon.
    classes CONSTANT text[] := CASE kind WHEN 'stream' THEN '{breitedesgewaessers,brg,width_class}'
        ELSE '{breitedesgewaessers,brg}' END::text[];
BEGIN
    IF width_column = '' THEN
        RETURN 'NULL::float8';
    ELSIF width_column IS NOT NULL AND snakes._column_type(layer.relation, width_column) IS NULL THEN
        RAISE undefined_column USING MESSAGE = format('layer %s has no column %I', layer.name, width_column),
            DETAIL = 'The option width_column names it.', HINT = 'Name a column of widths in metres, or "" for none.';
    ELSIF recorded IS NOT NULL THEN
        RETURN concat(snakes._metres_sql(snakes._attribute_sql(layer, NULL, recorded)),
                      CASE WHEN lower(recorded) IN ('breitedesgewaessers', 'brg', 'width_class') THEN of_class END);
    END IF;
    RETURN format('coalesce(%s, %s)', snakes._metres_sql(snakes._attribute_sql(layer, '{width,breitederfahrbahn,brf}')),
                  snakes._metres_sql(snakes._attribute_sql(layer, classes)) || of_class);
END $$;
COMMENT ON FUNCTION snakes._width_sql IS 'The width of row t in metres, or NULL.';

CREATE OR REPLACE FUNCTION snakes._linked_structure_sql(layer snakes._layer, state text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    structures text;
BEGIN
    IF snakes._column_type(layer.relation, 'hatdirektunten')::text NOT LIKE '%[]' IS NOT FALSE THEN
        RETURN 'false';
    END IF;
    -- PostNAS links an object to the structures that it lies on or in, and their function tells which.
    SELECT string_agg(format('SELECT s.gml_id::text FROM %s s WHERE s.bauwerksfunktion::text = ANY (%L)',
                             snakes._relation_name(c.oid), v.words), ' UNION ALL ')
    INTO structures
    FROM snakes._vocabulary() v JOIN pg_class c ON c.relname = v.attribute::name
    WHERE v.meaning = state AND starts_with(v.attribute, 'ax_')
      AND c.relnamespace = (SELECT l.relnamespace FROM pg_class l WHERE l.oid = layer.relation);
    RETURN coalesce('ARRAY[true] <@ ARRAY(SELECT link::text IN (' || structures
                    || ') FROM unnest(t.hatdirektunten) link)', 'false');
END $$;
COMMENT ON FUNCTION snakes._linked_structure_sql IS 'Whether PostNAS links row t to a structure that puts it in a state.';

CREATE OR REPLACE FUNCTION snakes._shape_profile_sql(layer snakes._layer, state text) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    -- HDU_X only says that a line lies on or in something. For a stream that is a culvert, and for a road a bridge.
    SELECT format('(%s = ANY (%L) AND %s ~ %L AND %s IS NULL) IS TRUE', object_type, v.types,
                  snakes._attribute_sql(layer, ARRAY[v.attribute]), v.pattern, snakes._attribute_sql(layer, ARRAY[state]))
    FROM snakes._attribute_sql(layer, '{objart}') object_type,
         (VALUES ('underground', '{44004}', 'hdu_x', '^[1-9]'), ('on_bridge', '{42003,42005,42008,53003}', 'hdu_x', '^[1-9]'),
                 ('median', '{42003}', 'ftr', '^2000')) v (meaning, types, attribute, pattern)
    WHERE v.meaning = state AND object_type <> 'NULL::text'
$$;
COMMENT ON FUNCTION snakes._shape_profile_sql IS
'Whether row t of the ATKIS Shape profile is `underground`, `on_bridge` or a `median`, unless a column of that name says.';

CREATE OR REPLACE FUNCTION snakes._structure_sql(layer snakes._layer, state text, kind text DEFAULT NULL) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    settings CONSTANT snakes.layer_settings := snakes._settings(layer.relation);
    tunnel CONSTANT text :=
        snakes._is_set_sql(snakes._attribute_sql(layer, '{underground,tunnel,is_tunnel}', settings.tunnel));
    bridge CONSTANT text :=
        snakes._is_set_sql(snakes._attribute_sql(layer, '{on_bridge,bridge,is_bridge}', settings.bridge));
    -- Open streams are often drawn on layer -1 all along, to pass under every road. So the layer counts for roads only.
    level CONSTANT text := CASE WHEN kind = 'road' THEN snakes._attribute_sql(layer, '{layer}') ELSE 'NULL::text' END;
    signs text[];
BEGIN
    IF state = 'underground' THEN
        signs := CASE WHEN settings.tunnel IS NOT NULL THEN ARRAY[tunnel] ELSE ARRAY[
            tunnel,
            snakes._is_set_sql(snakes._attribute_sql(layer, '{covered}')),
            format($q$%s ~ '^ *-[1-5]([.]0*)? *$' AND %s IS NOT TRUE$q$, level, bridge),
            snakes._meaning_sql(layer, state), snakes._linked_structure_sql(layer, state),
            snakes._shape_profile_sql(layer, state)] END;
    ELSE
        signs := CASE WHEN settings.bridge IS NOT NULL THEN ARRAY[bridge] ELSE ARRAY[
            bridge,
            -- Outside OpenStreetMap, a positive number in a column named layer means something else.
            format($q$%s ~ '^ *[+]?[1-5]([.]0*)? *$' AND %s IS NOT TRUE AND %s IS NOT NULL$q$,
                   level, tunnel, snakes._attribute_sql(layer, '{highway,fclass,osm_id}')),
            snakes._meaning_sql(layer, state), snakes._linked_structure_sql(layer, state),
            snakes._shape_profile_sql(layer, state)] END;
    END IF;
    RETURN format('(%s) IS TRUE', array_to_string(signs, ' OR '));
END $$;
COMMENT ON FUNCTION snakes._structure_sql IS 'Whether row t is in the state `underground` or `on_bridge`.';

CREATE OR REPLACE FUNCTION snakes._class_sql(layer snakes._layer) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (
        SELECT format('coalesce(%s)', concat_ws(', ',
            snakes._attribute_sql(layer, '{road_class,highway,fclass}', (snakes._settings(layer.relation)).road_class),
            -- ATKIS has a code for the dedication of a road, and PostNAS a table for each kind of way.
            format($q$'{"1301": "motorway", "1303": "federal", "1305": "state",
                        "1306": "district", "1307": "municipal"}'::jsonb ->> %s$q$,
                   snakes._attribute_sql(layer, '{widmung,wdm}')),
            format($q$'{"42008": "track", "53003": "path"}'::jsonb ->> %s$q$, snakes._attribute_sql(layer, '{objart}')),
            CASE c.relname WHEN 'ax_fahrwegachse' THEN $q$'track'$q$ WHEN 'ax_wegpfadsteig' THEN $q$'path'$q$ END,
            -- osm2pgrouting keeps the values of highway in a table of their own.
            (SELECT format('(SELECT min(o.tag_value::text) FROM %s o WHERE o.tag_id = t.tag_id)', snakes._relation_name(o.oid))
             FROM pg_class o WHERE (o.relnamespace, o.relname) = (c.relnamespace, 'configuration') AND o.relkind = 'r'
               AND has_table_privilege(o.oid, 'SELECT') AND snakes._column_type(o.oid, 'tag_value') = 'text'::regtype
               AND ARRAY[snakes._column_type(o.oid, 'tag_id'), snakes._column_type(c.oid, 'tag_id')] <@ '{integer}'::regtype[])))
        FROM pg_class c WHERE c.oid = layer.relation);
END $$;
COMMENT ON FUNCTION snakes._class_sql IS 'The class of the road in row t, as OpenStreetMap or load-atkis spells it.';

CREATE OR REPLACE FUNCTION snakes._kind_sql(layer snakes._layer, kind text, wanted text) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    -- A recorded condition that names an attribute says itself which of its values count.
    alive CONSTANT text := (snakes._settings(layer.relation)).alive;
BEGIN
    RETURN nullif(concat_ws(' AND ',
        CASE WHEN layer.geometry_type = 'GEOMETRY'
             THEN format('ST_Dimension(t.%I) = %s', layer.geometry_column, CASE wanted WHEN 'POLYGON' THEN 2 ELSE 1 END) END,
        -- osm2pgsql and GDAL put all lines in one table, power lines and boundaries too.
        (SELECT CASE kind WHEN 'road' THEN snakes._column_sql(layer.relation, 'highway') || ' IS NOT NULL'
                          WHEN 'stream' THEN snakes._meaning_sql(layer, 'stream') END
         FROM unnest('{osm_id,highway,waterway}'::text[]) c
         HAVING count(snakes._column_type(layer.relation, c)) = 3 AND alive IS NULL),
        'NOT ' || snakes._meaning_sql(layer, 'no_' || kind, unless_named_in => alive)), '');
END $$;
COMMENT ON FUNCTION snakes._kind_sql IS
'Where a table may hold other things too, the condition that row t is of a kind and type.';

CREATE OR REPLACE FUNCTION snakes._median_sql(layer snakes._layer) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    -- Other maps use a column `median` for a road that has one, and their line does lie on the road.
    SELECT concat_ws(' OR ', snakes._meaning_sql(layer, 'unseen'), snakes._shape_profile_sql(layer, 'median'),
        CASE WHEN snakes._column_type(layer.relation, 'median') = 'boolean'::regtype
              AND snakes._column_type(layer.relation, 'object_type') IS NOT NULL
             THEN $q$(t.median AND t.object_type::text = 'AX_Strassenachse') IS TRUE$q$ ELSE 'false' END)
$$;
COMMENT ON FUNCTION snakes._median_sql IS
'Whether no lidar shows row t though it is not buried: the ATKIS axis between two carriageways, or an `unseen` line.';

CREATE OR REPLACE FUNCTION snakes._since_sql(layer snakes._layer) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    recorded CONSTANT text := (snakes._settings(layer.relation)).since;
    built CONSTANT text := snakes._attribute_sql(layer,
        '{opening_date,construction_date,year_built,baujahr,date_d_apparition,date_app}', recorded);
BEGIN
    IF recorded IS NOT NULL THEN
        RETURN format('snakes._last_day(%s)', built);
    END IF;
    -- Outside OpenStreetMap, start_date is as likely to be the start of a version of the row.
    RETURN format('greatest(snakes._last_day(%s), CASE WHEN %s IS NOT NULL THEN snakes._last_day(%s) END)', built,
                  snakes._attribute_sql(layer, '{highway,waterway,osm_id}'), snakes._attribute_sql(layer, '{start_date}'));
END $$;
COMMENT ON FUNCTION snakes._since_sql IS
'The date since which row t exists as it is drawn, or NULL. A year or a month stands for its last day.';
