-- What snakecore reads of a survey, whether it runs in the server or over a connection.

CREATE OR REPLACE FUNCTION snakes._survey_grid(survey text)
RETURNS TABLE (
    srid integer, unit double precision, z_unit double precision, cell_size double precision,
    origin_x double precision, origin_y double precision, rasters text[], polygons text[]
)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT s.srid, snakes._unit(s.srid, 'the survey'), s.z_unit, s.cell_size, s.origin_x, s.origin_y,
           ARRAY(SELECT l.content FROM snakes.survey_layers l WHERE l.survey = s.name AND l.is_raster),
           ARRAY(SELECT l.content FROM snakes.survey_layers l
                 WHERE l.survey = s.name AND NOT l.is_raster AND l.content <> 'bridges')
    FROM snakes._survey(_survey_grid.survey) s
$$;
COMMENT ON FUNCTION snakes._survey_grid IS 'The units and grid of a survey, and which layers are rasters or polygons.';

CREATE OR REPLACE FUNCTION snakes._open_survey_layer(survey text, content text, boxes double precision[])
RETURNS refcursor
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off SET cursor_tuple_fraction = 1 AS $$
DECLARE
    entry CONSTANT snakes.survey_layers := (
        SELECT l FROM snakes.survey_layers l
        WHERE l.survey = _open_survey_layer.survey AND l.content = _open_survey_layer.content);
    relation CONSTANT regclass := snakes._survey_table(entry);
    envelopes geometry[];
    extent geometry;
    found_rows refcursor;
BEGIN
    SELECT array_agg(e), ST_Extent(e) INTO envelopes, extent
    FROM generate_subscripts(boxes, 1) i, ST_MakeEnvelope(boxes[i][1], boxes[i][2], boxes[i][3], boxes[i][4]) e;
    IF entry.is_raster THEN
        -- ST_ConvexHull is what raster2pgsql indexes, and reads only the header. Only pointers are sorted.
        -- A tile that is stored outside the database holds little more than a path, so its size gives it away.
        OPEN found_rows NO SCROLL FOR EXECUTE format($q$
            SELECT CASE WHEN pg_column_size(tile) > 4096 THEN ST_AsBinary(tile, true) ELSE snakes._tile_wkb(tile) END
                   AS data
            FROM (SELECT t.%2$I AS tile FROM %1$s t
                  WHERE ST_ConvexHull(t.%2$I) && $1 AND ST_ConvexHull(t.%2$I) && ANY ($2) AND ST_NumBands(t.%2$I) > 0
                  ORDER BY ST_UpperLeftY(t.%2$I) DESC, ST_UpperLeftX(t.%2$I) %3$s OFFSET 0) sorted
        $q$, snakes._relation_name(relation), entry.column_name,
            (SELECT ', t.ctid' FROM pg_class c WHERE c.oid = relation AND c.relkind IN ('r', 'p', 'm')))
        USING extent, envelopes;
    ELSE
        OPEN found_rows NO SCROLL FOR EXECUTE format($q$
            SELECT ST_AsBinary(ST_ForcePolygonCW(ST_CollectionExtract(ST_CurveToLine(t.%2$I), 3))) AS data
            FROM %1$s t WHERE t.%2$I && $1
        $q$, snakes._relation_name(relation), entry.column_name) USING extent;
    END IF;
    RETURN found_rows;
END $$;
COMMENT ON FUNCTION snakes._open_survey_layer IS
'A cursor over the WKB of the tiles or polygons under some boxes, each given as left, bottom, right and top.';
