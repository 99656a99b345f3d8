-- What earlier releases have left that today's rules would stop.

-- An unfinished sheet names only its source. Its plan has no moves either, so it is planned again before it is written.
UPDATE snakes.runs r SET options = r.options || jsonb_build_object('since', s.run_id, 'leaders', ARRAY(
    SELECT n.layer_id FROM snakes.runs n
    WHERE n.run_id = s.run_id OR (s.options -> 'part_runs' @> to_jsonb(n.run_id) AND n.operation = s.operation) ORDER BY 1))
FROM snakes.runs s
WHERE r.operation = 'rubber_sheet' AND r.state = 'running' AND NOT r.options ? 'leaders'
  AND r.options -> 'source_run' = to_jsonb(s.run_id);

-- The tables of build_topology now follow every write. So the roles that may read and update a whole layer get on them
-- what snakes.grant_rights gives an operator. Tables with another owner than the layer's are left to that owner.
DO $$
DECLARE
    wanted record;
BEGIN
    FOR wanted IN
        SELECT e.oid::regclass AS built, c.oid::regclass AS layer, string_agg(o.grantee::regrole::text, ', ') AS operators
        FROM snakes.layers l JOIN pg_catalog.pg_class c ON c.oid = l.layer AND NOT c.relrowsecurity
        JOIN pg_catalog.pg_class e ON (e.relnamespace, e.relowner) = (c.relnamespace, c.relowner)
         AND e.relname IN ((c.relname || '_edges')::name, (c.relname || '_vertices')::name),
        LATERAL (SELECT a.grantee FROM pg_catalog.aclexplode(c.relacl) a
                 WHERE a.grantee NOT IN (0, c.relowner) AND a.privilege_type IN ('SELECT', 'UPDATE')
                 GROUP BY a.grantee HAVING count(DISTINCT a.privilege_type) = 2) o
        WHERE pg_catalog.obj_description(e.oid, 'pg_class') LIKE 'Made by snakes.build_topology%' GROUP BY e.oid, c.oid
    LOOP
        -- Dumps leave out what the script of an extension grants, unless the table has left the extension since.
        EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON %1$s TO %2$s;
                        ALTER EXTENSION pgsnakes ADD TABLE %1$s; ALTER EXTENSION pgsnakes DROP TABLE %1$s',
                       wanted.built, wanted.operators);
        RAISE WARNING 'table % now follows layer %, so % may write it', wanted.built, wanted.layer, wanted.operators;
    END LOOP;
END $$;
