-- What find_missing finds, and what operators decide about it. A later run adds rows and removes none.

-- `area` is NULL where a search took the whole survey.
CREATE TABLE snakes._searches (run_id bigint PRIMARY KEY, area geometry);

-- `missing_id` is also the number of the line's place.
CREATE TABLE snakes._missing (
    missing_id bigint PRIMARY KEY,
    run_id bigint NOT NULL,
    confidence double precision NOT NULL,
    length double precision NOT NULL,
    geom geometry NOT NULL
);
CREATE INDEX ON snakes._missing (run_id);

-- One row for each run that has added a missing line or turned it down. It counts until that run is reverted.
-- Of an added line, it has the row's key, its geometry as stored, a digest of its other values, and the rows that it met.
CREATE TABLE snakes._missing_decisions (
    run_id bigint PRIMARY KEY,
    missing_id bigint NOT NULL,
    geom geometry NOT NULL,
    feature_key text,
    digest text,
    joined text[]
);
CREATE INDEX ON snakes._missing_decisions (missing_id);
CREATE INDEX ON snakes._missing_decisions USING gist (geom);

CREATE TYPE snakes.missing_summary AS (run_id bigint, found integer, length double precision, seconds double precision);
COMMENT ON TYPE snakes.missing_summary IS 'How many lines a search found, and their length in metres.';

SELECT pg_catalog.pg_extension_config_dump('snakes._searches', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._missing', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._missing_decisions', '');
