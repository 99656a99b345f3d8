-- What the solver needs to know beyond a run's radius and a feature's size.

ALTER TABLE snakes.runs ADD COLUMN _looks_far boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN snakes.runs._looks_far IS
'No radius was given, so a shift that all lines share may be larger than search_radius.';

-- Whether the feature dates from after the flight of the run's survey.
ALTER TABLE snakes._features ADD COLUMN newer boolean;
