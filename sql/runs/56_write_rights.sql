-- The rights to what a run records for later runs and reverts, which follow those to its changes.

GRANT SELECT, INSERT ON snakes._solutions, snakes._unwritten TO PUBLIC;
GRANT INSERT (_new_columns) ON snakes.changes TO PUBLIC;

DO $$
DECLARE
    history text;
BEGIN
    FOREACH history IN ARRAY '{_solutions,_unwritten}'::text[] LOOP
        EXECUTE format($q$
            ALTER TABLE snakes.%1$I ENABLE ROW LEVEL SECURITY;
            DROP POLICY IF EXISTS "select" ON snakes.%1$I;
            DROP POLICY IF EXISTS "insert" ON snakes.%1$I;
            CREATE POLICY "select" ON snakes.%1$I FOR SELECT
            USING (EXISTS (SELECT FROM snakes.runs r WHERE r.run_id = %1$I.run_id));
            CREATE POLICY "insert" ON snakes.%1$I FOR INSERT WITH CHECK (EXISTS (
                SELECT FROM snakes.runs r WHERE r.run_id = %1$I.run_id AND r.state = 'running' AND r.run_by = current_user))
        $q$, history);
    END LOOP;
END $$;
