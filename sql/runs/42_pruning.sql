-- Deleting a run or a survey takes its rows along. Foreign keys cannot do that here: an extension's keys exist before
-- its data is restored, and pg_restore --jobs loads the tables in any order.

CREATE OR REPLACE FUNCTION snakes._prune_runs() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    dependent regclass;
BEGIN
    -- A row that may lack a run, as a decision may, also outlives it.
    FOR dependent IN
        SELECT c.oid FROM pg_extension e JOIN pg_class c ON c.oid = ANY (e.extconfig) JOIN pg_attribute a ON a.attrelid = c.oid
        WHERE e.extname = 'pgsnakes' AND c.oid <> TG_RELID AND a.attname = 'run_id' AND a.attnotnull
    LOOP
        EXECUTE format('DELETE FROM %s', dependent)
            || CASE TG_OP WHEN 'DELETE' THEN ' WHERE run_id IN (SELECT run_id FROM old_rows)' ELSE '' END;
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._prune_runs IS 'Deletes what belongs to deleted runs.';

CREATE OR REPLACE TRIGGER prune AFTER DELETE ON snakes.runs REFERENCING OLD TABLE AS old_rows
FOR EACH STATEMENT EXECUTE FUNCTION snakes._prune_runs();
CREATE OR REPLACE TRIGGER prune_all AFTER TRUNCATE ON snakes.runs FOR EACH STATEMENT EXECUTE FUNCTION snakes._prune_runs();

CREATE OR REPLACE FUNCTION snakes._prune_survey() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP = 'UPDATE' THEN
        PERFORM snakes._fail('0A000', format('survey %L cannot be renamed', OLD.name), 'Runs and watches know it by its name.',
            'Add it under the new name with snakes.add_survey, and drop the old one.');
    END IF;
    DELETE FROM snakes.survey_layers l WHERE l.survey = OLD.name;
    RETURN OLD;
END $$;
COMMENT ON FUNCTION snakes._prune_survey IS 'Deletes the list of a survey''s tables with it, and refuses to rename it.';

CREATE OR REPLACE TRIGGER prune BEFORE DELETE ON snakes.surveys FOR EACH ROW EXECUTE FUNCTION snakes._prune_survey();
CREATE OR REPLACE TRIGGER keep_name BEFORE UPDATE ON snakes.surveys
FOR EACH ROW WHEN (OLD.name <> NEW.name) EXECUTE FUNCTION snakes._prune_survey();
