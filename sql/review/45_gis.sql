-- What the QGIS plugin and `pgsnakes qgis` ask of the database. Answers are JSON or arrays, and geometries are WKT in
-- the system of the layer's column.

CREATE OR REPLACE FUNCTION snakes._call_once(token uuid) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    DELETE FROM snakes._calls c WHERE c.called_at < now() - interval '7 days';
    INSERT INTO snakes._calls (token) VALUES (token) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        PERFORM snakes._fail('57P01', 'the connection ended during the call',
            'An administrator may have stopped it. It was not begun again.', 'See in snakes.runs whether it had finished.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._call_once IS 'Refuses a token that it has seen. Commit it before the work that must not be repeated.';

CREATE OR REPLACE FUNCTION snakes._shown_wkt(geom geometry, layer snakes._layer) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_AsText(snakes._as_read(ST_Force2D(snakes._outline(geom)), (layer).stored_srid));
COMMENT ON FUNCTION snakes._shown_wkt IS 'The lines or rings of a geometry, for drawing over a layer.';

CREATE OR REPLACE FUNCTION snakes._shown_features(layer snakes._layer, flags snakes._open_flag[]) RETURNS json
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    columns CONSTANT text := (
        SELECT string_agg(format('left(t.%1$I::text, 500) AS %1$I', a.attname), ', ' ORDER BY a.attnum)
        FROM pg_attribute a
        WHERE a.attrelid = layer.relation AND a.attnum > 0 AND NOT a.attisdropped AND a.attname NOT LIKE 'qa\_%'
          AND a.attname <> ALL (snakes._columns_of_type(layer.relation, 'geometry'))
          AND has_column_privilege(layer.relation, a.attnum, 'SELECT'));
    features json;
BEGIN
    EXECUTE format($q$
        SELECT json_agg(json_build_object(
            'key', r.feature_key, 'attributes', (SELECT row_to_json(a.*) FROM (SELECT %2$s FROM %1$s t WHERE %3$s AND %4$s) a),
            'after', snakes._shown_wkt(r.geom, $1), 'before', snakes._shown_wkt(snakes._before_flags($1, r, $2), $1)))
        FROM snakes._rows($1, ARRAY(SELECT DISTINCT f.feature_key FROM unnest($2) f ORDER BY 1 LIMIT 30)) r
    $q$, layer.name, columns, snakes._key_is_sql(layer, 'r.feature_key'), layer.alive) INTO features USING layer, flags;
    RETURN features;
END $$;
COMMENT ON FUNCTION snakes._shown_features IS 'The key, attributes and lines before and after, of the first features of some flags.';

CREATE OR REPLACE FUNCTION snakes._show_place(relation regclass, id bigint) RETURNS json
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Metres from the flags to the yellow frame, which must not hide the lidar at them, and to the edge of the map.
    frame CONSTANT double precision := 12;
    margin CONSTANT double precision := 60;
    -- A district with more flags is framed as a whole.
    most_framed CONSTANT integer := 100;
    layer CONSTANT snakes._layer := snakes._operated_layer(relation);
    flags CONSTANT snakes._open_flag[] := CASE WHEN id IS NOT NULL THEN snakes._flags_of_places(layer, ARRAY[id]) || ARRAY(
        SELECT (NULL, id, NULL, NULL, p.kind, place, place)::snakes._open_flag
        FROM snakes._places p, snakes._as_read(p.geom, layer.srid) place WHERE p.place_id = id AND p.geom IS NOT NULL) END;
BEGIN
    RETURN json_build_object(
        'kinds', (SELECT coalesce(json_object_agg(coalesce(c.kind, 'review'), c.places ORDER BY c.places DESC, c.kind), '{}')
                  FROM snakes._count_places(layer) c),
        'place', (
        SELECT json_build_object(
            'id', id, 'length', sum(ST_Length(f.geom)) * layer.unit, 'feature_count', count(DISTINCT f.feature_key),
            'features', coalesce(CASE WHEN count(f.feature_key) > 0 THEN snakes._shown_features(layer, flags) END, '[]'),
            'frame', snakes._shown_wkt(ST_Buffer(CASE WHEN count(*) > most_framed THEN ST_ConvexHull(ST_Collect(f.geom))
                                                      ELSE ST_Collect(f.geom) END, frame / layer.unit), layer),
            'proposal', snakes._shown_wkt(ST_Collect(f.proposal), layer),
            'window', snakes._shown_wkt(ST_Expand(ST_Collect(array_agg(f.geom) || array_agg(f.proposal)),
                                                  margin / layer.unit), layer),
            'flags', (
                SELECT json_agg(each) FROM (
                    SELECT k.code, k.value, t.cause, t.action
                    FROM (SELECT coalesce(o.code, (SELECT r.status FROM snakes._rows(layer, ARRAY[o.feature_key]) r)) AS code,
                                 coalesce(max((SELECT g.value FROM snakes.flags g WHERE g.flag_id = o.first_flag_id)),
                                          (SELECT m.confidence FROM snakes._missing m WHERE m.missing_id = id)) AS value
                          FROM unnest(flags) o GROUP BY 1) k, snakes._explained(k.code, k.code) t
                    ORDER BY 1) each))
        FROM unnest(flags) f HAVING count(*) > 0));
END $$;
COMMENT ON FUNCTION snakes._show_place IS 'How many places of each kind are open in a layer, and all that an operator sees of one.';

CREATE OR REPLACE FUNCTION snakes._key_columns(relation regclass) RETURNS name[]
LANGUAGE sql STABLE PARALLEL RESTRICTED
RETURN (snakes._operated_layer(relation)).key_columns;
COMMENT ON FUNCTION snakes._key_columns IS 'The columns that tell the features of a layer apart.';

CREATE OR REPLACE FUNCTION snakes._keys_of(relation regclass, features json) RETURNS text[]
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    layer CONSTANT snakes._layer := snakes._operated_layer(relation);
    keys text[];
BEGIN
    EXECUTE format('SELECT ARRAY(SELECT %s FROM json_to_recordset($1) t (%s))', layer.key,
                   (SELECT string_agg(format('%I %s', c.name, c.type), ', ')
                    FROM unnest(layer.key_columns, layer.key_types) c (name, type)))
    INTO keys USING features;
    RETURN keys;
END $$;
COMMENT ON FUNCTION snakes._keys_of IS 'The keys of features that are given as objects with the values of the key columns.';

CREATE OR REPLACE FUNCTION snakes._key_to_pin(relation regclass, point geometry, preferred text[]) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT r.feature_key
    FROM snakes._operated_layer(relation) layer, snakes._as_read(point, layer.srid) pin,
         snakes._rows_near(layer, ARRAY[ST_Expand(pin, 100 / layer.unit)]) r,
         ST_Distance(snakes._outline(r.geom), pin) distance
    WHERE distance * layer.unit <= 100 ORDER BY r.feature_key = ANY (preferred) DESC, distance LIMIT 1
$$;
COMMENT ON FUNCTION snakes._key_to_pin IS 'Of the features within 100 m of a point, the nearest preferred one, or the nearest.';

CREATE OR REPLACE FUNCTION snakes._raster_sample(content snakes.survey_layers) RETURNS TABLE (value float8, step float8)
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY EXECUTE format($q$
        SELECT v.value, v.value - lag(v.value) OVER (PARTITION BY t.number ORDER BY v.n)
        FROM (SELECT row_number() OVER () AS number, ST_DumpValues(%3$I, 1) AS cells, ST_Height(%3$I) / 2 + 1 AS middle
              FROM %1$I.%2$I WHERE ST_Width(%3$I) * ST_Height(%3$I)::bigint <= 4000000 LIMIT 24) t,
             unnest(t.cells[t.middle:t.middle]) WITH ORDINALITY v (value, n)
        WHERE abs(v.value) < 1e30
    $q$, content.table_schema, content.table_name, content.column_name);
END $$;
COMMENT ON FUNCTION snakes._raster_sample IS 'The middle row of some tiles of a raster, with the change from cell to cell.';

CREATE OR REPLACE FUNCTION snakes._evidence_layers(relation regclass, survey text DEFAULT NULL) RETURNS json
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- The relief is exaggerated until a tenth of it is steeper than this, so that a kerb shows in a flat town and a
    -- mountain is not black.
    shown_slope CONSTANT double precision := 0.4;
    -- QGIS reads rasters at full resolution, so one of more than this many tiles is hidden beyond 1 : 25,000.
    few_tiles CONSTANT integer := 400;
    layer CONSTANT snakes._layer := snakes._operated_layer(relation);
BEGIN
    RETURN (
        WITH readable AS (
            SELECT l AS content, l.survey, c.reltuples
            FROM snakes.survey_layers l JOIN pg_namespace n ON n.nspname = l.table_schema
            JOIN pg_class c ON (c.relnamespace, c.relname) = (n.oid, l.table_name)
            WHERE has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')
            UNION ALL
            SELECT jsonb_populate_record(l, jsonb_build_object('content', kind, 'table_name', c.relname, 'column_name', 'rast')),
                   l.survey, c.reltuples
            FROM snakes.survey_layers l, unnest('{road,stream}'::text[]) kind, pg_class c
            WHERE l.content = 'dtm' AND c.oid = snakes._evidence_table(l, kind) AND c.reltuples > 0
              AND has_table_privilege(c.oid, 'SELECT')
        ), chosen AS (
            SELECT s.* FROM snakes.surveys s JOIN readable r ON r.survey = s.name AND (r.content).content = 'dtm'
            WHERE s.name = coalesce(_evidence_layers.survey, s.name)
            ORDER BY (SELECT max(r.run_id) FROM snakes.runs r
                      WHERE r.survey = s.name AND r.layer_id = snakes._layer_id(relation)) DESC NULLS LAST,
                     s.srid = layer.srid DESC, s.added_at DESC
            LIMIT 1
        )
        SELECT coalesce(json_agg(json_build_object(
            'title', k.title, 'colour', k.colour,
            'style', CASE WHEN k.colour IS NOT NULL THEN 'evidence'
                          ELSE k.content || CASE WHEN (r.content).is_raster THEN '' ELSE '_vector' END END,
            'schema', (r.content).table_schema, 'table', (r.content).table_name, 'column', (r.content).column_name,
            'is_raster', (r.content).is_raster, 'srid', s.srid,
            'smallest_scale', CASE WHEN (r.content).is_raster AND r.reltuples > few_tiles THEN 25000 ELSE 0 END,
            'dark', coalesce(m.range[1], 0), 'bright', coalesce(m.range[2], 1),
            'exaggeration', least(greatest(shown_slope * s.cell_size / nullif(m.step * s.z_unit, 0), 1), 5)
                            * s.z_unit / snakes._unit(s.srid, 'the survey')) ORDER BY k.rank), '[]')
        FROM chosen s JOIN readable r ON r.survey = s.name
        JOIN (VALUES (1, 'road', 'Evidence of roads', '#e08214'), (2, 'stream', 'Evidence of streams', '#00a0b0'),
                     (3, 'buildings', 'Buildings', NULL), (4, 'intensity', 'Intensity', NULL), (5, 'dtm', 'Relief', NULL)
             ) k (rank, content, title, colour)
            ON k.content = (r.content).content,
        LATERAL (SELECT percentile_cont('{0.02, 0.9}'::float8[]) WITHIN GROUP (ORDER BY value) AS range,
                        percentile_cont(0.9) WITHIN GROUP (ORDER BY abs(step)) AS step
                 FROM snakes._raster_sample(r.content) WHERE k.content IN ('intensity', 'dtm')) m);
END $$;
COMMENT ON FUNCTION snakes._evidence_layers IS
'The stored evidence, buildings, intensity and relief of a survey that the role may read, from top to bottom, with the figures for their
styles. The default is the survey of the layer''s last run, or else the newest.';
