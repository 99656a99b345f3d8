-- The solver's evidence map as a raster table, for a GIS to show.

CREATE OR REPLACE FUNCTION snakes._evidence_tiles(survey text, kind text, boxes double precision[]) RETURNS SETOF bytea
LANGUAGE plpython3u VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import calls
    return calls.evidence_tiles(survey, kind, boxes)
$python$;
COMMENT ON FUNCTION snakes._evidence_tiles IS
'The WKB of the tiles of evidence that meet some boxes, each given as left, bottom, right and top.';

CREATE OR REPLACE FUNCTION snakes._evidence_table(dtm snakes.survey_layers, kind text) RETURNS regclass
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE (n.nspname, c.relname::text) = (dtm.table_schema, format('%s_%ss', dtm.table_name, kind))
      AND obj_description(c.oid, 'pg_class') = 'Evidence written by snakes.store_evidence.'
$$;
COMMENT ON FUNCTION snakes._evidence_table IS 'The table that snakes.store_evidence has made beside a DTM, if any.';

CREATE OR REPLACE FUNCTION snakes.store_evidence(
    survey text DEFAULT NULL, kind text DEFAULT 'road', area geometry DEFAULT NULL
) RETURNS regclass
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    lidar CONSTANT snakes.surveys := snakes._survey(survey);
    dtm CONSTANT snakes.survey_layers := (
        SELECT l FROM snakes.survey_layers l WHERE l.survey = lidar.name AND l.content = 'dtm');
    table_name CONSTANT text := format('%s_%ss', dtm.table_name, kind);
    target CONSTANT text := format('%I.%I', dtm.table_schema, table_name);
    place snakes._layer;
    boxes double precision[];
BEGIN
    PERFORM snakes._check_call(kind, NULL, '{}'), snakes._require_own_survey(lidar);
    place.name := snakes._relation_name(snakes._survey_table(dtm));
    place.stored_srid := lidar.srid;
    area := snakes._checked_area(area, place);
    IF snakes._evidence_table(dtm, kind) IS NULL THEN
        IF octet_length(table_name) > 63 OR to_regclass(target) IS NOT NULL THEN
            PERFORM snakes._fail('42P07', format('the evidence cannot be stored as %s', target),
                'That name is too long, or another table has it.', 'Rename that table, or the table of the DTM.');
        END IF;
        EXECUTE format($q$
            CREATE TABLE %1$s (rid bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, rast raster NOT NULL);
            CREATE INDEX ON %1$s USING gist (ST_ConvexHull(rast));
            COMMENT ON TABLE %1$s IS 'Evidence written by snakes.store_evidence.'
        $q$, target);
    END IF;
    EXECUTE format($q$
        SELECT array_agg(ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)])
        FROM %1$s t, ST_ConvexHull(t.%2$I) tile, coalesce(ST_Intersection(tile, ST_Envelope($1)), tile) box
        WHERE ($1 IS NULL OR tile && $1) AND NOT ST_IsEmpty(box)
    $q$, place.name, dtm.column_name) INTO boxes USING area;
    EXECUTE format($q$
        DELETE FROM %1$s;
        INSERT INTO %1$s (rast) SELECT ST_RastFromWKB(tile) FROM snakes._evidence_tiles($1, $2, $3) tile;
        ANALYZE %1$s
    $q$, target) USING lidar.name, kind, coalesce(boxes, '{}');
    RETURN target::regclass;
END $$;
COMMENT ON FUNCTION snakes.store_evidence IS
'Stores what the solver sees of roads or streams in a survey, or in the part that meets `area`, as a raster table beside
its DTM, and returns that table. Each cell holds the log odds that the object runs there, in its likeliest direction.
A later call replaces the tiles.

The caller must own the survey. A square kilometre takes 4 MB.';
