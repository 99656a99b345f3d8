"""An updated database equals a fresh one, and keeps what the user put in it."""

from dataclasses import replace

import psycopg
import pytest

from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._postgres.extension.sources import current_sources
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import curve
from pgsnakes._synthetic.scene import SRID, render
from pgsnakes._tables.lidar.load import load_survey
from tests.support.releases import released
from tests.support.terrain import (
    FORK,
    add_terrain,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    off_the_roads,
    one,
    place,
)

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


def test_a_database_of_the_first_release_goes_on_where_it_was(tmp_path):
    before, after = PrivateServer(tmp_path, released("0.1.0", tmp_path)), PrivateServer(tmp_path)
    stored = """
        SELECT (change_id, run_id, feature_key, old_geom, new_geom, status)::text FROM snakes.changes
        UNION ALL SELECT (decision_id, feature_key, decision, note)::text FROM snakes.decisions
        UNION ALL SELECT q::text FROM snakes.queue q UNION ALL SELECT w::text FROM snakes.watches w ORDER BY 1"""
    views = ("qa_review", "qa_flags", "qa_before", "qa_after", "qa_shifts", "qa_decisions", "measures", "qa_verdicts")
    job = """CALL adapt_network_job('lanes', options => '{"block_size": 50}')"""

    def contents(db):
        return rows(db, stored), [one(db, f"SELECT count(*) FROM roads_{view}") for view in views]

    try:
        with psycopg.connect(before.start(), autocommit=True) as user:
            add_terrain(user)
            for table in ("roads", "tracks", "lanes"):
                load_lines(user, FORK, table=table)
            user.execute("SELECT snakes.prepare_layer('tracks')")
            mapped, run = layer_bytes(user, "tracks"), one(user, "SELECT run_id FROM adapt_network('tracks')")
            first_road = geometries(user)[0]
            user.execute("""SELECT adapt_network('roads'), measure_roads('roads'), assess_roads('roads');
                            SELECT snakes.create_qa_views('roads'); SELECT snakes.accept('roads', 2, 'seen');
                            SELECT snakes.reopen('roads', 2), snakes.watch('roads', mode => 'deferred')""")
            user.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(264 100, 264 150)")])
            begin = """SELECT snakes._start_job('lanes', NULL, 'road', NULL, NULL, 30, false, '{"block_size": 50}')"""
            user.execute("SELECT snakes._solve_next_block(%s)", [unfinished := one(user, begin)])
            seen = contents(user)

        with psycopg.connect(after.start(), autocommit=True) as user:
            assert one(user, "SELECT snakes._build() ->> 'version'") == current_sources().version
            assert rows(user, "SELECT FROM pg_database WHERE datname ~ 'backup'") == [], "not updated in place"
            assert contents(user) == seen
            assert one(user, "SELECT count(*) FROM roads_measures WHERE is_current") == 3

            assert rows(user, job)[0][:3] == (unfinished, 3, 3) and len(joined_pairs(geometries(user, "lanes"))) == 3
            user.execute("CALL snakes.process_queue()")
            assert off_the_roads(user) < 0.5
            user.execute("SELECT snakes.reject('roads', 1)")
            assert geometries(user)[0] == first_road
            user.execute("SELECT snakes.revert_run(%s)", [run])
            assert layer_bytes(user, "tracks") == mapped
            user.execute("SELECT snakes.create_qa_views('roads')")
    finally:
        after.stop()
