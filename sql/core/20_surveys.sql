-- Registering the tables of a lidar campaign.

CREATE OR REPLACE FUNCTION snakes._tile_wkb(tile raster) RETURNS bytea
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    file CONSTANT text := ST_BandPath(tile);
BEGIN
    IF file IS NULL THEN
        RETURN ST_AsBinary(ST_Band(tile, 1));
    ELSIF NOT current_setting('postgis.enable_outdb_rasters')::boolean
            OR current_setting('postgis.gdal_enabled_drivers') LIKE '%DISABLE\_ALL%' THEN
        PERFORM snakes._fail('0A000', 'a raster is stored outside the database, where this server may not read',
            format('Its cells are in %s.', file),
            format('Load it with raster2pgsql without -R, or have a superuser allow it and connect again: '
                   'ALTER DATABASE %1$I SET postgis.enable_outdb_rasters = on; '
                   'ALTER DATABASE %1$I SET postgis.gdal_enabled_drivers = %2$L', current_database(), 'GTiff'));
    END IF;
    BEGIN
        RETURN ST_AsBinary(ST_Band(tile, 1), outasin => true);
    EXCEPTION WHEN internal_error THEN
        RAISE undefined_file USING MESSAGE = format('the server cannot read the raster file %s', file),
            DETAIL = SQLERRM,
            HINT = 'The path must be absolute and readable by the server''s account, '
                   'and postgis.gdal_enabled_drivers must name the file''s format.';
    END;
END $$;
COMMENT ON FUNCTION snakes._tile_wkb IS 'The first band of a tile with its cells, even if a file outside holds them.';

CREATE OR REPLACE FUNCTION snakes._inspect_raster(
    content text, relation regclass, column_name name,
    OUT srid integer, OUT cell double precision, OUT origin_x double precision, OUT origin_y double precision
)
LANGUAGE plpgsql STABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    max_cells CONSTANT bigint := 100000000;
    source CONSTANT text := snakes._relation_name(relation);
    subject CONSTANT text := format('%s raster %s', content, source);
    tiles bigint;
    other_srid integer;
    rotated boolean;
    scaled boolean;
    cells bigint;
    finest double precision[];
BEGIN
    -- Only the headers are read, so this is quick on a table of any size.
    EXECUTE format($q$
        SELECT count(*) AS n, min(m.srid) AS srid, max(m.srid) AS other_srid,
               bool_or(m.skewx <> 0 OR m.skewy <> 0) AS rotated,
               bool_and(abs(m.scalex) BETWEEN 1e-9 AND 1e9 AND abs(m.scaley) BETWEEN 1e-9 AND 1e9) AS scaled,
               max(m.width::bigint * m.height) AS cells,
               min(ARRAY[abs(m.scalex), m.upperleftx]) || min(ARRAY[abs(m.scalex), -m.upperlefty]) AS finest
        FROM %s t, ST_MetaData(t.%I) m
        WHERE m.numbands > 0 AND m.width > 0 AND m.height > 0
    $q$, source, column_name) INTO tiles, srid, other_srid, rotated, scaled, cells, finest;
    IF tiles = 0 THEN
        PERFORM snakes._fail('22023', subject || ' is empty', 'It has no tile with a band.',
            'Load it with pgsnakes load-lidar or raster2pgsql.');
    ELSIF srid <> other_srid THEN
        PERFORM snakes._fail('22023', subject || ' mixes coordinate systems',
            format('It has tiles with SRID %s and with SRID %s.', srid, other_srid),
            'Bring all tiles into one system with ST_Transform.');
    ELSIF cells > max_cells THEN
        PERFORM snakes._fail('54000', subject || ' has too large a tile',
            format('One has %s cells, and the limit is %s.', cells, max_cells),
            'Load it with raster2pgsql -t 256x256, or cut it with ST_Tile.');
    END IF;
    PERFORM snakes._unit(srid, subject);

    IF rotated OR NOT scaled THEN
        PERFORM snakes._fail('22023', subject || ' is rotated or has no cell size',
            'Rows must run along the x axis, and cells must have a size.', 'Resample it with gdalwarp or ST_Resample.');
    END IF;
    -- Reading one tile shows whether the server may open the files of a table that is stored outside the database.
    EXECUTE format('SELECT snakes._tile_wkb(tile) FROM (SELECT t.%2$I AS tile FROM %1$s t
                    WHERE ST_NumBands(t.%2$I) > 0 LIMIT 1) t WHERE ST_BandPath(tile) IS NOT NULL', source, column_name);
    cell := finest[1];
    origin_x := finest[2];
    origin_y := -finest[4];
