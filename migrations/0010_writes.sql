-- What a later run and a revert must know of a run: from which inputs its results came, and what lay around them.

-- One row for each feature that a run has solved. `evidence` is a digest of the attributes that the solver read, and of
-- the lidar around `course`, which is the feature simplified. `version` is that of the extension.
CREATE TABLE snakes._solutions (
    run_id bigint,
    feature_key text,
    course geometry NOT NULL,
    evidence bigint NOT NULL,
    version text NOT NULL,
    PRIMARY KEY (run_id, feature_key)
);

-- Digests of the geometries around a run that it did not write. With `are_unfinished` they are those which held its
-- junctions although they were still to be adapted themselves, and otherwise all of them.
CREATE TABLE snakes._unwritten (
    run_id bigint,
    are_unfinished boolean,
    digests bigint[] NOT NULL,
    PRIMARY KEY (run_id, are_unfinished)
);

SELECT pg_catalog.pg_extension_config_dump('snakes._solutions', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._unwritten', '');

-- sql/runs/27_roles.sql explains all but `start`, which is what the solver is given, where that is not `geom`.
ALTER TABLE snakes._features
    ADD COLUMN role text,
    ADD COLUMN drawn geometry,
    ADD COLUMN drawn_run_id bigint,
    ADD COLUMN last_run_id bigint,
    ADD COLUMN codes text[],
    ADD COLUMN has_new_evidence boolean NOT NULL DEFAULT false,
    ADD COLUMN start geometry;

-- A job that an earlier release has planned takes every feature as it is.
UPDATE snakes._features f SET role = 'new' FROM snakes.runs r
WHERE r.run_id = f.run_id AND r.operation IN ('adapt_network', 'adapt_rivers') AND f.block IS NOT NULL;

ALTER TABLE snakes._staged ADD COLUMN evidence bigint;

ALTER TABLE snakes.changes ADD COLUMN _new_columns jsonb;
COMMENT ON COLUMN snakes.changes.old_columns IS
'The earlier values of the columns that follow from the geometry, such as a length, where the run computed them again.';
COMMENT ON COLUMN snakes.changes._new_columns IS 'The values that the run gave the columns of old_columns.';

-- The tables that nobody has linked to a layer, but whose rows were found to join the features at hand.
ALTER TYPE snakes._layer ADD ATTRIBUTE found_tables regclass[];

-- A row around a write. `source` counts the layers that are written from 1, and is 0 for a joined table and -1
-- for one across a bank.
CREATE TYPE snakes._nearby AS (source integer, feature_key text, geom geometry);

-- A column that follows from the geometry. sql/runs/13_derived_columns.sql explains the fields.
CREATE TYPE snakes._derived AS (
    column_name name, formula text, factor double precision, digits integer, by_column name, power integer
);

-- A row of snakes.changes before the layer is written.
CREATE TYPE snakes._planned AS (
    feature integer, feature_key text, moved boolean, old_geom geometry, new_geom geometry, status text, flags text[],
    confidence double precision, shift double precision, width double precision, old_status text, old_flags text[],
    old_confidence double precision, old_shift double precision, old_run_id bigint, old_columns jsonb
);
