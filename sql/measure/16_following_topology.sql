-- The tables of build_topology follow runs and reverts. Edges and vertices keep their numbers, and any further columns.

CREATE OR REPLACE FUNCTION snakes._built_table(layer regclass, suffix text) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    RETURN (SELECT e.oid FROM pg_class l
            JOIN pg_class e ON e.relnamespace = l.relnamespace AND e.relname = (l.relname || suffix)::name
            WHERE l.oid = layer AND obj_description(e.oid, 'pg_class') LIKE 'Made by snakes.build_topology%');
END $$;
COMMENT ON FUNCTION snakes._built_table IS 'The table _edges or _vertices that build_topology has made for a layer, or NULL.';

CREATE OR REPLACE FUNCTION snakes._recut_edges(lines snakes._layer, edges regclass, vertices regclass, keys text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    tolerance CONSTANT double precision := coalesce(substring(
        (SELECT col_description(a.attrelid, a.attnum) FROM pg_attribute a WHERE (a.attrelid, a.attname) = (edges, 'geom'))
        FROM 'snap_tolerance of ([0-9.e-]+) m')::double precision, 0.5);
    geoms geometry[];
    recut_keys text[];
    recut geometry[];
BEGIN
    EXECUTE format('SELECT array_agg(%s) FROM %s t WHERE %s AND %s', lines.geom, lines.name, snakes._keyed_sql(lines, '$1'),
                   lines.alive)
    INTO geoms USING keys;
    -- A feature that still has as many edges hands each its course.
    EXECUTE format($q$
        WITH pieces AS MATERIALIZED (
            SELECT key, row_number() OVER (PARTITION BY key ORDER BY n) AS number, count(*) OVER (PARTITION BY key) AS total,
                   ST_Length(geom) * $4 AS length, ST_Transform(ST_SetSRID(geom, $5), $6) AS geom
            FROM (%3$s) p WHERE n IS NOT NULL AND key IN (SELECT unnest($3)::%4$s)
        ), paired AS MATERIALIZED (
            SELECT p.*, e.id, e.source, e.target, ST_Length(snakes._as_read(e.geom, $5)) * $4 AS old_length
            FROM pieces p LEFT JOIN (
                SELECT *, feature_key AS key, row_number() OVER (PARTITION BY feature_key ORDER BY id) AS number,
                       count(*) OVER (PARTITION BY feature_key) AS total
                FROM %1$s WHERE feature_key IN (SELECT key FROM pieces)) e USING (key, number, total)
        ), moved AS (
            UPDATE %1$s e
            SET geom = p.geom,
                cost = coalesce(snakes._rescaled(e.cost, old_length, p.length, 1, NULL),
                                snakes._rescaled(e.cost, old_length, p.length, NULL, NULL), e.cost),
                reverse_cost = coalesce(snakes._rescaled(e.reverse_cost, old_length, p.length, 1, NULL),
                                        snakes._rescaled(e.reverse_cost, old_length, p.length, NULL, NULL), e.reverse_cost)
            FROM paired p WHERE e.id = p.id
        ), followed AS (
            UPDATE %2$s v SET geom = n.geom
            FROM (SELECT DISTINCT ON (v.id) v.* FROM paired p,
                  LATERAL (VALUES (p.source, ST_StartPoint(p.geom)), (p.target, ST_EndPoint(p.geom))) v (id, geom)
                  ORDER BY v.id, p.id) n
            WHERE v.id = n.id
        )
        SELECT array_agg(snakes._as_text(key) ORDER BY key, number), array_agg(geom ORDER BY key, number) FROM paired
        WHERE id IS NULL
    $q$, edges, vertices, snakes._pieces_sql(lines, snakes._is_line_sql(lines) || ' AND ' || snakes._keyed_sql(lines, '$2')),
        lines.key_type)
    INTO recut_keys, recut
    USING tolerance / lines.unit, snakes._keys_beside(lines, geoms, tolerance), keys, lines.unit, lines.srid, lines.stored_srid;
    IF recut IS NULL THEN
        RETURN;
    END IF;

    -- Any other has gained or lost a junction, and gets new edges.
    EXECUTE format($q$
        INSERT INTO %1$s (id, geom)
        SELECT (SELECT coalesce(max(id), 0) FROM %1$s) + row_number() OVER (ORDER BY place), place
        FROM (SELECT DISTINCT place FROM unnest($1) g, snakes._ends(g) place) ends
        WHERE NOT EXISTS (SELECT FROM %1$s v WHERE v.geom && place AND v.geom = place)
    $q$, vertices) USING recut;
    EXECUTE format($q$
        WITH gone AS (
            DELETE FROM %1$s WHERE feature_key IN (SELECT unnest($1)::%3$s) RETURNING source, target
        ), added AS (
            INSERT INTO %1$s (id, source, target, cost, reverse_cost, feature_key, geom)
            SELECT (SELECT coalesce(max(id), 0) FROM %1$s) + p.n,
                   (SELECT min(v.id) FROM %2$s v WHERE v.geom && ST_StartPoint(p.geom) AND v.geom = ST_StartPoint(p.geom)),
                   (SELECT min(v.id) FROM %2$s v WHERE v.geom && ST_EndPoint(p.geom) AND v.geom = ST_EndPoint(p.geom)),
                   m.length, m.length, p.key::%3$s, p.geom
            FROM unnest($1, $2) WITH ORDINALITY p (key, geom, n),
                 LATERAL (SELECT ST_Length(snakes._as_read(p.geom, $3)) * $4) m (length)
            RETURNING source, target
        )
        DELETE FROM %2$s WHERE id IN (
            SELECT unnest(ARRAY[source, target]) FROM gone EXCEPT SELECT unnest(ARRAY[source, target]) FROM added
            EXCEPT SELECT unnest(ARRAY[source, target]) FROM %1$s WHERE feature_key NOT IN (SELECT unnest($1)::%3$s))
    $q$, edges, vertices, lines.key_type) USING recut_keys, recut, lines.srid, lines.unit;
END $$;
COMMENT ON FUNCTION snakes._recut_edges IS 'Brings the edges and vertices of some features up to date.';

CREATE OR REPLACE FUNCTION snakes._renew_edges(run snakes.runs, keys text[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    edges CONSTANT regclass := snakes._built_table(snakes._layer_table(run.layer_id), '_edges');
    vertices CONSTANT regclass := snakes._built_table(snakes._layer_table(run.layer_id), '_vertices');
    lines snakes._layer;
BEGIN
    IF edges IS NULL OR vertices IS NULL THEN
        RETURN;
    ELSIF EXISTS (SELECT FROM unnest(ARRAY[edges, vertices]) t, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) privilege
                  WHERE NOT has_table_privilege(t, privilege)) THEN
        PERFORM snakes._fail('42501', format('permission denied for table %s', edges),
            format('It follows layer %s, and role %I may not write it or its vertices.', run.layer_name, current_user),
            format('Have its owner run: GRANT SELECT, INSERT, UPDATE, DELETE ON %s, %s TO %I', edges, vertices, current_user));
    END IF;
    lines := snakes._run_layer(run);
    -- A revert may have deleted a line that was added.
    EXECUTE format($q$
        WITH gone AS (
            DELETE FROM %1$s e WHERE feature_key IN (SELECT unnest($1)::%3$s)
               AND NOT EXISTS (SELECT FROM %4$s t WHERE %5$s AND %6$s) RETURNING id, source, target)
        DELETE FROM %2$s WHERE EXISTS (TABLE gone) AND id IN (
            SELECT unnest(ARRAY[source, target]) FROM gone
            EXCEPT SELECT unnest(ARRAY[source, target]) FROM %1$s WHERE id NOT IN (SELECT id FROM gone))
    $q$, edges, vertices, lines.key_type, lines.name, snakes._key_is_sql(lines, 'snakes._as_text(e.feature_key)'), lines.alive)
    USING keys;
    PERFORM snakes._recut_edges(lines, edges, vertices, keys);
    PERFORM snakes._grade_edges(lines);
END $$;
COMMENT ON FUNCTION snakes._renew_edges IS 'Brings any tables of build_topology up to date with some features of a run.';

CREATE OR REPLACE FUNCTION snakes._follow_with_edges() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM snakes._renew_edges(NEW, ARRAY(SELECT c.feature_key FROM snakes.changes c WHERE c.run_id = NEW.run_id AND c.moved));
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._follow_with_edges IS 'Moves the tables of build_topology along with a run or its revert.';

CREATE OR REPLACE TRIGGER edges AFTER UPDATE OF state ON snakes.runs
FOR EACH ROW WHEN (OLD.state <> NEW.state AND NEW.state IN ('done', 'reverted') AND NEW.moved > 0 AND NOT NEW.dry_run)
EXECUTE FUNCTION snakes._follow_with_edges();
