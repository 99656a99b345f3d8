-- `format` names the inputs and the layout of `weights`, a JSON text of plain arrays.
CREATE TABLE snakes.road_models (
    survey text PRIMARY KEY,
    format integer NOT NULL,
    km double precision NOT NULL,
    gain double precision NOT NULL,
    learned_by name NOT NULL DEFAULT current_user,
    learned_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    weights text NOT NULL
);
COMMENT ON TABLE snakes.road_models IS
'The model of roads that pgsnakes learn has tuned for a survey. Runs on any other survey use the shipped one.';
COMMENT ON COLUMN snakes.road_models.km IS 'Of road that it was tuned on.';
COMMENT ON COLUMN snakes.road_models.gain IS
'How many times likelier than the shipped model it found the roads on the ground that was held back.';
SELECT pg_catalog.pg_extension_config_dump('snakes.road_models', '');
