-- What each role has exported, so that its next export can hold only what has changed.

CREATE TABLE snakes.exports (
    export_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    layers text[] NOT NULL,
    output text NOT NULL,
    exported_by name NOT NULL DEFAULT current_user,
    exported_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
COMMENT ON TABLE snakes.exports IS 'One row for each file that pgsnakes export has written. A role sees its own.';
COMMENT ON COLUMN snakes.exports.layers IS 'The names that the tables had. One that is loaded anew under its name goes on from here.';

-- The rows that differed from the role's export before. The digest of a deleted row is NULL.
CREATE TABLE snakes._exported (
    export_id bigint,
    layer text,
    feature_key text,
    digest uuid,
    PRIMARY KEY (layer, feature_key, export_id)
);

SELECT pg_catalog.pg_extension_config_dump('snakes.exports', '');
SELECT pg_catalog.pg_extension_config_dump('snakes.exports_export_id_seq', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._exported', '');
