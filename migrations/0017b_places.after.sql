-- The flags of release 0.1.0 become places, and the places of 0.2.0 get their kinds. A layer on which that fails must not
-- stop the update.
DO $$
DECLARE
    earlier record;
BEGIN
    FOR earlier IN
        SELECT l.layer, c.relkind FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer
        WHERE c.relpersistence <> 't'
          AND (EXISTS (SELECT FROM snakes._places p WHERE p.layer_id = l.layer_id AND p.kind IS NULL)
               OR (NOT EXISTS (SELECT FROM snakes._place_flags g WHERE g.layer_id = l.layer_id)
                   AND EXISTS (SELECT FROM snakes.runs r
                               WHERE r.layer_id = l.layer_id AND r.state = 'done' AND NOT r.dry_run AND r.flagged > 0)))
    LOOP
        BEGIN
            IF earlier.relkind NOT IN ('r', 'p') THEN
                RAISE 'It is no table, and an update does not run its query as a superuser.';
            ELSIF NOT snakes._try_lock_layer(earlier.layer, '2 s') THEN
                RAISE 'Another session is working on it.';
            END IF;
            PERFORM snakes._renew_places(snakes._operated_layer(earlier.layer));
        EXCEPTION WHEN OTHERS THEN
            RAISE WARNING 'the places of layer % are not up to date', earlier.layer USING DETAIL = SQLERRM,
                HINT = 'Call snakes.create_qa_views on it.';
        END;
    END LOOP;
END $$;
