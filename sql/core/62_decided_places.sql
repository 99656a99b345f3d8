-- What operators have decided about parts of features. A decision stands until it is reverted or reopened, and only
-- where the feature still runs as it left it: a later edit or decision there takes its place.

CREATE OR REPLACE FUNCTION snakes._standing_decisions(of_layer integer, keys text[]) RETURNS SETOF snakes.decisions
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT d.*
    FROM (SELECT DISTINCT unnest(keys)) k (key),
         LATERAL (SELECT * FROM snakes.decisions d WHERE (d.layer_id, d.feature_key) = (of_layer, k.key) OFFSET 0) d
    WHERE d.stretch IS NOT NULL
      AND (SELECT r.state FROM snakes.runs r WHERE r.run_id = d.decision_run_id) IS DISTINCT FROM 'reverted'
      AND NOT EXISTS (
          SELECT FROM snakes.decisions l
          WHERE (l.layer_id, l.feature_key) = (of_layer, k.key) AND l.decision_id > d.decision_id
            AND (l.decision = 'places_reopened' OR (l.decision = 'reopened' AND d.decision = 'corrected')) OFFSET 0)
$$;
COMMENT ON FUNCTION snakes._standing_decisions IS 'The decisions on parts of some features that were not taken back.';

CREATE OR REPLACE FUNCTION snakes._is_being_pinned(of_layer integer) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM snakes.decisions d WHERE d.layer_id = of_layer AND d.decision = 'pinned' AND d.new_geom IS NULL);
COMMENT ON FUNCTION snakes._is_being_pinned IS 'Whether snakes.pin is asking the solver about a layer, in a dry run.';

CREATE OR REPLACE FUNCTION snakes._decided_parts(
    outline geometry, stretches geometry[], points geometry[], new_pin geometry, unit double precision,
    OUT pins geometry, OUT settled geometry
)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    -- All in metres. A feature still runs along a stretch or through a pin if it is this close.
    tolerance CONSTANT double precision := 0.05;
    -- A shorter piece is only where the feature now crosses the stretch.
    shortest CONSTANT double precision := 0.5;
    -- Around the place from which a new pin takes the line, earlier pins and decided stretches give way to it.
    pin_reach CONSTANT double precision := 5;
    stretch_reach CONSTANT double precision := 100;
    foot CONSTANT geometry := ST_ClosestPoint(outline, new_pin);
BEGIN
    pins := (SELECT ST_Multi(ST_Collect(p)) FROM unnest(points || new_pin) p
             WHERE p = new_pin OR (ST_DWithin(p, outline, tolerance / unit)
                                   AND ST_DWithin(p, foot, pin_reach / unit) IS NOT TRUE));
    settled := ST_Intersection(outline, ST_Buffer(ST_Collect(stretches), tolerance / unit, 'endcap=flat quad_segs=2'));
    IF foot IS NOT NULL THEN
        settled := ST_Difference(settled, ST_Buffer(foot, stretch_reach / unit));
    END IF;
    settled := (SELECT ST_Multi(ST_Collect(d.geom)) FROM ST_Dump(ST_LineMerge(ST_CollectionExtract(settled, 2))) d
                WHERE ST_Length(d.geom) * unit >= shortest);
END $$;
COMMENT ON FUNCTION snakes._decided_parts IS 'Those of some pins and decided stretches that still lie on a feature.';

CREATE OR REPLACE FUNCTION snakes._decided_places(layer snakes._layer, keys text[] DEFAULT NULL)
RETURNS TABLE (feature_key text, pins geometry, settled geometry)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
BEGIN
    IF NOT EXISTS (SELECT FROM snakes.decisions d WHERE d.layer_id = of_layer AND d.stretch IS NOT NULL) THEN
        RETURN;
    END IF;
    -- A pin without new_geom is the one that snakes.pin is about to carry out.
    RETURN QUERY EXECUTE format($q$
        SELECT d.feature_key, p.pins, p.settled
        FROM (SELECT s.feature_key, array_agg(place) FILTER (WHERE s.decision <> 'pinned') AS stretches,
                     array_agg(place) FILTER (WHERE s.decision = 'pinned' AND s.new_geom IS NOT NULL) AS points,
                     (array_agg(place) FILTER (WHERE s.decision = 'pinned' AND s.new_geom IS NULL))[1] AS new_pin
              FROM snakes._standing_decisions($1, $2) s, snakes._as_read(s.stretch, $3) place GROUP BY 1) d,
             LATERAL (SELECT %2$s AS geom FROM %1$s t WHERE %3$s AND %4$s OFFSET 0) f,
             snakes._decided_parts(CASE WHEN snakes._is_sound(f.geom, $4) THEN ST_Force2D(snakes._outline(f.geom)) END,
                                   d.stretches, d.points, d.new_pin, $4) p
        WHERE p.pins IS NOT NULL OR p.settled IS NOT NULL
    $q$, layer.name, layer.geom, snakes._key_is_sql(layer, 'd.feature_key'), layer.alive)
    USING of_layer, coalesce(keys, ARRAY(SELECT d.feature_key FROM snakes.decisions d WHERE d.layer_id = of_layer)),
          layer.srid, layer.unit;
END $$;
COMMENT ON FUNCTION snakes._decided_places IS
'At most one row for a feature: the points that it must pass through, and the stretches that must stay, in layer.srid.
Without `keys`, it covers the whole layer.';