END $$;
COMMENT ON FUNCTION snakes._inspect_raster IS 'The grid of a raster table. An unusable table is refused.';

CREATE OR REPLACE FUNCTION snakes._inspect_shapes(content text, relation regclass, column_name name) RETURNS integer
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT text := snakes._relation_name(relation);
    srid integer;
    other_srid integer;
    dimension integer;
BEGIN
    EXECUTE format($q$
        SELECT min(ST_SRID(t.%2$I)) AS srid, max(ST_SRID(t.%2$I)) AS other_srid, max(ST_Dimension(t.%2$I)) AS dimension
        FROM %1$s t
    $q$, source, column_name) INTO srid, other_srid, dimension;
    IF srid <> other_srid THEN
        PERFORM snakes._fail('22023', format('%s table %s mixes coordinate systems', content, source),
            format('It has rows with SRID %s and with SRID %s.', srid, other_srid),
            'Bring all rows into one system with ST_Transform.');
    ELSIF dimension < (CASE content WHEN 'bridges' THEN 1 ELSE 2 END) THEN
        PERFORM snakes._fail('42804', format('%s table %s has the wrong geometry type', content, source),
            format('It has only %s.', CASE dimension WHEN 0 THEN 'points' ELSE 'lines' END),
            CASE content WHEN 'bridges' THEN 'Give lines or polygons.' ELSE 'Give polygons or a raster mask.' END);
    END IF;
    RETURN srid;
END $$;
COMMENT ON FUNCTION snakes._inspect_shapes IS 'The SRID of a vector table of a survey, NULL if it is empty.';

CREATE OR REPLACE FUNCTION snakes._survey_column(
    content text, relation regclass, OUT column_name name, OUT is_raster boolean
)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT text := snakes._relation_name(relation);
    candidates name[] := snakes._columns_of_type(relation, 'raster');
BEGIN
    is_raster := content IN ('dtm', 'dsm', 'intensity') OR (content <> 'bridges' AND candidates <> '{}');
    IF NOT is_raster THEN
        candidates := snakes._columns_of_type(relation, 'geometry');
    END IF;
    IF cardinality(candidates) <> 1 THEN
        PERFORM snakes._fail('42804',
            format('%s table %s must have one %s column', content, source,
                   CASE WHEN is_raster THEN 'raster' WHEN content = 'bridges' THEN 'geometry'
                        ELSE 'raster or geometry' END),
            format('It has %s.', cardinality(candidates)), 'Give another table, or a view that selects one column.');
    END IF;
    column_name := candidates[1];
END $$;
COMMENT ON FUNCTION snakes._survey_column IS 'The column that holds the data of a table of a survey.';

CREATE OR REPLACE FUNCTION snakes._survey(survey text) RETURNS snakes.surveys
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    matches CONSTANT snakes.surveys[] :=
        ARRAY(SELECT s FROM snakes.surveys s WHERE survey IS NULL OR s.name = survey);
    known text;
BEGIN
    IF cardinality(matches) = 1 THEN
        RETURN matches[1];
    END IF;
    known := (SELECT 'The surveys are ' || string_agg(quote_literal(s.name), ', ' ORDER BY s.name) || '.'
              FROM snakes.surveys s);
    IF cardinality(matches) > 1 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'there is more than one survey', DETAIL = known,
            HINT = 'Name one with the argument survey.';
    END IF;
    RAISE undefined_object USING MESSAGE = concat('there is no survey', ' ' || quote_literal(survey)),
        DETAIL = coalesce(known, 'None has been added.'),
        HINT = 'Add one with snakes.add_survey or pgsnakes load-lidar.';
END $$;
COMMENT ON FUNCTION snakes._survey IS 'The survey of that name, or the only one if the name is NULL.';

CREATE OR REPLACE FUNCTION snakes._survey_table(entry snakes.survey_layers) RETURNS regclass
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    source CONSTANT text := format('%I.%I', entry.table_schema, entry.table_name);
    relation CONSTANT regclass := to_regclass(source);
