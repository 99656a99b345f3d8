-- Streams keep their mouths on the banks of the rivers in another layer.

CREATE OR REPLACE FUNCTION snakes._sibling(layer snakes._layer, own_name name, other_name name, wanted text)
RETURNS regclass
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT o.oid
    FROM pg_class c JOIN pg_class o ON o.relnamespace = c.relnamespace AND o.relname = other_name AND o.relkind IN ('r', 'p')
    JOIN pg_attribute a ON a.attrelid = o.oid AND ARRAY[a.attname] = snakes._columns_of_type(o.oid, 'geometry')
    WHERE c.oid = layer.relation AND c.relname = own_name AND postgis_typmod_srid(a.atttypmod) = layer.stored_srid
      AND upper(postgis_typmod_type(a.atttypmod)) ~ (wanted || '|^GEOMETRY[ZM]*$')
      AND (snakes._find_key(o.oid)).columns IS NOT NULL
      AND has_table_privilege(o.oid, 'SELECT')
$$;
COMMENT ON FUNCTION snakes._sibling IS
'For a layer with the one name, the readable layer with the other in its schema, as pgsnakes load-atkis makes them.';

CREATE OR REPLACE FUNCTION snakes._rivers_of(streams snakes._layer) RETURNS SETOF snakes._layer
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    WITH known AS MATERIALIZED (
        SELECT snakes._sibling(streams, 'streams', 'rivers', 'POLYGON') AS relation, NULL::name AS geometry_column
        UNION
        SELECT snakes._layer_table(r.layer_id), r.geometry_column
        FROM snakes.layers l JOIN snakes.runs s USING (layer_id)
        JOIN snakes.runs r ON r.options -> 'streams_run' = to_jsonb(s.run_id) AND r.run_by = s.run_by
        WHERE l.layer = streams.relation AND s.operation = 'follow_banks' AND s.state = 'done' AND NOT s.dry_run
    )
    SELECT DISTINCT snakes._describe_table(relation, geometry_column, streams.srid) FROM known
    WHERE has_table_privilege(relation, 'SELECT')
      AND (geometry_column IS NULL OR geometry_column = ANY (snakes._columns_of_type(relation, 'geometry')))
$$;
COMMENT ON FUNCTION snakes._rivers_of IS 'The layers of rivers that a layer of streams has followed, or lies beside.';

CREATE OR REPLACE FUNCTION snakes._hold_mouths(run snakes.runs, streams snakes._layer) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    -- A fixed line without length holds a junction, and is nothing else to the solver.
    WITH snapping AS (
        SELECT (snakes._option(run.options, 'snap_tolerance')::double precision + 0.002) / streams.unit AS tolerance
    ), banks AS MATERIALIZED (
        SELECT piece, c.*
        FROM snakes._rivers_of(streams) l,
             snakes._rows_near(l, ARRAY(SELECT b.extent FROM snakes._blocks b WHERE b.run_id = run.run_id)) r,
             ST_Subdivide(ST_Boundary(ST_CollectionExtract(r.geom, 3)), 32) piece,
             snakes._cells(piece, 250 / streams.unit, (SELECT tolerance FROM snapping)) c
        WHERE l.key IS NOT NULL
    ), ends AS MATERIALIZED (
        SELECT f.feature, e.place, c.*
        FROM snakes._features f, ST_Dump(f.geom) d,
             LATERAL (VALUES (ST_StartPoint(d.geom)), (ST_EndPoint(d.geom))) e (place),
             snakes._cells(e.place, 250 / streams.unit, 0) c
        WHERE f.run_id = run.run_id AND f.block IS NOT NULL AND EXISTS (SELECT FROM banks)
    ), mouths AS MATERIALIZED (
        SELECT *, row_number() OVER (ORDER BY feature, place)
                  + (SELECT max(f.feature) FROM snakes._features f WHERE f.run_id = run.run_id) AS pin
        FROM (SELECT DISTINCT e.feature, e.place FROM ends e JOIN banks b USING (cx, cy)
              WHERE ST_DWithin(e.place, b.piece, (SELECT tolerance FROM snapping))) met
    ), added AS (
        INSERT INTO snakes._features (run_id, feature, feature_key, geom)
        SELECT run.run_id, pin, 'mouth ' || gen_random_uuid(), ST_MakeLine(place, place) FROM mouths
    )
    UPDATE snakes._blocks b SET members = b.members || ARRAY(SELECT pin::integer FROM mouths WHERE feature = ANY (b.members))
    WHERE b.run_id = run.run_id AND EXISTS (SELECT FROM mouths)
$$;
COMMENT ON FUNCTION snakes._hold_mouths IS 'Keeps the ends of the streams in a planned run on the banks that they lie on.';
