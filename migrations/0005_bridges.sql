-- What snakes.find_bridges finds: one row for each bridge, and for each candidate that the lidar does not show.

CREATE TABLE snakes._bridges (
    bridge_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    origin text NOT NULL,
    mapped geometry NOT NULL,
    deck geometry,
    length double precision,
    width double precision,
    azimuth double precision,
    height double precision,
    clearance double precision,
    correlation double precision,
    surface text
);
CREATE INDEX ON snakes._bridges (run_id);
CREATE INDEX ON snakes._bridges USING gist (deck);

CREATE TYPE snakes.bridge_summary AS (run_id bigint, found integer, not_found integer, seconds double precision);
COMMENT ON TYPE snakes.bridge_summary IS 'How many bridges a run found, and at how many candidates it found none.';

SELECT pg_catalog.pg_extension_config_dump('snakes._bridges', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._bridges_bridge_id_seq', '');
