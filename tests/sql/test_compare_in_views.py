"""`snakes.compare` where it may make no temporary table."""

import pytest

from tests.support.terrain import FORK, load_lines, rows


def test_compare_fills_and_refreshes_a_materialized_view(tx):
    load_lines(tx, FORK, shift=(0, 0), table="truth")
    load_lines(tx, FORK)
    query = "SELECT points, rms, maximum FROM snakes.compare('roads', 'truth')"
    tx.execute(f"CREATE MATERIALIZED VIEW error AS {query}")
    assert rows(tx, "TABLE error")[0] == pytest.approx(rows(tx, query)[0])
    tx.execute("UPDATE roads SET geom = ST_Translate(geom, -4, 3); REFRESH MATERIALIZED VIEW error")
    assert rows(tx, "SELECT maximum < 1e-6 FROM error") == [(True,)]
