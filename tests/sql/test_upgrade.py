"""An updated database equals a fresh one, and keeps what the user put in it."""

import subprocess
from dataclasses import replace
from pathlib import Path

import psycopg
import pytest

from pgsnakes._extension.sources import current_sources, read_sources
from pgsnakes._lidar import LidarInputs, load_survey
from pgsnakes._server.private import PrivateServer
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import curve
from pgsnakes._synthetic.scene import SRID, render

CHECKOUT = Path(__file__).resolve().parents[2]

NEXT_MIGRATION = """
    ALTER TABLE snakes.runs ADD COLUMN _remark text NOT NULL DEFAULT 'none';
    CREATE TABLE snakes._next (run_id bigint PRIMARY KEY REFERENCES snakes.runs);
    SELECT pg_catalog.pg_extension_config_dump('snakes._next', '');
"""

# The definition of each object of the extension, which pg_dump would leave out.
MEMBERS = """
    WITH member AS (
        SELECT d.classid, d.objid FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
        WHERE e.extname = 'pgsnakes' AND d.deptype = 'e'
    ), relation AS (
        SELECT * FROM pg_class
        WHERE relnamespace = 'snakes'::regnamespace OR ('pg_class'::regclass, oid) IN (TABLE member)
    )
    SELECT concat_ws(' ', pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::name))
    FROM member
    UNION ALL SELECT concat_ws(' ', pg_get_functiondef(oid), proacl) FROM pg_proc
        WHERE ('pg_proc'::regclass, oid) IN (TABLE member) AND prokind <> 'a'
    UNION ALL SELECT concat_ws(' ', relname, relkind, relacl, reloptions, relrowsecurity, pg_get_viewdef(oid),
                               pg_get_indexdef(oid)) FROM relation
    UNION ALL SELECT concat_ws(' ', relname, attnum, attname, format_type(atttypid, atttypmod), attnotnull, attacl,
                               pg_get_expr(adbin, adrelid), col_description(attrelid, attnum))
        FROM relation r JOIN pg_attribute ON attrelid = r.oid AND attnum > 0
        LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint
        WHERE conrelid IN (SELECT oid FROM relation)
    UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger
        WHERE tgrelid IN (SELECT oid FROM relation) AND NOT tgisinternal
    UNION ALL SELECT p::text FROM pg_policies p WHERE schemaname = 'snakes'
    UNION ALL SELECT concat_ws(' ', 'dumped', c.relation::regclass, c.condition)
        FROM pg_extension, unnest(extconfig, extcondition) c(relation, condition) WHERE extname = 'pgsnakes'
    ORDER BY 1
"""


def next_release(sources):
    """A synthetic successor of today's sources, with one more migration and one more function."""
    version = f"{int(sources.version.split('.')[0]) + 1}.0.0"
    return replace(
        sources,
        version=version,
        releases=sources.releases | {sources.version: sources.migration_checksums},
        migrations=sources.migrations | {"9999_next.sql": NEXT_MIGRATION},
        sql=sources.sql | {"zz_next.sql": "CREATE OR REPLACE FUNCTION snakes._next() RETURNS int RETURN 1;"},
        python=sources.python | {"__init__.py": sources.python["__init__.py"].replace(sources.version, version)},
    )


def released(version, folder):
    """The sources of the commit that froze a version."""
    search = ["git", "log", "--format=%H", f'-S"{version}":', "--", "migrations/releases.json"]
    commits = subprocess.run(search, cwd=CHECKOUT, capture_output=True, text=True).stdout.split()
    if not commits:
        pytest.skip(f"this checkout lacks the history of {version}")
    archive = subprocess.run(["git", "archive", commits[-1]], cwd=CHECKOUT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return read_sources(version, folder, folder / "plpython" / "snakecore")


def rows(connection, query):
    return connection.execute(query).fetchall()


def add_synthetic_work(connection, folder):
    truth = [curve([(500_000, 5_700_000), (500_060, 5_700_020), (500_120, 5_700_010)])]
    files = render(truth, cell=1).write_geotiffs(folder)
    load_survey(connection, "synthetic", LidarInputs(dtm=[files["dtm"]], intensity=[files["intensity"]]))
    connection.execute(f"CREATE TABLE roads (id int PRIMARY KEY, geom geometry(LineString, {SRID}))")
    connection.execute("INSERT INTO roads VALUES (1, ST_GeomFromWKB(%s, %s))", [misplace(truth)[0].wkb, SRID])
    connection.execute("""CREATE VIEW my_runs AS SELECT run_id, layer_name, moved FROM snakes.runs;
                          CREATE VIEW my_error AS SELECT rms FROM snakes.compare('roads', 'roads')""")


@pytest.mark.parametrize("start", sorted({*current_sources().releases, current_sources().version}))
def test_an_updated_database_equals_a_fresh_one_and_keeps_the_users_work(start, tmp_path):
    today = current_sources()
    old, new = (today, next_release(today)) if start == today.version else (released(start, tmp_path), today)
    before, after = PrivateServer(tmp_path, old), PrivateServer(tmp_path, new)
    try:
        with psycopg.connect(before.start(), autocommit=True) as user:
            add_synthetic_work(user, tmp_path)
            mapped = rows(user, "SELECT geom FROM roads")
            user.execute("SELECT adapt_network('roads')")
            adapted = rows(user, "SELECT geom FROM roads")
            assert adapted != mapped

            with after.scratch() as url, psycopg.connect(url) as fresh:
                expected = rows(fresh, MEMBERS)
            assert rows(user, MEMBERS) != expected
            user.execute("ALTER EXTENSION pgsnakes UPDATE")
            assert rows(user, MEMBERS) == expected

            assert rows(user, "SELECT * FROM my_runs, my_error") == [(1, "public.roads", 1, pytest.approx(0, abs=1e-6))]
            assert f"snakecore {new.version}" in rows(user, "SELECT snakes._versions()")[0][0]
            user.execute("SELECT snakes.revert_run(1)")
            assert rows(user, "SELECT geom FROM roads") == mapped
            assert rows(user, "SELECT moved FROM adapt_network('roads')") == [(1,)]
    finally:
        after.stop()
