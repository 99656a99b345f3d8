-- The views that an operator opens in a GIS. They are the user's objects: dumps hold their text, which therefore names
-- no function or column that an update may take away.

CREATE OR REPLACE FUNCTION snakes._qa_views(layer regclass) RETURNS TABLE (topic text, relation regclass)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT DISTINCT m[1], v.oid::regclass
    FROM pg_depend d
    JOIN pg_rewrite r ON (d.classid, d.objid) = ('pg_rewrite'::regclass, r.oid)
    JOIN pg_class v ON v.oid = r.ev_class,
    regexp_match(v.relname, '_qa_(review|flags|before|after|shifts|runs|decisions|places)$') m
    WHERE (d.refclassid, d.refobjid) = ('pg_class'::regclass, layer) AND m IS NOT NULL
      AND EXISTS (SELECT FROM pg_depend f WHERE (f.classid, f.objid) = (d.classid, d.objid)
                    AND (f.refclassid, f.refobjid) = ('pg_proc'::regclass, 'snakes._layer_id'::regproc))
$$;
COMMENT ON FUNCTION snakes._qa_views IS 'The QA views of a layer, also if it was renamed since.';

CREATE OR REPLACE FUNCTION snakes._shown_geometry_sql(layer snakes._layer) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    declared CONSTANT text := (
        SELECT postgis_typmod_type(a.atttypmod) FROM pg_attribute a
        WHERE a.attrelid = layer.relation AND a.attname = layer.geometry_column);
    dimension integer;
    ordinates integer;
BEGIN
    IF layer.srid IS NULL THEN
        PERFORM snakes._fail('55000', format('layer %s has no coordinate system yet', layer.name),
            'It is empty, and its geometry column has no SRID.', 'Set one with UpdateGeometrySRID.');
    ELSIF layer.geometry_type ~ '^(MULTI)?(POINT|LINESTRING|POLYGON)$' THEN
        RETURN format('%%s::geometry(%s, %s)', declared, layer.srid);
    END IF;
    EXECUTE format('SELECT max(ST_Dimension(t.%2$I)), bit_or(ST_Zmflag(t.%2$I)) FROM %1$s t WHERE %3$s',
                   layer.name, layer.geometry_column, layer.alive) INTO dimension, ordinates;
    RETURN format(
        'ST_SetSRID(ST_Multi(ST_CollectionExtract(ST_Force%s(ST_CurveToLine(%%s)), %s)), %s)::geometry(%s%s, %3$s)',
        ('{2D,3DM,3DZ,4D}'::text[])[coalesce(ordinates, 0) + 1], CASE dimension WHEN 2 THEN 3 ELSE 2 END, layer.srid,
        CASE dimension WHEN 2 THEN 'MultiPolygon' ELSE 'MultiLineString' END,
        ('{"",M,Z,ZM}'::text[])[coalesce(ordinates, 0) + 1]);
END $$;
COMMENT ON FUNCTION snakes._shown_geometry_sql IS 'A format that gives a geometry of a layer one type and its SRID.';

CREATE OR REPLACE FUNCTION snakes._qa_view_queries(layer snakes._layer)
RETURNS TABLE (topic text, about text, query text)
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED SET search_path FROM CURRENT AS $$
DECLARE
    shown CONSTANT text := snakes._shown_geometry_sql(layer);
    -- Other keys are hashed to 52 bits, which every client can hold. The cast of the key has a subquery of its own,
    -- because row-level security keeps a condition with a cast from using the indexes of the history.
    features CONSTANT text := format($q$(
        SELECT %1$s AS id, k.feature_key, t.qa_status::text, t.qa_flags, t.qa_confidence, t.qa_shift, t.qa_run_id,
               %3$s AS geom
        FROM %4$s t, LATERAL (SELECT %2$s AS feature_key OFFSET 0) k WHERE %5$s) f$q$,
        CASE WHEN layer.key_type IN ('smallint', 'integer', 'bigint') THEN layer.key_order
             ELSE format($q$('x' || left(md5(%s), 13))::bit(52)::bigint$q$, layer.key) END,
        layer.key, layer.geom, layer.name, layer.alive);
    of_layer CONSTANT text := format('(SELECT snakes._layer_id(%L))', layer.name);
