"""snakes.accuracy, on synthetic maps whose errors are known."""

import numpy as np
import pytest
import shapely

from tests.support.terrain import (
    EAST,
    FORK,
    NORTH,
    adapt,
    add_terrain,
    geometries,
    load_lines,
    one,
    refused,
    rows,
    street_grid,
)


@pytest.fixture
def tx(tx):
    add_terrain(tx)
    return tx


def accuracy(db, run):
    return {row[0]: row[1:] for row in rows(db, "SELECT * FROM snakes.accuracy(%s)", run)}


@pytest.mark.parametrize("srid", [25832, 4326])
def test_a_shifted_map(tx, srid):
    load_lines(tx, street_grid(), shift=(4, -3))
    length = shapely.length(geometries(tx)).sum()
    tx.execute(f"ALTER TABLE roads ALTER geom TYPE geometry(LineString, {srid}) USING ST_Transform(geom, {srid})")
    [(metres, *figures)] = accuracy(tx, adapt(tx, "dry_run => true").run_id).values()
    assert (metres, figures) == (pytest.approx(length, abs=1), pytest.approx([1, 5, 5, -4, 3], abs=0.4))


def test_a_warped_map_is_measured_by_length(tx):
    def error(xy):
        return 4 * np.sin(xy[:, ::-1] / 90)

    truth = shapely.segmentize(shapely.from_wkt(street_grid()), 10)
    load_lines(tx, [each.wkt for each in shapely.transform(truth, lambda xy: xy + error(xy))], shift=(0, 0))
    errors = error(shapely.get_coordinates(truth))
    size = np.hypot(*errors.T)
    expected = [np.sqrt(np.mean(size**2)), np.percentile(size, 95), *-errors.mean(axis=0)]
    assert accuracy(tx, adapt(tx).run_id)[None][2:] == pytest.approx(expected, rel=0.15, abs=0.4)


def test_each_class_has_its_row_and_what_does_not_show_is_not_measured(tx):
    load_lines(tx, [*FORK, "LINESTRING(190 190, 230 230)"])
    tx.execute(
        "ALTER TABLE roads ADD highway text; UPDATE roads SET highway = ('{primary,primary,NULL,path}'::text[])[id]"
    )
    found = accuracy(tx, adapt(tx).run_id)
    assert list(found) == [None, "primary", "", "path"]
    assert found["path"] == (57, 0, None, None, None, None)
    assert found[None][:3] == pytest.approx((sum(found[each][0] for each in ("primary", "", "path")), 0.83, 5), abs=0.2)


def test_a_run_that_measures_nothing_says_so(tx):
    load_lines(tx, FORK)
    adapt(tx)
    assert accuracy(tx, adapt(tx).run_id) == {}
    run = one(tx, "SELECT snakes.pin('roads', 1, ST_Point(%s, %s))", EAST + 110, NORTH + 62)
    with refused(tx, "55000", "has not measured"):
        accuracy(tx, run)
