-- The junctions of a run with tables that it does not write: holding them, and saying so where nobody had linked those.

CREATE OR REPLACE FUNCTION snakes._selected_geoms(run snakes.runs) RETURNS geometry[]
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT ARRAY(SELECT f.geom FROM snakes._features f
                 WHERE f.run_id = run.run_id AND (f.block IS NOT NULL OR snakes._is_selected(f.role)) ORDER BY f.feature)
$$;
COMMENT ON FUNCTION snakes._selected_geoms IS 'The features that a run has selected.';

CREATE OR REPLACE FUNCTION snakes._hold_found_tables(run snakes.runs, layers snakes._layer[]) RETURNS snakes._layer[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    unit CONSTANT double precision := (layers[1]).unit;
    own CONSTANT geometry[] := snakes._selected_geoms(run);
    boxes geometry[];
BEGIN
    layers := snakes._with_found_tables(layers, own, run);
    IF own = '{}' OR (run.kind <> 'stream' AND ((layers[1]).found_tables <> '{}') IS NOT TRUE) THEN
        RETURN layers;
    END IF;
    PERFORM snakes._require_whole_network(layers[1]) WHERE NOT run.dry_run;
    boxes := snakes._few_boxes(ARRAY(SELECT ST_Expand(ST_Envelope(g), run.search_radius / unit) FROM unnest(own) g));
    PERFORM snakes._add_joined_rows(run.run_id, layers, boxes, ST_Dimension(own[1]));
    INSERT INTO snakes._features (run_id, feature, source, feature_key, geom)
    SELECT run.run_id, m.n + (SELECT max(f.feature) FROM snakes._features f WHERE f.run_id = run.run_id), -2,
           'mouth ' || m.n, m.geom
    FROM snakes._mouths(own, ARRAY(SELECT b.geom FROM snakes._across_banks(layers, run.kind, boxes) b
                                   WHERE ST_Dimension(b.geom) <> ST_Dimension(own[1])),
                        (snakes._option(run.options, 'snap_tolerance')::double precision + 0.002) / unit, unit)
         WITH ORDINALITY m (geom, n);
    RETURN layers;
END $$;
COMMENT ON FUNCTION snakes._hold_found_tables IS
'Adds the rows of the unlinked tables that join a snapshot to it as fixed features, and its mouths with the source -2.
It returns the layers with those tables.';

CREATE OR REPLACE FUNCTION snakes._await_neighbours(run snakes.runs, layers snakes._layer[]) RETURNS snakes._layer[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    layers := snakes._with_found_tables(layers, snakes._selected_geoms(run), run);
    PERFORM snakes._require_whole_network(layers[1]), snakes._await_editors(layers) WHERE NOT run.dry_run;
    RETURN layers;
END $$;
COMMENT ON FUNCTION snakes._await_neighbours IS
'How the finish of an adaptation begins. It returns the layers with the tables that join them now.';

CREATE OR REPLACE FUNCTION snakes._joining_call(run snakes.runs, layers snakes._layer[], other regclass, dimensions integer[])
RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT CASE
        WHEN dimensions = '{1,2}' THEN format('Let the streams follow the banks: SELECT adapt_rivers(%L, %L, streams => %L)',
                                              snakes._relation_name(other), run.survey, (layers[1]).name)
        WHEN dimensions[2] = 1 AND run.kind = 'river'
        THEN format('Let those lines follow the banks: SELECT adapt_rivers(%L, %L, streams => %L)',
                    (layers[1]).name, run.survey, snakes._relation_name(other))
        WHEN run.kind = 'river' THEN 'To move their common border, put both waters in one table and adapt that.'
        ELSE format('Adapt the tables together: SELECT adapt_networks(%L, %L, %L)',
                    ARRAY(SELECT l.name FROM unnest(layers) l) || snakes._relation_name(other), run.survey, run.kind) END
$$;
COMMENT ON FUNCTION snakes._joining_call IS
'How to move the junctions with another table. `dimensions` are those of the layer and of that table.';

CREATE OR REPLACE FUNCTION snakes._flag_found_tables(run snakes.runs, layers snakes._layer[]) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
DECLARE
    first CONSTANT snakes._layer := layers[1];
    features integer[];
    own geometry[];
    other snakes._layer;
    shapes geometry[];
BEGIN
    -- A feature that was right as it was drawn has missed nothing.
    SELECT array_agg(s.feature), array_agg(coalesce(s.geom, s.old_geom)) INTO features, own
    FROM snakes._staged s JOIN snakes._features f USING (run_id, feature)
    WHERE first.found_tables <> '{}' AND s.run_id = run.run_id AND snakes._is_solved(f.role)
      AND (s.geom IS NOT NULL OR f.start IS NOT NULL OR s.flags @> '[{"code": "held_back"}]');
    FOR other IN SELECT * FROM snakes._joined_layers(layers) j WHERE own IS NOT NULL
        AND j.relation = ANY (first.found_tables) LOOP
        shapes := ARRAY(SELECT r.geom
                        FROM snakes._rows_near(other, ARRAY(SELECT ST_Expand(g, 5 / first.unit) FROM unnest(own) g)) r
                        WHERE ST_Dimension(r.geom) > 0 AND GeometryType(r.geom) !~ 'COLLECTION');
        WITH places AS (
            -- A border between two waters is one place.
            SELECT DISTINCT ON (m.one, border, CASE WHEN border IS NULL THEN m.place END) features[m.one] AS feature, m.place
            FROM snakes._meetings(own, shapes,
                                  snakes._option(run.options, 'snap_tolerance')::double precision / first.unit + 1e-6,
                                  first.unit) m,
                 LATERAL (SELECT CASE WHEN ST_Dimension(own[1]) = 2 THEN m.other END) b (border)
            ORDER BY m.one, border, CASE WHEN border IS NULL THEN m.place END, m.place
        )
        UPDATE snakes._staged s
        SET flags = s.flags || p.flags, status = CASE s.status WHEN 'ok' THEN 'review' ELSE s.status END
        FROM (SELECT feature, jsonb_agg(snakes._staged_flag('other_table', NULL, place)) AS flags FROM places GROUP BY 1) p
        WHERE s.run_id = run.run_id AND s.feature = p.feature;
        IF FOUND THEN
            RAISE WARNING 'the junctions of layer % with % were held', first.name, other.name USING
                DETAIL = 'The two tables are joined, but only one was adapted. These places have the flag other_table.',
                HINT = snakes._joining_call(run, layers, other.relation, ARRAY[ST_Dimension(own[1]), ST_Dimension(shapes[1])]);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._flag_found_tables IS
'Flags the junctions that unlinked tables have held, and names the call that moves them.';
