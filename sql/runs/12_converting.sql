-- From the lines that runs work on back to the system and the type of a layer's column.

CREATE OR REPLACE FUNCTION snakes._with_xy(wkb bytea, xs double precision[], ys double precision[]) RETURNS bytea
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.with_xy(wkb, xs, ys)
$python$;
COMMENT ON FUNCTION snakes._with_xy IS 'A geometry with other coordinates for all its vertices. Z and M stay.';

CREATE OR REPLACE FUNCTION snakes._transformed_back(geoms geometry[], originals geometry[], stored_srid integer)
RETURNS TABLE (number bigint, geom geometry)
LANGUAGE sql IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT SET enable_nestloop = off SET jit = off AS $$
    WITH known AS MATERIALIZED (
        SELECT DISTINCT ON (1, 2) ST_X(p.as_read) AS x, ST_Y(p.as_read) AS y, p.stored
        FROM unnest(originals) WITH ORDINALITY o (geom, n),
             LATERAL (SELECT (ST_DumpPoints(ST_CurveToLine(o.geom))).geom AS stored,
                             (ST_DumpPoints(snakes._as_read(o.geom, ST_SRID(geoms[1])))).geom AS as_read) p
        ORDER BY 1, 2, o.n
    ), vertices AS MATERIALIZED (
        SELECT g.n, p.path, coalesce(k.stored,
            snakes._stored_point(ST_X(p.geom), ST_Y(p.geom), ST_SRID(p.geom), stored_srid)) AS stored
        FROM unnest(geoms) WITH ORDINALITY g (geom, n) CROSS JOIN ST_DumpPoints(g.geom) p
        LEFT JOIN known k ON (k.x, k.y) = (ST_X(p.geom), ST_Y(p.geom))
    ), gathered AS (
        SELECT n, array_agg(ST_X(stored) ORDER BY path) AS xs, array_agg(ST_Y(stored) ORDER BY path) AS ys
        FROM vertices GROUP BY n
    )
    SELECT n, ST_GeomFromWKB(snakes._with_xy(ST_AsBinary(g.geom), xs, ys), stored_srid)
    FROM unnest(geoms) WITH ORDINALITY g (geom, n) JOIN gathered USING (n)
$$;
COMMENT ON FUNCTION snakes._transformed_back IS
'Geometries in stored_srid, numbered from 1. A vertex that was read from one of the `originals` gets its very coordinates.';

CREATE OR REPLACE FUNCTION snakes._curved_like(geom geometry, original geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN GeometryType(original) ~ 'CURVE|CIRCULAR|MULTISURFACE' THEN ST_ForceCurve(geom) ELSE geom END;
COMMENT ON FUNCTION snakes._curved_like IS 'A geometry without arcs, in a curved type if the original has one.';

CREATE OR REPLACE FUNCTION snakes._convert_staged(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    moved snakes._staged[];
    originals geometry[];
BEGIN
    IF layer.geom = format('t.%I', layer.geometry_column) THEN
        RETURN;
    END IF;
    moved := ARRAY(SELECT s FROM snakes._staged s WHERE s.run_id = run.run_id AND s.geom IS NOT NULL ORDER BY s.feature);
    IF layer.geometry_type = 'CIRCULARSTRING' AND cardinality(moved) > 0 AND NOT run.dry_run THEN
        PERFORM snakes._fail('42804', format('layer %s can hold only arcs', layer.name),
                             'A line that has moved is made of segments.',
            format('Widen its type: ALTER TABLE %s ALTER %I TYPE geometry', layer.name, layer.geometry_column));
    END IF;
    IF layer.srid <> layer.stored_srid AND cardinality(moved) > 0 THEN
        -- A vertex that stays, meets a neighbour or returns to an earlier place takes the coordinates that are there.
        EXECUTE format('SELECT ARRAY(SELECT t.%I FROM %s t WHERE %s AND %s)', layer.geometry_column, layer.name,
                       snakes._near_sql(layer, '$1'), layer.alive)
        INTO originals USING snakes._few_boxes(ARRAY(SELECT ST_Envelope(m.geom) FROM unnest(moved) m));
        originals := originals || ARRAY(
            SELECT c.old_geom FROM unnest(moved) m JOIN snakes.changes c USING (feature_key)
            JOIN snakes.runs r ON r.run_id = c.run_id
            WHERE r.layer_id = run.layer_id AND c.moved AND NOT r.dry_run AND ST_SRID(c.old_geom) = layer.stored_srid);
        UPDATE snakes._staged s SET stored = b.geom
        FROM unnest(moved) WITH ORDINALITY m
        JOIN snakes._transformed_back(ARRAY(SELECT m.geom FROM unnest(moved) m), originals, layer.stored_srid) b
            ON b.number = m.ordinality
        WHERE s.run_id = run.run_id AND s.feature = m.feature;
    END IF;
    -- A geometry that the feature has had before comes back with its arcs.
    UPDATE snakes._staged s SET stored = coalesce((
        SELECT c.old_geom FROM snakes.changes c JOIN snakes.runs r USING (run_id)
        WHERE c.feature_key = s.feature_key AND r.layer_id = run.layer_id AND ST_SRID(c.old_geom) = layer.stored_srid
          AND snakes._is_identical(snakes._as_read(c.old_geom, layer.srid), s.geom)
        ORDER BY c.change_id DESC LIMIT 1), s.stored)
    WHERE s.run_id = run.run_id AND s.geom IS NOT NULL;
END $$;
COMMENT ON FUNCTION snakes._convert_staged IS 'Gives the staged geometries of a run the system of its layer, in `stored`.';
