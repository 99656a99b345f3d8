-- The column qa_width of a layer of streams. A run fills it where it is there, and a revert restores it.

CREATE OR REPLACE FUNCTION snakes._add_width_column(layer regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    root CONSTANT regclass := coalesce(pg_partition_root(layer), layer);
BEGIN
    -- Triggers and subscribers have been prepared only for the columns that every run writes.
    IF snakes._column_type(layer, 'qa_width') IS NULL
        AND NOT EXISTS (SELECT FROM pg_trigger g WHERE g.tgrelid = ANY (snakes._table_tree(root)) AND NOT g.tgisinternal)
        AND NOT EXISTS (SELECT FROM pg_publication_tables p
                        WHERE to_regclass(format('%I.%I', p.schemaname, p.tablename)) = ANY (snakes._table_tree(root))) THEN
        EXECUTE format('ALTER TABLE %s ADD COLUMN qa_width float8', snakes._relation_name(root));
    END IF;
END $$;
COMMENT ON FUNCTION snakes._add_width_column IS 'Adds qa_width to a table that has just been given the other qa_* columns.';

CREATE OR REPLACE FUNCTION snakes._stage_widths(run snakes.runs, layer snakes._layer) RETURNS name[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF (run.operation, run.kind, run.dry_run) IS DISTINCT FROM ('adapt_network', 'stream', false) OR NOT EXISTS (
        SELECT FROM pg_attribute a
        WHERE (a.attrelid, a.attname, a.attgenerated) = (layer.relation, 'qa_width', '')
          AND a.atttypid = ANY ('{float4,float8,numeric}'::regtype[]) AND pg_column_is_updatable(a.attrelid, a.attnum, true)
          AND has_column_privilege(a.attrelid, a.attnum, 'UPDATE')) THEN
        RETURN '{}'::name[];
    END IF;
    UPDATE snakes._staged s SET details = coalesce(s.details, '{}') || jsonb_build_object('qa_width', round(s.width::numeric, 1))
    WHERE s.run_id = run.run_id AND s.width IS NOT NULL;
    RETURN '{qa_width}'::name[];
END $$;
COMMENT ON FUNCTION snakes._stage_widths IS 'Stages the widths of streams for their column, and lists that if it is written.';
