-- Review by place: which flags belong together, which places are open, and decisions on parts of features.

CREATE SEQUENCE snakes._place_ids;

-- The place of each flag. A doubtful feature without flags is a place too, and has a row without one. A row counts
-- while its run is the last of its feature, and `is_closed` once an operator has reshaped its stretch in the layer.
CREATE TABLE snakes._place_flags (
    member_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    place_id bigint NOT NULL,
    layer_id integer NOT NULL,
    run_id bigint NOT NULL,
    feature_key text NOT NULL,
    flag_id bigint,
    priority integer NOT NULL,
    is_closed boolean NOT NULL DEFAULT false
);
CREATE INDEX ON snakes._place_flags (place_id);
CREATE INDEX ON snakes._place_flags (feature_key, run_id);

-- The open places, so that an index finds the worst. One that an unseen edit has closed may linger, so readers check
-- each against its layer.
CREATE TABLE snakes._places (
    place_id bigint PRIMARY KEY,
    layer_id integer NOT NULL,
    priority integer NOT NULL,
    claimed_by text,
    claimed_until timestamptz
);
CREATE INDEX ON snakes._places (layer_id, priority DESC, place_id);
CREATE INDEX ON snakes._places (claimed_by) WHERE claimed_by IS NOT NULL;

ALTER TABLE snakes.decisions
    ADD COLUMN place_id bigint,
    ADD COLUMN stretch geometry,
    ADD COLUMN decision_run_id bigint,
    DROP CONSTRAINT decisions_decision_check,
    ADD CONSTRAINT decisions_decision_check CHECK (decision IN (
        'accepted', 'rejected', 'corrected', 'reopened',
        'place_accepted', 'place_rejected', 'proposal_taken', 'pinned', 'places_reopened'));
COMMENT ON COLUMN snakes.decisions.decision IS
'On a feature: accepted, rejected, corrected or reopened. On a part of it: place_accepted, place_rejected,
proposal_taken, pinned or places_reopened.';
COMMENT ON COLUMN snakes.decisions.place_id IS 'The place that was decided, as <layer>_qa_places numbered it.';
COMMENT ON COLUMN snakes.decisions.stretch IS 'The stretch that later runs leave where it is, or the point of a pin.';
COMMENT ON COLUMN snakes.decisions.decision_run_id IS 'The run that carried out a decision on a part of a feature.';

-- A flag of an open place. For a doubtful feature without flags, `code` is NULL and `geom` is its whole outline.
CREATE TYPE snakes._open_flag AS (
    member_id bigint,
    place_id bigint,
    feature_key text,
    first_flag_id bigint,
    code text,
    geom geometry,
    proposal geometry
);

-- The stretch of a feature that a decision settles, and the status that the feature gets if none of its places is left.
CREATE TYPE snakes._settled AS (feature_key text, stretch geometry, status text);

SELECT pg_catalog.pg_extension_config_dump('snakes._place_ids', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._place_flags', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._place_flags_member_id_seq', '');
SELECT pg_catalog.pg_extension_config_dump('snakes._places', '');
