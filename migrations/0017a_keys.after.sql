-- Up to release 0.2.0, a key with a date, a time or a float was spelled in the formats of the session that wrote it. An
-- update spells such keys as snakes._as_text does, in the history.

-- For keys that one session wrote, with geometries that their rows may still have, an object from each to its spelling.
CREATE FUNCTION snakes._respelled_keys(layer snakes._layer, keys text[], written geometry[]) RETURNS jsonb
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET DateStyle = ISO SET IntervalStyle = postgres
SET extra_float_digits = 1 SET bytea_output = hex AS $$
DECLARE
    formats record;
    spelled text[];
    score bigint;
    best bigint := -1;
    result jsonb;
BEGIN
    -- 01/04/2020 has two readings. The right one finds the rows, and above all those with the geometry of the history.
    -- Only the German style has dots, and it puts the day first.
    FOR formats IN
        SELECT dates, intervals FROM unnest('{MDY,DMY}'::text[]) dates, unnest('{postgres,sql_standard}'::text[]) intervals
        ORDER BY dates = 'DMY' AND keys::text ~ '[0-9][.][0-9]{2}[.][0-9]{4}' DESC, dates DESC, intervals
    LOOP
        PERFORM set_config('DateStyle', formats.dates, true), set_config('IntervalStyle', formats.intervals, true);
        BEGIN
            spelled := snakes._checked_keys(keys::text, layer);
        EXCEPTION WHEN invalid_parameter_value THEN
            CONTINUE;
        END;
        EXECUTE format('SELECT count(*) + count(*) FILTER (WHERE snakes._is_identical(t.%I, k.geom)) * cardinality($1)
                        FROM unnest($1, $2) k (key, geom) JOIN %s t ON %s',
                       layer.geometry_column, layer.name, snakes._key_is_sql(layer, 'k.key'))
        INTO score USING spelled, written;
        IF score > best THEN
            best := score;
            result := jsonb_object(keys, spelled);
        END IF;
    END LOOP;
    RETURN result;
END $$;

DO $$
DECLARE
    relation regclass;
    layer snakes._layer;
    batch record;
    spellings jsonb;
    history record;
BEGIN
    FOR relation IN
        SELECT l.layer FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer WHERE c.relpersistence <> 't'
    LOOP
        BEGIN
            CONTINUE WHEN (snakes._with_key(relation)).key LIKE '%snakes._as_text(%' IS NOT TRUE;
            layer := snakes._operated_layer(relation);
            -- A run has one spelling. A decision or an item of the queue may have been made in any session.
            FOR batch IN
                SELECT r.run_id, array_agg(k.feature_key) AS keys, array_agg(k.geom) AS written
                FROM snakes.runs r, LATERAL (
                    SELECT c.feature_key, CASE r.state WHEN 'done' THEN c.new_geom ELSE c.old_geom END
                    FROM snakes.changes c WHERE c.run_id = r.run_id
                    UNION ALL SELECT f.feature_key, f.geom FROM snakes._features f WHERE f.run_id = r.run_id AND f.source = 0
                    UNION ALL SELECT a.feature_key, a.geom FROM snakes._assessments a WHERE a.run_id = r.run_id
                    UNION ALL SELECT m.feature_key, NULL FROM snakes._measures m WHERE m.run_id = r.run_id) k (feature_key, geom)
                WHERE r.layer_id = snakes._layer_id(relation) GROUP BY r.run_id
                UNION ALL
                SELECT NULL, array_agg(k.feature_key), array_agg(k.new_geom)
                FROM (SELECT d.layer_id, d.feature_key, d.new_geom FROM snakes.decisions d
                      UNION ALL SELECT q.layer_id, q.feature_key, NULL FROM snakes.queue q WHERE q.area IS NULL) k
                WHERE k.layer_id = snakes._layer_id(relation) GROUP BY k.feature_key
            LOOP
                spellings := snakes._respelled_keys(layer, batch.keys, batch.written);
                FOR history IN
                    SELECT a.attrelid::regclass AS name FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
                    WHERE c.relnamespace = 'snakes'::regnamespace AND c.relkind = 'r' AND a.attname = 'feature_key'
                      AND (c.relname IN ('decisions', 'queue')) = (batch.run_id IS NULL)
                      AND (c.relname = 'queue' OR snakes._column_type(c.oid, 'run_id') IS NOT NULL)
                LOOP
                    EXECUTE format('UPDATE %s SET feature_key = $1 ->> feature_key WHERE feature_key <> $1 ->> feature_key AND %s',
                                   history.name, CASE WHEN batch.run_id IS NULL THEN 'layer_id = $3 AND feature_key = ANY ($4)'
                                                      ELSE 'run_id = $2' END)
                    USING spellings, batch.run_id, snakes._layer_id(relation), batch.keys;
                END LOOP;
                UPDATE snakes.runs r SET options = jsonb_set(r.options, '{corrected}', spellings -> (r.options ->> 'corrected'))
                WHERE r.run_id = batch.run_id AND spellings ? (r.options ->> 'corrected');
            END LOOP;
        EXCEPTION WHEN OTHERS THEN
            RAISE WARNING 'the history of layer % keeps its earlier spelling of keys', relation USING DETAIL = SQLERRM,
                HINT = 'Revert its earlier runs with the DateStyle that they were made with.';
        END;
    END LOOP;
END $$;

DROP FUNCTION snakes._respelled_keys;
