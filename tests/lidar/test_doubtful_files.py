"""Files that read without an error, and would give a wrong or poor survey. All data is synthetic."""

import struct
import zipfile

import numpy as np
import pytest
import rasterio
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import HeightUnit
from tests.support.samples import X0, Y0, centres, error, hillside, scatter, stored, write_las, write_tif

BOX = (0, 0, 160, 120)
LEGACY_COUNT, COUNT, BOUNDS = slice(107, 111), slice(247, 255), slice(179, 227)
"""In a LAS 1.4 header."""


@pytest.mark.parametrize(
    ("grid", "says"),
    [
        ({"cell": 5}, "cells of 5 m"),
        ({"dtype": "int16"}, "whole metres"),
        ({"crs": "EPSG:3857"}, "scales lengths by 1.44"),
    ],
)
def test_a_grid_that_gives_poor_results_gets_a_notice(load, tmp_path, grid, says):
    [notice] = load(dtm=[write_tif(tmp_path / "a.tif", BOX, **grid)]).notices
    assert says in notice


def test_overlapping_tiles_get_a_notice_only_if_they_differ(load, tmp_path):
    write_tif(tmp_path / "a.tif", BOX)
    write_tif(tmp_path / "b.tif", (100, 0, 200, 120))
    assert not load(dtm=[tmp_path]).notices
    write_tif(tmp_path / "surface.tif", BOX, lambda x, y: hillside(x, y) + 8 * (x < 20))
    [notice] = load("replace", dtm=[tmp_path]).notices
    assert "surface.tif covers an earlier tile" in notice


@pytest.mark.parametrize(("land", "zeros"), [(hillside, np.nan), (lambda x, y: (x - 20) / 10, 0)])
def test_zeros_are_nodata_below_a_cliff_and_the_sea_at_a_beach(load, tx, tmp_path, land, zeros):
    load(dtm=[write_tif(tmp_path / "a.tif", BOX, lambda x, y: np.where(x < 20, 0, land(x, y)))])
    np.testing.assert_equal(stored(tx, "dtm", 10, 10), zeros)
    assert error(tx, (20, 0, 160, 120), land, cell=1) < 1e-3


def test_an_alpha_band_of_floats_hides_cells(load, tx, tmp_path):
    with rasterio.open(path := write_tif(tmp_path / "a.tif", BOX, count=2, ALPHA="YES"), "r+") as file:
        file.write(255.0 * (centres(BOX)[0] > 20), 2)
    load(dtm=[path])
    assert np.isnan(stored(tx, "dtm", [10, 30], 10)).tolist() == [True, False]


def test_heights_in_centimetres(load, tx, tmp_path):
    path = write_tif(tmp_path / "a.tif", BOX, lambda x, y: 100 * hillside(x, y), dtype="int32")
    assert not load(dtm=[path], height_unit=HeightUnit.CENTIMETRE).notices
    assert error(tx, BOX, cell=1) < 0.011


def test_an_ascii_grid_with_the_lowest_double_as_nodata_and_a_marked_prj(load, tx, tmp_path):
    nodata = "-1.7976931348623157e+308"
    head = f"ncols 2\nnrows 1\nxllcorner {X0}\nyllcorner {Y0}\ncellsize 1\nNODATA_value {nodata}"
    (tmp_path / "a.asc").write_text(f"{head}\n{nodata} 7.5\n")
    (tmp_path / "a.prj").write_text(CRS(25832).to_wkt("WKT1_ESRI"), "utf-8-sig")
    assert load(dtm=[tmp_path]).srid == 25832
    np.testing.assert_equal(stored(tx, "dtm", [0.5, 1.5], 0.5), [np.nan, 7.5])


def test_a_zipped_tiff_keeps_the_system_in_its_sidecar(load, tmp_path):
    write_tif(tmp_path / "a.tif", PROFILE="BASELINE")
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, part.name)
    assert load(dtm=[tmp_path / "tiles.zip"]).srid == 25832


def test_points_with_a_filler_for_a_height_are_dropped(load, tx, tmp_path):
    points = scatter((0, 0, 40, 40))
    points.z[::50] = -9999
    load(points=[write_las(tmp_path / "a.las", points)])
    assert error(tx, (2, 2, 38, 38)) < 0.1


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_a_cloud_whose_header_was_never_finished_is_refused(load, tmp_path, suffix):
    content = bytearray((path := write_las(tmp_path / f"a.{suffix}", scatter())).read_bytes())
    content[LEGACY_COUNT], content[COUNT] = bytes(4), bytes(8)
    path.write_bytes(content)
    with pytest.raises(UserError, match="counts 0 points"):
        load(points=[path, write_las(tmp_path / "b.las", scatter((80, 0, 100, 20)))])


@pytest.mark.parametrize(("suffix", "lost", "filling"), [("las", 5000, 5000), ("laz", 3, 0)])
def test_an_unfinished_download_is_refused(load, tmp_path, suffix, lost, filling):
    path = write_las(tmp_path / f"a.{suffix}", scatter((0, 0, 20, 20)))
    path.write_bytes(path.read_bytes()[:-lost] + bytes(filling))
    with pytest.raises(UserError, match="truncated or damaged"):
        load(points=[path])


def test_a_zone_prefix_is_seen_in_a_cloud_that_states_no_bounds(load, tx, tmp_path):
    path = write_las(tmp_path / "a.laz", scatter((0, 0, 40, 40)), east=32_000_000 + X0)
    content = bytearray(path.read_bytes())
    content[BOUNDS] = struct.pack("6d", *[0] * 6)
    path.write_bytes(content)
    load(points=[path])
    assert error(tx, (2, 2, 38, 38)) < 0.1
