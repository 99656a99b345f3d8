-- Tests and conversions of one geometry. The functions without a SET clause are bound when they are created, and get inlined.

CREATE OR REPLACE FUNCTION snakes._is_identical(a geometry, b geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_AsEWKB(a) = ST_AsEWKB(b);
COMMENT ON FUNCTION snakes._is_identical IS 'Whether two geometries are the same byte for byte.';

CREATE OR REPLACE FUNCTION snakes._digest(geom geometry) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN sha256(ST_AsEWKB(geom));
COMMENT ON FUNCTION snakes._digest IS 'A fingerprint of a geometry.';

CREATE OR REPLACE FUNCTION snakes._as_read(geom geometry, srid integer) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN ST_SRID(geom) IN (srid, 0) THEN ST_CurveToLine(geom) ELSE ST_Transform(ST_CurveToLine(geom), srid) END;
COMMENT ON FUNCTION snakes._as_read IS
'A geometry of a layer or of its history as runs see it: without arcs, and in a system.';

CREATE OR REPLACE FUNCTION snakes._stored_point(x double precision, y double precision, srid integer, stored_srid integer)
RETURNS geometry
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    first_guess CONSTANT geometry := ST_Transform(ST_Point(x, y, srid), stored_srid);
    result geometry := first_guess;
    round_trip geometry;
BEGIN
    -- PROJ may choose another change of datum for the way back. Only the way out counts, and this inverts it.
    FOR iteration IN 1..2 LOOP
        round_trip := ST_Transform(ST_Transform(result, srid), stored_srid);
        result := ST_Translate(result, ST_X(first_guess) - ST_X(round_trip), ST_Y(first_guess) - ST_Y(round_trip));
    END LOOP;
    RETURN result;
END $$;
COMMENT ON FUNCTION snakes._stored_point IS 'The point in stored_srid that snakes._as_read takes to (x, y) in srid.';

CREATE OR REPLACE FUNCTION snakes._outline(geom geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE ST_Dimension(geom) WHEN 2 THEN ST_Boundary(ST_CurveToLine(geom)) ELSE ST_CurveToLine(geom) END;
COMMENT ON FUNCTION snakes._outline IS 'The lines of a feature, or the rings of its polygons.';

CREATE OR REPLACE FUNCTION snakes._has_same_course(a geometry, b geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN snakes._is_identical(a, b) THEN true
            WHEN ST_SRID(a) = ST_SRID(b) AND abs(ST_Length(a) + ST_Perimeter(a) - ST_Length(b) - ST_Perimeter(b)) < 1e-6
            THEN (ST_HausdorffDistance(ST_CurveToLine(a), ST_CurveToLine(b)) < 1e-6) IS TRUE
            ELSE false END;
COMMENT ON FUNCTION snakes._has_same_course IS
'Whether two geometries differ at most in direction, Z, M, or vertices on straight segments.';

CREATE OR REPLACE FUNCTION snakes._is_unedited(written geometry, present geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN snakes._is_identical(written, present)
    OR (ST_NPoints(present) > ST_NPoints(written) AND snakes._has_same_course(written, present));
COMMENT ON FUNCTION snakes._is_unedited IS
'Whether a geometry is as it was written, but for the vertices that a GIS adds where another line is snapped to it.';

CREATE OR REPLACE FUNCTION snakes._would_tear(now_geom geometry, then_geom geometry, other geometry) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    touching CONSTANT double precision := 0.001;
BEGIN
    -- A vertex of either lies on the other, at a place where the earlier geometry is not.
    RETURN EXISTS (
        SELECT FROM ST_DumpPoints(ST_Collect(ST_Force2D(now_geom), ST_Force2D(other))) p
        WHERE ST_Distance(p.geom, now_geom) <= touching AND ST_Distance(p.geom, other) <= touching
          AND ST_Distance(p.geom, then_geom) > touching);
END $$;
COMMENT ON FUNCTION snakes._would_tear IS 'Whether restoring a geometry would pull it away from another one.';

CREATE OR REPLACE FUNCTION snakes._fault(geom geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT CASE
        WHEN ST_Dimension(geom) = 2 THEN (ST_IsValidDetail(geom)).location
        WHEN ST_Dimension(geom) = 1 AND NOT ST_IsSimple(geom) THEN (
            -- A crossing is the one place that noding adds.
            SELECT p.geom FROM ST_DumpPoints(ST_Node(ST_Force2D(_fault.geom))) p
            ORDER BY ST_Distance(p.geom, ST_Points(_fault.geom)) DESC LIMIT 1)
    END
$$;
COMMENT ON FUNCTION snakes._fault IS 'A place where a polygon is invalid or a line is not simple; NULL if there is none.';

-- NaN is above every number.
CREATE OR REPLACE FUNCTION snakes._is_sound(geom geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_NPoints(geom) <= 1000000 AND (ST_Length(geom) + ST_Perimeter(geom)) * unit < 'Infinity'
    AND greatest(ST_XMax(geom) - ST_XMin(geom), ST_YMax(geom) - ST_YMin(geom)) * unit <= 200000
    AND greatest(abs(ST_XMin(geom)), abs(ST_YMin(geom))) <= 1e9;
COMMENT ON FUNCTION snakes._is_sound IS 'Whether a geometry has finite coordinates and keeps to the stated limits.';

CREATE OR REPLACE FUNCTION snakes._is_usable(geom geometry, wanted text, srid integer, unit double precision)
RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN rtrim(GeometryType(geom), 'M') IN (wanted, 'MULTI' || wanted) AND ST_SRID(geom) = srid
    AND snakes._is_sound(geom, unit);
COMMENT ON FUNCTION snakes._is_usable IS 'Whether a geometry would pass snakes._require_feature.';
