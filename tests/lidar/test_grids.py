"""Loading GeoTIFF, ASCII grid and XYZ. All data is synthetic."""

import gzip
import zipfile

import numpy as np
import pytest
import rasterio
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import HeightUnit
from tests.support.samples import (
    BOX,
    X0,
    Y0,
    centres,
    error,
    hillside,
    scatter,
    stored,
    text,
    write_las,
    write_tif,
    xyz,
)


def ascii_grid(origin=f"xllcorner {X0}\nyllcorner {Y0}"):
    rows = [" ".join(f"{z:.2f}" for z in row) for row in hillside(*centres(BOX))]
    return text([f"ncols 40\nnrows 30\n{origin}\ncellsize 1.0\nNODATA_value -9999", *rows])


TEXTS = {
    "blanks": text(xyz("  {:.2f} {:.2f}   {:.2f}")),
    "shuffled": text(np.random.default_rng(0).permutation(xyz())),
    "commas": text(["x,y,z", *xyz("{:.2f},{:.2f},{:.2f}")]),
    "commas and blanks": text(xyz("{:.2f}, {:.2f}, {:.2f}")),
    "decimal commas": text(["Ost;Nord;Höhe", *xyz("{:.2f};{:.2f};{:.2f}")], "\r\n").replace(".", ",").encode("cp1252"),
    "decimal commas and blanks": text(xyz()).replace(".", ","),
    "quoted decimal commas": text(xyz('"{:.2f}","{:.2f}","{:.2f}"')).replace(".", ","),
    "named columns": text(["id\tY\tX\tZ", *xyz("7\t{1:.2f}\t{0:.2f}\t{2:.2f}")]),
    "a column of text": text(["x,y,z,note", *xyz("{:.2f},{:.2f},{:.2f},not checked")]),
    "zone prefix": text(xyz(east=32_000_000 + X0)),
    "gzipped": gzip.compress(text(xyz()).encode()),
    "ascii grid": ascii_grid(),
    "ascii grid by centres": ascii_grid(f"XLLCENTER {X0 + 0.5}\nYLLCENTER {Y0 + 0.5}").encode("utf-8-sig"),
    "ascii grid with decimal commas": gzip.compress(ascii_grid().replace(".", ",").encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_in_any_form(load, tx, tmp_path, form):
    content = TEXTS[form]
    (tmp_path / "tile.xyz").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert load(dtm=[tmp_path], crs="EPSG:25832").cell == 1
    assert error(tx, BOX, cell=1) < 0.006


def test_an_archive_with_its_projection_file(load, tx, tmp_path):
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        archive.writestr("dgm/west.asc", ascii_grid())
        archive.writestr("dgm/west.prj", CRS(25832).to_wkt("WKT1_ESRI"))
        archive.writestr("dgm/east.xyz", text(xyz(box=(40, 0, 80, 30))))
        archive.writestr("tiles.csv", "name;date")
        archive.write(write_tif(tmp_path / "packed", (80, 0, 120, 30)), "far.tif")
    assert load(dtm=[tmp_path]).srid == 25832
    assert error(tx, (0, 0, 120, 30), cell=1) < 0.006


@pytest.mark.parametrize(
    ("easting", "crs", "srid", "east"),
    [(32_500_000, None, 25832, X0), (X0, "EPSG:4647", 4647, 32_500_000), (X0, "EPSG:31468", 31468, 4_500_000)],
)
def test_zone_prefixes(load, tx, tmp_path, easting, crs, srid, east):
    (tmp_path / "a.xyz").write_text(text(xyz(east=easting)))
    assert load(dtm=[tmp_path], crs=crs).srid == srid
    assert error(tx, BOX, cell=1, east=east) < 0.006


def test_whole_coordinates_that_fill_a_round_tile_are_corners(load, tx, tmp_path):
    box = (0, 0, 100, 100)
    (tmp_path / "a.xyz").write_text(text(xyz(box=box, offset=-0.5)))
    assert "lower left corners" in load(dtm=[tmp_path], crs="EPSG:25832").notices[0]
    assert error(tx, box, cell=1) < 0.006
    load("replace", dtm=[tmp_path], crs="EPSG:25832", xyz_anchor="centre")
    assert stored(tx, "dtm", -0.4, -0.4) == pytest.approx(hillside(0.5, 0.5), abs=0.006)


@pytest.mark.parametrize(("value", "tag"), [(-9999, None), (-9999, -32768), (3.4e38, 3.4e38), (0, 0), (np.nan, None)])
def test_nodata_declared_or_not(load, tx, tmp_path, value, tag):
    load(dtm=[write_tif(tmp_path / "a.tif", values=lambda x, y: np.where(x < 10, value, hillside(x, y)), nodata=tag)])
    assert np.isnan(stored(tx, "dtm", *centres((0, 0, 10, 30)))).all()
    assert error(tx, (10, 0, 40, 30), cell=1) < 1e-4


def test_tiles_on_other_grids_are_resampled_to_the_finest(load, tx, tmp_path):
    write_tif(tmp_path / "coarse.tif", (40, 0, 80, 30), cell=2)
    write_tif(tmp_path / "fine.tif")
    south_up = rasterio.Affine(1, 0, X0 + 80, 0, 1, Y0)
    write_tif(tmp_path / "south_up.tif", values=hillside(*centres((80, 0, 120, 30)))[::-1], transform=south_up)
    assert load(dtm=[tmp_path]).cell == 1
    assert error(tx, BOX, cell=1) < 1e-4
    assert error(tx, (41, 1, 79, 29), cell=1) < 0.01
    assert error(tx, (0, 0, 120, 30), cell=1) < 0.25


def test_an_added_tile_replaces_cells_but_its_nodata_collar_erases_nothing(load, tx, tmp_path):
    load(dtm=[write_tif(tmp_path / "a.tif", (0.25, 0, 40.25, 30))])
    later = write_tif(tmp_path / "b.tif", (10.25, 0, 60.25, 30), lambda x, y: np.where(x < 30, np.nan, 7))
    load("add", dtm=[later])
    np.testing.assert_allclose(stored(tx, "dtm", [20.75, 35, 55], 5.5), [hillside(20.75, 5.5), 7, 7], atol=1e-4)
    with pytest.raises(UserError, match="points cannot be added"):
        load("add", points=[write_las(tmp_path / "a.las", scatter())])


def test_heights_in_feet_and_scaled_integers(load, tx, tmp_path):
    def feet(x, y):
        return hillside(x, y) / 0.3048

    load(dtm=[write_tif(tmp_path / "a.tif", values=feet)], height_unit=HeightUnit.FOOT)
    assert error(tx, BOX, cell=1) < 1e-3
    load("replace", dtm=[write_tif(tmp_path / "b.tif", values=feet, crs="EPSG:26918+6360")])
    assert error(tx, BOX, cell=1) < 1e-3
    with rasterio.open(
        write_tif(tmp_path / "c.tif", values=lambda x, y: hillside(x, y) * 100, dtype="int16"), "r+"
    ) as f:
        f.scales = [0.01]
    load("replace", dtm=[tmp_path / "c.tif"])
    assert error(tx, BOX, cell=1) < 0.011


def test_intensity_tiles_of_8_and_16_bits(load, tx, tmp_path):
    tiles = [
        write_tif(tmp_path / "8.tif", BOX, lambda x, y: 100 + y, dtype="uint8"),
        write_tif(tmp_path / "16.tif", (40, 0, 80, 30), lambda x, y: (100 + y) * 256, dtype="uint16"),
    ]
    load(dtm=[write_tif(tmp_path / "dtm.tif")], intensity=tiles)
    west, east = stored(tx, "intensity", [20, 60], 25)
    assert west == pytest.approx(east, rel=0.01)


def test_a_raster_takes_the_place_of_the_clouds_layer(load, tx, tmp_path):
    loaded = load(dtm=[write_tif(tmp_path / "a.tif")], points=[write_las(tmp_path / "a.las", scatter().but(z=500))])
    assert (loaded.cell, set(loaded.tables)) == (1, {"dtm", "dsm", "intensity"})
    assert error(tx, BOX, cell=1) < 1e-4


def test_a_system_without_a_code_is_registered_once(load, tx, tmp_path):
    path = write_tif(tmp_path / "a.tif", crs="+proj=tmerc +lon_0=10.3 +x_0=400000 +ellps=GRS80 +units=m")
    srid = load(dtm=[path]).srid
    assert load("replace", dtm=[path]).srid == load("add", dtm=[path]).srid == srid
    query = "SELECT ST_X(ST_Transform(ST_Point(400000, 5800000, %s), 4326))"
    assert tx.execute(query, [srid]).fetchone()[0] == pytest.approx(10.3)


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", "."), (";", ",")])
def test_an_empty_height_is_nodata(load, tx, tmp_path, separator, decimal):
    rows = [row.replace(".", decimal).replace(" ", separator) for row in xyz()]
    for index in (0, 5):
        rows[index] = rows[index].rpartition(separator)[0] + separator
    (tmp_path / "a.csv").write_text(text(rows))
    load(dtm=[tmp_path], crs="EPSG:25832")
    assert np.isnan(stored(tx, "dtm", [0.5, 1.5, 5.5], 29.5)).tolist() == [True, False, True]


@pytest.mark.parametrize("value", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#NV", "#¡REF!", "########"])
@pytest.mark.parametrize("row", [0, 7])
def test_a_spreadsheets_error_value_is_no_comment(load, tx, tmp_path, value, row):
    rows = ["#NOTE! 2 flights", "#### #### ####", *xyz("{:.2f};{:.2f};{:.2f}"), "#500000.5;5800000.5;7", "# 1 2 3"]
    (tmp_path / "a.xyz").write_text(text(rows))
    load(dtm=[tmp_path], crs="EPSG:25832")
    assert error(tx, BOX, cell=1) < 0.006
    rows[2 + row] = f"{value};{rows[2 + row].partition(';')[2]}"
    (tmp_path / "a.xyz").write_text(text(rows))
    with pytest.raises(UserError, match=f"line {3 + row}:"):
        load("replace", dtm=[tmp_path], crs="EPSG:25832")
