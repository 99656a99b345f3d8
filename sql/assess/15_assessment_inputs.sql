-- Evidence that a user brings to assess_roads: objects extracted elsewhere, and an orthophoto.

CREATE OR REPLACE FUNCTION snakes._check_objects(argument text, objects regclass, roads snakes._layer) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    given snakes._layer;
BEGIN
    IF objects IS NULL THEN
        RETURN;
    ELSIF objects = roads.relation THEN
        PERFORM snakes._fail('22023', format('layer %s cannot be its own evidence', roads.name),
            format('It is also given as %s.', argument), 'Give objects that were extracted independently, or none.');
    ELSIF cardinality(snakes._columns_of_type(objects, 'geometry')) <> 1 THEN
        PERFORM snakes._fail('42804', format('%s must have one geometry column', argument),
            format('%s has none, or several.', snakes._relation_name(objects)),
            'Give another table, or a view that selects one column.');
    END IF;
    given := snakes._describe_table(objects, NULL, roads.srid);
    PERFORM snakes._require_type(argument || ' ' || given.name, given.geometry_type, 'LINESTRING');
END $$;
COMMENT ON FUNCTION snakes._check_objects IS 'Refuses a table that cannot serve as extracted objects for a layer.';

CREATE OR REPLACE FUNCTION snakes._block_objects(run_id bigint, block integer, objects regclass)
RETURNS TABLE (wkb bytea, width double precision)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    given CONSTANT snakes._layer := snakes._describe_table(objects, NULL, (snakes._run(run_id)).srid);
    extent CONSTANT geometry := (
        SELECT b.extent FROM snakes._blocks b
        WHERE b.run_id = _block_objects.run_id AND b.block = _block_objects.block);
    axis geometry;
BEGIN
    FOR axis, width IN EXECUTE format($q$
        SELECT %s AS axis, %s AS width FROM %s t WHERE %s AND %s ORDER BY 1, 2
    $q$, given.geom, snakes._width_sql(given, NULL), given.name, snakes._near_sql(given, 'ARRAY[$1]'), given.alive)
        USING extent
    LOOP
        PERFORM snakes._require_feature('an object in ' || given.name, axis, 'LINESTRING', given.srid, given.unit);
        wkb := ST_AsBinary(ST_Force2D(axis));
        RETURN NEXT;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._block_objects IS 'The extracted objects around a block.';

CREATE OR REPLACE FUNCTION snakes._check_image(image regclass, lidar snakes.surveys) RETURNS void
LANGUAGE plpgsql STRICT VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    rasters CONSTANT name[] := snakes._columns_of_type(image, 'raster');
    subject CONSTANT text := 'image ' || snakes._relation_name(image);
BEGIN
    IF cardinality(rasters) <> 1 THEN
        PERFORM snakes._fail('42804', subject || ' must have one raster column',
            format('It has %s.', cardinality(rasters)), 'Load the orthophoto with raster2pgsql.');
    END IF;
    PERFORM snakes._require_same_srid(subject, (snakes._inspect_raster('image', image, rasters[1])).srid,
                                      format('survey %L', lidar.name), lidar.srid);
END $$;
COMMENT ON FUNCTION snakes._check_image IS 'Refuses a table that cannot serve as an orthophoto for a survey.';

CREATE OR REPLACE FUNCTION snakes._survey_with_image(survey text, image regclass) RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    copy CONSTANT text := gen_random_uuid();
BEGIN
    INSERT INTO snakes.surveys (name, srid, z_unit, cell_size, origin_x, origin_y)
    SELECT copy, s.srid, s.z_unit, s.cell_size, s.origin_x, s.origin_y FROM snakes._survey(survey) s;
    INSERT INTO snakes.survey_layers (survey, content, table_schema, table_name, column_name, is_raster)
    SELECT copy, l.content, l.table_schema, l.table_name, l.column_name, l.is_raster
    FROM snakes.survey_layers l WHERE l.survey = _survey_with_image.survey AND l.content <> 'intensity'
    UNION ALL
    SELECT copy, 'intensity', n.nspname, c.relname, (snakes._columns_of_type(image, 'raster'))[1], true
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = image;
    RETURN copy;
END $$;
COMMENT ON FUNCTION snakes._survey_with_image IS
'Adds a copy of a survey with an orthophoto for its intensity, and returns its name. The caller drops it before it commits.';
