"""Starting a job, and stopping its workers at a known place."""

import time
from contextlib import contextmanager

import psycopg

from tests.support.terrain import one, rows

BLOCKS = '{"block_size": 130}'
CALL = f"CALL adapt_network_job('roads', options => '{BLOCKS}')"
RUN = ("run", "roads", "--option", "block_size=130")


def results(db):
    return rows(db, "SELECT geom::text, qa_status, qa_flags, qa_confidence, qa_shift FROM roads ORDER BY id")


def begun(db, solved=1):
    """The number of a job that was interrupted after some blocks."""
    run = one(db, "SELECT snakes.start_job('adapt_network', 'roads', %s)", f'{{"options": {BLOCKS}}}')
    for _ in range(solved):
        assert one(db, "SELECT snakes._solve_next_block(%s)", run)
    return run


def leftovers(db):
    tables = "_jobs", "_features", "_blocks", "_staged", "_joints"
    return sum(one(db, f"SELECT count(*) FROM snakes.{table}") for table in tables)


def eventually(probe):
    """The first true value of `probe()`."""
    deadline = time.monotonic() + 120
    while not (value := probe()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


@contextmanager
def barrier(url):
    """Halts each worker with half of its block written. Yields what waits for some of them and gives their pids."""
    with psycopg.connect(url) as holder:
        holder.execute("LOCK snakes._joints IN SHARE MODE")

        def halted(count):
            waiting = "SELECT pid FROM pg_locks WHERE relation = 'snakes._joints'::regclass AND NOT granted"
            return eventually(lambda: len(found := rows(holder, waiting)) >= count and [pid for (pid,) in found])

        yield halted
