-- The check at the end of every write: what touched before, touches after. It compares the rows around the write as
-- they were with what is stored now, after the layer's own triggers have had their say.

CREATE OR REPLACE FUNCTION snakes._surroundings(layers snakes._layer[], kind text, changed geometry[])
RETURNS snakes._nearby[]
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH scope AS MATERIALIZED (
        -- No snap_tolerance is larger than 5 m.
        SELECT snakes._few_boxes(array_agg(ST_Expand(ST_Envelope(g), 5 / (layers[1]).unit))) AS boxes,
               array_agg(DISTINCT ST_Dimension(g)) AS dimensions
        FROM unnest(changed) g WHERE ST_Dimension(g) > 0 HAVING count(*) > 0
    )
    SELECT ARRAY(
        SELECT (n, r.feature_key, r.geom)::snakes._nearby
        FROM scope, generate_subscripts(layers, 1) n, snakes._rows_near(layers[n], boxes) r
        WHERE (n > 1 OR ST_Dimension(r.geom) = ANY (dimensions)) AND GeometryType(r.geom) !~ 'COLLECTION'
        UNION ALL
        SELECT (0, NULL, r.geom)::snakes._nearby FROM scope, snakes._joined_rows_near(layers, boxes) r
        WHERE ST_Dimension(r.geom) = ANY (dimensions) AND GeometryType(r.geom) !~ 'COLLECTION'
        UNION ALL
        SELECT (-1, NULL, r.geom)::snakes._nearby FROM scope, snakes._across_banks(layers, kind, boxes) r
        WHERE kind IN ('stream', 'river'))
$$;
COMMENT ON FUNCTION snakes._surroundings IS
'The rows of some layers and of their network around geometries that are about to change.';

