-- Surveys, the history of runs, and the tables in which a run works. Their policies are in sql/80_rights.sql.
-- No table has a foreign key; sql/42_pruning.sql says why.

CREATE SCHEMA snakes;
COMMENT ON SCHEMA snakes IS 'State and helpers of pgsnakes. Names that start with an underscore are private.';

CREATE TABLE snakes.surveys (
    name text PRIMARY KEY,
    srid integer NOT NULL,
    z_unit double precision NOT NULL,
    cell_size double precision NOT NULL,
    origin_x double precision NOT NULL,
    origin_y double precision NOT NULL,
    added_by name NOT NULL DEFAULT current_user,
    added_at timestamptz NOT NULL DEFAULT now()
);
COMMENT ON TABLE snakes.surveys IS 'One row for each lidar campaign.';
COMMENT ON COLUMN snakes.surveys.z_unit IS 'Metres in one unit of height.';
COMMENT ON COLUMN snakes.surveys.cell_size IS 'The cell size of the DTM in metres.';
COMMENT ON COLUMN snakes.surveys.origin_x IS 'With origin_y, one cell corner of the DTM in the unit of the CRS.';

-- Tables are held by name, so that a survey outlives reloading one with raster2pgsql -d.
CREATE TABLE snakes.survey_layers (
    survey text,
    content text,
    table_schema name NOT NULL,
    table_name name NOT NULL,
    column_name name NOT NULL,
    is_raster boolean NOT NULL,
    PRIMARY KEY (survey, content)
);
COMMENT ON TABLE snakes.survey_layers IS 'The tables of each survey.';
COMMENT ON COLUMN snakes.survey_layers.content IS 'dtm, dsm, intensity, buildings, trees, voids or bridges.';

CREATE TABLE snakes.layers (
    layer_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    layer regclass NOT NULL UNIQUE
);
COMMENT ON TABLE snakes.layers IS 'The tables that have had a run. An entry follows its table through a rename.';

CREATE TABLE snakes.runs (
    run_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    operation text NOT NULL,
    -- The entry of a dropped layer is left out of dumps, and its runs are not.
    layer_id integer NOT NULL,
    layer_name text NOT NULL,
    geometry_column name NOT NULL,
    survey text,
    kind text,
    search_radius double precision,
    options jsonb NOT NULL DEFAULT '{}',
    dry_run boolean NOT NULL DEFAULT false,
    state text NOT NULL DEFAULT 'running',
    run_by name NOT NULL DEFAULT current_user,
    started_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    finished_at timestamptz,
    reverted_by name,
    reverted_at timestamptz,
    features integer,
    moved integer,
    flagged integer,
    skipped integer
);
CREATE INDEX ON snakes.runs (layer_id);
COMMENT ON TABLE snakes.runs IS 'One row for each call that changed a layer, or proposed to.';
COMMENT ON COLUMN snakes.runs.layer_name IS 'The name that the layer had at the time.';
COMMENT ON COLUMN snakes.runs.state IS 'running, done, reverted or abandoned.';
COMMENT ON COLUMN snakes.runs.flagged IS 'Features whose status is not ok.';
COMMENT ON COLUMN snakes.runs.skipped IS 'Features left alone because they were edited during the run.';

CREATE TABLE snakes.changes (
    change_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    moved boolean NOT NULL,
    old_geom geometry NOT NULL,
    new_geom geometry NOT NULL,
    status text,
    flags text[],
    confidence double precision,
    shift double precision,
    width double precision,
    old_status text,
    old_flags text[],
    old_confidence double precision,
    old_shift double precision,
    old_run_id bigint,
    UNIQUE (run_id, feature_key)
);
COMMENT ON TABLE snakes.changes IS 'Each feature of each run, before and after. For a dry run, the proposal.';
COMMENT ON COLUMN snakes.changes.feature_key IS 'The primary key of the feature, as text.';
COMMENT ON COLUMN snakes.changes.shift IS 'The largest move of any place on the feature, in metres.';
COMMENT ON COLUMN snakes.changes.width IS 'The median width found, in metres.';

CREATE TABLE snakes.flags (
    flag_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    code text NOT NULL,
    value double precision,
    geom geometry NOT NULL
);
CREATE INDEX ON snakes.flags (run_id, feature_key);
COMMENT ON TABLE snakes.flags IS 'One row for each place to check. snakes.flag_kinds explains the codes.';

