-- A reading of the same lines, on the same lidar and with the same arguments, takes the results of the earlier one.

SELECT snakes._guard_readings('snakes._reading_digests');

CREATE OR REPLACE FUNCTION snakes._repeat_reading(run snakes.runs) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET extra_float_digits = 1 AS $$
DECLARE
    -- Metres, which cover the corridor of a reading and the ground that the evidence model sees around it.
    reach CONSTANT double precision := 80;
    features CONSTANT snakes._features[] := ARRAY(SELECT f FROM snakes._features f WHERE f.run_id = run.run_id ORDER BY f.feature);
    today text;
    earlier bigint;
BEGIN
    -- The digest knows nothing of other tables, or of the heights that earlier runs gave to a selection's neighbours.
    IF run.options ?| '{road_objects,tree_rows,image}'
        OR (SELECT bool_and(f.block IS NOT NULL) FROM unnest(features) f) IS NOT TRUE THEN
        RETURN NULL;
    END IF;
    SELECT md5((run.operation, run.options, snakes._version(), snakes._snapshot_digest(run.run_id),
                array_agg(d.evidence ORDER BY d.feature))::text)
    INTO today
    FROM snakes._unit(ST_SRID((features[1]).geom), 'the layer') unit,
         snakes._evidence_digests(run, features, ARRAY(SELECT snakes._course(f.geom, unit) FROM unnest(features) f), reach) d;
    SELECT max(r.run_id) INTO earlier FROM snakes.runs r JOIN snakes._reading_digests d USING (run_id)
    WHERE (r.layer_id, r.state, r.skipped, d.digest) = (run.layer_id, 'done', 0, today);
    INSERT INTO snakes._reading_digests VALUES (run.run_id, today);
    UPDATE snakes._blocks b SET solved_at = clock_timestamp() WHERE b.run_id = run.run_id AND earlier IS NOT NULL;
    RETURN earlier;
END $$;
COMMENT ON FUNCTION snakes._repeat_reading IS
'The earlier run that a planned reading repeats, or NULL. With one, its blocks count as solved, and the caller stages
that run''s results.';
