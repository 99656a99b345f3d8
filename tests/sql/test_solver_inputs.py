"""What the solver takes from the database and shows in it: dates, a far shift, and the evidence map."""

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.village import village
from tests.support.terrain import (
    EAST,
    FORK,
    NORTH,
    SIZE,
    adapt,
    add_terrain,
    geometries,
    load_lines,
    load_raster,
    one,
    place,
    rows,
)


def test_a_road_newer_than_the_flight_keeps_its_shape(tx):
    add_terrain(tx)
    load_lines(tx, ["LINESTRING(20 60, 110 60, 125 69, 140 60, 300 60)"], shift=(0, 0))
    tx.execute("ALTER TABLE roads ADD built date DEFAULT '2024-05-01'")
    tx.execute("SELECT snakes.configure_layer('roads', since => 'built')")
    (mapped,) = geometries(tx)
    for flown, shift in (("2021-03-15", 0), ("2025-03-15", 9)):
        with tx.transaction(force_rollback=True):
            tx.execute("SELECT snakes.add_survey('synthetic', 'dtm', replace => true, flown => %s)", [flown])
            adapt(tx)
            assert mapped.hausdorff_distance(geometries(tx)[0]) == pytest.approx(shift, abs=1)


def test_a_far_shift_is_found_without_a_radius_and_reported_with_one(tx):
    made = village(3, cell=1.0, shift=(50, -35))
    grid = made.scene.grid
    load_raster(tx, "dtm", made.scene.rasters["dtm"])
    tx.execute("SELECT snakes.add_survey('synthetic', 'dtm')")
    load_lines(tx, [line.wkt for line in made.mapped], shift=(-grid.left, SIZE - grid.top))
    truth = shapely.transform(made.truth, lambda xy: xy + np.array([EAST - grid.left, NORTH + SIZE - grid.top]))
    warnings = []
    tx.add_notice_handler(handler := lambda notice: warnings.append(notice.message_primary))
    with tx.transaction(force_rollback=True):
        assert adapt(tx, "search_radius => 30").moved == 0
        assert rows(tx, "SELECT DISTINCT code, round(value / 5) * 5 FROM snakes.flags WHERE code = 'far_off'") == [
            ("far_off", 60)
        ]
    tx.remove_notice_handler(handler)
    assert [each for each in warnings if "m off" in each]
    adapt(tx)
    found = geometries(tx)
    assert shapely.hausdorff_distance(found, truth).max() < 3
    adapt(tx, "search_radius => 30")
    assert shapely.equals_exact(geometries(tx), found).all()


def test_the_evidence_is_a_raster_that_a_later_call_replaces(tx):
    add_terrain(tx)
    value = "SELECT ST_Value(rast, p) FROM dtm_roads, CAST(%s AS geometry) p WHERE ST_Intersects(rast, p)"
    assert one(tx, "SELECT snakes.store_evidence()::text") == "dtm_roads"
    assert one(tx, value, place("POINT(110.5 60.5)")) > 2 > 0 > one(tx, value, place("POINT(110.5 110.5)"))
    whole = one(tx, "SELECT count(*) FROM dtm_roads")
    tx.execute("SELECT snakes.store_evidence(area => ST_Expand(%s::geometry, 5))", [place("POINT(110 60)")])
    assert 0 < one(tx, "SELECT count(*) FROM dtm_roads") < whole


def test_more_tiles_change_no_result(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    with tx.transaction(force_rollback=True):
        adapt(tx)
        before = geometries(tx)
    tx.execute("""
        INSERT INTO dtm (rast) SELECT ST_SetUpperLeft(rast, ST_UpperLeftX(rast) - 1003, ST_UpperLeftY(rast) + 1005)
        FROM dtm WHERE rid = 1;
        SELECT snakes.add_survey('synthetic', 'dtm', replace => true)""")
    adapt(tx)
    assert shapely.equals_exact(geometries(tx), before).all()
