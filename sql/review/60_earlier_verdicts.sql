-- A file that is adapted again brings verdicts and flags along, but no history. The client's summary, places and report
-- are those of a run that holds both these and the new ones.

CREATE OR REPLACE FUNCTION snakes._with_earlier_verdicts(run_id bigint, verdicts json, earlier_flags json)
RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    run CONSTANT snakes.runs := snakes._run(run_id);
    layer CONSTANT snakes._layer := snakes._run_layer(run);
    whole CONSTANT snakes.runs :=
        snakes._begin_run(run.operation, layer, false, run.survey, run.kind, run.search_radius, run.options);
BEGIN
    EXECUTE format($q$
        INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, flags, confidence, shift, width)
        SELECT $1, v.feature_key, c.moved IS TRUE, coalesce(c.old_geom, t.%2$I), t.%2$I, v.status, v.flags, v.confidence,
               coalesce(c.shift, 0), c.width
        FROM json_to_recordset($3) v (feature_key text, status text, flags text[], confidence float8)
        JOIN %1$s t ON %3$s LEFT JOIN snakes.changes c ON (c.run_id, c.feature_key) = ($2, v.feature_key)
        ORDER BY %4$s
    $q$, layer.name, layer.geometry_column, snakes._key_is_sql(layer, 'v.feature_key'), layer.key_order)
    USING whole.run_id, run.run_id, verdicts;

    WITH given AS MATERIALIZED (
        SELECT * FROM json_to_recordset(verdicts) v (feature_key text, judged_in bigint, earlier_codes text[])
    ), places AS MATERIALIZED (
        SELECT * FROM json_to_recordset(earlier_flags) f (feature_key text, code text, value float8, geom text, proposal text)
    ), kept AS MATERIALIZED (
        SELECT g.feature_key, g.code, p.value, ST_SetSRID(p.proposal::geometry, layer.srid) AS proposal,
               ST_SetSRID(p.geom::geometry, layer.srid) AS geom
        FROM (SELECT feature_key, unnest(earlier_codes) AS code FROM given) g LEFT JOIN places p USING (feature_key, code)
    ), raised AS MATERIALIZED (
        SELECT f.feature_key, f.code, f.value, f.proposal, f.geom
        FROM given g JOIN snakes.flags f ON (f.run_id, f.feature_key) = (g.judged_in, g.feature_key)
        -- A doubt that is raised again is one flag.
        WHERE NOT EXISTS (SELECT FROM kept k WHERE (k.feature_key, k.code) = (f.feature_key, f.code)
                            AND ST_DWithin(k.geom, f.geom, snakes._meeting_distance() / layer.unit))
    )
    -- A frame, or a file without its layers of flags, does not say where on the feature a flag lies.
    INSERT INTO snakes.flags (run_id, feature_key, code, value, geom, proposal)
    SELECT whole.run_id, f.feature_key, f.code, f.value,
           ST_CollectionHomogenize(coalesce(f.geom, ST_Force2D(snakes._outline(c.new_geom)))),
           ST_CollectionHomogenize(f.proposal)
    FROM (TABLE kept UNION ALL TABLE raised) f JOIN snakes.changes c ON (c.run_id, c.feature_key) = (whole.run_id, f.feature_key);

    PERFORM snakes._close_run(whole, count(*), count(*) FILTER (WHERE c.moved), count(*) FILTER (WHERE c.status <> 'ok'), 0)
    FROM snakes.changes c WHERE c.run_id = whole.run_id;
    RETURN snakes._run_summary(whole.run_id);
END $$;
COMMENT ON FUNCTION snakes._with_earlier_verdicts IS
'Records the moves of a run once more, with other verdicts. Each has the flags of the run that it was `judged_in`, and the
earlier flags with its `earlier_codes`.';
