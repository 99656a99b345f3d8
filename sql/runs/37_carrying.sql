-- Carrying moves to the rows of some layers. Each layer has a run, and the first of those holds the snapshot of all, so
-- that borders which they share stay shared. The options of the runs have `reach` and `min_trust`.

CREATE OR REPLACE FUNCTION snakes._carrying_margin(options jsonb, unit double precision) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((options -> 'reach')::double precision + 150) / unit;
COMMENT ON FUNCTION snakes._carrying_margin IS
'How far from a moved line rows are looked at: as far as it reaches, and a row of houses farther.';

CREATE OR REPLACE FUNCTION snakes._follower_rows(layers snakes._layer[], boxes geometry[], locks boolean)
RETURNS snakes._features[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    blank snakes._features;
    layer snakes._layer;
    found_rows snakes._nearby[];
    free snakes._nearby[] := '{}'::snakes._nearby[];
    others snakes._nearby[] := '{}'::snakes._nearby[];
    result snakes._features[] := '{}'::snakes._features[];
    near record;
BEGIN
    -- A locked row is read as it is now. One that a policy keeps from this role is not found, and is held.
    FOR n IN 1..cardinality(layers) LOOP
        layer := layers[n];
        EXECUTE format($q$
            SELECT ARRAY(SELECT ($2, %s, %s)::snakes._nearby FROM %s t WHERE %s AND %s AND %s ORDER BY %s %s)
        $q$, layer.key, layer.geom, layer.name, snakes._near_sql(layer, '$1'), layer.alive, snakes._undecided_sql(layer),
            layer.key_order, CASE WHEN locks THEN 'FOR NO KEY UPDATE OF t' END) INTO found_rows USING boxes, n - 1;
        PERFORM snakes._require_feature(format('feature %s of layer %s', r.feature_key, layer.name), r.geom, w.type,
                                        layer.srid, layer.unit)
        FROM unnest(found_rows) r, coalesce((ARRAY['POINT', 'LINESTRING', 'POLYGON'])[ST_Dimension(r.geom) + 1]) w (type)
        WHERE NOT snakes._is_usable(r.geom, w.type, layer.srid, layer.unit);
        free := free || found_rows;
    END LOOP;
    -- A side that leads out of the boxes is held there by the rows that touch it.
    boxes := snakes._few_boxes(boxes || ARRAY(
        SELECT ST_SetSRID(ST_Expand(ST_Extent(s.geom), 0.01 / (layers[1]).unit), 0)
        FROM unnest(free) WITH ORDINALITY f, ST_DumpSegments(CASE WHEN NOT f.geom @ ANY (boxes) THEN f.geom END) s
        WHERE s.geom && ANY (boxes) AND NOT s.geom @ ANY (boxes) GROUP BY f.ordinality));
    FOR n IN 1..cardinality(layers) LOOP
        others := others || ARRAY(
            SELECT (n - 1, r.feature_key, r.geom)::snakes._nearby FROM snakes._rows_near(layers[n], boxes) r
            LEFT JOIN unnest(free) f ON (f.source, f.feature_key) = (n - 1, r.feature_key)
            WHERE f.source IS NULL ORDER BY r.feature_key);
    END LOOP;
    FOR near IN
        SELECT 1 AS block, f.* FROM unnest(free) f
        UNION ALL SELECT NULL, o.* FROM unnest(others) o WHERE GeometryType(o.geom) !~ 'COLLECTION'
        UNION ALL SELECT NULL, -1, j.* FROM snakes._joined_rows_near(layers, boxes) j WHERE GeometryType(j.geom) !~ 'COLLECTION'
    LOOP
        blank.feature := coalesce(blank.feature, 0) + 1;
        blank.source := near.source;
        blank.feature_key := near.feature_key;
        blank.geom := near.geom;
        blank.block := near.block;
        result[blank.feature] := blank;
    END LOOP;
    RETURN result;
END $$;
COMMENT ON FUNCTION snakes._follower_rows IS
'The rows of some layers in some boxes, as a snapshot has them. Those that may move have a block.';

CREATE OR REPLACE FUNCTION snakes._plan_carrying(
    run snakes.runs, features snakes._features[], moves snakes._moves[], unit double precision
) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
    SELECT snakes._store_moves(run.run_id, moves);
    -- The blocks divide the extent evenly, so a small site is one block wherever it lies.
    WITH placed AS (
        SELECT *, CASE WHEN f.block > 0 THEN (ST_XMin(geom) + ST_XMax(geom)) / 2 END AS x,
               CASE WHEN f.block > 0 THEN (ST_YMin(geom) + ST_YMax(geom)) / 2 END AS y
        FROM unnest(features) f
    ), grid AS (
        SELECT min(x) AS x0, min(y) AS y0, max(x) - min(x) + 1 AS across, max(y) - min(y) + 1 AS up,
               coalesce((run.options ->> 'block_size')::double precision, 8000) / unit AS size
        FROM placed
    )
    INSERT INTO snakes._features (run_id, feature, source, feature_key, geom, start, block)
    SELECT run.run_id, feature, source, feature_key, geom, start, CASE WHEN block > 0 THEN dense_rank() OVER (
        ORDER BY floor((y - y0) / up * ceil(up / size)), floor((x - x0) / across * ceil(across / size))) END
    FROM placed, grid;
    -- A block sees all that its features' moves depend on: whole rows of houses, and the lines within reach of those.
    WITH boxes AS MATERIALIZED (SELECT f.feature, f.geom::box AS box FROM snakes._features f WHERE f.run_id = run.run_id)
    INSERT INTO snakes._blocks (run_id, block, members, owned, extent, length)
    SELECT run.run_id, c.block, ARRAY(SELECT b.feature FROM boxes b WHERE b.box && ST_Expand(c.extent, 500 / unit)::box),
           c.owned, ST_Expand(c.extent, 500 / unit + snakes._carrying_margin(run.options, unit)), c.length
    FROM (SELECT f.block, count(*) AS owned, sum(ST_Length(f.geom) + ST_Perimeter(f.geom)) * unit AS length,
                 ST_Extent(f.geom)::geometry AS extent
          FROM snakes._features f WHERE f.run_id = run.run_id AND f.block IS NOT NULL GROUP BY f.block) c;
$$;
COMMENT ON FUNCTION snakes._plan_carrying IS 'Stores the snapshot and the moves of a run that carries, and cuts its blocks.';

CREATE OR REPLACE FUNCTION snakes._share_remedies(run snakes.runs, unit double precision) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    attempts CONSTANT integer := 8;
    remedies jsonb;
    reopened integer[];
    fold jsonb;
BEGIN
    -- A remedy is a kind, a radius, x, y, dx and dy in metres. It reaches three times its radius.
    FOR attempt IN 1..attempts LOOP
        remedies := (SELECT jsonb_agg(DISTINCT r) FROM snakes._blocks b, jsonb_array_elements(b.output::jsonb -> 'remedies') r
                     WHERE b.run_id = run.run_id);
        WITH lacking AS MATERIALIZED (
            SELECT b.block, ST_Point((r ->> 2)::float8 / unit, (r ->> 3)::float8 / unit, run.srid) AS place,
                   (3 * (r ->> 1)::float8 + 400) / unit AS reach, r AS remedy
            FROM snakes._blocks b, jsonb_array_elements(remedies) r
            WHERE b.run_id = run.run_id AND r NOT IN (SELECT jsonb_array_elements(b.output::jsonb -> 'remedies'))
              AND b.extent && ST_Point((r ->> 2)::float8 / unit, (r ->> 3)::float8 / unit)
        )
        SELECT array_agg(DISTINCT l.block), (array_agg(l.remedy - 0 - 0))[1] INTO reopened, fold FROM lacking l
        WHERE EXISTS (SELECT FROM snakes._features f
                      WHERE f.run_id = run.run_id AND f.block = l.block AND ST_DWithin(f.geom, l.place, l.reach));
        EXIT WHEN reopened IS NULL OR attempt = attempts;
        UPDATE snakes._blocks b SET solved_at = NULL, input = remedies::json
        WHERE b.run_id = run.run_id AND b.block = ANY (reopened);
        DELETE FROM snakes._staged s USING snakes._features f
        WHERE s.run_id = run.run_id AND (f.run_id, f.feature) = (s.run_id, s.feature) AND f.block = ANY (reopened);
        PERFORM snakes._solve_blocks(run.run_id);
    END LOOP;
    fold := coalesce(fold, (SELECT b.output::jsonb -> 'folds' -> 0 FROM snakes._blocks b WHERE b.run_id = run.run_id
                            ORDER BY 1 LIMIT 1));
    PERFORM snakes._fail('22023', format('the moves of the lines would make layer %s invalid', run.layer_name),
        format('They fold it over at (%s, %s). Nothing was written.', round((fold ->> 0)::numeric / unit::numeric, 1),
               round((fold ->> 1)::numeric / unit::numeric, 1)),
        'Reject the feature that moved wrongly there, or correct the follower.')
    WHERE fold IS NOT NULL;
END $$;
COMMENT ON FUNCTION snakes._share_remedies IS
'Solves the blocks again that lack a neighbour''s remedy for a fold, and refuses a fold that none has mended.';

CREATE OR REPLACE FUNCTION snakes._write_carried(runs snakes.runs[], layers snakes._layer[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    -- Metres. A trigger may round to a centimetre, but a border that it moves farther has left its line.
    rounding CONSTANT double precision := 0.01;
    run CONSTANT snakes.runs := runs[1];
    unit CONSTANT double precision := (layers[1]).unit;
    folds bigint;
BEGIN
    PERFORM snakes._share_remedies(run, unit);
    DELETE FROM snakes._staged s WHERE s.run_id = run.run_id AND snakes._is_identical(s.geom, s.old_geom) IS NOT FALSE;
    INSERT INTO snakes._unwritten (run_id, are_unfinished, digests)
    SELECT run.run_id, false, coalesce(array_agg(snakes._short_digest(f.geom)), '{}') FROM snakes._features f
    WHERE f.run_id = run.run_id AND f.feature NOT IN (SELECT s.feature FROM snakes._staged s WHERE s.run_id = run.run_id)
    HAVING NOT run.dry_run;
    UPDATE snakes._staged s SET run_id = (runs[s.source + 1]).run_id WHERE s.run_id = run.run_id AND s.source > 0;
    FOR n IN 1..cardinality(runs) LOOP
        IF EXISTS (SELECT FROM snakes._staged s WHERE s.run_id = (runs[n]).run_id) THEN
            PERFORM snakes._drape_staged(runs[n], layers[n], '{}');
            PERFORM snakes._write_changes(runs[n], layers[n]);
            PERFORM snakes._require_taken(layers[n], ARRAY(
                SELECT s.feature_key FROM snakes._staged s JOIN snakes.changes c USING (run_id, feature_key)
                WHERE s.run_id = (runs[n]).run_id AND CASE
                    WHEN snakes._is_identical(c.new_geom, coalesce(s.stored, s.geom)) THEN false
                    ELSE ST_HausdorffDistance(snakes._as_read(c.new_geom, run.srid), s.geom) * unit > rounding END));
            folds := (SELECT count(DISTINCT f.geom) FROM snakes.flags f WHERE f.run_id = (runs[n]).run_id);
            IF folds > 0 THEN
                RAISE WARNING 'layer % may have left its lines in % places', (layers[n]).name, folds USING
                    DETAIL = 'To follow them there would have made its features invalid.',
                    HINT = format('Look at the flags sheet_folded of run %s in snakes.flags.', (runs[n]).run_id);
            END IF;
        END IF;
    END LOOP;
    FOR n IN REVERSE cardinality(runs)..1 LOOP
        PERFORM snakes._close_run(runs[n], count(*), count(*), 0, 0) FROM snakes.changes c WHERE c.run_id = (runs[n]).run_id;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._write_carried IS 'Writes what the solved blocks have carried to each layer, and ends the runs.';
