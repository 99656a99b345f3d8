-- Operators' decisions, watched layers and their queue. Their policies are in sql/98_operator_rights.sql.

CREATE TABLE snakes.decisions (
    decision_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    layer_id integer NOT NULL,
    feature_key text NOT NULL,
    decision text NOT NULL CHECK (decision IN ('accepted', 'rejected', 'corrected', 'reopened')),
    note text,
    run_id bigint,
    old_status text,
    old_geom geometry,
    new_geom geometry,
    decided_by name NOT NULL DEFAULT current_user,
    decided_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX ON snakes.decisions (layer_id, feature_key);
COMMENT ON TABLE snakes.decisions IS 'One row for each time that an operator decided on a feature.';
COMMENT ON COLUMN snakes.decisions.decision IS 'accepted, rejected, corrected or reopened.';
COMMENT ON COLUMN snakes.decisions.run_id IS 'The run whose result was judged.';

CREATE TABLE snakes.watches (
    layer_id integer PRIMARY KEY,
    survey text NOT NULL,
    mode text NOT NULL CHECK (mode IN ('immediate', 'deferred')),
    kind text NOT NULL,
    search_radius double precision NOT NULL,
    options jsonb NOT NULL,
    follows_tiles boolean NOT NULL,
    watched_by name NOT NULL DEFAULT current_user,
    watched_at timestamptz NOT NULL DEFAULT now()
);
COMMENT ON TABLE snakes.watches IS 'One row for each layer whose edits are adapted.';
COMMENT ON COLUMN snakes.watches.follows_tiles IS 'Whether new and replaced lidar tiles queue the features on them.';

-- Editors only ever add rows, also for a feature that is queued already, so that they never wait for a worker.
CREATE TABLE snakes.queue (
    item_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    layer_id integer NOT NULL,
    feature_key text,
    area geometry,
    reason text NOT NULL CHECK (reason IN ('edit', 'lidar')),
    queued_by name NOT NULL DEFAULT current_user,
    queued_at timestamptz NOT NULL DEFAULT now(),
    attempts integer NOT NULL DEFAULT 0,
    failed_at timestamptz,
    error text,
    CHECK (num_nonnulls(feature_key, area) = 1)
);
CREATE INDEX ON snakes.queue (layer_id, feature_key);
COMMENT ON TABLE snakes.queue IS 'What waits to be adapted on watched layers: a feature, or all features in an area.';
COMMENT ON COLUMN snakes.queue.reason IS 'edit or lidar.';
COMMENT ON COLUMN snakes.queue.error IS 'Why the last attempt failed.';

-- For the past of one feature.
CREATE INDEX ON snakes.changes (feature_key, change_id);

-- A row of a layer.
CREATE TYPE snakes._row AS (
    feature_key text,
    geom geometry,
    status text,
    confidence double precision,
    shift double precision,
    run_id bigint
);

-- A feature at a junction that is about to move. snakecore.jobs.junction_moves explains the fields.
CREATE TYPE snakes._party AS (feature_key text, role text, is_subject boolean, before geometry, after geometry);

-- A new geometry for a row, and the flags that it brings, as snakes._staged holds them.
CREATE TYPE snakes._reshaped AS (feature_key text, geom geometry, flags jsonb);

SELECT pg_catalog.pg_extension_config_dump('snakes.decisions', '');
SELECT pg_catalog.pg_extension_config_dump('snakes.decisions_decision_id_seq', '');
SELECT pg_catalog.pg_extension_config_dump('snakes.watches', '');
SELECT pg_catalog.pg_extension_config_dump('snakes.queue', '');
SELECT pg_catalog.pg_extension_config_dump('snakes.queue_item_id_seq', '');
