-- An update renews the QA views of earlier releases, which have no view of places with their kinds. They are replaced
-- in place, so the rights and the views that users have put on them stay. A layer on which that fails does not stop it.
DO $$
DECLARE
    earlier record;
    layer snakes._layer;
    wanted record;
BEGIN
    FOR earlier IN
        SELECT l.layer, r.relnamespace::regnamespace AS namespace, r.relname, r.relowner::regrole AS owner,
               (SELECT min(a.attname::text) FROM pg_rewrite w
                JOIN pg_depend d ON (d.classid, d.objid, d.refobjid) = ('pg_rewrite'::regclass, w.oid, l.layer)
                JOIN pg_attribute a ON (a.attrelid, a.attnum) = (l.layer, d.refobjsubid)
                WHERE w.ev_class = r.oid AND a.attname = ANY (snakes._columns_of_type(l.layer, 'geometry'))
                HAVING count(*) = 1) AS geometry_column
        FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer AND c.relpersistence <> 't', pg_class r
        WHERE r.oid = (SELECT min(v.relation) FROM snakes._qa_views(l.layer) v WHERE v.topic = 'review')
          AND NOT EXISTS (SELECT FROM snakes._qa_views(l.layer) v
                          WHERE v.topic = 'places' AND snakes._column_type(v.relation, 'kind') IS NOT NULL)
    LOOP
        BEGIN
            layer := snakes._operated_layer(earlier.layer, earlier.geometry_column);
            FOR wanted IN
                SELECT q.*, snakes._relation_name(v.relation) AS name
                FROM snakes._qa_view_queries(layer) q JOIN snakes._qa_views(earlier.layer) v USING (topic)
            LOOP
                -- The script of an extension may replace only its own views, but these must stay the user's.
                EXECUTE format('ALTER EXTENSION pgsnakes ADD VIEW %1$s;
                                CREATE OR REPLACE VIEW %1$s WITH (security_invoker = true) AS %2$s;
                                ALTER EXTENSION pgsnakes DROP VIEW %1$s', wanted.name, wanted.query);
            END LOOP;
            CONTINUE WHEN EXISTS (SELECT FROM snakes._qa_views(earlier.layer) v WHERE v.topic = 'places');
            EXECUTE format('CREATE VIEW %1$s WITH (security_invoker = true) AS %2$s; COMMENT ON VIEW %1$s IS %3$L;
                            GRANT SELECT ON %1$s TO PUBLIC; ALTER VIEW %1$s OWNER TO %4$s;
                            ALTER EXTENSION pgsnakes DROP VIEW %1$s',
                           format('%s.%I', earlier.namespace, left(earlier.relname, -6) || 'places'), q.query, q.about,
                           earlier.owner)
            FROM snakes._qa_view_queries(layer) q WHERE q.topic = 'places';
        EXCEPTION WHEN OTHERS THEN
            RAISE WARNING 'layer % keeps its earlier QA views', earlier.layer USING DETAIL = SQLERRM,
                HINT = 'Mend the cause, and call snakes.create_qa_views on it.';
        END;
    END LOOP;
END $$;
