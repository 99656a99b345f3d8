-- The `options` of a run. This table has those that SQL handles, and snakecore.settings those of the solver.

CREATE OR REPLACE VIEW snakes._options (name, type, default_value, low, high, not_for) AS VALUES
    ('accuracy', 'number', NULL, 0.01, 100, '{rubber_sheet,measure_roads,assess_roads,find_bridges,find_missing}'::text[]),
    ('block_size', 'number', '2000', 50, 20000, '{}'),
    ('follow_streams', 'boolean', 'true', NULL, NULL,
     '{adapt_network,rubber_sheet,measure_roads,assess_roads,find_bridges,find_missing}'),
    ('geometry_column', 'string', NULL, NULL, NULL, '{}'),
    ('snap_tolerance', 'number', '0.5', 0, 5, '{rubber_sheet,find_missing}'),
    ('width_column', 'string', NULL, NULL, NULL, '{adapt_rivers,rubber_sheet,find_missing}');
COMMENT ON VIEW snakes._options IS 'Each option about the layer: its JSON type, its range, and the verbs that refuse it.';
GRANT SELECT ON snakes._options TO PUBLIC;

CREATE OR REPLACE FUNCTION snakes._option(options jsonb, name text) RETURNS text
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT coalesce(options ->> o.name, o.default_value) FROM snakes._options o WHERE o.name = _option.name);
END $$;
COMMENT ON FUNCTION snakes._option IS 'The value of an option about the layer.';

CREATE OR REPLACE FUNCTION snakes._checked_options(options jsonb, only_those_of text DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    known CONSTANT text[] := ARRAY(SELECT o.name FROM snakes._options o WHERE only_those_of <> ALL (o.not_for));
    given record;
BEGIN
    IF jsonb_typeof(options) <> 'object' THEN
        PERFORM snakes._fail('22023', 'options must be a JSON object', format('It is %s.', left(options::text, 100)),
            'Write it as {"name": value}.');
    END IF;
    FOR given IN SELECT * FROM jsonb_each(options) g LEFT JOIN snakes._options o ON o.name = g.key LOOP
        IF only_those_of IS NOT NULL AND given.key <> ALL (known) THEN
            PERFORM snakes._fail('22023', format('unknown option "%s"', left(given.key, 100)),
                format('%s takes only options about the layer.', only_those_of),
                format('They are %s.', array_to_string(known, ', ')));
        ELSIF jsonb_typeof(given.value) <> given.type AND given.value <> 'null' THEN
            PERFORM snakes._fail('22023',
                format('option "%s" must be %s', given.key, replace('a ' || given.type, 'a boolean', 'true or false')),
                format('It is %s.', left(given.value::text, 100)), 'Correct it, or leave it out.');
        ELSIF jsonb_typeof(given.value) = 'number' AND given.low IS NOT NULL THEN
            PERFORM snakes._require_between(given.key, given.value::float8, given.low, given.high);
        END IF;
    END LOOP;
    -- Under these two names a run lists the runs that belong to it.
    RETURN coalesce(options, '{}') - '{streams_run,part_runs}'::text[];
END $$;
COMMENT ON FUNCTION snakes._checked_options IS
'The options, never NULL, with those about the layer checked. A verb without a solver names itself, to refuse all others.';

CREATE OR REPLACE FUNCTION snakes._solver_refusal(kind text, search_radius double precision, options jsonb)
RETURNS TABLE (condition text, message text, detail text, hint text)
LANGUAGE plpython3u STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.refusal(kind, search_radius, options)
$python$;
COMMENT ON FUNCTION snakes._solver_refusal IS
'Why the solver of a kind cannot use some settings, if so. Raised in Python, the message would begin with a class name.';

CREATE OR REPLACE FUNCTION snakes._check_call(
    kind text, search_radius double precision, options jsonb, kinds text[] DEFAULT '{road,stream}'
) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._require('kind', kind);
    IF kind <> ALL (kinds) THEN
        PERFORM snakes._fail('22023', format('kind cannot be "%s"', left(kind, 100)),
            format('The kinds here are %s.', array_to_string(kinds, ', ')),
            CASE kind WHEN 'river' THEN 'Give stream for lines, or adapt polygons with adapt_rivers.'
                      ELSE 'Give one of them.' END);
    END IF;
    PERFORM snakes._fail(r.condition, r.message, r.detail, r.hint) FROM snakes._solver_refusal(kind, search_radius, options) r;
END $$;
COMMENT ON FUNCTION snakes._check_call IS 'Refuses a kind outside `kinds`, and a radius or options that its solver cannot use.';
