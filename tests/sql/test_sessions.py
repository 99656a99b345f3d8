"""Several sessions, and timeouts. These need a database of their own."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    one,
    rows,
    street_grid,
    wait_until_blocked,
)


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
