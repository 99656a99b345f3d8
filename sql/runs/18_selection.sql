-- Which rows of a layer a run works on.

CREATE OR REPLACE FUNCTION snakes._checked_area(area geometry, layer snakes._layer) RETURNS geometry
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF EXISTS (SELECT FROM ST_DumpPoints(area) p WHERE NOT abs(ST_X(p.geom)) + abs(ST_Y(p.geom)) < 1e30) THEN
        PERFORM snakes._fail('22023', 'area has impossible coordinates', 'One is NaN or infinite.', 'Correct it.');
    END IF;
    area := ST_MakeValid(ST_CurveToLine(area));
    RETURN CASE WHEN ST_SRID(area) = 0 OR layer.stored_srid IS NULL THEN ST_SetSRID(area, coalesce(layer.stored_srid, 0))
                ELSE ST_Transform(area, layer.stored_srid) END;
EXCEPTION WHEN internal_error THEN
    -- PostGIS raises all its errors under this state.
    RAISE invalid_parameter_value USING MESSAGE = format('area cannot be used on layer %s', layer.name), DETAIL = SQLERRM,
        HINT = format('Give a polygon, line or point in SRID %s.', layer.stored_srid);
END $$;
COMMENT ON FUNCTION snakes._checked_area IS
'An area in the system of a layer''s column. One without an SRID is taken to be in it.';

CREATE OR REPLACE FUNCTION snakes._selection_sql(run snakes.runs, layer snakes._layer, wanted text, area geometry, ids text[])
RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    asked CONSTANT text := concat_ws(' AND ', layer.alive,
        CASE WHEN (snakes._verb(run.operation)).moves THEN snakes._undecided_sql(layer) END,
        CASE WHEN ids IS NOT NULL THEN snakes._keyed_sql(layer, quote_literal(snakes._checked_keys(ids::text, layer))) END,
        CASE WHEN area IS NOT NULL
             THEN format('ST_Intersects(t.%I, %L::geometry)', layer.geometry_column, snakes._checked_area(area, layer)) END);
    fitting CONSTANT text := snakes._kind_sql(layer, run.kind, wanted);
    others bigint;
    has_any boolean;
BEGIN
    IF fitting IS NOT NULL THEN
        EXECUTE format('SELECT (SELECT count(*) FROM %1$s t WHERE %2$s AND NOT (%3$s)),
                               EXISTS (SELECT FROM %1$s t WHERE %4$s AND %3$s)',
                       layer.name, asked, fitting, layer.alive) INTO others, has_any;
    END IF;
    IF others > 0 THEN
        -- A layer with nothing but other shapes is the wrong layer.
        PERFORM snakes._require_features(layer, wanted, asked) WHERE NOT has_any;
        RAISE NOTICE 'passing over % rows of layer %', others, layer.name USING
            DETAIL = format('They are not %ss, by their geometry type or their tags.', run.kind);
    END IF;
    PERFORM snakes._require_features(layer, wanted, concat_ws(' AND ', asked, fitting));
    RETURN concat_ws(' AND ', asked, fitting);
END $$;
COMMENT ON FUNCTION snakes._selection_sql IS
'The condition that a run works on row t. A verb that moves features selects none on which an operator has decided.';

CREATE OR REPLACE FUNCTION snakes._warn_of_no_selection(layer snakes._layer, area geometry, ids text[]) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF area IS NOT NULL OR ids <> '{}' THEN
        RAISE WARNING 'no feature of layer % is selected', layer.name USING
            DETAIL = 'None meets area and ids, or an operator has decided on all that do.',
            HINT = format('Check the keys in ids. An area without an SRID counts as one in SRID %s.', layer.stored_srid);
    END IF;
END $$;
COMMENT ON FUNCTION snakes._warn_of_no_selection IS 'Says that area or ids have selected nothing.';
