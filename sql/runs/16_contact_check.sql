-- The check at the end of every write: what touched before, touches after. It compares the rows around the write as
-- they were with what is stored now, after the layer's own triggers have had their say.

CREATE OR REPLACE FUNCTION snakes._surroundings(layers snakes._layer[], kind text, changed geometry[])
RETURNS snakes._nearby[]
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    WITH scope AS MATERIALIZED (
        -- No snap_tolerance is larger than 5 m.
        SELECT snakes._few_boxes(array_agg(ST_Expand(ST_Envelope(g), 5 / (layers[1]).unit))) AS boxes,
               array_agg(DISTINCT ST_Dimension(g)) AS dimensions,
               EXISTS (SELECT FROM unnest(layers) l WHERE l.relation = ANY ((layers[1]).map_tables)) AS is_map
        FROM unnest(changed) g WHERE ST_Dimension(g) > 0 HAVING count(*) > 0
    )
    SELECT ARRAY(
        SELECT (n, r.feature_key, r.geom)::snakes._nearby
        FROM scope, generate_subscripts(layers, 1) n, snakes._rows_near(layers[n], boxes) r
        WHERE (n > 1 OR ST_Dimension(r.geom) = ANY (dimensions)) AND GeometryType(r.geom) !~ 'COLLECTION'
        UNION ALL
        SELECT (0, NULL, r.geom)::snakes._nearby FROM scope, snakes._joined_rows_near(layers, boxes) r
        WHERE NOT is_map AND ST_Dimension(r.geom) = ANY (dimensions) AND GeometryType(r.geom) !~ 'COLLECTION'
        UNION ALL
        -- Each network of a map is joined to tables of its own. In place of a key, their rows name its layer.
        SELECT (0, n, r.geom)::snakes._nearby
        FROM scope, generate_subscripts(layers, 1) n, snakes._joined_layers(CASE WHEN is_map THEN layers[n:n] END) j,
             snakes._rows_near(j, boxes) r
        WHERE j.relation NOT IN (SELECT l.relation FROM unnest(layers) l) AND ST_Dimension(r.geom) = ANY (dimensions)
          AND GeometryType(r.geom) !~ 'COLLECTION'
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
        SELECT b.n::integer, b.source, b.was, b.now, NOT snakes._is_identical(b.was, b.now) AS has_changed,
               CASE b.source WHEN 0 THEN b.feature_key::integer END AS only_with
        FROM ROWS FROM (unnest(before), unnest(after)) WITH ORDINALITY b (source, feature_key, was, now, n)
        WHERE b.now IS NOT NULL
    ), ends AS MATERIALIZED (
        SELECT e.one, e.other, e.gap <= touching AS is_exact, count(*) AS ends, array_agg(e.place) AS places
        FROM snakes._ends_near(geoms, geoms, greatest(tolerance, touching), unit) e WHERE e.one <> e.other GROUP BY 1, 2, 3
    ), parted AS MATERIALIZED (
        SELECT e.*, ST_Dimension(b.was) = 2 AS is_mouth,
               snakes._lost_contact(a.now, b.now, a.was, b.was, e.places, slack + 2 * touching, unit) AS place
        FROM ends e JOIN features a ON a.n = e.one JOIN features b ON b.n = e.other
        WHERE (a.has_changed OR b.has_changed) AND (a.only_with <> b.source OR b.only_with <> a.source) IS NOT TRUE
          AND (ST_Dimension(b.was) = 1 OR a.source <> b.source)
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
        WHERE (a.has_changed OR b.has_changed) AND (a.only_with <> b.source OR b.only_with <> a.source) IS NOT TRUE
          AND ST_Dimension(a.was) = ST_Dimension(b.was)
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
