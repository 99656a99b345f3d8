-- The columns of a layer that follow from its geometry, such as lengths, costs and copies. They are known by their
-- values in a sample of the rows, and not by their names. A snakes._derived says how one is computed:
--
--     formula     a name that snakes._measure_of, _shape_of or _spelling_of knows, or `end` for x1, y1, x2 and y2
--     factor      by which a measure is multiplied, as for a unit; NULL if each row has its own, as for a travel time
--     digits      to which the product is rounded, or NULL
--     by_column   a column, such as a speed, by whose `power` of 1 or -1 it is multiplied too

CREATE OR REPLACE FUNCTION snakes._measure_of(formula text, geom geometry) RETURNS double precision
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF starts_with(formula, 'geographic ') THEN
        geom := ST_Transform(ST_CurveToLine(geom), 4326);
        RETURN CASE substr(formula, 12)
            WHEN 'length' THEN ST_Length(geom::geography) + ST_Perimeter(geom::geography)
            WHEN 'area' THEN ST_Area(geom::geography)
            WHEN 'degrees' THEN ST_Length(geom)
            ELSE snakes._measure_of(substr(formula, 12), geom) END;
    END IF;
    RETURN CASE formula
        WHEN 'length' THEN ST_Length(geom) + ST_Perimeter(geom)
        WHEN 'length in 3D' THEN ST_3DLength(ST_CurveToLine(geom))
        WHEN 'area' THEN ST_Area(geom)
        WHEN 'xmin' THEN ST_XMin(geom) WHEN 'xmax' THEN ST_XMax(geom)
        WHEN 'ymin' THEN ST_YMin(geom) WHEN 'ymax' THEN ST_YMax(geom)
        WHEN 'xc' THEN ST_X(ST_Centroid(ST_CurveToLine(geom))) WHEN 'yc' THEN ST_Y(ST_Centroid(ST_CurveToLine(geom)))
        WHEN 'azimuth' THEN degrees(ST_Azimuth(ST_GeometryN(ST_Points(geom), 1),
                                               ST_GeometryN(ST_Points(geom), ST_NPoints(geom))))
        ELSE snakes._end_ordinate(geom, formula) END;
END $$;
COMMENT ON FUNCTION snakes._measure_of IS 'A number that follows from a geometry.';

CREATE OR REPLACE FUNCTION snakes._shape_of(formula text, geom geometry, like_this geometry) RETURNS geometry
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    straight CONSTANT geometry := ST_CurveToLine(geom);
    shape geometry := CASE formula
        WHEN 'copy' THEN CASE WHEN GeometryType(like_this) = GeometryType(geom) THEN geom ELSE straight END
        WHEN 'centroid' THEN ST_Centroid(straight)
        WHEN 'point on surface' THEN ST_PointOnSurface(straight)
        WHEN 'middle' THEN ST_LineInterpolatePoint(ST_GeometryN(snakes._outline(geom), 1), 0.5)
        WHEN 'start' THEN ST_GeometryN(ST_Points(geom), 1)
        WHEN 'finish' THEN ST_GeometryN(ST_Points(geom), ST_NPoints(geom))
        WHEN 'envelope' THEN ST_Envelope(geom)
        WHEN 'outline' THEN snakes._outline(geom) END;
BEGIN
    shape := CASE WHEN ST_IsCollection(like_this) THEN ST_Multi(shape) ELSE ST_CollectionHomogenize(shape) END;
    shape := CASE WHEN ST_SRID(like_this) = 0 THEN ST_SetSRID(shape, 0) ELSE ST_Transform(shape, ST_SRID(like_this)) END;
    RETURN CASE ST_NDims(like_this) WHEN 2 THEN ST_Force2D(shape) ELSE shape END;
EXCEPTION WHEN internal_error THEN
    -- The formula does not apply to such a geometry, or to such a system.
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._shape_of IS 'A geometry that follows from another, in the system and form of a third; or NULL.';

