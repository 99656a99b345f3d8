-- The missing lines as users see them, and as places of the queue.

SELECT snakes._guard_readings(results)
FROM unnest('{snakes._searches,snakes._missing,snakes._missing_decisions}'::regclass[]) results;

CREATE OR REPLACE VIEW snakes.missing_lines WITH (security_invoker = true) AS
SELECT m.missing_id AS id, m.run_id, m.confidence, m.geom, r.layer_id, r.kind, m.length
FROM snakes._missing m JOIN snakes.runs r USING (run_id)
WHERE r.state = 'done'
  AND NOT EXISTS (
      SELECT FROM snakes._searches s JOIN snakes.runs later USING (run_id)
      WHERE s.run_id > m.run_id AND (later.layer_id, later.kind, later.state) = (r.layer_id, r.kind, 'done')
        AND (s.area IS NULL OR ST_Intersects(s.area, snakes._as_read(ST_LineInterpolatePoint(m.geom, 0.5), ST_SRID(s.area)))))
  AND NOT EXISTS (SELECT FROM snakes._missing_decisions d JOIN snakes.runs decision USING (run_id)
                  WHERE d.missing_id = m.missing_id AND decision.state = 'done');
COMMENT ON VIEW snakes.missing_lines IS
'The lines that the last search of each area has found, and that nobody has added or turned down. `id` is also that of
the place. `confidence` is the expected share of the line that is real. They are in the system of the survey.';
GRANT SELECT ON snakes.missing_lines TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._queue_missing() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- The range of ids that the run bears on: one for a decision, and all for a search.
    decided CONSTANT bigint := (SELECT d.missing_id FROM snakes._missing_decisions d WHERE d.run_id = NEW.run_id);
    low CONSTANT bigint := coalesce(decided, 0);
    high CONSTANT bigint := coalesce(decided, 9223372036854775807);
BEGIN
    DELETE FROM snakes._places p
    WHERE p.place_id BETWEEN low AND high AND (p.layer_id, p.kind) = (NEW.layer_id, 'missing')
      AND NOT EXISTS (SELECT FROM snakes.missing_lines m WHERE m.id = p.place_id OFFSET 0);
    -- They rank below the lines that may be wrong, since those should be right before others are joined to them.
    INSERT INTO snakes._places (place_id, layer_id, priority, kind, geom, run_id)
    SELECT m.id, m.layer_id, 1 + round(48 * m.confidence * m.length / (100 + m.length)), 'missing', m.geom, m.run_id
    FROM snakes.missing_lines m WHERE m.id BETWEEN low AND high AND m.layer_id = NEW.layer_id
    ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._queue_missing IS 'Keeps one place for each missing line, when a run ends or is reverted.';

CREATE OR REPLACE TRIGGER missing AFTER UPDATE OF state ON snakes.runs FOR EACH ROW
WHEN (OLD.state <> NEW.state AND NEW.state IN ('done', 'reverted')
      AND NEW.operation IN ('find_missing', 'add_missing', 'reject_missing'))
EXECUTE FUNCTION snakes._queue_missing();

CREATE OR REPLACE FUNCTION snakes._prune_missing() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    DELETE FROM snakes._places p WHERE p.kind = 'missing' AND NOT EXISTS (SELECT FROM snakes._missing m WHERE m.missing_id = p.place_id);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._prune_missing IS 'Closes the places of the lines whose search was deleted from the history.';

CREATE OR REPLACE TRIGGER prune AFTER DELETE ON snakes._missing FOR EACH STATEMENT EXECUTE FUNCTION snakes._prune_missing();

CREATE OR REPLACE FUNCTION snakes._mapped_lines(layer snakes._layer, kind text, box geometry)
RETURNS TABLE (feature_key text, geom geometry, is_hidden boolean)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    part snakes._layer;
BEGIN
    FOR part IN SELECT (layer).* UNION ALL SELECT * FROM snakes._joined_layers(ARRAY[layer]) WHERE layer.srid IS NOT NULL LOOP
        RETURN QUERY EXECUTE format($q$
            SELECT * FROM (SELECT %s AS key, %s AS geom, (%s OR %s) IS TRUE FROM %s t WHERE %s OFFSET 0) near
            WHERE ST_SRID(geom) = ST_SRID($1) AND GeometryType(geom) ~ 'LINESTRING' AND snakes._is_sound(geom, $2)
        $q$, CASE part.relation WHEN layer.relation THEN part.key ELSE 'NULL::text' END, part.geom,
            snakes._structure_sql(part, 'underground', kind), snakes._structure_sql(part, 'on_bridge', kind), part.name,
            concat_ws(' AND ', snakes._near_sql(part, 'ARRAY[$1]'), part.alive, snakes._kind_sql(part, kind, 'LINESTRING')))
        USING box, part.unit;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._mapped_lines IS
'The lines near a box, of a layer and without a key of the tables joined to it. A hidden one is a tunnel or a bridge.';
