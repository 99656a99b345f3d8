"""The commands behind a real PgBouncer in transaction mode, with one session of the server for all its clients."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from pgsnakes._postgres.server.programs import server_account
from pgsnakes._runs.jobs.remote import solve_remotely
from tests.support.streets import misplaced
from tests.support.terrain import FORK, load_lines, one, place, rows
from tests.support.vector_files import write

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(not PGBOUNCER, reason="PgBouncer is not installed")

LEFT_BEHIND = """
    SELECT name FROM pg_settings WHERE source = 'session' AND name NOT IN ('application_name', 'client_encoding')
    UNION ALL SELECT name FROM pg_prepared_statements UNION ALL SELECT pg_listening_channels()
    UNION ALL SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema()
    UNION ALL SELECT name FROM pg_cursors WHERE name <> ''
    UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
"""


@contextmanager
def pooler(db_url, mode="transaction"):
    """The URL of a PgBouncer that listens only on a socket in a folder of its own."""
    account, target = server_account(), conninfo_to_dict(db_url)
    identity = {"user": account.pw_uid, "group": account.pw_gid} if account else {}
    # The server's socket is reached through an open folder, since the account may not pass through those above it.
    socket = os.open(target["host"], os.O_RDONLY)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "pool.ini").write_text(
            f"[databases]\npooled = host=/proc/self/fd/{socket} dbname={target['dbname']} user=postgres\n"
            f"[pgbouncer]\nunix_socket_dir = {folder}\nlisten_port = 6432\nauth_type = any\n"
            f"pool_mode = {mode}\ndefault_pool_size = 1\n"
        )
        if account:
            os.chown(folder, account.pw_uid, account.pw_gid)
        with subprocess.Popen([PGBOUNCER, "-q", f"{folder}/pool.ini"], pass_fds=[socket], **identity) as process:
            try:
                wait_until(Path(folder, ".s.PGSQL.6432").exists)
                yield f"host={folder} port=6432 dbname=pooled user=postgres"
            finally:
                process.kill()
                os.close(socket)


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_commands_and_workers_work_and_leave_nothing_to_the_next_client(db, db_url, cli, street_dtm, tmp_path):
    db.execute(f"""
        CREATE SCHEMA maps; SET search_path = maps, public;
        ALTER DATABASE {db.info.dbname} SET search_path = maps;
        ALTER DATABASE {db.info.dbname} SET statement_timeout = '10 min';
        ALTER DATABASE {db.info.dbname} SET default_transaction_isolation = serializable""")
    source = write(tmp_path / "roads.gpkg", [line.wkt for line in misplaced(FORK)])
    load_lines(db, FORK, table="others")
    with pooler(db_url) as url, psycopg.connect(url, autocommit=True, prepare_threshold=None) as next_client:

        def succeeds(*words):
            result = cli(*words, "--db", url)
            assert result.exit_code == 0, result.stderr
            assert rows(next_client, LEFT_BEHIND) == [], words
            return result.stdout

        succeeds("doctor")
        succeeds("load-lidar", "s", "--dtm", street_dtm)
        succeeds("load-vector", source, "--table", "roads")
        assert "moved 3 of 3" in succeeds("run", "roads", "--workers", 2, "--option", "block_size=50")
        succeeds("load-lidar", "s", "--dtm", street_dtm, "--replace")
        succeeds("measure", "roads")
        succeeds("export", "roads", "--output", tmp_path / "out.gpkg")
        succeeds("revert", 1)

        job = one(db, "SELECT snakes.start_job('adapt_network', 'others', '{}')")
        solve_remotely(url, job, one(db, "SELECT min(block) FROM snakes._blocks"))
        assert rows(db, "SELECT blocks_done FROM snakes.jobs") == [(1,)]

        db.execute("SELECT snakes.watch('roads', mode => 'deferred')")
        program = f"import sys; sys.path[:0] = {sys.path}; from pgsnakes._cli import main; main()"
        with subprocess.Popen([sys.executable, "-c", program, "worker", "--db", url], stderr=subprocess.PIPE) as worker:
            try:
                assert b"a pooler passes on no notifications" in worker.stderr.readline()
                db.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(80 263, 240 263)")])
                wait_until(lambda: one(db, "SELECT qa_status = 'ok' FROM roads WHERE fid = 4"))
                assert rows(next_client, LEFT_BEHIND) == []
            finally:
                worker.terminate()
        assert one(next_client, "SHOW statement_timeout") == "10min"


def test_statement_mode_is_refused_with_the_remedy(db_url, cli):
    with pooler(db_url, "statement") as url:
        assert "Set its pool_mode to transaction" in cli("worker", "--db", url).stderr
