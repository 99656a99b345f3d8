-- One pipeline for all verbs, and layers whose key and geometry are reached through expressions.

-- The expressions are SQL on a row `t`. `key` is the text of its key as the history spells it, `key_order` its key
-- columns for ORDER BY, and `geom` its geometry without arcs in the system `srid`, in which runs work. The column
-- itself is in `stored_srid`.
ALTER TYPE snakes._layer
    ADD ATTRIBUTE key_columns name[],
    ADD ATTRIBUTE key_types text[],
    ADD ATTRIBUTE key text,
    ADD ATTRIBUTE key_order text,
    ADD ATTRIBUTE geom text,
    ADD ATTRIBUTE stored_srid integer;

ALTER TABLE snakes.flags ADD COLUMN proposal geometry;
ALTER TABLE snakes.flags ADD COLUMN first_flag_id bigint;
COMMENT ON COLUMN snakes.flags.first_flag_id IS 'In a copy that a decision carried over, the flag that was raised first.';
COMMENT ON COLUMN snakes.flags.proposal IS 'The course that the run held back, to stand in place of the stretch `geom`.';

-- `source` says which table a feature is from: 0 for the run's own layer, and from 1 the others of its network.
ALTER TABLE snakes._features
    ADD COLUMN source integer NOT NULL DEFAULT 0,
    ADD COLUMN road_class text,
    ADD COLUMN lanes integer,
    ADD COLUMN accuracy double precision,
    ADD COLUMN pins geometry,
    ADD COLUMN settled geometry;

-- `details` is what a verb that moves nothing has found out about the feature.
ALTER TABLE snakes._staged ADD COLUMN source integer NOT NULL DEFAULT 0, ADD COLUMN details jsonb;

-- `waits_for` are the blocks whose results this one reads. `input` is what its verb gives it besides its features, and
-- `output` what it found that belongs to no feature.
ALTER TABLE snakes._blocks
    ADD COLUMN waits_for integer[] NOT NULL DEFAULT '{}',
    ADD COLUMN input json,
    ADD COLUMN output json;

-- A publication can send the deletions of a table only if it has a key.
ALTER TABLE snakes._joints ADD COLUMN joint uuid PRIMARY KEY DEFAULT gen_random_uuid();

-- The steps of a verb. sql/runs/05_verbs.sql explains them.
CREATE TYPE snakes._verb AS (
    progress text,
    moves boolean,
    plan text,
    prepare text,
    finish text,
    revert text
);

-- revert_run itself takes along the streams that followed a run.
DROP FUNCTION IF EXISTS snakes._revert_streams_too CASCADE;
