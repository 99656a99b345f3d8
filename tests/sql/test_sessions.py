"""Several sessions, timeouts, and dump and restore. These need a database of their own."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from terrain import FORK, adapt, add_terrain, geometries, joined_pairs, layer_bytes, load_lines, one, rows, street_grid


def wait_until_blocked(db, other):
    deadline = time.monotonic() + 60
    while not one(db, "SELECT pg_blocking_pids(%s)", other.info.backend_pid):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_edits_runs_and_timeouts(db, db_url):
    add_terrain(db)
    load_lines(db, FORK)
    db.execute("SELECT snakes.prepare_layer('roads')")
    with psycopg.connect(db_url, autocommit=True) as other, ThreadPoolExecutor(1) as pool:
        # An edit that commits while the run waits for its row wins.
        with db.transaction():
            db.execute("UPDATE roads SET geom = ST_Reverse(geom) WHERE id = 3")
            edited = layer_bytes(db)[2]
            running = pool.submit(adapt, other)
            wait_until_blocked(db, other)
        assert running.result().skipped == 1
        assert layer_bytes(db)[2] == edited
        assert len(joined_pairs(geometries(db))) == 3

        # A second run waits for the first, and starts from its result.
        with db.transaction():
            first = adapt(db)
            running = pool.submit(adapt, other)
            wait_until_blocked(db, other)
        second = running.result()
        assert second.skipped == 0
        assert rows(db, "SELECT DISTINCT old_run_id FROM snakes.changes WHERE run_id = %s", second.run_id) == [
            (first.run_id,)
        ]

    # A timeout strikes inside the solver, and nothing is left.
    load_lines(db, street_grid(), table="grid")
    before = layer_bytes(db, "grid")
    db.execute("SET statement_timeout = '1s'")
    with pytest.raises(psycopg.errors.QueryCanceled):
        adapt(db, """options => '{"method": "thesis", "max_iterations": 10000, "t_stop": 0, "spacing": 1}'""", "grid")
    db.execute("RESET statement_timeout")
    assert layer_bytes(db, "grid") == before
    assert one(db, "SELECT count(*) FROM snakes.runs") == 3


def test_dump_and_restore_with_postgis_in_its_own_schema(server, db, db_url, tmp_path):
    db.execute("""
        DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE;
        CREATE SCHEMA "G i s"; CREATE SCHEMA verbs;
        CREATE EXTENSION postgis_raster SCHEMA "G i s" CASCADE; CREATE EXTENSION pgsnakes SCHEMA verbs;
        SET search_path = public, "G i s" """)
    add_terrain(db)
    load_lines(db, FORK)
    load_lines(db, FORK, table="doomed")
    db.execute("RESET search_path; SELECT snakes.prepare_layer('roads')")
    original = layer_bytes(db)
    run = one(db, "SELECT run_id FROM verbs.adapt_network('roads')")
    db.execute("SELECT verbs.adapt_network('doomed'); DROP TABLE doomed")
    subprocess.run(["pg_dump", "-Fc", "-f", tmp_path / "dump", db_url], check=True)

    with server.scratch() as url, psycopg.connect(url, autocommit=True) as copy:
        copy.execute("DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE")
        subprocess.run(["pg_restore", "--exit-on-error", "-d", url, tmp_path / "dump"], check=True)
        for table in ("surveys", "survey_layers", "runs", "changes", "flags", "shift_vectors"):
            everything = f"SELECT t::text FROM snakes.{table} t ORDER BY 1"
            assert rows(copy, everything) == rows(db, everything)
        copy.execute("SELECT snakes.revert_run(%s)", [run])
        assert layer_bytes(copy) == original
        assert rows(copy, "SELECT run_id, moved FROM verbs.adapt_network('roads')") == [(run + 2, 3)]
        adapted = layer_bytes(copy)
        copy.execute("DROP EXTENSION pgsnakes")
        assert layer_bytes(copy) == adapted
