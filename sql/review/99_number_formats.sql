-- Numbers and bytes pass through text on their way into JSON and dynamic SQL. So every function that can be called from
-- outside, or that writes, prints them exactly. Those without a SET clause are inlined, and get none.
DO $$
DECLARE
    routine regprocedure;
BEGIN
    FOR routine IN
        SELECT p.oid FROM pg_proc p
        JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = ('pg_proc'::regclass, p.oid, 'e')
        JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'pgsnakes'
        WHERE p.prokind = 'f' AND p.proconfig IS NOT NULL AND (p.provolatile = 'v' OR NOT starts_with(p.proname, '_'))
          AND age(p.xmin) <= 0
    LOOP
        EXECUTE format('ALTER FUNCTION %s SET extra_float_digits = 1 SET bytea_output = hex', routine);
    END LOOP;
END $$;
