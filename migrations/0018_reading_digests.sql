-- For a run of measure_roads or assess_roads, a digest of all that its results follow from.
CREATE TABLE snakes._reading_digests (
    run_id bigint PRIMARY KEY,
    digest text NOT NULL
);
SELECT pg_catalog.pg_extension_config_dump('snakes._reading_digests', '');
