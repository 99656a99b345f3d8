-- What measure_roads finds. A later run adds rows and removes none, so reverting it brings the earlier ones back.

-- `digest` is that of the geometry that was measured. `sections` holds twelve numbers for each cross section, which
-- snakes.road_sections names; their x and y count from `origin`.
CREATE TABLE snakes._measures (
    measure_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    digest bytea NOT NULL,
    width double precision,
    measured_share double precision NOT NULL,
    left_kind text NOT NULL,
    right_kind text NOT NULL,
    grade double precision,
    max_grade double precision,
    cross_slope double precision,
    curvature double precision,
    max_curvature double precision,
    length_3d double precision,
    centreline geometry,
    outline geometry,
    left_border geometry,
    right_border geometry,
    origin geometry NOT NULL,
    sections real[] NOT NULL,
    UNIQUE (feature_key, run_id)
);
CREATE INDEX ON snakes._measures (run_id);
CREATE INDEX ON snakes._measures USING gist (centreline);
CREATE INDEX ON snakes._measures USING gist (outline);

CREATE TYPE snakes.measure_summary AS (
    run_id bigint,
    features integer,
    with_width integer,
    with_height integer,
    median_width double precision,
    seconds double precision
);
COMMENT ON TYPE snakes.measure_summary IS 'How many roads a run measured, and how many got a width and a 3D centreline.';

SELECT pg_catalog.pg_extension_config_dump('snakes._measures', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._measures_measure_id_seq', '');
