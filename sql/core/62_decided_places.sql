-- What operators have decided about parts of features, as the plan of a run takes it.

CREATE OR REPLACE FUNCTION snakes._decided_places(layer snakes._layer)
RETURNS TABLE (feature_key text, pins geometry, settled geometry)
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT NULL::text, NULL::geometry, NULL::geometry WHERE false
$$;
COMMENT ON FUNCTION snakes._decided_places IS
'At most one row for a feature: the points that it must pass through, and the stretches that must stay, in layer.srid.';
