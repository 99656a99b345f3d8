-- The dates of a flight and of a feature, and whose history a dropped layer leaves behind.

ALTER TABLE snakes.surveys ADD COLUMN flown date;
COMMENT ON COLUMN snakes.surveys.flown IS 'The date of the flight, if it is known.';
DROP FUNCTION IF EXISTS snakes.add_survey(
    text, regclass, regclass, regclass, regclass, regclass, regclass, regclass, double precision, boolean);

ALTER TABLE snakes.layer_settings ADD COLUMN since text;
DROP FUNCTION IF EXISTS snakes.configure_layer(
    regclass, text[], text, text, text, text, text, text, text, text, boolean, regclass[], boolean);

-- Whether the author of a run had the rights of the layer's owner. Who owned a layer that is gone is not known, and its
-- runs stay with their authors.
ALTER TABLE snakes.runs ADD COLUMN _by_owner boolean NOT NULL DEFAULT true;
ALTER TABLE snakes.runs ALTER COLUMN _by_owner DROP DEFAULT;
UPDATE snakes.runs r SET _by_owner = false
FROM snakes.layers l JOIN pg_catalog.pg_class c ON c.oid = l.layer
WHERE l.layer_id = r.layer_id AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_roles a WHERE a.rolname = r.run_by AND pg_catalog.pg_has_role(a.oid, c.relowner, 'USAGE'));
