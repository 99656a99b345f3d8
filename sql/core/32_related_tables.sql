-- The tables that stand above, below and behind a layer, and what its owner has recorded.

CREATE OR REPLACE FUNCTION snakes._root_table(relation regclass) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    parent CONSTANT regclass := (SELECT i.inhparent FROM pg_inherits i WHERE i.inhrelid = relation AND i.inhseqno = 1);
BEGIN
    RETURN CASE WHEN parent IS NULL THEN relation ELSE snakes._root_table(parent) END;
END $$;
COMMENT ON FUNCTION snakes._root_table IS 'The topmost table of which a table is a partition or a child; or else itself.';

CREATE OR REPLACE FUNCTION snakes._table_tree(relation regclass) RETURNS oid[]
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN ARRAY(
        WITH RECURSIVE tree (member) AS (
            SELECT relation::oid UNION SELECT i.inhrelid FROM pg_inherits i JOIN tree ON i.inhparent = tree.member
        )
        SELECT member FROM tree);
END $$;
COMMENT ON FUNCTION snakes._table_tree IS 'A table with all its partitions and children.';

CREATE OR REPLACE FUNCTION snakes._base_table(view regclass) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    sources oid[];
BEGIN
    IF NOT EXISTS (SELECT FROM pg_rewrite r WHERE r.ev_class = view) THEN
        RETURN NULL;
    END IF;
    SELECT array_agg(DISTINCT d.refobjid) INTO sources
    FROM pg_rewrite r JOIN pg_depend d ON (d.classid, d.objid) = ('pg_rewrite'::regclass, r.oid)
    WHERE r.ev_class = view AND r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass AND d.refobjid <> view;
    sources := ARRAY(SELECT s FROM unnest(sources) s WHERE snakes._columns_of_type(s, 'geometry') <> '{}');
    RETURN CASE WHEN cardinality(sources) = 1 THEN coalesce(snakes._base_table(sources[1]), sources[1]) END;
END $$;
COMMENT ON FUNCTION snakes._base_table IS 'The one table with geometry behind a view. NULL if it has several, or is no view.';

CREATE OR REPLACE FUNCTION snakes._settings(relation regclass) RETURNS snakes.layer_settings
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM snakes.layer_settings) THEN
        RETURN NULL;
    END IF;
    RETURN (SELECT s FROM snakes.layer_settings s JOIN snakes.layers l USING (layer_id)
            WHERE l.layer IN (relation, snakes._root_table(relation)) ORDER BY l.layer <> relation LIMIT 1);
END $$;
COMMENT ON FUNCTION snakes._settings IS 'What is recorded of a layer, or else of the table whose partition or child it is.';

-- Like the definition of a table, the record is open to all. A role that may use only a partition needs that of its root.
GRANT SELECT, INSERT, DELETE ON snakes.layer_settings TO PUBLIC;
ALTER TABLE snakes.layer_settings ENABLE ROW LEVEL SECURITY;
DROP POLICY IF EXISTS "select" ON snakes.layer_settings;
DROP POLICY IF EXISTS "all" ON snakes.layer_settings;
CREATE POLICY "select" ON snakes.layer_settings FOR SELECT USING (true);
CREATE POLICY "all" ON snakes.layer_settings USING (snakes._owns(snakes._layer_table(layer_id)));
