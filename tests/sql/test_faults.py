"""A backend that is cancelled or killed, or used for long, and a revert beside an edit."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.agency import KEY, PATHS, ROADS, SHAPE, call, contents
from tests.support.terrain import wait_until_blocked

HISTORY = [f"snakes.{table}" for table in ("runs", "changes", "flags", "_features", "_blocks", "_staged", "_joints")]
WRITERS = ["adapt_network", "adapt_rivers", "assess_roads", "reject", "revert_run", "rubber_sheet"]


@pytest.mark.parametrize(
    ("ending", "sqlstate", "names"),
    [("pg_cancel_backend", "57014", WRITERS), ("pg_terminate_backend", "57P01", ["adapt_network"])],
)
def test_a_run_that_is_stopped_after_writing_leaves_nothing_and_blocks_nobody(agency, ending, sqlstate, names):
    db, url, routines, examples = agency
    before = contents(db), contents(db, HISTORY)
    # Updating its own record is the last thing that a run does.
    db.execute("""
        CREATE OR REPLACE FUNCTION halt() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
        CREATE OR REPLACE TRIGGER halt AFTER UPDATE ON snakes.runs EXECUTE FUNCTION halt()""")
    with psycopg.connect(url, autocommit=True) as victim, ThreadPoolExecutor(1) as pool, db.transaction():
        db.execute("SELECT pg_advisory_xact_lock(1)")
        for name in names:
            running = pool.submit(call, victim, routines[name], examples[name])
            wait_until_blocked(db, victim)
            db.execute(f"SELECT {ending}(%s)", [victim.info.backend_pid])
            assert running.exception().sqlstate == sqlstate
    assert (contents(db), contents(db, HISTORY)) == before
    with db.transaction(force_rollback=True):
        call(db, routines["adapt_network"], examples["adapt_network"])


def test_a_revert_waits_for_an_edit_and_then_keeps_it(agency):
    db, url, routines, examples = agency
    with psycopg.connect(url, autocommit=True) as other, ThreadPoolExecutor(1) as pool:
        with db.transaction():
            db.execute(f'UPDATE {PATHS} SET {SHAPE} = "G i s".ST_Reverse({SHAPE})')
            edited = contents(db)
            reverting = pool.submit(call, other, routines["revert_run"], examples["revert_run"])
            wait_until_blocked(db, other)
        assert "were edited" in reverting.exception().diag.message_detail
    assert contents(db) == edited


@pytest.mark.parametrize("isolation", ["REPEATABLE READ", "SERIALIZABLE"])
def test_a_run_on_an_old_snapshot_overwrites_no_edit(agency, isolation):
    db, url, routines, examples = agency
    with (
        psycopg.connect(url, autocommit=True) as editor,
        pytest.raises(psycopg.errors.SerializationFailure),
        db.transaction(),
    ):
        db.execute(f"SET TRANSACTION ISOLATION LEVEL {isolation}; SELECT")
        editor.execute(f"UPDATE {ROADS} SET name = 'edited' WHERE {KEY} = 2")
        call(db, routines["adapt_network"], examples["adapt_network"])


def test_runs_leave_no_objects_in_the_backend(agency):
    """Counts, which unlike megabytes are steady. benchmarks/backend_health.py measures those."""
    db, _, routines, examples = agency
    db.execute("""
        CREATE FUNCTION python_objects() RETURNS int LANGUAGE plpython3u
        AS 'import gc; gc.collect(); return len(gc.get_objects())'""")

    def held_after(runs):
        for _ in range(runs):
            with db.transaction(force_rollback=True):
                call(db, routines["adapt_network"], examples["adapt_network"])
        counts = "SELECT python_objects(), count(*) FROM pg_backend_memory_contexts WHERE name ~ 'Plan|SPI|PL/|Portal'"
        return db.execute(counts, prepare=False).fetchone()

    warm = held_after(10)
    assert held_after(12) == pytest.approx(warm, abs=5)
