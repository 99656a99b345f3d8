-- Functions pin their search_path with `SET search_path FROM CURRENT`, which captures the value set here: the
-- catalogue, the schema of PostGIS wherever that is, and temporary objects last. It lasts until the script ends.
SELECT pg_catalog.set_config('search_path', 'pg_catalog, ' || extnamespace::regnamespace::text || ', pg_temp', true)
FROM pg_catalog.pg_extension
WHERE extname = 'postgis';