CREATE OR REPLACE FUNCTION snakes._is_copy(a geometry, b geometry) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- A centimetre, in degrees where the coordinates are small enough to be such.
    SELECT CASE WHEN (GeometryType(a), ST_Zmflag(a), ST_NPoints(a)) = (GeometryType(b), ST_Zmflag(b), ST_NPoints(b)) THEN (
        SELECT bool_and(ST_Distance(p, q) <= CASE WHEN greatest(abs(ST_X(p)), abs(ST_Y(p))) <= 360 THEN 1e-7 ELSE 0.01 END)
        FROM (SELECT (ST_DumpPoints(a)).geom AS p, (ST_DumpPoints(b)).geom AS q) vertices) END IS TRUE
$$;
COMMENT ON FUNCTION snakes._is_copy IS 'Whether two geometries have the same vertices, but for rounding.';

CREATE OR REPLACE FUNCTION snakes._spelling_of(formula text, geom geometry) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE formula WHEN 'WKT' THEN ST_AsText(geom) WHEN 'EWKT' THEN ST_AsEWKT(geom) WHEN 'hex' THEN geom::text
                    WHEN 'GeoJSON' THEN ST_AsGeoJSON(ST_CurveToLine(geom))
                    WHEN 'WKB' THEN ST_AsBinary(geom)::text WHEN 'EWKB' THEN ST_AsEWKB(geom)::text END;
COMMENT ON FUNCTION snakes._spelling_of IS 'A geometry as a text or a bytea column may hold it.';

CREATE OR REPLACE FUNCTION snakes._fits(value double precision, expected double precision, digits integer) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN abs(abs(value) - abs(expected)) <= coalesce(10 ^ (-digits), 0) + least(1e-5 * abs(value), 0.05);
COMMENT ON FUNCTION snakes._fits IS 'Whether a value is as expected, but for its sign, its rounding and single precision.';

