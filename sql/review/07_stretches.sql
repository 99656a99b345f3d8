-- Finding, and changing, the stretch of a feature that some flags stand for.

CREATE OR REPLACE FUNCTION snakes._marked_wkb(wkb bytea, marks bytea[], unit double precision) RETURNS bytea
LANGUAGE plpython3u IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    from snakecore.db.entry import review
    return review.marked(wkb, marks, unit)
$python$;
COMMENT ON FUNCTION snakes._marked_wkb IS 'The stretches of a feature that some points and lines stand for.';

CREATE OR REPLACE FUNCTION snakes._marked(layer snakes._layer, feature geometry, marks geometry[]) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT ST_GeomFromWKB(snakes._marked_wkb(ST_AsBinary(feature), snakes._each_wkb(marks), layer.unit), layer.srid)
$$;
COMMENT ON FUNCTION snakes._marked IS 'The stretches of a feature that the geometries of some flags stand for.';

CREATE OR REPLACE FUNCTION snakes._spliced(
    layer snakes._layer, feature snakes._row, marks geometry[], staying geometry[], proposals geometry[] DEFAULT NULL,
    target geometry DEFAULT NULL, grows boolean DEFAULT false, pin geometry DEFAULT NULL,
    OUT geom geometry, OUT stretch geometry
)
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    itself CONSTANT snakes._party[] :=
        ARRAY[(feature.feature_key, 'leader', true, feature.geom, feature.geom)::snakes._party];
    junctions CONSTANT geometry := (
        SELECT ST_Collect(ST_Point(t.x, t.y))
        FROM snakes._ties(ARRAY(SELECT snakes._outline(p.before) FROM unnest(itself || snakes._bystanders(layer, itself)) p),
                          snakes._snap_tolerance(layer) / layer.unit) t
        WHERE t.feature = 0);
BEGIN
    SELECT ST_GeomFromWKB(s.spliced, layer.srid), ST_GeomFromWKB(s.stretch, layer.srid) INTO geom, stretch
    FROM snakes._spliced_wkb(
        ST_AsBinary(feature.geom), snakes._each_wkb(marks), snakes._each_wkb(proposals), ST_AsBinary(target), grows,
        ST_AsBinary(pin), ST_AsBinary(junctions), snakes._holds(layer, ARRAY[feature.feature_key], staying), layer.unit) s;
END $$;
COMMENT ON FUNCTION snakes._spliced IS
'A feature whose marked stretches have the course of their proposals, or of a `target` version of it, and that course.
If it `grows`, a stretch goes on while the versions differ. The easing ends before junctions, pins, decided stretches
and the geometries that are `staying`. At last the feature is bent through `pin`.';

CREATE OR REPLACE FUNCTION snakes._before_flags(layer snakes._layer, feature snakes._row, flags snakes._open_flag[])
RETURNS geometry
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    -- The history is followed from the run that raised a flag, so a later edit elsewhere on the feature is no obstacle.
    SELECT coalesce((
        SELECT l.old_geom
        FROM (SELECT min(o.first_flag_id) AS flag_id FROM unnest(flags) o WHERE o.feature_key = feature.feature_key) o
        JOIN snakes.flags f USING (flag_id) JOIN snakes.changes c USING (run_id, feature_key),
        snakes._lineage_before(snakes._layer_id(layer.relation), c.feature_key, snakes._as_read(c.new_geom, layer.srid),
                               c.change_id + 1) l
        ORDER BY l.age DESC LIMIT 1), snakes._origin(snakes._layer_id(layer.relation), feature), feature.geom)
$$;
COMMENT ON FUNCTION snakes._before_flags IS 'A feature as it was before the runs that led to those of some flags on it.';

CREATE OR REPLACE FUNCTION snakes._part_off(geom geometry, other geometry, unit double precision) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN ST_SRID(geom) = ST_SRID(other) AND snakes._is_sound(geom, unit) AND snakes._is_sound(other, unit)
            THEN ST_Multi(ST_CollectionExtract(ST_Difference(
                     ST_Force2D(snakes._outline(geom)), ST_Buffer(snakes._outline(other), 0.05 / unit, 2)), 2)) END;
COMMENT ON FUNCTION snakes._part_off IS 'The stretches of a feature that lie more than 5 cm from another version of it.';

CREATE OR REPLACE FUNCTION snakes._touches_flag(stretch geometry, flag geometry, unit double precision) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_DWithin(stretch, flag, CASE ST_Dimension(flag) WHEN 0 THEN 5 ELSE 1 END / unit) IS NOT FALSE;
COMMENT ON FUNCTION snakes._touches_flag IS
'Whether a stretch comes within 1 m of a flagged one, or 5 m of a flagged point. An unknown stretch does.';

CREATE OR REPLACE FUNCTION snakes._flags_after_reshape(layer snakes._layer, key text, before geometry, after geometry)
RETURNS TABLE (flag snakes._open_flag, is_touched boolean)
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    WITH changed AS MATERIALIZED (
        SELECT snakes._part_off(before, after, layer.unit) AS gone, snakes._part_off(after, before, layer.unit) AS added
    )
    SELECT f, f.code IS NULL OR snakes._touches_flag(c.gone, f.geom, layer.unit)
                             OR snakes._touches_flag(c.added, f.geom, layer.unit)
    FROM snakes._open_flags(layer, ARRAY[key]) f, changed c
$$;
COMMENT ON FUNCTION snakes._flags_after_reshape IS 'The open flags of a feature, and whether a reshape touches each.';
