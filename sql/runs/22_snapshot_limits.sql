-- Every verb copies its features and their neighbours to the snapshot first, so the limits are a constraint of that table.

CREATE OR REPLACE FUNCTION snakes._limit_snapshot() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    -- One call for each square of 5 km keeps the arrays small.
    PERFORM snakes._require_within_limits('layer ' || r.layer_name, n.keys, n.geoms, snakes._unit(n.srid, 'the layer'))
    FROM (SELECT run_id, ST_SRID(geom) AS srid, array_agg(feature_key ORDER BY feature) AS keys,
                 array_agg(geom ORDER BY feature) AS geoms
          FROM new_rows WHERE ST_Dimension(geom) > 0
          GROUP BY run_id, ST_SRID(geom), floor((ST_XMin(geom) + ST_XMax(geom)) / 10000),
                   floor((ST_YMin(geom) + ST_YMax(geom)) / 10000)) n
    JOIN snakes.runs r USING (run_id) WHERE n.srid = r.srid;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._limit_snapshot IS 'Refuses features that are too long or too crowded.';

CREATE OR REPLACE TRIGGER limits AFTER INSERT ON snakes._features REFERENCING NEW TABLE AS new_rows
FOR EACH STATEMENT EXECUTE FUNCTION snakes._limit_snapshot();