-- `data` holds x, y, dx, dy and trust for each vector in turn, in the unit of the CRS. x and y count from `origin`,
-- which keeps single precision good to a millimetre.
CREATE TABLE snakes._vectors (
    run_id bigint,
    feature_key text,
    origin geometry NOT NULL,
    data real[] NOT NULL,
    PRIMARY KEY (run_id, feature_key)
);

-- The vertices of a pgRouting edge table that a run moved along.
CREATE TABLE snakes._vertex_changes (
    run_id bigint,
    vertex_id bigint,
    old_geom geometry NOT NULL,
    new_geom geometry NOT NULL,
    PRIMARY KEY (run_id, vertex_id)
);

-- The five tables below have rows only while a run is under way. `feature` numbers the rows of its snapshot.

-- The runs that span transactions. `request` is a digest of the arguments, by which the same call finds its job again.
CREATE TABLE snakes._jobs (
    run_id bigint PRIMARY KEY,
    request bytea NOT NULL
);

-- The snapshot of the layer. A feature without a block is fixed.
CREATE TABLE snakes._features (
    run_id bigint,
    feature integer,
    feature_key text NOT NULL,
    geom geometry NOT NULL,
    block integer,
    width double precision,
    underground boolean NOT NULL DEFAULT false,
    on_bridge boolean NOT NULL DEFAULT false,
    PRIMARY KEY (run_id, feature)
);

-- `members` are the features that the block owns and those in its halo, and `extent` is the box around that halo.
-- `length` is that of its own lines in metres, and `took` the time from the start of its transaction until it was solved.
CREATE TABLE snakes._blocks (
    run_id bigint,
    block integer,
    members integer[] NOT NULL,
    owned integer NOT NULL,
    extent geometry NOT NULL,
    length double precision,
    solved_at timestamptz,
    took interval,
    PRIMARY KEY (run_id, block)
);

-- Results that wait to be written. `geom` is NULL where the geometry stays, and `status` where the qa_* columns do.
-- `flags` is an array of {code, value, geom}, with the geometry as hexadecimal WKB.
CREATE TABLE snakes._staged (
    run_id bigint,
    feature integer,
    feature_key text NOT NULL,
    old_geom geometry NOT NULL,
    geom geometry,
    status text,
    confidence double precision,
    shift double precision,
    width double precision,
    flags jsonb NOT NULL DEFAULT '[]',
    vectors real[],
    PRIMARY KEY (run_id, feature)
);

-- Where each staged line has its junctions. A junction is named by its original place, on which all blocks agree.
CREATE TABLE snakes._joints (
    run_id bigint NOT NULL,
    feature integer NOT NULL,
    part integer NOT NULL,
    vertex integer NOT NULL,
    junction_x double precision NOT NULL,
    junction_y double precision NOT NULL,
    old_x double precision NOT NULL,
    old_y double precision NOT NULL,
    new_x double precision NOT NULL,
    new_y double precision NOT NULL
);
CREATE INDEX ON snakes._joints (run_id);

CREATE TYPE snakes.run_summary AS (
    run_id bigint,
    features integer,
    moved integer,
    flagged integer,
    ok integer,
    review integer,
    not_found integer,
    no_data integer,
    skipped integer,
    mean_shift double precision,
    max_shift double precision,
    seconds double precision
);
COMMENT ON TYPE snakes.run_summary IS 'What a run did: counts of features, and their shifts in metres.';

-- A table as runs see it. `name` is qualified and quoted, `unit` is metres in one unit of its CRS, and `alive` is the
-- condition that a row `t` has a geometry and is not a dead version.
CREATE TYPE snakes._layer AS (
    relation regclass,
    name text,
    key_column name,
    key_type text,
    geometry_column name,
    geometry_type text,
    srid integer,
    unit double precision,
    alive text
);

DO $$
DECLARE
    state text;
BEGIN
    FOREACH state IN ARRAY ARRAY[
        'surveys', 'survey_layers', 'runs', 'changes', 'flags', '_vectors', '_vertex_changes',
        '_jobs', '_features', '_blocks', '_staged', '_joints',
        'layers_layer_id_seq', 'runs_run_id_seq', 'changes_change_id_seq', 'flags_flag_id_seq'
    ] LOOP
        PERFORM pg_catalog.pg_extension_config_dump(('snakes.' || state)::regclass, '');
    END LOOP;
END $$;

-- The number of a dropped table might name another one after a restore, and a temporary table would not be found.
SELECT pg_catalog.pg_extension_config_dump('snakes.layers',
    $$WHERE EXISTS (SELECT FROM pg_catalog.pg_class c WHERE c.oid = layer AND c.relpersistence <> 't')$$);
