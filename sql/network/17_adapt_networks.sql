-- Adapting a network that lies in several tables.

CREATE OR REPLACE FUNCTION snakes._verb_adapt_networks() RETURNS snakes._verb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('adapted', true, '_plan_networks', 'prepare_layer', '_finish_network', NULL)::snakes._verb;
COMMENT ON FUNCTION snakes._verb_adapt_networks IS 'The steps of adapt_networks.';

CREATE OR REPLACE FUNCTION @extschema@.adapt_networks(
    layers regclass[],
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT NULL,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}'
) RETURNS snakes.run_summary
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN snakes._finish_network(snakes._solve_blocks(
        snakes._plan_networks(layers, survey, kind, area, ids::text[], search_radius, dry_run, options)));
END $$;
COMMENT ON FUNCTION @extschema@.adapt_networks IS
'Adapts a network that lies in several tables as one, with the arguments of adapt_network. It returns the counts of all
tables, and one run that snakes.revert_run undoes in all of them. Later runs on one of the tables, and its watch, hold
the junctions with the others.

`ids` applies to every table. Each further table has its history under a run of its own, which the first lists in its
option part_runs.';

-- A procedure that commits cannot have a SET clause. So it uses no operator, and qualifies every name.
CREATE OR REPLACE PROCEDURE @extschema@.adapt_networks_job(
    layers regclass[],
    survey text DEFAULT NULL,
    kind text DEFAULT 'road',
    area geometry DEFAULT NULL,
    ids anycompatiblearray DEFAULT NULL::text[],
    search_radius double precision DEFAULT NULL,
    dry_run boolean DEFAULT false,
    options jsonb DEFAULT '{}',
    INOUT run_id bigint DEFAULT NULL,
    INOUT features integer DEFAULT NULL,
    INOUT moved integer DEFAULT NULL,
    INOUT flagged integer DEFAULT NULL,
    INOUT skipped integer DEFAULT NULL
)
LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    run_id := snakes._start_job('adapt_networks', layers[1], pg_catalog.jsonb_build_object(
        'layers', layers::pg_catalog.oid[], 'survey', survey, 'kind', kind, 'area', area::pg_catalog.text,
        'ids', ids::pg_catalog.text, 'search_radius', search_radius, 'dry_run', dry_run, 'options', options));
    CALL snakes.resume_job(run_id, features, moved, flagged, skipped);
END $$;
COMMENT ON PROCEDURE @extschema@.adapt_networks_job IS
'Does what adapt_networks does, as a job like adapt_network_job.';
