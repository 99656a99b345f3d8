-- An update lists the flags that have no places yet, and gives places their kinds. A layer on which that fails must not
-- stop it.
DO $$
DECLARE
    relation regclass;
BEGIN
    FOR relation IN
        SELECT l.layer FROM snakes.layers l JOIN pg_class c ON c.oid = l.layer
        WHERE c.relkind IN ('r', 'p') AND c.relpersistence <> 't'
          AND (EXISTS (SELECT FROM snakes._places p WHERE p.layer_id = l.layer_id AND p.kind IS NULL)
               OR NOT EXISTS (SELECT FROM snakes._place_flags))
    LOOP
        BEGIN
            PERFORM snakes._renew_places(snakes._operated_layer(relation));
        EXCEPTION WHEN OTHERS THEN
            RAISE WARNING 'layer % has no places yet', relation USING DETAIL = SQLERRM,
                HINT = 'Mend the cause, and call snakes.create_qa_views on it.';
        END;
    END LOOP;
END $$;
