"""Watched layers with several sessions, real workers, and dump and restore. These need a database of their own."""

import subprocess
import sys
import time
from contextlib import contextmanager

import psycopg
import pytest

from tests.support.office import (
    SPUR,
    decisions,
    draw,
    error_of,
    exact,
    operations,
    queued,
    reshape,
    statuses,
    warnings_of,
)
from tests.support.terrain import FORK, adapt, add_terrain, layer_bytes, load_lines, one, place, refused, rows

SLOW = """'{"method": "thesis", "max_iterations": 10000, "t_stop": 0, "spacing": 1}'"""


def wait_until(db, condition):
    deadline = time.monotonic() + 90
    while not one(db, f"SELECT {condition}"):
        assert time.monotonic() < deadline, condition
        time.sleep(0.05)


@contextmanager
def worker(url):
    """A listening worker, which is killed afterwards."""
    program = f"import sys; sys.path[:0] = {sys.path}; from pgsnakes._cli import main; main()"
    command = [sys.executable, "-c", program, "worker", "--batch-size", "1", "--db", url]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "waiting for work" in process.stderr.readline()
            yield process
        finally:
            process.kill()


@pytest.fixture
def deferred(db):
    add_terrain(db)
    load_lines(db, FORK)
    db.execute("SELECT snakes.watch('roads', mode => 'deferred')")
    return db


def test_a_killed_worker_loses_nothing_and_two_do_not_collide(deferred, db_url):
    db = deferred
    db.execute("""
        CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN PERFORM set_config('lock_timeout', '0', true), pg_advisory_xact_lock_shared(1); RETURN NULL; END $$;
        CREATE TRIGGER gate AFTER UPDATE ON roads FOR EACH STATEMENT EXECUTE FUNCTION gate();
        SELECT pg_advisory_lock(1)""")
    others = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pgsnakes'"
    with worker(db_url):
        for x in (64, 164, 264):
            draw(db, f"LINESTRING({x} 170, {x} 250)")
        wait_until(db, f"EXISTS (SELECT {others} AND wait_event = 'advisory')")
    db.execute(f"SELECT pg_terminate_backend(pid, 60000) {others}")
    assert (queued(db), operations(db)) == ([("4", 0), ("5", 0), ("6", 0)], [])

    with worker(db_url) as first, worker(db_url) as second:
        db.execute("SELECT pg_advisory_unlock(1)")
        wait_until(db, "NOT EXISTS (TABLE snakes.queue)")
        assert rows(db, "SELECT feature_key FROM snakes.changes ORDER BY 1") == [("4",), ("5",), ("6",)]

        # They outlive their connections, and stop cleanly when asked.
        db.execute(f"SELECT pg_terminate_backend(pid, 60000) {others}")
        draw(db, SPUR)
        wait_until(db, "NOT EXISTS (TABLE snakes.queue)")
        for process in (first, second):
            process.terminate()
            assert process.wait(60) == 0
    assert max(error_of(db, key) for key in (4, 5, 6, 7)) < 1


def test_an_edit_notifies_and_outlives_a_busy_layer_and_a_time_limit(deferred, db_url, cli):
    db = deferred
    db.execute("SELECT snakes.watch('roads')")
    with psycopg.connect(db_url, autocommit=True) as other, warnings_of(db) as warnings:
        other.execute("LISTEN pgsnakes")
        with other.transaction():
            other.execute("SELECT snakes._lock_layer('roads')")
            draw(db, SPUR)
        assert len(list(other.notifies(timeout=60, stop_after=1))) == 1

        with other.transaction():
            other.execute("UPDATE roads SET name = 'being edited' WHERE id = 1")
            reshape(db, 3, "LINESTRING(164 57, 165 137)")
        db.execute(f"SELECT snakes.watch('roads', options => {SLOW})")
        db.execute("SET statement_timeout = '1s'")
        draw(db, "LINESTRING(10 264, 310 264)")
        db.execute("RESET statement_timeout")
    assert [
        word in text for word, text in zip(["under way", "lock timeout", "statement timeout"], warnings, strict=True)
    ] == [True] * 3
    assert statuses(db)[2:] == ["pending"] * 3

    db.execute("SELECT snakes.watch('roads'); ALTER TABLE dtm RENAME TO away")
    failed = cli("worker", "--once", "--db", db_url)
    assert (failed.exit_code, "is gone" in failed.stderr) == (1, True)
    db.execute("ALTER TABLE away RENAME TO dtm")
    db.execute("CALL snakes.process_queue(batch_size => 2)")
    assert (queued(db), len(operations(db))) == ([], 2)
    assert max(error_of(db, key) for key in range(1, 6)) < 1
    assert cli("worker", "--once", "--layer", "roads", "--db", db_url).exit_code == 0


def test_dump_and_restore_and_dropping_the_extension(server, db, db_url, tmp_path):
    db.execute("""
        DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE; CREATE SCHEMA "G i s"; CREATE SCHEMA verbs;
        CREATE EXTENSION postgis_raster SCHEMA "G i s" CASCADE; CREATE EXTENSION pgsnakes SCHEMA verbs;
        SET search_path = public, verbs, "G i s" """)
    add_terrain(db)
    load_lines(db, FORK)
    load_lines(db, FORK, table="doomed")
    mapped = exact(db)
    adapt(db)
    db.execute("""
        SELECT snakes.create_qa_views(layer), snakes.watch(layer, mode => 'deferred')
        FROM unnest('{roads,doomed}'::regclass[]) layer;
        UPDATE doomed SET qa_status = 'pending'; DROP TABLE doomed CASCADE; SELECT snakes.reject('roads', 3, 'no')""")
    draw(db, SPUR)
    subprocess.run(["pg_dump", "-Fc", "-f", tmp_path / "dump", db_url], check=True)

    with server.scratch() as url, psycopg.connect(url, autocommit=True) as copy:
        copy.execute("DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE")
        subprocess.run(["pg_restore", "--exit-on-error", "-d", url, tmp_path / "dump"], check=True)
        views = [view for (view,) in rows(db, "SELECT relation::text FROM snakes._qa_views('roads')")]
        assert len(views) == 8
        for table in ("snakes.decisions", "snakes.watches", "snakes.queue", *views):
            everything = f"SELECT t::text FROM {table} t ORDER BY 1"
            assert rows(copy, everything) == rows(db, everything) != []

        copy.execute("UPDATE roads_qa_review SET qa_status = 'rejected' WHERE id < 3")
        assert (exact(copy)[:3], len(decisions(copy))) == (mapped, 3)
        copy.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(264 85, 264 140)")])
        copy.execute("INSERT INTO dtm (rast) SELECT rast FROM dtm WHERE rid = 1")
        assert [key for key, _ in queued(copy)][-3:] == ["4", "5", None]
        copy.execute("CALL snakes.process_queue()")
        assert (statuses(copy)[3:], queued(copy)) == (["ok", "ok"], [])

        before = layer_bytes(copy)
        with refused(copy, "2BP01", "other objects depend on it"):
            copy.execute("DROP EXTENSION pgsnakes")
        copy.execute("DROP EXTENSION pgsnakes CASCADE")
        assert layer_bytes(copy) == before
        assert copy.execute("UPDATE roads SET geom = NULL").rowcount == 5
        assert copy.execute("INSERT INTO dtm (rast) SELECT rast FROM dtm WHERE rid = 1").rowcount == 1
        assert rows(copy, "SELECT viewname FROM pg_views WHERE schemaname = 'public'") == []
