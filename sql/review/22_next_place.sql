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

CREATE OR REPLACE FUNCTION snakes._claim_place(layer snakes._layer, operator text, skipped bigint[], kind text)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_sort = off SET jit = off AS $$
DECLARE
    place bigint;
BEGIN
    EXECUTE format($q$
        SELECT p.place_id FROM snakes._places p
        WHERE p.layer_id = $1 AND ($3 IS NULL OR p.kind = $3)
          AND (p.claimed_until > clock_timestamp() OR p.place_id = ANY ($2)) IS NOT TRUE AND %s
        ORDER BY p.priority DESC, p.place_id LIMIT 1 FOR UPDATE OF p SKIP LOCKED
    $q$, snakes._is_open_sql(layer))
    INTO place USING snakes._layer_id(layer.relation), skipped, kind;
    UPDATE snakes._places p
    SET claimed_by = snakes._claimant(operator), claimed_until = clock_timestamp() + interval '15 min'
    WHERE p.place_id = place;
    RETURN place;
END $$;
COMMENT ON FUNCTION snakes._claim_place IS 'Claims the worst open place that nobody has, or returns NULL.';

CREATE OR REPLACE FUNCTION snakes._prepare_queue(layer snakes._layer, kind text) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
DECLARE
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
BEGIN
    IF kind NOT IN (SELECT k.code FROM snakes.flag_kinds k UNION ALL VALUES ('review'), ('not_found'), ('no_data')) THEN
        PERFORM snakes._fail('22023', format('there is no kind of place %L', left(kind, 100)),
            'A kind is the code of a flag.', 'Take one from the column kind of the view <layer>_qa_places.');
    ELSIF snakes._missing_qa_columns(layer.relation) IS NOT NULL THEN
        PERFORM snakes._fail('55000', format('layer %s cannot be reviewed', layer.name),
            'It was adapted without the qa_* columns, which say which of its flags are open.',
            'Add them with snakes.prepare_layer and run again, or look at the run with pgsnakes report.')
        FROM snakes.runs r WHERE r.layer_id = of_layer AND r.state = 'done' AND NOT r.dry_run AND r.flagged > 0;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._prepare_queue IS 'Refuses an unknown kind, and a layer whose places cannot be known.';

CREATE OR REPLACE FUNCTION snakes.next_place(
    layer regclass, operator text DEFAULT NULL, skipped bigint[] DEFAULT NULL, kind text DEFAULT NULL
) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described CONSTANT snakes._layer := snakes._operated_layer(layer);
BEGIN
    PERFORM snakes.release_place(layer, operator), snakes._prepare_queue(described, kind);
    RETURN snakes._claim_place(described, operator, skipped, kind);
END $$;
COMMENT ON FUNCTION snakes.next_place IS
'Returns the id of the worst open place, of any or of one `kind`, that is not among `skipped` and that no other operator
has, or NULL. Nobody else is handed it until it is decided, this operator asks again, or 15 minutes pass. An operator is
a session, or all sessions of a role that give the same name as `operator`.';

CREATE OR REPLACE FUNCTION snakes._count_places(layer snakes._layer) RETURNS TABLE (kind text, places bigint)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    -- Up to this many are checked against the layer. Of more, those on deleted features are counted too.
    most_checked CONSTANT integer := 1000;
    of_layer CONSTANT integer := snakes._layer_id(layer.relation);
    listed CONSTANT integer := (
        SELECT count(*) FROM (SELECT FROM snakes._places p WHERE p.layer_id = of_layer LIMIT most_checked + 1) p);
BEGIN
    RETURN QUERY EXECUTE format(
        'SELECT p.kind, count(*) FROM snakes._places p WHERE p.layer_id = $1 AND %s GROUP BY 1',
        CASE WHEN listed BETWEEN 1 AND most_checked THEN snakes._is_open_sql(layer) ELSE 'true' END) USING of_layer;
END $$;
COMMENT ON FUNCTION snakes._count_places IS 'How many places of each kind are open in a layer.';
