-- Giving the solver the map as people drew it. That is a rejection which is never written: each adapted feature goes
-- back to its drawn geometry, and bends only where a decision or a fixed line holds it.

CREATE OR REPLACE FUNCTION snakes._held(geom geometry) RETURNS snakes._party
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('#', 'held', false, geom, ST_GeomFromText('LINESTRING EMPTY', ST_SRID(geom)))::snakes._party;
COMMENT ON FUNCTION snakes._held IS
'A geometry as a party that holds its junctions. Having no `after`, it is not taken for joined where a line only passes it.';

CREATE OR REPLACE FUNCTION snakes._moved_together(
    run snakes.runs, layer snakes._layer, movers snakes._party[], staying geometry[], is_exact boolean
) RETURNS TABLE (feature integer, geom geometry)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    tolerance CONSTANT double precision := snakes._option(run.options, 'snap_tolerance')::double precision;
    -- The streams that may not follow a river hold its bank.
    others CONSTANT geometry[] := staying || ARRAY(
        SELECT f.geom FROM snakes._features f
        WHERE f.run_id = run.run_id AND '#' || f.feature NOT IN (SELECT m.feature_key FROM unnest(movers) m)
        UNION ALL
        SELECT f.geom FROM snakes._features f WHERE f.run_id = (run.options ->> 'streams_run')::bigint AND f.block IS NULL);
    holders snakes._party[] := ARRAY(
        SELECT snakes._held(o.geom) FROM unnest(others) WITH ORDINALITY o (geom, n)
        WHERE o.n IN (SELECT p.other FROM snakes._pairs_within(ARRAY(SELECT m.before FROM unnest(movers) m), others,
                                                               2 * tolerance / layer.unit + 1e-6, layer.unit) p));
    moved snakes._reshaped[];
    invalid text[];
BEGIN
    -- A polygon that would become invalid stays, and so holds the others.
    WHILE cardinality(movers) > 0 LOOP
        moved := snakes._move_junctions(layer, movers || holders, 'Infinity', false, staying, tolerance, is_exact);
        invalid := ARRAY(SELECT m.feature_key FROM unnest(moved) m WHERE ST_Dimension(m.geom) = 2
                         AND NOT ST_IsValid(m.geom, 0));
        IF invalid = '{}' THEN
            RETURN QUERY SELECT substr(m.feature_key, 2)::integer, m.geom FROM unnest(moved) m;
            RETURN;
        END IF;
        holders := holders || ARRAY(SELECT snakes._held(m.before) FROM unnest(movers) m WHERE m.feature_key = ANY (invalid));
        movers := ARRAY(SELECT m FROM unnest(movers) m WHERE m.feature_key <> ALL (invalid));
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._moved_together IS
'The geometries of some features of a snapshot, whose keys are # and their number, such that every junction is kept:
among them, with the rest of the snapshot, and with the geometries that are `staying`.';

CREATE OR REPLACE FUNCTION snakes._with_stretches_of(geom geometry, other geometry, stretches geometry, unit double precision)
RETURNS geometry
LANGUAGE plpgsql IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    marks CONSTANT bytea[] := snakes._each_wkb(ARRAY[stretches]);
BEGIN
    IF marks IS NULL OR snakes._is_identical(geom, other) THEN
        RETURN geom;
    END IF;
    RETURN ST_GeomFromWKB(
        (snakes._spliced_wkb(ST_AsBinary(geom), marks, NULL, ST_AsBinary(other), false, NULL, NULL, NULL, unit)).spliced,
        ST_SRID(geom));
END $$;
COMMENT ON FUNCTION snakes._with_stretches_of IS 'A feature that runs as another version of it does along some stretches.';

CREATE OR REPLACE FUNCTION snakes._rewind(run snakes.runs, layer snakes._layer) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    -- Metres of line beyond a decided stretch that stay too, so that the easing begins outside it.
    margin CONSTANT double precision := 10;
    movers snakes._party[];
    decided geometry[];
BEGIN
    DELETE FROM snakes._blocks b
    WHERE b.run_id = run.run_id AND b.block NOT IN (
        SELECT f.block FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL AND f.role <> 'kept');
    IF NOT EXISTS (SELECT FROM snakes._features f WHERE f.run_id = run.run_id AND f.role IN ('stale', 'compared')) THEN
        RETURN;
    END IF;
    SELECT array_agg(('#' || f.feature, CASE WHEN f.drawn IS NULL THEN 'follower'
                      ELSE 'leader' END, f.drawn IS NOT NULL, f.geom,
                      CASE WHEN f.drawn IS NULL THEN f.geom WHEN f.settled IS NULL THEN f.drawn
                           ELSE snakes._with_stretches_of(f.drawn, f.geom, ST_CollectionExtract(ST_Intersection(
                               ST_Force2D(snakes._outline(f.geom)), ST_Buffer(f.settled, margin / layer.unit, 2)), 2),
                                   layer.unit)
                      END)::snakes._party ORDER BY f.feature),
           coalesce(array_agg(f.settled) FILTER (WHERE f.settled IS NOT NULL), '{}')
    INTO movers, decided
    FROM snakes._features f
    WHERE f.run_id = run.run_id AND (f.block IS NOT NULL OR f.role = 'context') AND f.role <> 'street'
      AND f.feature IN (SELECT unnest(b.members) FROM snakes._blocks b WHERE b.run_id = run.run_id);
    UPDATE snakes._features f SET start = m.geom FROM snakes._moved_together(run, layer, movers, decided, false) m
    WHERE f.run_id = run.run_id AND f.feature = m.feature AND NOT snakes._is_identical(f.geom, m.geom);
END $$;
COMMENT ON FUNCTION snakes._rewind IS
'Ends a plan: drops the blocks in which nothing has changed, and gives the features of the others their start.';
