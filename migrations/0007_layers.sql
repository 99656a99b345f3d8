-- Layers as people have them: in other systems, with other keys, and in several tables.

-- The text columns hold expressions as their owner wrote them. snakes._expression_sql decides at each use what may run.
CREATE TABLE snakes.layer_settings (
    layer_id integer PRIMARY KEY,
    key text[],
    geometry_column text,
    alive text,
    road_class text,
    lanes text,
    width text,
    tunnel text,
    bridge text,
    accuracy text,
    qa_columns boolean NOT NULL DEFAULT true,
    joined_to integer[]
);
COMMENT ON TABLE snakes.layer_settings IS 'What snakes.configure_layer has recorded of a layer. What is NULL is guessed.';
COMMENT ON COLUMN snakes.layer_settings.joined_to IS 'The layer_id of each other table of its network.';
SELECT pg_catalog.pg_extension_config_dump('snakes.layer_settings', '');

ALTER TABLE snakes.runs ADD COLUMN srid integer;
COMMENT ON COLUMN snakes.runs.srid IS 'The system of its flags and shift vectors. NULL stands for that of the layer.';
CREATE INDEX ON snakes.runs (run_id) WHERE options ? 'part_runs';

ALTER TABLE snakes.changes ADD COLUMN old_columns jsonb;
COMMENT ON COLUMN snakes.changes.old_columns IS 'The earlier values of the end coordinates that the run updated, such as x1.';

-- `geom` as the layer will hold it, where that has another system or a curved type.
ALTER TABLE snakes._staged ADD COLUMN stored geometry;
