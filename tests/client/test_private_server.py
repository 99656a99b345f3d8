"""The private server's life, on a server of this module's own in an awkward home."""

import os
import pwd
import signal
import subprocess
import sys
import time
from dataclasses import replace

import psycopg
import pytest

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.server.databases import SCRATCH_PREFIX, database_names
from pgsnakes._postgres.server.private import PrivateServer

HOLD_A_SCRATCH_DATABASE = """
import sys
from pgsnakes._postgres.connection import scratch_database
with scratch_database() as connection:
    print(connection.info.dbname, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def awkward_home(tmp_path_factory):
    closed = tmp_path_factory.mktemp("closed")
    closed.chmod(0o700)
    home = closed / ("a long name, with 'quotes', \"more\", $signs and ümlauts " + "x" * 80)
    yield home
    PrivateServer(home).stop()


@pytest.fixture
def private(awkward_home, monkeypatch):
    monkeypatch.setenv("PGSNAKES_HOME", str(awkward_home))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    return PrivateServer()


def value(url, query):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(query)
        while cursor.nextset():
            pass
        return cursor.fetchone()[0] if cursor.description else None


def scratch_databases(private):
    with private.cluster.connect() as admin:
        return [name for name in database_names(admin) if name.startswith(SCRATCH_PREFIX)]


def another_client():
    command = [sys.executable, "-c", HOLD_A_SCRATCH_DATABASE]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def test_clients_share_a_server_that_stops_with_the_last_of_them(private):
    private.stop()
    with another_client() as first, another_client() as second:
        names = [client.stdout.readline().strip() for client in (first, second)]
        assert scratch_databases(private) == sorted(names)
        first.communicate()
        assert scratch_databases(private) == names[1:]
    assert (first.returncode, second.returncode) == (0, 0)
    assert not private.cluster.is_running()


def test_the_next_client_cleans_up_after_a_killed_one(private):
    private.stop()
    with another_client() as victim:
        abandoned = victim.stdout.readline().strip()
        victim.kill()
    assert scratch_databases(private) == [abandoned]
    with private.scratch():
        assert abandoned not in scratch_databases(private)
    assert not private.cluster.is_running()


def test_start_prints_only_the_url_and_data_outlasts_a_stop(private, cli):
    url = cli("server", "start").stdout.removesuffix("\n")
    value(url, "CREATE TABLE kept AS SELECT 42")
    assert cli("server", "stop").exit_code == 0
    assert not private.cluster.is_running()
    assert "not running" in cli("server", "stop").stderr
    assert cli("server", "start").stdout == f"{url}\n"
    assert value(url, "TABLE kept") == 42
    assert "scipy" in value(url, "SELECT snakes._versions()")


def test_a_server_that_the_user_started_outlasts_a_failed_scratch_job(private):
    private.start()
    with pytest.raises(psycopg.errors.DivisionByZero), private.scratch() as url:
        value(url, "SELECT 1 / 0")
    assert scratch_databases(private) == []


def test_it_starts_again_after_a_crash(private):
    url = private.start()
    value(url, "CREATE TABLE survivor AS SELECT 7")
    postmaster = int((private.cluster.data / "postmaster.pid").read_text().split()[0])
    os.kill(postmaster, signal.SIGQUIT)
    while private.cluster.is_running():
        time.sleep(0.05)
    assert value(private.start(), "TABLE survivor") == 7


def test_it_is_closed_to_other_users(private):
    assert value(private.start(), "SHOW listen_addresses") == ""
    owner = pwd.getpwnam("postgres").pw_uid if os.geteuid() == 0 else os.geteuid()
    for name in ("data", "socket", "socket/.s.PGSQL.5432"):
        status = (private.folder / name).stat()
        assert (status.st_uid, status.st_mode & 0o077) == (owner, 0)
    assert private.cluster.log.stat().st_mode & 0o077 == 0


def rebuilt(private, **changes):
    """The same server, as a client with more or other source files sees it."""
    sources = private.sources
    changed = {part: getattr(sources, part) | files for part, files in changes.items()}
    return PrivateServer(sources=replace(sources, **changed))


def test_changed_sources_reach_the_template_the_users_database_and_its_open_session(private):
    function = """CREATE OR REPLACE FUNCTION snakes._probe({}) RETURNS int LANGUAGE plpython3u AS $$
        plpy.execute("SELECT snakes._bootstrap()")
        from snakecore import probe
        return probe.VALUE $$;"""
    url = rebuilt(private, sql={"zz.sql": function.format("")}, python={"probe.py": "VALUE = 1"}).start()
    with psycopg.connect(url, autocommit=True) as session:
        session.execute("CREATE TABLE mine AS SELECT snakes._probe()")
        later = rebuilt(
            private, sql={"zz.sql": function.format("extra int DEFAULT 0")}, python={"probe.py": "VALUE = 2"}
        )
        later.start()
        assert session.execute("SELECT *, snakes._probe() FROM mine").fetchall() == [(1, 2)]
    with later.scratch() as scratch:
        assert value(scratch, "SELECT snakes._probe()") == 2
    assert len(list((private.folder / "python").glob("snakecore*"))) == 1


def test_an_edited_migration_keeps_the_data_or_changes_nothing(private):
    def with_columns(columns):
        text = f"CREATE TABLE snakes._notes ({columns}); SELECT pg_extension_config_dump('snakes._notes', '');"
        return rebuilt(private, migrations={"9999_notes.sql": text})

    url = with_columns("note text").start()
    value(url, "INSERT INTO snakes._notes VALUES ('kept')")
    with pytest.raises(UserError, match="is unchanged"):
        with_columns("note integer").start()
    assert value(url, "SELECT note FROM snakes._notes") == "kept"
    with_columns("note text, added integer DEFAULT 5").start()
    assert value(url, "SELECT note || added FROM snakes._notes") == "kept5"
    value(url, "ALTER EXTENSION pgsnakes DROP TABLE snakes._notes; DROP TABLE snakes._notes")


def test_an_older_client_is_refused(private):
    private.start()
    with pytest.raises(UserError, match=r"newer than 0\.0\.1"):
        PrivateServer(sources=replace(private.sources, version="0.0.1")).start()


def test_a_home_that_cannot_be_made_is_a_clear_error(tmp_path, monkeypatch, cli):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PGSNAKES_HOME", str(tmp_path / "file"))
    result = cli("server", "start")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "PGSNAKES_HOME" in result.stderr


def test_other_extensions_can_be_created_through_their_update_scripts(private):
    assert value(private.start(), "CREATE EXTENSION hstore; SELECT 'a=>1'::hstore -> 'a'") == "1"
