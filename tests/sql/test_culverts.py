"""Culverts as lines, and the widths of streams, on a synthetic ditch that falls 1 % eastwards under two roads."""

import geopandas
import numpy as np
import pytest
import shapely

import pgsnakes
from tests.support.streets import write_dtm
from tests.support.terrain import EAST, NORTH, SIZE, SRID, adapt, load_lines, load_raster, one, place, rows

DITCH = [
    "LINESTRING(10 150, 103 150)",
    "LINESTRING(103 150, 212 150)",
    "LINESTRING(212 150, 228 150)",
    "LINESTRING(228 150, 310 150)",
]
"""The road at x = 100 is at a break between two features, and the third feature is the culvert at x = 220."""


def terrain():
    x, y = np.meshgrid(np.arange(SIZE) + 0.5, SIZE - np.arange(SIZE) - 0.5)
    is_open = np.clip((np.minimum(abs(x - 100), abs(x - 220)) - 4) / 3, 0, 1)
    depth = np.clip(3 - abs(y - 150) * 0.75, 0, 1.5) * is_open
    return (100 - x / 100 - depth + np.random.default_rng(0).normal(0, 0.02, x.shape)).astype("f4")


def assert_cuts_the_fill(line, x):
    (x0, y0, z0), (x1, y1, z1) = shapely.get_coordinates(line, include_z=True) - (EAST, NORTH, 0)
    assert (x0, x1, y0, y1) == pytest.approx((x - 8, x + 8, 150, 150), abs=2)
    assert (z0, z1) == pytest.approx((98.5 - x0 / 100, 98.5 - x1 / 100), abs=0.1)


@pytest.fixture
def tx(tx):
    load_raster(tx, "dtm", terrain())
    tx.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    load_lines(tx, DITCH, shift=(0, 3))
    tx.execute("ALTER TABLE roads ADD underground boolean; UPDATE roads SET underground = id = 3")
    return tx


def test_flagged_and_mapped_culverts_run_from_bed_to_bed(tx):
    adapt(tx, "kind => 'stream'")
    tx.execute("SELECT snakes.accept_places('roads', 'culvert')")
    found = rows(tx, "SELECT origin, geom, inlet > outlet FROM snakes.culverts('roads')")
    assert [(origin, falls) for origin, _, falls in found] == [("lidar", True), ("map", True)]
    for (_, line, _), x in zip(found, (100, 220), strict=True):
        assert_cuts_the_fill(shapely.from_wkb(line), x)


def test_a_culvert_that_is_flagged_as_a_stretch_lies_at_its_middle(tx):
    adapt(tx, "kind => 'stream'")
    tx.execute("""UPDATE snakes.flags SET geom = ST_MakeLine(ST_Translate(geom, -2, 0), ST_Translate(geom, 2, 0))
                  WHERE code = 'culvert'""")
    assert_cuts_the_fill(
        shapely.from_wkb(one(tx, "SELECT geom FROM snakes.culverts('roads') WHERE origin = 'lidar'")), 100
    )


def test_streams_get_their_width_and_a_revert_takes_it_back(tx):
    run = adapt(tx, "kind => 'stream'").run_id
    widths = [width for (width,) in rows(tx, "SELECT qa_width FROM roads WHERE id <> 3 ORDER BY id")]
    assert widths == pytest.approx([5] * 3, abs=2)
    again = adapt(tx, "kind => 'stream'").run_id
    assert [width for (width,) in rows(tx, "SELECT qa_width FROM roads WHERE id <> 3 ORDER BY id")] == widths
    tx.execute("SELECT snakes.revert_run(%s), snakes.revert_run(%s)", [again, run])
    assert one(tx, "SELECT count(qa_width) FROM roads") == 0


def test_a_frame_gets_both_and_keeps_them_when_it_is_adapted_again(server, tmp_path):
    dtm = write_dtm(tmp_path / "dtm.tif", terrain())
    line = shapely.from_wkt(place("LINESTRING(310 153, 10 153)").partition(";")[2])
    found = pgsnakes.adapt(geopandas.GeoDataFrame(geometry=[line], crs=SRID), kind="stream", dtm=dtm, details=True)
    for culvert, x in zip(found["culverts"].geometry, (100, 220), strict=True):
        assert_cuts_the_fill(culvert, x)
    again = pgsnakes.adapt(found["features"], kind="stream", dtm=dtm)
    assert again.qa_width.tolist() == found["features"].qa_width.tolist() == [pytest.approx(5, abs=2)]