BEGIN
    -- The five arguments are the features, the number of the layer, the geometry, the SRID and the unit. History is
    -- transformed, because the layer may have been reprojected since.
    RETURN QUERY
    SELECT v.topic, v.about, format(v.query, features, of_layer, format(shown, v.geom), layer.srid, layer.unit)
    FROM (VALUES
        ('review', 'The features to check, worst first. Set qa_status to accepted or rejected, or reshape one.',
         'f.geom', $q$
            SELECT f.id, f.feature_key,
                   CASE WHEN f.qa_status IN ('review', 'not_found') THEN 100 - round(99 * coalesce(f.qa_confidence, 0))
                        ELSE 0 END::integer AS priority,
                   f.qa_status, NULL::text AS note, array_to_string(f.qa_flags, ', ') AS qa_flags,
                   coalesce(q.error, k.cause, CASE f.qa_status
                       WHEN 'pending' THEN 'It has changed since its last run.'
                       WHEN 'no_data' THEN 'The survey has no lidar here.'
                       WHEN 'not_found' THEN 'The lidar shows no such object.' END) AS cause,
                   coalesce(k.action, CASE f.qa_status
                       WHEN 'pending' THEN 'Adapt it, or accept it as it is.'
                       ELSE 'Check it against another source.' END) AS action,
                   f.qa_confidence, f.qa_shift, f.qa_run_id, %3$s AS geom
            FROM %1$s,
                 LATERAL (SELECT string_agg(k.cause, ' ' ORDER BY k.code) AS cause,
                                 string_agg(k.action, ' ' ORDER BY k.code) AS action
                          FROM snakes.flag_kinds k WHERE k.code = ANY (f.qa_flags)) k,
                 LATERAL (SELECT 'Adapting it failed: ' || min(q.error) AS error FROM snakes.queue q
                          WHERE q.layer_id = %2$s AND q.feature_key = f.feature_key) q
            WHERE f.qa_status IN ('review', 'not_found', 'no_data', 'pending')
            ORDER BY priority DESC, f.qa_shift DESC NULLS LAST, f.id $q$),
        ('flags', 'The flagged stretches of the features to check. A ring marks a single place.', '', $q$
            SELECT g.flag_id AS id, f.feature_key, g.run_id, g.code, g.value, k.cause, k.action,
                   ST_Multi(ST_Force2D(CASE ST_Dimension(g.geom) WHEN 1 THEN place WHEN 2 THEN ST_Boundary(place)
                            ELSE ST_Boundary(ST_Buffer(place, 3 / %5$s::float8, 4)) END
                   ))::geometry(MultiLineString, %4$s) AS geom
            FROM %1$s
            JOIN snakes.flags g ON (g.run_id, g.feature_key) = (f.qa_run_id, f.feature_key)
            JOIN snakes.runs r ON r.run_id = g.run_id AND r.layer_id = %2$s
            LEFT JOIN snakes.flag_kinds k ON k.code = g.code,
                 ST_Transform(g.geom, %4$s) place
            WHERE f.qa_status IN ('ok', 'review', 'not_found', 'no_data') AND NOT EXISTS (
                SELECT FROM snakes._place_flags p
                WHERE (p.feature_key, p.run_id, p.flag_id) = (g.feature_key, g.run_id, g.flag_id) AND p.is_closed) $q$),
        ('before', 'Where the features were before they were adapted, which is what rejecting restores.',
         'b.old_geom', $q$
            SELECT f.id, f.feature_key, f.qa_status, b.run_id, %3$s AS geom
            FROM %1$s,
                 LATERAL (SELECT l.run_id, l.old_geom FROM snakes._lineage(%2$s, f.feature_key, f.geom) l
                          ORDER BY l.age DESC LIMIT 1) b $q$),
        ('after', 'The features as they are now, with their status and the width that the lidar shows.', 'f.geom', $q$
            SELECT f.id, f.feature_key, f.qa_status, array_to_string(f.qa_flags, ', ') AS qa_flags, f.qa_confidence,
                   f.qa_shift, f.qa_run_id, c.width, %3$s AS geom
            FROM %1$s
            LEFT JOIN (snakes.changes c JOIN snakes.runs r ON r.run_id = c.run_id AND r.layer_id = %2$s)
                ON (c.run_id, c.feature_key) = (f.qa_run_id, f.feature_key) $q$),
        ('shifts', 'Arrows from where the features were to where runs moved them. Lengths are metres.', '', $q$
            SELECT l.change_id * 1000000 + s.number AS id, f.feature_key, l.run_id,
                   round((ST_Length(s.geom) * %5$s)::numeric, 2)::float8 AS shift, s.trust,
                   s.geom::geometry(LineString, %4$s) AS geom
            FROM %1$s, snakes._lineage(%2$s, f.feature_key, f.geom) l,
                 LATERAL (SELECT s.number, s.trust, s.geom FROM snakes.shift_vectors s
                          WHERE (s.run_id, s.feature_key) = (l.run_id, f.feature_key) OFFSET 0) s
            WHERE l.moved AND f.qa_status IS DISTINCT FROM 'rejected' AND ST_Length(s.geom) > 0 $q$),
        ('runs', 'One box for each run on the layer, with what it did. Shifts are metres.', '', $q$
            SELECT r.run_id AS id, r.operation, r.survey, r.kind, r.dry_run, r.state, r.run_by::text, r.started_at,
                   round(extract(epoch FROM r.finished_at - r.started_at), 2)::float8 AS seconds,
                   r.features, r.moved, r.flagged, r.skipped, c.mean_shift, c.max_shift,
                   ST_SetSRID(ST_Expand(c.extent, 1)::geometry, %4$s)::geometry(Polygon, %4$s) AS geom
            FROM snakes.runs r,
                 LATERAL (SELECT snakes._mean_shift(ARRAY[r.run_id]) AS mean_shift, max(c.shift) AS max_shift,
                                 ST_Extent(ST_Transform(c.new_geom, %4$s)) AS extent
                          FROM snakes.changes c WHERE c.run_id = r.run_id) c
            WHERE r.layer_id = %2$s $q$),
        ('decisions', 'Who decided what and when, with the geometry that it left.',
         format('ST_Transform(d.new_geom, %s)', layer.srid), $q$
            SELECT d.decision_id AS id, d.feature_key, d.decision, d.note, d.decided_by::text, d.decided_at,
                   d.old_status, d.run_id, %3$s AS geom
            FROM snakes.decisions d WHERE d.layer_id = %2$s $q$)
    ) v (topic, about, geom, query)
    UNION ALL
    SELECT 'places', 'The open places, worst first. Decide with snakes.accept_place, reject_place or take_proposal.',
           -- A GIS takes a view with two geometry columns for two layers.
           format('SELECT id, priority, feature_key, feature_keys, codes, cause, action, has_proposal, length, run_id,
                          ST_AsText(proposal) AS proposal_wkt, geom, kind, gain FROM (%s) places', snakes._places_sql(layer));
END $$;
COMMENT ON FUNCTION snakes._qa_view_queries IS 'The last word of the name, the comment and the query of each QA view.';

CREATE OR REPLACE FUNCTION snakes._edit_review() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    layer CONSTANT regclass := (
        SELECT l.layer FROM pg_rewrite r
        JOIN pg_depend d ON (d.classid, d.objid, d.refclassid) = ('pg_rewrite'::regclass, r.oid, 'pg_class'::regclass)
        JOIN snakes.layers l ON l.layer = d.refobjid
        WHERE r.ev_class = TG_RELID LIMIT 1);
    editable CONSTANT text[] := ARRAY['qa_status', 'note', 'geom'];
    before CONSTANT jsonb := to_jsonb(OLD);
    after CONSTANT jsonb := to_jsonb(NEW);
    keys CONSTANT text[] := ARRAY[before ->> 'feature_key'];
    note CONSTANT text := nullif(after ->> 'note', '');
    is_reshaped CONSTANT boolean := snakes._is_identical(OLD.geom, NEW.geom) IS NOT TRUE;
BEGIN
    IF before - editable <> after - editable
        OR (note IS NOT NULL AND NEW.qa_status = OLD.qa_status AND NOT is_reshaped) THEN
        PERFORM snakes._fail('0A000', format('view %I takes only decisions', TG_TABLE_NAME),
            'It can change qa_status or the geometry, and store a note with that.',
            'Edit other values in the layer itself.');
    ELSIF is_reshaped THEN
        PERFORM snakes.correct(layer, keys, NEW.geom, note);
        NEW.qa_status := (SELECT r.status FROM snakes._rows(snakes._operated_layer(layer), keys) r);
    ELSIF NEW.qa_status = 'accepted' THEN
        PERFORM snakes.accept(layer, keys, note);
    ELSIF NEW.qa_status = 'rejected' THEN
        PERFORM snakes.reject(layer, keys, note);
    ELSIF NEW.qa_status = 'pending' AND OLD.qa_status <> 'pending' THEN
        PERFORM snakes._mark_pending(snakes._layer_to_decide(layer, false), keys);
        PERFORM snakes._enqueue(snakes._layer_id(layer), keys, 'edit');
    ELSIF NEW.qa_status IS DISTINCT FROM OLD.qa_status THEN
        PERFORM snakes._refuse_status(NEW.qa_status);
    END IF;
    RETURN NEW;
END $$;
COMMENT ON FUNCTION snakes._edit_review IS 'Turns an edit of a review view into a decision.';

CREATE OR REPLACE FUNCTION snakes.create_qa_views(layer regclass, geometry_column text DEFAULT NULL)
RETURNS SETOF regclass
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    described snakes._layer;
    namespace regnamespace;
    stem text;
    wanted record;
    view_name text;
BEGIN
    PERFORM snakes._require_owner(layer);
    described := snakes._operated_layer(layer, geometry_column);
    PERFORM snakes._track_edits(described), snakes._renew_places(described);
    SELECT c.relnamespace, c.relname INTO namespace, stem FROM pg_class c WHERE c.oid = layer;
    WHILE octet_length(stem || '_qa_decisions') > 63 LOOP
        stem := left(stem, -1);
    END LOOP;
    FOR wanted IN
        SELECT q.*, stem || '_qa_' || q.topic AS name,
               (SELECT min(v.relation)::regclass FROM snakes._qa_views(layer) v WHERE v.topic = q.topic) AS earlier
        FROM snakes._qa_view_queries(described) q
    LOOP
        view_name := format('%s.%I', namespace, wanted.name);
        IF to_regclass(view_name) IS NOT NULL AND to_regclass(view_name) IS DISTINCT FROM wanted.earlier THEN
            PERFORM snakes._fail('42P07', format('%s already exists', view_name),
                format('It is not a QA view of layer %s.', described.name),
                'Rename it. If it is the view of a layer that was renamed, call snakes.create_qa_views on that layer.');
        ELSIF to_regclass(view_name) IS NULL AND wanted.earlier IS NOT NULL THEN
            EXECUTE format('ALTER VIEW %s SET SCHEMA %s', wanted.earlier, namespace);
            IF to_regclass(view_name) IS NULL THEN
                EXECUTE format('ALTER VIEW %s RENAME TO %I', wanted.earlier, wanted.name);
            END IF;
        END IF;
        -- Each role reads through the views with its own rights, so they can be open to all.
        EXECUTE format('CREATE OR REPLACE VIEW %s WITH (security_invoker = true) AS %s', view_name, wanted.query);
        EXECUTE format('COMMENT ON VIEW %1$s IS %2$L; GRANT SELECT ON %1$s TO PUBLIC', view_name, wanted.about);
        IF wanted.topic = 'review' THEN
            EXECUTE format($q$
                CREATE OR REPLACE TRIGGER pgsnakes_decide INSTEAD OF UPDATE ON %1$s
                FOR EACH ROW EXECUTE FUNCTION snakes._edit_review();
                GRANT UPDATE ON %1$s TO PUBLIC
            $q$, view_name);
        END IF;
        RETURN NEXT view_name::regclass;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes.create_qa_views IS
'Creates or renews the views <layer>_qa_review, _flags, _before, _after, _shifts, _runs, _decisions and _places,
and returns them. From then on, edits to the layer are recorded as decisions and corrections, or marked as pending.

Each view has a stable integer key id and one typed geom. In the views of features, id is the layer''s key if that is an
integer, and otherwise a hash of it. _qa_review has a priority that rises from 1 to 100 as the confidence falls.
_qa_before reaches back through all runs with the same survey, as far as the last edit by hand. It, the shifts and the
places have no spatial index. The views follow a renamed layer or column, and another call renames them. Call it also
after restoring a dump of an earlier release.';

CREATE OR REPLACE FUNCTION snakes.drop_qa_views(layer regclass) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    views text;
BEGIN
    PERFORM snakes._require_owner(layer);
    views := (SELECT string_agg(snakes._relation_name(v.relation), ', ') FROM snakes._qa_views(layer) v);
    IF views IS NOT NULL THEN
        EXECUTE format('DROP VIEW %s', views);
    END IF;
    PERFORM snakes._untrack_edits(layer);
END $$;
COMMENT ON FUNCTION snakes.drop_qa_views IS
'Drops the QA views of a layer, and its triggers unless it is watched. Its qa_* columns and all history stay.';