BEGIN
    IF snakes._column_type(relation, entry.column_name)
            IS DISTINCT FROM (CASE WHEN entry.is_raster THEN 'raster' ELSE 'geometry' END)::regtype THEN
        RAISE undefined_table USING MESSAGE = format('the %s of survey %L is gone', entry.content, entry.survey),
            DETAIL = format('There is no table %s with a column %I.', source, entry.column_name),
            HINT = 'Name the present tables with snakes.add_survey(..., replace => true).';
    END IF;
    RETURN relation;
END $$;
COMMENT ON FUNCTION snakes._survey_table IS 'The table behind one layer of a survey, which must still exist.';

CREATE OR REPLACE FUNCTION snakes._survey_for(subject text, srid integer, survey text, is_read boolean DEFAULT true)
RETURNS snakes.surveys
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    lidar CONSTANT snakes.surveys := snakes._survey(survey);
    closed text;
BEGIN
    PERFORM snakes._require_same_srid(subject, srid, format('survey %L', lidar.name), lidar.srid);
    SELECT string_agg(DISTINCT format('%I.%I', l.table_schema, l.table_name), ', ') INTO closed
    FROM snakes.survey_layers l
    JOIN pg_namespace n ON n.nspname = l.table_schema
    JOIN pg_class c ON (c.relnamespace, c.relname) = (n.oid, l.table_name)
    WHERE l.survey = lidar.name AND NOT (has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'));
    IF closed IS NULL THEN
        PERFORM snakes._survey_table(l) FROM snakes.survey_layers l WHERE l.survey = lidar.name;
    ELSIF is_read THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for survey %L', lidar.name),
            DETAIL = format('Role %I may not read %s.', current_user, closed),
            HINT = 'Ask their owner for SELECT on them, or to make this role an operator with snakes.grant_rights.';
    END IF;
    RETURN lidar;
END $$;
COMMENT ON FUNCTION snakes._survey_for IS
'A survey whose tables exist, in the system of some data. If it `is_read` now, the current role must be allowed to.';

CREATE OR REPLACE FUNCTION snakes._require_own_survey(survey snakes.surveys) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF NOT snakes._acts_as(survey.added_by) THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for survey %L', survey.name),
            DETAIL = format('Role %I added it.', survey.added_by), HINT = 'Ask that role, or use another name.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._require_own_survey IS 'Refuses to change the survey of another role.';

CREATE OR REPLACE FUNCTION snakes.drop_survey(name text, if_exists boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    survey snakes.surveys;
BEGIN
    PERFORM snakes._require('name', name), snakes._require('if_exists', if_exists);
    IF if_exists AND NOT EXISTS (SELECT FROM snakes.surveys s WHERE s.name = drop_survey.name) THEN
        RETURN;
    END IF;
    survey := snakes._survey(name);
    PERFORM snakes._require_own_survey(survey);
    DELETE FROM snakes.surveys s WHERE s.name = survey.name;
END $$;
COMMENT ON FUNCTION snakes.drop_survey IS 'Forgets a survey. Its tables and the history of its runs stay.';

CREATE OR REPLACE FUNCTION snakes.add_survey(
    name text,
    dtm regclass,
    dsm regclass DEFAULT NULL,
    intensity regclass DEFAULT NULL,
    buildings regclass DEFAULT NULL,
    trees regclass DEFAULT NULL,
    voids regclass DEFAULT NULL,
    bridges regclass DEFAULT NULL,
    z_unit double precision DEFAULT NULL,
    replace boolean DEFAULT false,
    flown date DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
#variable_conflict use_variable
DECLARE
    earlier snakes.surveys;
    dtm_column name;
    grid record;
    given record;
    unit double precision;
    other_srid integer;
BEGIN
    PERFORM snakes._require('name', name), snakes._require('dtm', dtm), snakes._require('replace', replace);
    IF length(name) NOT BETWEEN 1 AND 200 THEN
        PERFORM snakes._fail('22023', 'the name of the survey is empty or too long',
            format('It has %s characters.', length(name)), 'Give a name of 1 to 200 characters.');
    END IF;
    IF flown NOT BETWEEN '1960-01-01' AND current_date + 1 THEN
        PERFORM snakes._fail('22023', 'flown is out of range', format('It is %s.', flown),
            'Give the date of the flight, such as 2021-03-15, or leave it out.');
    END IF;
    SELECT * INTO earlier FROM snakes.surveys s WHERE s.name = name;
    IF FOUND AND NOT replace THEN
        PERFORM snakes._fail('42710', format('survey %L already exists', name),
            format('Role %I added it.', earlier.added_by), 'Use another name, or replace => true.');
    ELSIF FOUND THEN
        PERFORM snakes._require_own_survey(earlier);
    END IF;

    dtm_column := (snakes._survey_column('dtm', dtm)).column_name;
    SELECT * INTO grid FROM snakes._inspect_raster('dtm', dtm, dtm_column);
    unit := snakes._unit(grid.srid, 'the dtm');
    z_unit := snakes._require_between('z_unit', coalesce(
        z_unit, (SELECT snakes._proj_unit(s.proj4text, 'v') FROM spatial_ref_sys s WHERE s.srid = grid.srid), unit),
        0.0001, 1000);

    -- The solver counts its pages from this corner. It stays while the grid does, so more tiles change no earlier result.
    SELECT coalesce(min(s.origin_x), grid.origin_x), coalesce(min(s.origin_y), grid.origin_y)
    INTO grid.origin_x, grid.origin_y
    FROM snakes.surveys s,
         LATERAL (VALUES ((s.origin_x - grid.origin_x) / grid.cell, (s.origin_y - grid.origin_y) / grid.cell)) cells (x, y)
    WHERE s.name = add_survey.name AND s.srid = grid.srid AND abs(x - round(x)) + abs(y - round(y)) < 1e-6;
    INSERT INTO snakes.surveys (name, srid, z_unit, cell_size, origin_x, origin_y, flown)
    VALUES (name, grid.srid, z_unit, grid.cell * unit, grid.origin_x, grid.origin_y, flown)
    ON CONFLICT ON CONSTRAINT surveys_pkey DO UPDATE
    SET srid = excluded.srid, z_unit = excluded.z_unit, cell_size = excluded.cell_size,
        origin_x = excluded.origin_x, origin_y = excluded.origin_y, added_at = excluded.added_at, flown = excluded.flown;
    DELETE FROM snakes.survey_layers l WHERE l.survey = name;

    FOR given IN
        SELECT v.content, v.relation, c.column_name, c.is_raster
        FROM (VALUES ('dtm', dtm), ('dsm', dsm), ('intensity', intensity), ('buildings', buildings), ('trees', trees),
                     ('voids', voids), ('bridges', bridges)) v (content, relation),
             snakes._survey_column(v.content, v.relation) c
        WHERE v.relation IS NOT NULL
    LOOP
        IF given.content = 'dtm' THEN
            other_srid := grid.srid;
        ELSIF given.is_raster THEN
            other_srid := (snakes._inspect_raster(given.content, given.relation, given.column_name)).srid;
        ELSE
            other_srid := snakes._inspect_shapes(given.content, given.relation, given.column_name);
        END IF;
        IF other_srid <> grid.srid THEN
            PERFORM snakes._fail('22023', format('the %s and the dtm have different SRIDs', given.content),
                format('%s has SRID %s, and the dtm has SRID %s.',
                       snakes._relation_name(given.relation), other_srid, grid.srid),
                'Bring all tables of a survey into one system with ST_Transform.');
        END IF;
        INSERT INTO snakes.survey_layers (survey, content, table_schema, table_name, column_name, is_raster)
        SELECT name, given.content, n.nspname, c.relname, given.column_name, given.is_raster
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.oid = given.relation;
    END LOOP;
    PERFORM snakes._warn_of_implausible_heights(dtm, dtm_column, z_unit),
            snakes._warn_of_scale_distortion(ST_Point(grid.origin_x, grid.origin_y, grid.srid), unit);
    RETURN name;
END $$;
COMMENT ON FUNCTION snakes.add_survey IS
'Names the tables of one lidar campaign, and returns the name. Only the dtm is required. dtm, dsm and intensity are
raster tables; buildings, trees and voids are raster masks or polygons; bridges are lines or polygons. z_unit is metres
in one unit of height, by default that of the CRS. With replace, the call redefines an existing survey. `flown` is the
date of the flight.

The tables share one projected system, and of a raster the first band is read. A cell is missing if it holds the nodata
value, NaN, -9999, -32767, -32768, -99999, a value beyond 1e30 either way, or a height below -900 m or above 9000 m. So
is the padding of raster2pgsql -P. Gaps of up to 5 m are bridged as the grid is read. A tile may have 100,000,000 cells.
The survey holds its tables by name, so call this again with replace after renaming one.';
