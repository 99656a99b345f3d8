-- Handing places out to operators. A claim is a row and not a lock, so it outlasts a transaction and works through a
-- connection pool. It expires, so a place comes back by itself when its operator has gone.

CREATE OR REPLACE FUNCTION snakes._claimant(operator text) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED
RETURN md5(quote_ident(current_user) || ' ' || coalesce(operator, pg_backend_pid()::text));
COMMENT ON FUNCTION snakes._claimant IS 'Who holds a claim: a role, with a name of its choice or else its session.';

CREATE OR REPLACE FUNCTION snakes.release_place(layer regclass, operator text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
DECLARE
    claimant CONSTANT text := snakes._claimant(operator);
BEGIN
    PERFORM snakes._require_update(snakes._operated_layer(layer));
    -- The sum keeps the planner from the index on the layer, which would read all its places.
    UPDATE snakes._places p SET claimed_by = NULL, claimed_until = NULL
    WHERE p.claimed_by = claimant AND p.layer_id + 0 = snakes._layer_id(layer);
END $$;
COMMENT ON FUNCTION snakes.release_place IS
'Gives back the place that snakes.next_place handed to this operator, so that others can get it at once.';

CREATE OR REPLACE FUNCTION snakes._claim_place(layer snakes._layer, operator text, skipped bigint[]) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_sort = off SET jit = off AS $$
DECLARE
    place bigint;
BEGIN
    EXECUTE format($q$
        SELECT p.place_id FROM snakes._places p
        WHERE p.layer_id = $1 AND (p.claimed_until > clock_timestamp() OR p.place_id = ANY ($2)) IS NOT TRUE
          AND EXISTS (SELECT FROM %s OFFSET 0)
        ORDER BY p.priority DESC, p.place_id LIMIT 1 FOR UPDATE OF p SKIP LOCKED
    $q$, snakes._open_flags_sql(layer, 'g.place_id = p.place_id'))
    INTO place USING snakes._layer_id(layer.relation), skipped;
    UPDATE snakes._places p
    SET claimed_by = snakes._claimant(operator), claimed_until = clock_timestamp() + interval '15 min'
    WHERE p.place_id = place;
    RETURN place;
END $$;
COMMENT ON FUNCTION snakes._claim_place IS 'Claims the worst open place that nobody has, or returns NULL.';

CREATE OR REPLACE FUNCTION snakes.next_place(layer regclass, operator text DEFAULT NULL, skipped bigint[] DEFAULT NULL)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._operated_layer(layer);
    place bigint;
BEGIN
    PERFORM snakes.release_place(layer, operator);
    IF snakes._missing_qa_columns(layer) IS NOT NULL THEN
        PERFORM snakes._fail('55000', format('layer %s cannot be reviewed', described.name),
            'It was adapted without the qa_* columns, which say which of its flags are open.',
            'Add them with snakes.prepare_layer and run again, or look at the run with pgsnakes report.')
        FROM snakes.runs r WHERE r.layer_id = snakes._layer_id(layer) AND r.state = 'done' AND NOT r.dry_run AND r.flagged > 0;
        RETURN NULL;
    END IF;
    place := snakes._claim_place(described, operator, skipped);
    -- A dump of release 0.1.0 is restored with flags and without places.
    IF place IS NULL AND NOT EXISTS (SELECT FROM snakes._place_flags g WHERE g.layer_id = snakes._layer_id(layer))
        AND EXISTS (SELECT FROM snakes.runs r WHERE r.layer_id = snakes._layer_id(layer) AND r.flagged > 0) THEN
        PERFORM snakes._renew_places(described);
        place := snakes._claim_place(described, operator, skipped);
    END IF;
    RETURN place;
END $$;
COMMENT ON FUNCTION snakes.next_place IS
'Returns the id of the worst open place that is not among `skipped` and that no other operator has, or NULL. Nobody
else is handed it until it is decided, this operator asks again, or 15 minutes pass. An operator is a session, or all
sessions of a role that give the same name as `operator`.';

CREATE OR REPLACE FUNCTION snakes._count_places(layer snakes._layer) RETURNS bigint
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Up to this many are checked against the layer. Of more, those on deleted features are counted too.
    most_checked CONSTANT integer := 1000;
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
    places bigint := (SELECT count(*) FROM snakes._places p WHERE p.layer_id = of_layer);
BEGIN
    IF places BETWEEN 1 AND most_checked THEN
        EXECUTE format('SELECT count(*) FROM snakes._places p WHERE p.layer_id = $1 AND EXISTS (SELECT FROM %s OFFSET 0)',
                       snakes._open_flags_sql(layer, 'g.place_id = p.place_id')) INTO places USING of_layer;
    END IF;
    RETURN places;
END $$;
COMMENT ON FUNCTION snakes._count_places IS 'How many places of a layer are open.';
