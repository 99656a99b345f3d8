"""How a layer is cut into blocks. Nothing is solved, so the synthetic lines need no lidar under them."""

import pytest

from tests.support.terrain import add_terrain, load_lines, one, rows


@pytest.fixture
def dense(tx):
    """A town of 1.8 km square, with 40 km of street on each square kilometre."""
    add_terrain(tx)
    corners = [(x, y) for x in range(0, 1800, 50) for y in range(0, 1800, 50)]
    load_lines(tx, [f"LINESTRING({x + 50} {y}, {x} {y}, {x} {y + 50})" for x, y in corners])
    return tx


def planned(db, radius=30, ids=None):
    run = one(db, "SELECT snakes._plan_network('roads', NULL, 'road', NULL, %s, %s, true, '{}')", ids, radius)
    return run, rows(db, "SELECT owned, cardinality(members) FROM snakes._blocks WHERE run_id = %s", run)


def test_blocks_shrink_with_what_they_hold_and_keep_every_feature_and_its_halo(dense):
    assert len(planned(dense, ids=[str(key) for key in range(1, 200)])[1]) == 1
    _, usual = planned(dense)
    run, wide = planned(dense, radius=100)
    assert 1 < len(usual) < len(wide)
    assert sum(owned for owned, _ in usual) == sum(owned for owned, _ in wide) == 36 * 36
    assert max(members for _, members in wide) < max(members for _, members in usual) < 36 * 36
    missing_neighbours = """
        SELECT count(*)
        FROM (SELECT block, ST_Collect(geom) AS geom FROM snakes._features WHERE run_id = %s GROUP BY block) core
        JOIN snakes._blocks b USING (block) JOIN snakes._features f USING (run_id)
        WHERE run_id = %s AND f.feature <> ALL (b.members) AND ST_DWithin(f.geom, core.geom, 250)"""
    assert one(dense, missing_neighbours, run, run) == 0


def test_lines_that_cannot_be_parted_stay_one_block(tx):
    add_terrain(tx)
    load_lines(tx, [f"LINESTRING(0 {y}, 9000 {-y})" for y in range(30)])
    assert planned(tx, radius=100)[1] == [(30, 30)]
