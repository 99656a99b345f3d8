-- What assess_roads found. Users read it through the views in sql/76_assessment_views.sql.

CREATE TABLE snakes._assessments (
    assessment_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    verdict text NOT NULL,
    reason text NOT NULL,
    phase integer NOT NULL,
    support double precision NOT NULL,
    plausibility double precision NOT NULL,
    probability_for double precision NOT NULL,
    probability_against double precision NOT NULL,
    coverage double precision NOT NULL,
    geom geometry NOT NULL,
    old_columns jsonb NOT NULL,
    UNIQUE (run_id, feature_key)
);
COMMENT ON TABLE snakes._assessments IS
'Each road of each run of assess_roads: the geometry that was assessed, and the columns that the run replaced.';

CREATE TABLE snakes._findings (
    finding_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    reason text NOT NULL,
    length double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON snakes._findings (run_id, feature_key);
COMMENT ON TABLE snakes._findings IS 'The stretches of rejected roads that are contradicted or lack evidence.';

CREATE TABLE snakes._evidence (
    evidence_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    kind text NOT NULL,
    p_geometry double precision NOT NULL,
    p_topology double precision NOT NULL,
    coverage double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON snakes._evidence (run_id, feature_key);
COMMENT ON TABLE snakes._evidence IS 'The extracted objects that were assigned to each road.';

CREATE TYPE snakes.assessment_summary AS (
    run_id bigint,
    features integer,
    accepted integer,
    rejected integer,
    contradicted integer,
    skipped integer,
    seconds double precision
);
COMMENT ON TYPE snakes.assessment_summary IS
'What assess_roads decided. Contradicted roads are the rejected ones that have evidence against them.';

DO $$
DECLARE
    state text;
BEGIN
    FOREACH state IN ARRAY ARRAY[
        '_assessments', '_findings', '_evidence',
        '_assessments_assessment_id_seq', '_findings_finding_id_seq', '_evidence_evidence_id_seq'
    ] LOOP
        PERFORM pg_catalog.pg_extension_config_dump(('snakes.' || state)::regclass, '');
    END LOOP;
END $$;
