-- An update from a release without places lists the flags that are stored, and adds the view of places to the layers
-- that have the other views. A layer on which that fails must not stop the update.
DO $$
DECLARE
    earlier record;
    layer snakes._layer;
    view_name text;
BEGIN
    IF EXISTS (SELECT FROM snakes._place_flags) THEN
        RETURN;
    END IF;
    FOR earlier IN
        SELECT l.layer, (SELECT min(v.relation)::regclass FROM snakes._qa_views(l.layer) v
                         WHERE v.topic IN ('review', 'places') HAVING bool_and(v.topic = 'review')) AS review_view
        FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer
        WHERE c.relkind IN ('r', 'p') AND c.relpersistence <> 't'
    LOOP
        BEGIN
            layer := snakes._operated_layer(earlier.layer);
            PERFORM snakes._renew_places(layer);
            CONTINUE WHEN earlier.review_view IS NULL;
            view_name := (SELECT format('%s.%I', c.relnamespace::regnamespace, left(c.relname, -6) || 'places')
                          FROM pg_class c WHERE c.oid = earlier.review_view);
            -- The view is the user's, and so must not be a member of the extension.
            EXECUTE format('CREATE VIEW %1$s WITH (security_invoker = true) AS %2$s; COMMENT ON VIEW %1$s IS %3$L;
                            GRANT SELECT ON %1$s TO PUBLIC; ALTER VIEW %1$s OWNER TO %4$s;
                            ALTER EXTENSION pgsnakes DROP VIEW %1$s',
                           view_name, q.query, q.about,
                           (SELECT c.relowner::regrole FROM pg_class c WHERE c.oid = earlier.review_view))
            FROM snakes._qa_view_queries(layer) q WHERE q.topic = 'places';
        EXCEPTION WHEN OTHERS THEN
            RAISE WARNING 'layer % has no view of its places yet', earlier.layer USING DETAIL = SQLERRM,
                HINT = 'Mend the cause, and call snakes.create_qa_views on it.';
        END;
    END LOOP;
END $$;
