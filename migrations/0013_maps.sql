-- Maps: which layers follow which lines, and the runs that carry them.

ALTER TABLE snakes.runs ADD COLUMN part_of bigint;
COMMENT ON COLUMN snakes.runs.part_of IS 'The run that this one belongs to, and with which it is reverted.';
CREATE INDEX ON snakes.runs (part_of) WHERE part_of IS NOT NULL;

-- The layer `layer_id` is kept together with the lines of `leader_id`, since the run `run_id`. `kind` is road, stream or
-- river, or NULL for a follower. Each layer of lines is linked to itself too. A follower fitted the lines as they were
-- before the run `since_run`, and takes their shared error with `reach` and `min_trust`. A link `is_live` once its run is done.
CREATE TABLE snakes._links (
    run_id bigint,
    leader_id integer,
    layer_id integer,
    kind text,
    since_run bigint,
    reach double precision,
    min_trust double precision,
    is_live boolean NOT NULL DEFAULT false,
    PRIMARY KEY (leader_id, layer_id, run_id)
);

-- While a run carries followers: two versions of each line around them. sql/runs/36_moves.sql explains the fields.
CREATE TABLE snakes._moves (
    run_id bigint,
    number integer,
    layer_id integer,
    feature_key text,
    before geometry,
    after geometry,
    origin geometry,
    vectors real[],
    vouched boolean,
    manner text,
    leads_back boolean,
    leads_forth boolean,
    network integer,
    is_held boolean,
    PRIMARY KEY (run_id, number)
);

-- While a run adapts one network of a map: the lines of the others as they were drawn, which share its error field.
CREATE TABLE snakes._guides (
    run_id bigint,
    number integer,
    kind text NOT NULL,
    geom geometry NOT NULL,
    width double precision,
    road_class text,
    lanes integer,
    PRIMARY KEY (run_id, number)
);

SELECT pg_catalog.pg_extension_config_dump('snakes._links', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._moves', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._guides', '');

DROP VIEW IF EXISTS snakes._sheets;

-- The other tables of a layer's map. They hold none of its junctions, for they go along with them.
ALTER TYPE snakes._layer ADD ATTRIBUTE map_tables regclass[];
