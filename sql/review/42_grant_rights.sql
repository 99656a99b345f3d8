-- Giving a role all that it needs to read or to operate a layer.

CREATE OR REPLACE FUNCTION snakes._grant(privileges text, relation regclass, grantee regrole) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    namespace CONSTANT regnamespace := (SELECT c.relnamespace FROM pg_class c WHERE c.oid = relation);
BEGIN
    IF NOT has_schema_privilege(grantee, namespace, 'USAGE') THEN
        EXECUTE format('GRANT USAGE ON SCHEMA %s TO %s', namespace, grantee);
    END IF;
    IF NOT has_table_privilege(grantee, relation, privileges) THEN
        EXECUTE format('GRANT %s ON %s TO %s', privileges, snakes._relation_name(relation), grantee);
    END IF;
    -- GRANT only warns when the caller may not pass a right on.
    IF NOT (has_schema_privilege(grantee, namespace, 'USAGE') AND has_table_privilege(grantee, relation, privileges)) THEN
        PERFORM snakes._fail('42501', format('cannot grant %s on %s', privileges, snakes._relation_name(relation)),
            format('Role %I may not pass on rights to the table or its schema.', current_user), 'Ask their owner.');
    END IF;
END $$;
COMMENT ON FUNCTION snakes._grant IS 'Gives a role one privilege on a table, and the use of its schema.';

CREATE OR REPLACE FUNCTION snakes.grant_rights(
    layer regclass, grantee name, rights text DEFAULT 'reader', survey text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    recipient CONSTANT regrole := (SELECT r.oid FROM pg_roles r WHERE r.rolname = grantee);
    survey_name text;
BEGIN
    PERFORM snakes._require('layer', layer), snakes._require('grantee', grantee), snakes._require('rights', rights);
    PERFORM snakes._relation_name(layer);
    IF recipient IS NULL THEN
        PERFORM snakes._fail('42704', format('role %I does not exist', grantee), 'It is not in pg_roles.',
            'Create it first, and give its name without quotes.');
    ELSIF rights NOT IN ('reader', 'operator') THEN
        PERFORM snakes._fail('22023', format('unknown rights %L', rights), 'There are two sets of rights.',
            'Give reader or operator.');
    END IF;
    PERFORM snakes._grant('SELECT', layer, recipient);
    IF rights = 'operator' THEN
        survey_name := (snakes._survey(survey)).name;
        PERFORM snakes.prepare_layer(layer) WHERE snakes._takes_columns(layer);
        PERFORM snakes.prepare_assessment(layer) FROM pg_attribute a
        WHERE snakes._takes_columns(layer) AND a.attrelid = layer
          AND a.attname = ANY (snakes._columns_of_type(layer, 'geometry'))
          AND postgis_typmod_type(a.atttypmod) ~ 'LineString|CompoundCurve|MultiCurve|^Geometry[ZM]*$' LIMIT 1;
        PERFORM snakes._grant(privilege, relation, recipient)
        FROM unnest(ARRAY[layer, snakes._vertex_table(layer)] || snakes._map_tables(layer)) relation, unnest('{SELECT,UPDATE}'::text[]) privilege
        WHERE relation IS NOT NULL;
        PERFORM snakes._grant(privilege, relation, recipient)
        FROM unnest('{_edges,_vertices}'::text[]) suffix, snakes._built_table(layer, suffix) relation,
             unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) privilege
        WHERE relation IS NOT NULL;
        PERFORM snakes._grant('SELECT', snakes._survey_table(l), recipient)
        FROM snakes.survey_layers l WHERE l.survey = survey_name;
        PERFORM snakes._grant('SELECT', relation, recipient)
        FROM unnest((snakes._settings(layer)).culverts) id, snakes._layer_table(id) relation WHERE relation IS NOT NULL;
    END IF;
END $$;
COMMENT ON FUNCTION snakes.grant_rights IS
'Lets a role work with a layer. A reader sees the layer, its history and its flags. An operator may also update, adapt,
assess and revert it, writes the tables of its map and of build_topology, and reads those of the survey and of known
culverts. For an operator, the call adds the qa_* columns.

An operator from whom row-level security hides rows can accept and reopen whole features, but can move none and decide
on no place.';
