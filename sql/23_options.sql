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

CREATE OR REPLACE FUNCTION snakes._check_solver_options(kind text, search_radius double precision, options jsonb)
RETURNS void
LANGUAGE plpython3u STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.server import calls
    return calls.check_options(kind, search_radius, options)
$python$;
COMMENT ON FUNCTION snakes._check_solver_options IS 'Refuses settings that the solver does not know or cannot use.';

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
