-- The one way in which runs and decisions write lines: joined to the rest of their map, with their followers, and checked.

CREATE OR REPLACE FUNCTION snakes._require_name_in_map(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    leaders CONSTANT integer[] := ARRAY(SELECT DISTINCT k.leader_id FROM snakes._links k WHERE k.is_live);
    leader regclass;
    moving geometry[];
BEGIN
    FOR leader IN
        SELECT t FROM unnest(leaders) l, snakes._linked_table(l) t
        WHERE run.layer_id <> ALL (leaders) AND NOT snakes._is_dropped(l) AND snakes._map_tables(t) <> '{}'
          AND snakes._table_tree(coalesce(snakes._base_table(t), t))
              && snakes._table_tree(coalesce(snakes._base_table(layer.relation), layer.relation))
    LOOP
        moving := ARRAY(SELECT s.old_geom FROM snakes._staged s WHERE s.run_id = run.run_id AND s.geom IS NOT NULL);
        CONTINUE WHEN moving = '{}';
        PERFORM snakes._fail('55000', format('layer %s has lines of a map under another name', layer.name),
            format('They are in that map as %s, and its other layers would be left behind.', l.name),
            format('Make the call on %s. An adaptation takes ids or area for a part of it.', l.name))
        FROM unnest(snakes._open_linked(ARRAY[snakes._layer_id(leader)], layer.srid, true)) l
        WHERE EXISTS (SELECT FROM snakes._rows_near(l, moving) r WHERE r.geom IN (SELECT unnest(moving)));
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._require_name_in_map IS 'Refuses to move the lines of a map through a view, a partition or a parent.';

CREATE OR REPLACE FUNCTION snakes._write_runs(runs snakes.runs[], layers snakes._layer[], redrawn text[] DEFAULT '{}')
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := runs[1];
    first CONSTANT snakes._layer := layers[1];
    -- A decision goes by the kind and the tolerance of the adaptation that it judges.
    kind CONSTANT text := coalesce(run.kind, (snakes._last_adaptation(first)).kind);
    tolerance CONSTANT double precision := CASE
        WHEN run.kind IS NULL THEN snakes._snap_tolerance(first)
        ELSE snakes._option(run.options, 'snap_tolerance')::double precision END / first.unit;
    -- A rejection brings back the near misses of the map, and ends those that arose by chance.
    restores CONSTANT boolean := run.operation IN ('reject', 'reject_place');
    slack CONSTANT double precision := CASE run.operation WHEN 'reject' THEN tolerance ELSE 0 END;
    given CONSTANT integer := cardinality(runs);
    is_final CONSTANT boolean := NOT (run.dry_run AND snakes._is_being_pinned(run.layer_id));
    leaders integer[];
    before snakes._nearby[];
    after geometry[];
    torn record;
BEGIN
    PERFORM snakes._require_name_in_map(runs[n], layers[n]) FROM generate_subscripts(runs, 1) n
    WHERE NOT run.dry_run AND EXISTS (SELECT FROM snakes._links k WHERE k.is_live);
    IF is_final THEN
        SELECT * INTO runs, layers FROM snakes._weave(runs, layers, tolerance);
    END IF;
    leaders := ARRAY(SELECT r.layer_id FROM unnest(runs) r);
    IF NOT run.dry_run THEN
        before := snakes._surroundings(layers, kind, ARRAY(
            SELECT unnest(ARRAY[s.old_geom, s.geom]) FROM snakes._staged s
            WHERE s.run_id = ANY (ARRAY(SELECT r.run_id FROM unnest(runs) r)) AND s.geom IS NOT NULL));
    END IF;
    FOR n IN REVERSE cardinality(runs)..1 LOOP
        PERFORM snakes._drape_staged(runs[n], layers[n], redrawn);
        PERFORM snakes._write_changes(runs[n], layers[n]);
    END LOOP;
    PERFORM snakes._end_run(r, 0) FROM unnest(runs[given + 1:]) r;
    IF is_final AND snakes._has_followers(leaders) THEN
        PERFORM snakes._carry_followers(run, leaders, ARRAY(SELECT m FROM snakes._moves_of(runs) m));
    END IF;
    IF coalesce(cardinality(before), 0) = 0 THEN
        RETURN;
    END IF;

    after := snakes._as_committed(layers, before);
    SELECT before[t.one] AS one, before[t.other] AS other, t.place INTO torn
    FROM snakes._torn_contacts(before, after, CASE WHEN restores THEN 0 ELSE tolerance END, slack, first.unit) t
    WHERE NOT EXISTS (SELECT FROM unnest(ARRAY[before[t.one], before[t.other]]) b WHERE b.source = 1
                      AND b.feature_key = ANY (redrawn))
    ORDER BY t.one, t.other LIMIT 1;
    IF FOUND THEN
        PERFORM snakes._fail('09000', format('a junction of layer %s would tear', first.name),
            format('As they were stored, %s and %s no longer meet near (%s, %s). Nothing was written.',
                   snakes._row_name(layers, torn.one), snakes._row_name(layers, torn.other),
                   round(ST_X(torn.place)::numeric, 1), round(ST_Y(torn.place)::numeric, 1)),
            format('Look for a trigger that changes geometry. To hold this junction: SELECT snakes.accept(%L, %L::text[])',
                   (layers[b.source]).name, ARRAY[b.feature_key]))
        FROM unnest(ARRAY[torn.one, torn.other]) b WHERE b.source > 0 LIMIT 1;
    END IF;
    INSERT INTO snakes._unwritten (run_id, are_unfinished, digests)
    SELECT run.run_id, false, coalesce(array_agg(snakes._short_digest(b.was)), '{}')
    FROM ROWS FROM (unnest(before), unnest(after)) b (source, feature_key, was, now) WHERE snakes._is_identical(b.was, b.now);
END $$;
COMMENT ON FUNCTION snakes._write_runs IS
'Writes what some runs have staged, each to its layer, and refuses all of it if a contact is torn. Only the features of
the first layer that a person has `redrawn` may leave their junctions.';

CREATE OR REPLACE FUNCTION snakes._write_and_end(runs snakes.runs[], layers snakes._layer[], skipped bigint[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._write_runs(runs, layers);
    FOR n IN REVERSE cardinality(runs)..1 LOOP
        PERFORM snakes._close_run(runs[n], count(*), count(*) FILTER (WHERE c.moved),
                                  count(*) FILTER (WHERE c.status <> 'ok'), skipped[n])
        FROM snakes.changes c WHERE c.run_id = (runs[n]).run_id;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._write_and_end IS 'Writes the runs of an adaptation, and closes each with the features that it `skipped`.';
