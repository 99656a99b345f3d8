-- Whether row-level security hides anything from a role.

CREATE OR REPLACE FUNCTION snakes._sees_every_row(relation regclass) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN NOT row_security_active(relation) OR (
        SELECT bool_or(p.polpermissive AND is_true) AND bool_and(p.polpermissive OR is_true)
        FROM pg_policy p, LATERAL (SELECT (pg_get_expr(p.polqual, p.polrelid) = 'true') IS TRUE) q (is_true)
        WHERE p.polrelid = relation AND p.polcmd IN ('r', '*')
          AND EXISTS (SELECT FROM unnest(p.polroles) r WHERE CASE r WHEN 0 THEN true ELSE pg_has_role(r, 'USAGE') END)) IS TRUE;
END $$;
COMMENT ON FUNCTION snakes._sees_every_row IS
'Whether no policy can hide a row of a table from the current role: none applies, or one says USING (true).';
