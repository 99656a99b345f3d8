-- Watching a layer, and the lidar tiles under it.

CREATE OR REPLACE FUNCTION snakes._tile_tables(survey text) RETURNS TABLE (relation regclass, column_name name)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
    SELECT DISTINCT c.oid, l.column_name
    FROM snakes.survey_layers l
    JOIN pg_namespace n ON n.nspname = l.table_schema
    JOIN pg_class c ON (c.relnamespace, c.relname) = (n.oid, l.table_name)
    WHERE l.survey = _tile_tables.survey AND l.is_raster AND c.relkind IN ('r', 'p')
$$;
COMMENT ON FUNCTION snakes._tile_tables IS 'The raster tables of a survey that exist and can have triggers.';

CREATE OR REPLACE FUNCTION snakes._queue_area(of_layer integer, tiles geometry) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF tiles IS NOT NULL THEN
        INSERT INTO snakes.queue (layer_id, area, reason) VALUES (of_layer, tiles, 'lidar');
        NOTIFY pgsnakes;
    END IF;
END $$;
COMMENT ON FUNCTION snakes._queue_area IS 'Queues an area, which needs no right to the layer, and wakes the workers.';

CREATE OR REPLACE FUNCTION snakes._after_tiles() RETURNS trigger
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    watching record;
    area geometry;
BEGIN
    FOR watching IN
        SELECT t.column_name, array_agg(w.layer_id) AS layers
        FROM snakes.watches w, snakes._tile_tables(w.survey) t
        WHERE t.relation = TG_RELID AND w.follows_tiles AND NOT snakes._is_dropped(w.layer_id)
        GROUP BY t.column_name
    LOOP
        EXECUTE format('SELECT ST_Union(ST_Envelope(t.%1$I)) FROM new_rows t' || CASE TG_OP WHEN 'UPDATE' THEN
            ' WHERE NOT EXISTS (SELECT FROM old_rows o WHERE sha256(ST_AsBinary(o.%1$I)) = sha256(ST_AsBinary(t.%1$I)))'
            ELSE '' END, watching.column_name) INTO area;
        PERFORM snakes._queue_area(l, area) FROM unnest(watching.layers) l;
    END LOOP;
    RETURN NULL;
EXCEPTION WHEN OTHERS THEN
    RAISE WARNING 'the features on the new tiles of % were not queued', TG_RELID::regclass USING ERRCODE = SQLSTATE,
        DETAIL = SQLERRM, HINT = 'The tiles are kept. Adapt the layers in their area.';
    RETURN NULL;
END $$;
COMMENT ON FUNCTION snakes._after_tiles IS 'Queues the area of new and changed tiles for each layer that watches them.';

CREATE OR REPLACE FUNCTION snakes._track_tiles(relation regclass) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = relation AND t.tgfoid = 'snakes._after_tiles'::regproc) THEN
        RETURN false;
    END IF;
    EXECUTE format($q$
        CREATE OR REPLACE TRIGGER pgsnakes_tiles_insert AFTER INSERT ON %1$s REFERENCING NEW TABLE AS new_rows
        FOR EACH STATEMENT EXECUTE FUNCTION snakes._after_tiles();
        CREATE OR REPLACE TRIGGER pgsnakes_tiles_update AFTER UPDATE ON %1$s
        REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
        FOR EACH STATEMENT EXECUTE FUNCTION snakes._after_tiles()
    $q$, snakes._relation_name(relation));
    RETURN true;
END $$;
COMMENT ON FUNCTION snakes._track_tiles IS 'Gives a raster table the triggers, and says whether it lacked them.';

CREATE OR REPLACE FUNCTION snakes._mend_watches() RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT SET lock_timeout = '250ms' AS $$
DECLARE
    tiles record;
    area geometry;
BEGIN
    DELETE FROM snakes.watches w WHERE snakes._is_dropped(w.layer_id);
    DELETE FROM snakes.queue q WHERE NOT EXISTS (SELECT FROM snakes.watches w WHERE w.layer_id = q.layer_id);
    -- A table without triggers has joined its survey, or was dropped and loaded again, so all its tiles are new.
    FOR tiles IN
        SELECT t.relation, t.column_name, array_agg(w.layer_id) AS layers
        FROM snakes.watches w, snakes._tile_tables(w.survey) t
        WHERE w.follows_tiles AND has_table_privilege(t.relation, 'TRIGGER') GROUP BY 1, 2
    LOOP
        BEGIN
            IF snakes._track_tiles(tiles.relation) THEN
                EXECUTE format('SELECT ST_Union(ST_Envelope(t.%I)) FROM %s t', tiles.column_name, tiles.relation)
                INTO area;
                PERFORM snakes._queue_area(l, area) FROM unnest(tiles.layers) l;
            END IF;
        EXCEPTION WHEN lock_not_available OR insufficient_privilege OR undefined_column THEN
            RAISE WARNING 'the tiles of % are not watched yet', tiles.relation USING DETAIL = SQLERRM;
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION snakes._mend_watches IS
'Forgets the watches of dropped layers, and catches up with replaced rasters.';