CREATE OR REPLACE FUNCTION snakes._read_back(layers snakes._layer[], before snakes._nearby[]) RETURNS geometry[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    after geometry[];
BEGIN
    EXECUTE format($q$
        SELECT array_agg(CASE WHEN b.source < 1 THEN b.geom ELSE stored.geom END ORDER BY b.ordinality)
        FROM unnest($1) WITH ORDINALITY b FULL JOIN (%s) stored (source, feature_key, geom) USING (source, feature_key)
        WHERE b.ordinality + 0 IS NOT NULL
    $q$, (SELECT string_agg(format('SELECT %s, %s, %s FROM %s t WHERE %s AND %s', n, l.key, l.geom, l.name,
                                   snakes._keyed_sql(layers[n],
                                                     format('ARRAY(SELECT feature_key FROM unnest($1) WHERE source = %s)', n)),
                                   l.alive), ' UNION ALL ')
          FROM generate_subscripts(layers, 1) n, unnest(layers[n:n]) l))
    INTO after USING before;
    RETURN after;
END $$;
COMMENT ON FUNCTION snakes._read_back IS 'The geometry that each of some rows has now, or NULL where it is gone.';

CREATE OR REPLACE FUNCTION snakes._as_committed(layers snakes._layer[], before snakes._nearby[]) RETURNS geometry[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    deferred CONSTANT text := (
        SELECT string_agg(DISTINCT format('%s.%I', c.connamespace::regnamespace, c.conname), ', ')
        FROM unnest(layers) l, unnest(snakes._table_tree(coalesce(snakes._base_table(l.relation), l.relation))) t
        JOIN pg_constraint c ON c.conrelid = t AND c.contype = 't' AND c.condeferrable);
    after geometry[];
BEGIN
    -- Triggers that wait for the commit are fired on trial. One that fails now may well pass then.
    IF deferred IS NOT NULL THEN
        BEGIN
            PERFORM snakes._execute_edit(format('SET CONSTRAINTS %s IMMEDIATE', deferred), 0);
            after := snakes._read_back(layers, before);
            RAISE SQLSTATE 'SN001';
        EXCEPTION WHEN SQLSTATE 'SN001' OR raise_exception OR integrity_constraint_violation THEN
            NULL;
        END;
    END IF;
    RETURN coalesce(after, snakes._read_back(layers, before));
END $$;
COMMENT ON FUNCTION snakes._as_committed IS 'The geometry that each of some rows will have when the transaction commits.';

CREATE OR REPLACE FUNCTION snakes._were_tied(
    before snakes._nearby[], one integer, other integer, place geometry, tolerance double precision
) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    WITH near AS MATERIALIZED (
        SELECT b.ordinality AS n, row_number() OVER (ORDER BY b.ordinality) - 1 AS feature, snakes._outline(b.geom) AS geom
        FROM unnest(before) WITH ORDINALITY b WHERE ST_DWithin(b.geom, place, 10 * tolerance)
    )
    SELECT EXISTS (
        SELECT FROM snakes._ties(ARRAY(SELECT geom FROM near ORDER BY feature), tolerance) t JOIN near USING (feature)
        WHERE n IN (one, other) AND point(t.x, t.y) <-> point(ST_X(place), ST_Y(place)) <= 2 * tolerance
        GROUP BY t.junction HAVING count(DISTINCT n) = 2)
$$;
COMMENT ON FUNCTION snakes._were_tied IS
'Whether a near miss was a junction. One of a very short line, or beside a junction, is none.';

CREATE OR REPLACE FUNCTION snakes._lost_contact(
    a geometry, b geometry, a_was geometry, b_was geometry, places geometry[], tolerance double precision, unit double precision
) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT place
    FROM (SELECT ST_Collect(p.geom) AS contacts,
                 2 * greatest(ST_HausdorffDistance(a_was, a), ST_HausdorffDistance(b_was, b)) + 5 / unit AS reach
          FROM (VALUES (a, snakes._outline(b)), (b, snakes._outline(a))) v (one, other), ST_DumpPoints(v.one) p
          WHERE ST_DWithin(p.geom, v.other, tolerance)) c, unnest(places) place
    WHERE ST_DWithin(c.contacts, place, c.reach) IS NOT TRUE LIMIT 1
$$;
COMMENT ON FUNCTION snakes._lost_contact IS
'One of the places where two features met, near which no vertex of either lies on the other any more; or NULL.';

CREATE OR REPLACE FUNCTION snakes._torn_contacts(
    before snakes._nearby[], after geometry[], tolerance double precision, slack double precision, unit double precision
) RETURNS TABLE (one integer, other integer, place geometry)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
#variable_conflict use_column
DECLARE
    -- An end this close lies on a line. It may end up twice as far, through rounding.
    touching CONSTANT double precision := 0.001 / unit;
    geoms CONSTANT geometry[] := ARRAY(SELECT b.geom FROM unnest(before) b);
BEGIN
    RETURN QUERY
    WITH features AS MATERIALIZED (
        SELECT b.n::integer, b.source, b.was, b.now, NOT snakes._is_identical(b.was, b.now) AS has_changed
        FROM ROWS FROM (unnest(before), unnest(after)) WITH ORDINALITY b (source, feature_key, was, now, n)
        WHERE b.now IS NOT NULL
    ), ends AS MATERIALIZED (
        SELECT e.one, e.other, e.gap <= touching AS is_exact, count(*) AS ends, array_agg(e.place) AS places
        FROM snakes._ends_near(geoms, geoms, greatest(tolerance, touching), unit) e WHERE e.one <> e.other GROUP BY 1, 2, 3
    ), parted AS MATERIALIZED (
        SELECT e.*, ST_Dimension(b.was) = 2 AS is_mouth,
               snakes._lost_contact(a.now, b.now, a.was, b.was, e.places, slack + 2 * touching, unit) AS place
        FROM ends e JOIN features a ON a.n = e.one JOIN features b ON b.n = e.other
        WHERE (a.has_changed OR b.has_changed) AND (ST_Dimension(b.was) = 1 OR a.source <> b.source)
          AND e.ends > (SELECT count(*) FROM snakes._ends(a.now) p
                        WHERE ST_Distance(p, snakes._outline(b.now))
                              <= CASE WHEN e.is_exact THEN slack ELSE tolerance END + 2 * touching)
    ), shared AS MATERIALIZED (
        SELECT s.one, s.other, count(*) AS vertices, array_agg(s.place) AS places
        FROM snakes._shared_vertices(geoms, geoms) s WHERE s.one < s.other GROUP BY 1, 2
    ), thinned AS MATERIALIZED (
        -- Lines that run together may lose vertices, but must still meet about where they did.
        SELECT s.*, snakes._lost_contact(a.now, b.now, a.was, b.was, s.places, slack + 2 * touching, unit) AS place
        FROM shared s JOIN features a ON a.n = s.one JOIN features b ON b.n = s.other
        WHERE (a.has_changed OR b.has_changed) AND ST_Dimension(a.was) = ST_Dimension(b.was)
          AND s.vertices > ST_NPoints(ST_Intersection(ST_Force2D(ST_Points(a.now)), ST_Force2D(ST_Points(b.now))))
    )
    SELECT p.one, p.other, p.place FROM parted p
    WHERE CASE WHEN p.place IS NOT NULL
               THEN p.is_exact OR p.is_mouth OR snakes._were_tied(before, p.one, p.other, p.place, tolerance) END
    UNION ALL
    SELECT t.one, t.other, t.place FROM thinned t WHERE t.place IS NOT NULL;
END $$;
COMMENT ON FUNCTION snakes._torn_contacts IS
'The pairs of rows, by their index, that shared a vertex or of which one ended within `tolerance` of the other, and no
longer do. What touched exactly may have come apart by `slack`.';

CREATE OR REPLACE FUNCTION snakes._row_name(layers snakes._layer[], nearby snakes._nearby) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN (nearby).source < 1 THEN 'a feature of another table'
            ELSE 'feature ' || (nearby).feature_key
                 || CASE WHEN (nearby).source > 1 THEN ' of ' || (layers[(nearby).source]).name ELSE '' END END;
COMMENT ON FUNCTION snakes._row_name IS 'A row around a write, as a message names it.';

CREATE OR REPLACE FUNCTION snakes._write_runs(runs snakes.runs[], layers snakes._layer[], redrawn text[] DEFAULT '{}')
RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    run CONSTANT snakes.runs := runs[1];
    first CONSTANT snakes._layer := layers[1];
    -- A decision goes by the kind and the tolerance of the adaptation that it judges.
    kind CONSTANT text := CASE WHEN run.operation <> 'rubber_sheet'
        THEN coalesce(run.kind, (snakes._last_adaptation(first)).kind) END;
    tolerance CONSTANT double precision := CASE
        WHEN run.operation = 'rubber_sheet' THEN 0
        WHEN run.kind IS NULL THEN snakes._snap_tolerance(first)
        ELSE snakes._option(run.options, 'snap_tolerance')::double precision END / first.unit;
    -- A rejection brings back the near misses of the map, and ends those that arose by chance.
    restores CONSTANT boolean := run.operation IN ('reject', 'reject_place');
    slack CONSTANT double precision := CASE run.operation WHEN 'reject' THEN tolerance ELSE 0 END;
    before snakes._nearby[];
    after geometry[];
    torn record;
BEGIN
    IF NOT run.dry_run THEN
        before := snakes._surroundings(layers, kind, ARRAY(
            SELECT unnest(ARRAY[s.old_geom, s.geom]) FROM snakes._staged s
            WHERE s.run_id = ANY (ARRAY(SELECT r.run_id FROM unnest(runs) r)) AND s.geom IS NOT NULL));
    END IF;
    FOR n IN REVERSE cardinality(runs)..1 LOOP
        PERFORM snakes._drape_staged(runs[n], layers[n], redrawn);
        PERFORM snakes._write_changes(runs[n], layers[n]);
    END LOOP;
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