CREATE OR REPLACE FUNCTION snakes._has_derived_name(column_name text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN column_name ~* '^[xy][12]$|(^|_)(len|leng|length|laenge|länge|km|meters|metres|cost|area|perimeter)($|_|3d)';
COMMENT ON FUNCTION snakes._has_derived_name IS 'Whether the name of a number suggests that it follows from the geometry.';

CREATE OR REPLACE FUNCTION snakes._derived_numbers(geoms geometry[], names name[], numbers double precision[])
RETURNS SETOF snakes._derived
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT SET jit = off SET enable_nestloop = off AS $$
    WITH cells AS MATERIALIZED (
        SELECT n, names[c] AS name, abs(numbers[n][c]) AS value
        FROM generate_subscripts(geoms, 1) n, generate_subscripts(names, 1) c WHERE abs(numbers[n][c]) BETWEEN 1e-12 AND 1e15
    ), columns AS MATERIALIZED (
        SELECT name, max(min_scale(value::numeric)) AS digits, count(DISTINCT value) AS different,
               corr(value, ST_Length(geoms[n]) + ST_Perimeter(geoms[n])) AS correlation
        FROM cells GROUP BY name
    ), sizes AS MATERIALIZED (
        SELECT n, f.formula, f.rank, snakes._measure_of(f.formula, geoms[n]) AS measure
        FROM generate_subscripts(geoms, 1) n,
             unnest('{length,geographic length,length in 3D,area,geographic area,geographic degrees}'::text[])
                 WITH ORDINALITY f (formula, rank)
        WHERE EXISTS (SELECT FROM cells)
    ), positions AS MATERIALIZED (
        -- These are tried on all rows only if the first has one.
        SELECT DISTINCT c.name, f.formula
        FROM (SELECT formula, snakes._measure_of(formula, geoms[1]) AS measure
              FROM unnest('{"",geographic}'::text[]) system,
                   unnest('{x1,y1,x2,y2,xc,yc,xmin,xmax,ymin,ymax,azimuth}'::text[]) what,
                   concat(nullif(system, '') || ' ', what) formula
              WHERE EXISTS (SELECT FROM cells) OFFSET 0) f,
             LATERAL (SELECT c.name FROM cells c JOIN columns k USING (name)
                      WHERE c.n = 1 AND snakes._fits(c.value, f.measure, k.digits) OFFSET 0) c
    ), pairs AS MATERIALIZED (
        SELECT c.n, c.name, c.value, s.formula, s.rank, NULL::name AS by_column, 0 AS power, s.measure
        FROM cells c JOIN sizes s USING (n) WHERE s.measure > 0
        UNION ALL
        -- Of a cost and a speed, either follows from the other and the length. The speed is the rounder one.
        SELECT c.n, c.name, c.value, s.formula, s.rank + 10, b.name, p.power, s.measure * b.value ^ p.power
        FROM columns k JOIN cells c USING (name) JOIN sizes s USING (n) JOIN cells b USING (n)
        JOIN columns l ON l.name = b.name, unnest('{-1,1}'::integer[]) p (power)
        WHERE (k.correlation > 0.2 OR k.digits > 0) AND s.rank <= 2 AND s.measure > 0 AND l.digits <= 2
          AND (k.digits, k.different) > (l.digits, l.different)
        UNION ALL
        SELECT c.n, c.name, c.value, p.formula, 0, NULL, 0, nullif(abs(snakes._measure_of(p.formula, geoms[c.n])), 0)
        FROM positions p JOIN cells c USING (name)
    ), ratios AS MATERIALIZED (
        SELECT name, formula, rank, by_column, power, array_agg(value) AS values, array_agg(measure) AS measures,
               percentile_disc(0.5) WITHIN GROUP (ORDER BY value / measure) AS median
        FROM pairs GROUP BY 1, 2, 3, 4, 5
    ), tried AS MATERIALIZED (
        SELECT r.name, r.formula, r.rank, r.by_column, r.power, k.digits, k.different, f.*, t.*
        FROM ratios r JOIN columns k USING (name),
             LATERAL (
                 -- Metres, km, cm, mm, feet, yards, miles, hectares, acres, km², and minutes or seconds at a speed in km/h.
                 SELECT unit, true FROM unnest('{1,1e-3,100,1e3,3.280839895013123,1.0936132983377078,6.213711922373339e-4,1e-4,
                                                 2.471053814671653e-4,1e-6,0.06,3.6,0.3048}'::float8[]) unit
                 WHERE unit = 1 OR (r.rank > 0 AND abs(unit / r.median - 1) < 0.2)
                 UNION ALL SELECT r.median, false WHERE r.rank > 0
                 UNION ALL SELECT sum(v) / sum(m), false FROM unnest(r.values, r.measures) u (v, m)
                           WHERE r.rank > 0 AND abs(v / m / r.median - 1) < 0.05 HAVING count(*) > 0) f (factor, is_unit),
             LATERAL (SELECT count(DISTINCT v) AS fitting, min(v) AS low, max(v) AS high, max(abs(v - factor * m) / v) AS error,
                             count(*) FILTER (WHERE abs(v - factor * m) <= 0.5 * 10 ^ (-k.digits) + 2e-7 * v) AS exact
                      FROM unnest(r.values, r.measures) u (v, m) WHERE snakes._fits(v, factor * m, k.digits)) t
    ), proven AS MATERIALIZED (
        -- A few round values may equal a length by chance, as a speed limit does.
        SELECT name, formula, factor, CASE WHEN error > 1e-9 AND digits < 9
               THEN digits END AS digits, by_column, power, fitting,
               row_number() OVER (PARTITION BY name ORDER BY fitting DESC, by_column IS NOT NULL, is_unit DESC,
                                  exact DESC, CASE WHEN digits >= 9 THEN round(error::numeric, 12) END, rank) AS choice
        FROM tried
        WHERE fitting > different / 2.0 AND (
            (fitting >= 3 AND high - low >= greatest(10 * 10 ^ (-digits), CASE WHEN NOT is_unit THEN 0.05 * high END))
            OR (is_unit AND high >= 1e4 * 10 ^ (-digits))
            OR (is_unit AND rank BETWEEN 1 AND 6 AND high >= 20 * 10 ^ (-digits) AND snakes._has_derived_name(name)))
    ), classes AS (
        -- Rows of different length with the very same ratio share a speed, or whatever their class stands for.
        SELECT DISTINCT ON (r.name) r.name, r.formula, t.fitting
        FROM ratios r JOIN columns k USING (name), LATERAL (
            SELECT count(DISTINCT a.v) AS fitting FROM unnest(r.values, r.measures) a (v, m)
            WHERE a.v <> round(a.v) AND EXISTS (
                SELECT FROM unnest(r.values, r.measures) b (v, m)
                WHERE abs(a.v / a.m * b.m / b.v - 1) < 2e-7 AND abs(a.m / b.m - 1) > 0.01 OFFSET 0)) t
        WHERE r.rank BETWEEN 1 AND 6 AND k.digits > 2 AND t.fitting > k.different / 2.0
          AND t.fitting > coalesce((SELECT p.fitting FROM proven p WHERE p.name = r.name AND p.choice = 1), 0)
        ORDER BY r.name, t.fitting DESC, r.rank
    )
    SELECT p.name, p.formula, p.factor, p.digits, p.by_column, p.power FROM proven p
    WHERE p.choice = 1 AND p.name NOT IN (SELECT c.name FROM classes c)
    UNION ALL SELECT c.name, c.formula, NULL, NULL, NULL, 0 FROM classes c
$$;
COMMENT ON FUNCTION snakes._derived_numbers IS
'Those of some columns that are in proportion to a measure of the geometry. `numbers` has a row for each geometry.';

CREATE OR REPLACE FUNCTION snakes._end_columns(layer snakes._layer) RETURNS name[]
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    candidate name;
    fits boolean;
    columns name[] := '{}'::name[];
BEGIN
    FOR candidate IN
        SELECT a.attname FROM pg_attribute a
        WHERE a.attrelid = layer.relation AND a.attname ~* '^[xy][12]$' AND a.attgenerated = ''
          AND a.atttypid = ANY ('{float4,float8,numeric}'::regtype[]) AND has_column_privilege(a.attrelid, a.attnum, 'UPDATE')
          AND pg_column_is_updatable(a.attrelid, a.attnum, true)
    LOOP
        -- A column that is mostly over some 200 m from the ends is in another system, or means something else.
        EXECUTE format($q$
            SELECT avg((abs(t.%2$I - snakes._end_ordinate(t.%3$I, %2$L)) <= $1)::integer) >= 0.5
            FROM (SELECT * FROM %1$s t WHERE %4$s AND t.%2$I IS NOT NULL LIMIT 100) t
        $q$, layer.name, candidate, layer.geometry_column, layer.alive)
        INTO fits USING CASE WHEN snakes._is_projected(layer.stored_srid) THEN 200 ELSE 0.002 END;
        columns := columns || CASE WHEN fits THEN ARRAY[candidate] END;
    END LOOP;
    RETURN columns;
END $$;
COMMENT ON FUNCTION snakes._end_columns IS 'Those of the columns x1, y1, x2 and y2 that hold the ends of a layer''s lines.';

CREATE OR REPLACE FUNCTION snakes._derived_columns(layer snakes._layer, keys text[]) RETURNS snakes._derived[]
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    end_columns CONSTANT name[] := snakes._end_columns(layer);
    -- Rows that are about to move, and others so that there are enough.
    sample CONSTANT text := format($q$(
        SELECT * FROM ((SELECT * FROM %1$s t WHERE %2$s AND %3$s ORDER BY %4$s LIMIT 40)
                       UNION ALL (SELECT * FROM %1$s t WHERE %3$s AND %5$s <> ALL ($1) LIMIT 40)) t LIMIT 40) t
    $q$, layer.name, snakes._keyed_sql(layer, '$1'), layer.alive, layer.key_order, layer.key);
    derived snakes._derived[] := ARRAY(SELECT (c, 'end', NULL, NULL, NULL, 0)::snakes._derived FROM unnest(end_columns) c);
    proven snakes._derived[];
    family record;
BEGIN
    FOR family IN
        SELECT k.kind, array_agg(a.attname) AS names,
               string_agg(format('t.%I::%s', a.attname, k.kind), ', ') AS list
        FROM pg_attribute a, snakes._column_type(a.attrelid, a.attname) type, LATERAL (SELECT CASE
            WHEN type = ANY ('{int2,int4,int8,float4,float8,numeric}'::regtype[]) THEN 'float8'
            WHEN type = ANY ('{geometry,geography}'::regtype[]) THEN 'geometry'
            WHEN type = ANY ('{text,varchar,bytea}'::regtype[]) THEN 'text' END) k (kind)
        WHERE a.attrelid = layer.relation AND a.attnum > 0 AND NOT a.attisdropped AND k.kind IS NOT NULL
          AND a.attname <> ALL (layer.key_columns || layer.geometry_column || end_columns)
          AND a.attgenerated = '' AND a.attidentity = '' AND a.attname NOT LIKE 'qa\_%'
          -- What is named as a backup was meant to stay.
          AND a.attname !~* '(^|_)(orig|original|old|before|backup|bak|prev|previous|alt|oud|vorher)($|_)'
          AND has_column_privilege(a.attrelid, a.attnum, 'UPDATE')
          AND (pg_column_is_updatable(a.attrelid, a.attnum, true) OR snakes._is_updated_by_owner(a.attrelid))
        GROUP BY k.kind
    LOOP
        EXECUTE format(CASE family.kind WHEN 'float8' THEN $q$
            SELECT ARRAY(SELECT d FROM (SELECT array_agg(t.%1$I) AS geoms, array_agg(ARRAY[%3$s]) AS numbers FROM %2$s) s,
                                       snakes._derived_numbers(s.geoms, $2, s.numbers) d)
        $q$ ELSE $q$
            SELECT ARRAY(
                SELECT DISTINCT ON (c.name) (c.name, f.formula, NULL, NULL, NULL, 0)::snakes._derived
                FROM %2$s, unnest($2, ARRAY[%3$s]) c (name, value), unnest(%4$L::text[]) WITH ORDINALITY f (formula, rank)
                WHERE %5$s GROUP BY c.name, f.formula, f.rank HAVING avg((%6$s)::integer) >= 0.5
                ORDER BY c.name, avg((%6$s)::integer) DESC, f.rank)
        $q$ END, layer.geometry_column, sample, family.list,
            CASE family.kind WHEN 'text' THEN '{WKT,EWKT,hex,GeoJSON,WKB,EWKB}'
                             ELSE '{copy,centroid,point on surface,middle,start,finish,envelope,outline}' END,
            CASE family.kind WHEN 'text' THEN $q$c.value ~ '^(SRID=|[A-Z ]+[(]|[{]"type"|\\x?0|0[01][0-9A-F]{32})'$q$
                             ELSE 'c.value IS NOT NULL' END,
            format(CASE family.kind WHEN 'text' THEN 'c.value = snakes._spelling_of(f.formula, t.%I)'
                                    ELSE 'snakes._is_copy(c.value, snakes._shape_of(f.formula, t.%I, c.value))' END,
                   layer.geometry_column))
        INTO proven USING keys[:1000], family.names;
        derived := derived || proven;
    END LOOP;
    RETURN derived;
END $$;
COMMENT ON FUNCTION snakes._derived_columns IS
'The columns of a layer that follow from its geometry, before the rows with these keys move.';

CREATE OR REPLACE FUNCTION snakes._rescaled(
    value double precision, before double precision, after double precision, factor double precision, digits integer
) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    -- A whole number among fractions is a marker, such as -1 for a way that is closed.
    WHEN factor IS NULL THEN CASE WHEN value <> round(value) THEN value * after / nullif(before, 0) END
    WHEN NOT snakes._fits(value, factor * before, digits) THEN NULL
    WHEN digits IS NULL THEN factor * after * CASE WHEN value * before < 0 THEN -1 ELSE 1 END
    ELSE round((factor * after * CASE WHEN value * before < 0 THEN -1 ELSE 1 END)::numeric, digits) END;
COMMENT ON FUNCTION snakes._rescaled IS 'A value once its measure has changed, or NULL if it did not follow from that measure.';

CREATE OR REPLACE FUNCTION snakes._derived_sql(layer snakes._layer, derived snakes._derived[], new_geom text) RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT SET extra_float_digits = 1 AS $$
    SELECT 'jsonb_strip_nulls(' || string_agg(format('jsonb_build_object(%L, (%s)::%s::text)', d.column_name, format(CASE
        WHEN d.formula = 'end' THEN 'snakes._end_ordinate(%3$s, %1$L)'
        WHEN type = ANY ('{geometry,geography}'::regtype[]) THEN
            'CASE WHEN snakes._is_copy(t.%1$I::geometry, snakes._shape_of(%4$L, t.%2$I, t.%1$I::geometry))
                  THEN snakes._shape_of(%4$L, %3$s, t.%1$I::geometry) END'
        WHEN type = ANY ('{text,varchar,bytea}'::regtype[]) THEN
            'CASE WHEN t.%1$I::text = snakes._spelling_of(%4$L, t.%2$I) THEN snakes._spelling_of(%4$L, %3$s) END'
        ELSE 'snakes._rescaled(t.%1$I::float8, snakes._measure_of(%4$L, t.%2$I), snakes._measure_of(%4$L, %3$s),
                               %5$L::float8 * %6$s, %7$L)' END,
        d.column_name, layer.geometry_column, new_geom, d.formula, d.factor,
        CASE WHEN d.by_column IS NULL THEN '1'
             ELSE format('coalesce(abs(nullif(t.%I::float8, 0)) ^ %s::float8, 0)', d.by_column, quote_literal(d.power)) END,
        d.digits), type), ' || ') || ')'
    FROM unnest(derived) d, snakes._column_type(layer.relation, d.column_name) type
