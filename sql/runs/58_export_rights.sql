-- A role sees and adds only the records of its own exports.

GRANT SELECT, INSERT (layers, output) ON snakes.exports TO PUBLIC;
GRANT SELECT, INSERT ON snakes._exported TO PUBLIC;

ALTER TABLE snakes.exports ENABLE ROW LEVEL SECURITY;
DROP POLICY IF EXISTS "all" ON snakes.exports;
CREATE POLICY "all" ON snakes.exports USING (exported_by = current_user);

ALTER TABLE snakes._exported ENABLE ROW LEVEL SECURITY;
DROP POLICY IF EXISTS "all" ON snakes._exported;
CREATE POLICY "all" ON snakes._exported USING (export_id IN (SELECT e.export_id FROM snakes.exports e));
