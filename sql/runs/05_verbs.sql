-- The table of verbs. Every verb is planned, solved block by block, and finished. Its folder adds its row to the table
-- as a function snakes._verb_<name>(), with these fields:
--
--     progress  the word for what it has done to the features of a solved block
--     moves     whether it changes geometry
--     plan      takes the arguments of the public function, begins a run, cuts it into blocks and returns its number
--     prepare   adds the columns that the verb writes to a layer
--     finish    takes the number of a run whose blocks are solved, writes the results and returns a summary
--     revert    takes a run and its layer, undoes what snakes.changes does not hold, and counts the rows restored
--
-- The last four name functions in the schema snakes. snakecore.db.blocks says what solves the blocks of each verb.

CREATE OR REPLACE FUNCTION snakes._verb(name text) RETURNS snakes._verb
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    steps text;
BEGIN
    IF EXISTS (SELECT FROM pg_proc p
               WHERE p.proname = ('_verb_' || _verb.name)::name AND p.prorettype = 'snakes._verb'::regtype
                                       AND p.pronamespace = 'snakes'::regnamespace) THEN
        EXECUTE format('SELECT snakes.%I()::text', '_verb_' || name) INTO steps;
    END IF;
    RETURN steps::snakes._verb;
END $$;
COMMENT ON FUNCTION snakes._verb IS 'The steps of a verb. They are NULL for other operations, such as a rejection.';

CREATE OR REPLACE FUNCTION snakes._parameters(verb text)
RETURNS TABLE (number bigint, name text, type regtype, default_sql text)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT a.number, a.name, coalesce(nullif(a.type, 'anycompatiblearray'::regtype), 'text[]'::regtype),
           pg_get_function_arg_default(p.oid, a.number::integer)
    FROM pg_proc p JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = ('pg_proc'::regclass, p.oid, 'e')
    JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'pgsnakes',
         unnest(p.proargnames, p.proargtypes::oid[]) WITH ORDINALITY a (name, type, number)
    WHERE p.proname = verb::name AND (snakes._verb(verb)).plan IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._parameters IS 'The parameters of the public function of a verb.';
