-- Finding what is near what. The functions without a SET clause are bound when they are created, and get inlined.

CREATE OR REPLACE FUNCTION snakes._cells(geom geometry, size double precision, margin double precision)
RETURNS TABLE (cx bigint, cy bigint)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT cx, cy
    FROM generate_series(floor((ST_XMin(geom) - margin) / size)::bigint, floor((ST_XMax(geom) + margin) / size)::bigint) cx,
         generate_series(floor((ST_YMin(geom) - margin) / size)::bigint, floor((ST_YMax(geom) + margin) / size)::bigint) cy;
END;
COMMENT ON FUNCTION snakes._cells IS 'The grid cells under the box of a geometry, for joining without a spatial index.';

CREATE OR REPLACE FUNCTION snakes._few_boxes(boxes geometry[]) RETURNS geometry[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT CASE WHEN cardinality(boxes) <= 64 THEN boxes
                ELSE ARRAY(SELECT ST_Extent(b)::geometry FROM unnest(boxes) b) END
$$;
COMMENT ON FUNCTION snakes._few_boxes IS
'Boxes that cover the given ones, and are few enough to test every row against.';

CREATE OR REPLACE FUNCTION snakes._near_sql(layer snakes._layer, boxes text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT format('t.%I && ANY (%s)', layer.geometry_column, CASE WHEN layer.srid <> layer.stored_srid THEN format($q$ARRAY(
        SELECT ST_Transform(ST_Segmentize(ST_SetSRID(grown, %s), ST_Perimeter(grown) / 32), %s)
        FROM unnest(%s) box, ST_Expand(ST_Envelope(box),
                                       5 + (ST_XMax(box) - ST_XMin(box) + ST_YMax(box) - ST_YMin(box)) / 100) grown)
    $q$, layer.srid, layer.stored_srid, boxes) ELSE boxes END)
$$;
COMMENT ON FUNCTION snakes._near_sql IS
'The condition that row t may meet one of `boxes`, an expression of type geometry[]. It can use a spatial index.';

CREATE OR REPLACE FUNCTION snakes._rows_near(layer snakes._layer, boxes geometry[])
RETURNS TABLE (feature_key text, geom geometry)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
BEGIN
    RETURN QUERY EXECUTE format($q$
        SELECT * FROM (SELECT %s, %s AS geom FROM %s t WHERE %s AND %s OFFSET 0) near
        WHERE ST_SRID(geom) = $2 AND snakes._is_sound(geom, $3)
    $q$, layer.key, layer.geom, layer.name, snakes._near_sql(layer, '$1'), layer.alive)
    USING snakes._few_boxes(boxes), layer.srid, layer.unit;
END $$;
COMMENT ON FUNCTION snakes._rows_near IS 'The rows of a layer that meet some boxes, and perhaps others.';
