-- Places with a kind and a rank by their expected gain, known culverts, and what snakes.accuracy needs.

ALTER TABLE snakes.flags ADD COLUMN gain double precision;
COMMENT ON COLUMN snakes.flags.gain IS 'The metres of wrong line that a look at its place is expected to remove.';

-- `kind` is the code of the gravest open flag. A place without a feature has its own kind, and the `geom` that the run
-- `run_id` proposes. It is open as long as its row exists.
ALTER TABLE snakes._places ADD COLUMN kind text, ADD COLUMN geom geometry, ADD COLUMN run_id bigint;
CREATE INDEX ON snakes._places (layer_id, kind, priority DESC, place_id);
DROP FUNCTION IF EXISTS snakes.next_place(regclass, text, bigint[]);

ALTER TABLE snakes.layer_settings ADD COLUMN culverts integer[];
COMMENT ON COLUMN snakes.layer_settings.culverts IS 'The layer_id of each table of known culverts and bridges.';
DROP FUNCTION IF EXISTS snakes.configure_layer(
    regclass, text[], text, text, text, text, text, text, text, text, boolean, regclass[], boolean, text);

-- `found` is the share of a feature's length that the lidar shows.
ALTER TABLE snakes._staged ADD COLUMN found real, ADD COLUMN road_class text;
ALTER TABLE snakes._vectors ADD COLUMN found real, ADD COLUMN road_class text;

-- The recent calls of a client that sends a statement again when its connection ends, as QGIS does.
CREATE TABLE snakes._calls (
    token uuid PRIMARY KEY,
    called_by name NOT NULL DEFAULT current_user,
    called_at timestamptz NOT NULL DEFAULT now()
);
SELECT pg_catalog.pg_extension_config_dump('snakes._calls', '');