CREATE OR REPLACE FUNCTION snakes._release_tiles(survey text) RETURNS void
LANGUAGE sql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
    SELECT snakes._drop_triggers(t.relation, 'snakes._after_tiles')
    FROM snakes._tile_tables(survey) t
    WHERE snakes._owns(t.relation) AND NOT EXISTS (
        SELECT FROM snakes.watches w, snakes._tile_tables(w.survey) o WHERE w.follows_tiles AND o.relation = t.relation)
$$;
COMMENT ON FUNCTION snakes._release_tiles IS
'Drops the triggers that no watch needs from the role''s tables of a survey.';

CREATE OR REPLACE FUNCTION snakes.watch(
    layer regclass,
    survey text DEFAULT NULL,
    mode text DEFAULT 'immediate',
    kind text DEFAULT NULL,
    search_radius double precision DEFAULT 30,
    options jsonb DEFAULT '{}'
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
#variable_conflict use_variable
DECLARE
    described snakes._layer;
    lidar snakes.surveys;
    of_layer integer;
    earlier_survey text;
    follows_tiles boolean := true;
BEGIN
    PERFORM snakes._require_owner(layer), snakes._require('mode', mode);
    IF mode NOT IN ('immediate', 'deferred') THEN
        PERFORM snakes._fail('22023', format('unknown mode %L', mode), 'There are two modes.',
                             'Give immediate or deferred.');
    END IF;
    options := snakes._checked_options(options);
    described := snakes._operated_layer(layer, snakes._option(options, 'geometry_column'), (snakes._survey(survey)).srid);
    lidar := snakes._survey_for('layer ' || described.name, described.srid, survey, is_read => false);
    kind := coalesce(kind,
        (SELECT r.kind FROM snakes.runs r WHERE r.layer_id = snakes._layer_id(layer) AND r.operation LIKE 'adapt%'
         ORDER BY r.run_id DESC LIMIT 1),
        CASE WHEN described.geometry_type ~ 'POLYGON|MULTISURFACE' THEN 'river' ELSE 'road' END);
    PERFORM snakes._require('search_radius', search_radius);
    PERFORM snakes._check_call(kind, search_radius, options, '{road,stream,river}'),
            snakes._require_type('layer ' || described.name, described.geometry_type,
                                 CASE kind WHEN 'river' THEN snakes._river_type(described) ELSE 'LINESTRING' END);

    of_layer := snakes._track_edits(described);
    BEGIN
        PERFORM snakes._track_tiles(t.relation) FROM snakes._tile_tables(lidar.name) t;
    EXCEPTION WHEN insufficient_privilege THEN
        follows_tiles := false;
        RAISE WARNING 'new tiles of survey % will not queue features of layer %',
            quote_literal(lidar.name), described.name USING DETAIL = SQLERRM,
            HINT = 'Get the TRIGGER privilege on its raster tables, and call snakes.watch again.';
    END;
    DELETE FROM snakes.watches w WHERE w.layer_id = of_layer RETURNING w.survey INTO earlier_survey;
    INSERT INTO snakes.watches (layer_id, survey, mode, kind, search_radius, options, follows_tiles)
    VALUES (of_layer, lidar.name, mode, kind, search_radius,
            options || jsonb_build_object('geometry_column', described.geometry_column), follows_tiles);
    PERFORM snakes._release_tiles(earlier_survey);
END $$;
COMMENT ON FUNCTION snakes.watch IS
'From now on adapts the features that are inserted or reshaped, with those joined to them: in the statement of the edit
if mode is immediate, or through snakes.queue if it is deferred. New and replaced tiles of the survey queue the features
on them. kind is road, stream or river, by default that of the last run. Calling it again changes the settings.

Only the owner of a layer can watch it. With the default radius, lines are solved as by a run that is given none. A
watch does not wait for the unsaved edits of other sessions. A line that is snapped to where another lay before its last
run is first joined to where that is now, by a run with the operation rejoin. A raster table that is loaded anew queues
all its area. Following tiles needs the TRIGGER privilege on the rasters.';

CREATE OR REPLACE FUNCTION snakes.unwatch(layer regclass) RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path FROM CURRENT AS $$
DECLARE
    earlier_survey text;
BEGIN
    PERFORM snakes._require_owner(layer);
    PERFORM snakes._lock_layer(layer);
    DELETE FROM snakes.queue q WHERE q.layer_id = snakes._layer_id(layer);
    DELETE FROM snakes.watches w WHERE w.layer_id = snakes._layer_id(layer) RETURNING w.survey INTO earlier_survey;
    PERFORM snakes._untrack_edits(layer), snakes._release_tiles(earlier_survey);
    RETURN earlier_survey IS NOT NULL;
END $$;
COMMENT ON FUNCTION snakes.unwatch IS
'Stops adapting the edits of a layer and empties its queue, and says whether it was watched. Pending features stay so.';
