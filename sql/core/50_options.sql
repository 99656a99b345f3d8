-- The `options` of a run. Those about the layer are handled here, and snakecore takes the rest.

CREATE OR REPLACE FUNCTION snakes._layer_options() RETURNS jsonb
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT '{"geometry_column": null, "width_column": null, "snap_tolerance": 0.5, "block_size": 2000}'::jsonb
$$;
COMMENT ON FUNCTION snakes._layer_options IS 'The options about the layer, with their defaults.';

CREATE OR REPLACE FUNCTION snakes._option(options jsonb, name text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT coalesce(options ->> name, snakes._layer_options() ->> name)
$$;
COMMENT ON FUNCTION snakes._option IS 'The value of an option about the layer.';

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
    PERFORM snakes._require('kind', kind), snakes._require('search_radius', search_radius);
    IF kind <> ALL (kinds) THEN
        PERFORM snakes._fail('22023', format('kind cannot be "%s"', left(kind, 100)),
            format('The kinds here are %s.', array_to_string(kinds, ', ')),
            CASE kind WHEN 'river' THEN 'Give stream for lines, or adapt polygons with adapt_rivers.'
                      ELSE 'Give one of them.' END);
    END IF;
    PERFORM snakes._fail(r.condition, r.message, r.detail, r.hint) FROM snakes._solver_refusal(kind, search_radius, options) r;
END $$;
COMMENT ON FUNCTION snakes._check_call IS 'Refuses a kind outside `kinds`, and a radius or options that its solver cannot use.';

CREATE OR REPLACE FUNCTION snakes._refuse_other_options(operation text, options jsonb, known text[]) RETURNS void
LANGUAGE sql VOLATILE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._fail('22023', format('unknown option "%s"', left(min(name), 100)),
                        format('%s takes only options about the layer.', operation),
                        format('They are %s.', array_to_string(known, ', ')))
    FROM jsonb_object_keys(options - known) name HAVING count(*) > 0
$$;
COMMENT ON FUNCTION snakes._refuse_other_options IS 'Refuses options that an operation without a solver does not know.';

CREATE OR REPLACE FUNCTION snakes._checked_options(options jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    given record;
BEGIN
    IF jsonb_typeof(options) <> 'object' THEN
        PERFORM snakes._fail('22023', 'options must be a JSON object', format('It is %s.', left(options::text, 100)),
            'Write it as {"name": value}.');
    END IF;
    FOR given IN
        SELECT d.key, options -> d.key AS value, replace(jsonb_typeof(d.value), 'null', 'string') AS wanted
        FROM jsonb_each(snakes._layer_options()) d
    LOOP
        IF jsonb_typeof(given.value) NOT IN (given.wanted, 'null') THEN
            PERFORM snakes._fail('22023', format('option "%s" must be a %s', given.key, given.wanted),
                format('It is %s.', left(given.value::text, 100)), 'Correct it, or leave it out.');
        END IF;
    END LOOP;
    PERFORM snakes._require_between('snap_tolerance', snakes._option(options, 'snap_tolerance')::float8, 0, 5),
            snakes._require_between('block_size', snakes._option(options, 'block_size')::float8, 50, 20000);
    RETURN coalesce(options, '{}');
END $$;
COMMENT ON FUNCTION snakes._checked_options IS 'The options, never NULL, with those about the layer checked.';
