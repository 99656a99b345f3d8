-- Every PL/Python function reaches the server package in the same three lines:
--
--     plpy.execute("SELECT snakes._bootstrap()")
--     from snakecore.db.entry import some_module
--     return some_module.some_function(...)
--
-- `pgsnakes install` fills in the pgsnakes_* placeholders. The folders are thus part of a function that only a
-- superuser can replace, and no setting can change them.

CREATE OR REPLACE FUNCTION snakes._build() RETURNS jsonb
LANGUAGE sql IMMUTABLE PARALLEL SAFE
SET search_path = pg_catalog, pg_temp
AS $build$ SELECT $json$@pgsnakes_build@$json$::jsonb $build$;

COMMENT ON FUNCTION snakes._build() IS
'What this database''s extension was built from: version, digest of the sources, migrations and Python folders.';

CREATE OR REPLACE FUNCTION snakes._bootstrap() RETURNS void
LANGUAGE plpython3u STABLE PARALLEL UNSAFE
SET search_path = pg_catalog, pg_temp
AS $python$
    if SD:
        return
    import importlib, json, os, sys

    build = json.loads(r"""@pgsnakes_build@""")
    remedy = "Run pgsnakes install --db on the server's machine."

    # Python cannot unload a compiled module, and our scipy does not run on just any numpy.
    for library in filter(None, map(sys.modules.get, ("numpy", "scipy"))):
        folder = os.path.dirname(library.__path__[0])
        if folder not in build["path"]:
            plpy.error(f"this session has already imported another {library.__name__} than that of pgsnakes",
                       detail=f"It is version {library.__version__} from {folder}.", sqlstate="55000",
                       hint="Connect again, and call pgsnakes before any other Python function that imports it.")

    # A backend is one process among many, and a BLAS thread pool would fight the others for cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"

    # A session that outlives an update still holds the earlier package.
    for name in [name for name in sys.modules if name.partition(".")[0] == "snakecore"]:
        del sys.modules[name]
    sys.path[:] = build["path"] + [folder for folder in sys.path if folder not in build["path"]]
    importlib.invalidate_caches()

    try:
        import numpy, snakecore
    except ImportError as error:
        plpy.error("the server cannot import the Python package of pgsnakes",
                   detail=f"Looked in {' and '.join(build['path'])}: {error}", hint=remedy, sqlstate="55000")
    if snakecore.__version__ != build["version"]:
        plpy.error(f"the SQL of pgsnakes is version {build['version']}, "
                   f"but its Python package is version {snakecore.__version__}", hint=remedy, sqlstate="55000")
    SD["ready"] = True
$python$;

COMMENT ON FUNCTION snakes._bootstrap() IS
'Makes the Python package snakecore importable in this session, and checks that its version is that of the SQL.';

CREATE OR REPLACE FUNCTION snakes._versions() RETURNS text
LANGUAGE plpython3u STABLE PARALLEL UNSAFE
SET search_path = pg_catalog, pg_temp
AS $python$
    plpy.execute("SELECT snakes._bootstrap()")
    import platform, numpy, scipy, snakecore
    return ", ".join([f"{package.__name__} {package.__version__}" for package in (snakecore, numpy, scipy)]
                     + [f"Python {platform.python_version()}"])
$python$;

COMMENT ON FUNCTION snakes._versions() IS 'The Python packages that this server runs, for pgsnakes doctor.';