$$;
COMMENT ON FUNCTION snakes._derived_sql IS
'A JSON object of the values that row t gets with a new geometry. It leaves out those that did not follow from the old one.';

CREATE OR REPLACE FUNCTION snakes._values_sql(columns name[], wanted text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT coalesce('nullif(' || string_agg(format(
        $q$CASE WHEN %2$s ? %1$L THEN jsonb_build_object(%1$L, t.%1$I::text)
            ELSE '{}' END$q$, c, wanted), ' || ') || ', ''{}'')',
        'NULL::jsonb')
    FROM unnest(columns) c
$$;
COMMENT ON FUNCTION snakes._values_sql IS 'A JSON object of those columns of row t that another object has, or NULL.';

CREATE OR REPLACE FUNCTION snakes._assignments_sql(layer snakes._layer, columns name[], json_sql text, only_if text DEFAULT NULL)
RETURNS text
LANGUAGE sql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
    SELECT string_agg(format($q$, %1$I = CASE
        WHEN pg_catalog.jsonb_exists(%2$s, %1$L) AND (%4$s IS NULL OR (t.%1$I::pg_catalog.text OPERATOR(pg_catalog.=)
             pg_catalog.jsonb_extract_path_text(%4$s, %1$L)::%3$s::pg_catalog.text))
        THEN pg_catalog.jsonb_extract_path_text(%2$s, %1$L)::%3$s ELSE t.%1$I END$q$,
        c, json_sql, type, coalesce(only_if, 'NULL::pg_catalog.jsonb')), '')
    FROM unnest(columns) c, snakes._column_type(layer.relation, c) type WHERE type IS NOT NULL
$$;
COMMENT ON FUNCTION snakes._assignments_sql IS
'Further clauses for SET, which give columns of row t the values in a JSON object, `only_if` they have those in another.';

CREATE OR REPLACE FUNCTION snakes._warn_of_stale_columns(layer snakes._layer, updated name[]) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    stale CONSTANT text := (
        SELECT string_agg(quote_ident(a.attname), ', ' ORDER BY a.attnum)
        FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid
        WHERE a.attrelid = layer.relation AND a.attgenerated = '' AND a.attname <> ALL (updated || layer.geometry_column)
          AND (y.oid = 'geometry'::regtype OR y.typcategory = 'N' AND snakes._has_derived_name(a.attname)));
BEGIN
    IF stale IS NOT NULL THEN
        RAISE WARNING 'columns of layer % may be out of date: %', layer.name, stale USING
            DETAIL = 'Features have moved, and these columns did not follow from the geometry in a way that a run knows.',
            HINT = 'Compute them again if they depend on the geometry, or make them generated columns.';
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_of_stale_columns IS
'Names the lengths, costs and other geometries that a move leaves as they are.';
