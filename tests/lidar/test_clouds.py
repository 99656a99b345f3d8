"""Gridding classified point clouds. All data is synthetic."""

import gzip
import zipfile

import laspy
import numpy as np
import pytest
from laspy.vlrs.known import GeoKeyEntryStruct

from pgsnakes._common.errors import UserError
from pgsnakes._gridding import cloud
from tests.support.samples import X0, Y0, centres, error, hillside, level, scatter, stored, write_las

INNER = (2, 2, 78, 78)
US_FOOT = 1200 / 3937


@pytest.mark.parametrize("interpolation", ["multilevel", "kriging"])
def test_a_slope_comes_out_without_terraces_also_across_a_gap(load, tx, tmp_path, interpolation):
    points = scatter((0, 0, 50, 50), density=1.5)
    points.classification[crown := points.inside(20, 20, 28, 28)] = 5
    points.z[crown] += 10
    load(points=[write_las(tmp_path / "a.laz", points)], interpolation=interpolation)
    x, y = centres((4, 4, 46, 46), 0.5)
    misfit = stored(tx, "dtm", x, y) - hillside(x, y)
    assert np.abs(misfit).max() < 0.06
    assert np.abs(np.gradient(misfit, 0.5)).mean() < 0.005


def test_each_class_goes_to_its_layer(load, tx, tmp_path):
    points = scatter(height=level, density=8)
    for box, code, height in [((10, 10, 25, 25), 6, 7), ((10, 50, 20, 60), 5, 12), ((50, 0, 62, 80), 9, -2)]:
        points.classification[inside := points.inside(*box)] = code
        points.z[inside] += height
    deck = scatter((48, 36, 64, 44), level, 8).but(classification=17, z=100.4)
    noise = scatter((30, 30, 40, 40), level, 1).but(classification=7, z=20)
    birds = noise.but(classification=18, z=400)
    loaded = load(points=[write_las(tmp_path / "a.las", points + deck + noise + birds)])
    x, y = np.transpose([(17, 17), (15, 55), (56, 15), (56, 40), (35, 35), (-10, 40)])
    expected = {
        "dtm": [100, 100, np.nan, 100.4, 100, np.nan],
        "dsm": [107, 112, np.nan, 100.4, 100, np.nan],
        "buildings": [1, 0, 0, 0, 0, 0],
        "trees": [0, 1, 0, 0, 0, 0],
        "voids": [0, 0, 1, 0, 0, 0],
    }
    for layer, values in expected.items():
        found = stored(tx, layer, x, y)
        np.testing.assert_allclose(found if "m" in layer else found > 0, values, atol=0.05, err_msg=layer)
    assert (loaded.srid, loaded.cell, set(loaded.tables)) == (25832, 0.5, {*expected, "intensity"})


def test_a_deck_wins_over_the_ground_beneath(load, tx, tmp_path):
    deck = scatter((30, 0, 40, 80), level).but(classification=26, z=106)
    load(points=[write_las(tmp_path / "a.las", scatter(height=level) + deck)])
    assert error(tx, (33, 5, 37, 75), lambda x, y: 106) < 0.3


def test_a_lake_between_tiles_is_a_void_and_a_missing_tile_is_not(load, tx, tmp_path):
    points = scatter((0, 0, 160, 120), level, 2)
    points = points[np.hypot(points.x - 120, points.y - 40) > 20]
    for x, y in np.ndindex(4, 3):
        if (x, y) != (1, 1):
            write_las(tmp_path / f"{x}{y}.las", points[points.inside(40 * x, 40 * y, 40 * x + 40, 40 * y + 40)])
    load(points=[tmp_path])
    assert list(stored(tx, "voids", [120, 60], [40, 60]) > 0) == [True, False]
    assert np.isnan(stored(tx, "dtm", [120, 60], [40, 60])).all()


def test_neither_files_nor_blocks_leave_seams(load, tx, tmp_path, monkeypatch):
    points = scatter((0, 0, 300, 40), density=2)
    points.classification[points.inside(205, 10, 240, 30)] = 6
    x, y = centres((1, 1, 299, 39), 0.5)
    monkeypatch.setattr(cloud, "BLOCK", 2**16)
    load(points=[write_las(tmp_path / "whole.las", points)])
    whole = [stored(tx, layer, x, y) for layer in ("dtm", "intensity")]
    monkeypatch.setattr(cloud, "BLOCK", 128)
    parts = [write_las(tmp_path / f"{x}.las", points[points.inside(x, 0, x + 100, 40)]) for x in (0, 100, 200)]
    load("replace", points=parts)
    np.testing.assert_allclose(stored(tx, "dtm", x, y), whole[0], atol=0.005)
    np.testing.assert_allclose(stored(tx, "intensity", x, y), whole[1], rtol=0.001)


def test_tiles_can_be_added_and_replaced(load, tx, tmp_path):
    west, east = scatter((0, 0, 50, 50)), scatter((50, 0, 100, 50))
    west.classification[west.inside(10, 10, 20, 20)] = 6
    load(points=[write_las(tmp_path / "west.las", west)])
    load("add", points=[write_las(tmp_path / "east.las", east, crs=None)])
    assert error(tx, (25, 2, 98, 48)) < 0.1
    loaded = load("add", points=[write_las(tmp_path / "west.las", west.but(z=west.z + 5, classification=2))])
    assert error(tx, (2, 2, 50, 48), lambda x, y: hillside(x, y) + 5) < 0.1
    assert error(tx, (50, 2, 98, 48)) < 0.1
    assert "buildings" not in loaded.tables
    with pytest.raises(UserError, match=r"cells of 0\.5 m"):
        load("add", points=[tmp_path / "east.las"], cell=2)


@pytest.mark.parametrize(("density", "option", "cell"), [(0.5, None, 1), (0.1, None, 2), (4, 0.3, 0.3)])
def test_the_cell_follows_the_density_or_the_option(load, tx, tmp_path, density, option, cell):
    loaded = load(points=[write_las(tmp_path / "a.las", scatter(density=density))], cell=option)
    assert loaded.cell == pytest.approx(cell)
    assert "voids" not in loaded.tables
    assert error(tx, (10, 10, 70, 70), cell=cell) < 0.15


@pytest.mark.parametrize(
    ("crs", "unit", "height_unit", "options", "srid"),
    [
        ("EPSG:25832+7837", 1, 1, {}, 25832),
        ("EPSG:2263", US_FOOT, US_FOOT, {}, 2263),
        ("EPSG:2263+5703", US_FOOT, 1, {}, 2263),
        ("EPSG:26918+6360", 1, US_FOOT, {}, 26918),
        ("EPSG:26918+6360", 1, US_FOOT, {"crs": "EPSG:26918"}, 26918),
        ("EPSG:26918", 1, 1, {"crs": "EPSG:25832"}, 25832),
        (None, 1, 1, {"crs": "EPSG:25832"}, 25832),
    ],
)
def test_systems_and_units(load, tx, tmp_path, crs, unit, height_unit, options, srid):
    loaded = load(points=[write_las(tmp_path / "a.las", scatter(), crs, unit, height_unit)], **options)
    assert (loaded.srid, loaded.cell) == (srid, pytest.approx(0.5))
    assert error(tx, INNER, unit=unit) < 0.05
    assert tx.execute("SELECT z_unit FROM snakes.surveys").fetchone() == (1,)


def test_heights_in_feet_by_geotiff_key(load, tx, tmp_path):
    las = laspy.read(write_las(tmp_path / "a.las", scatter(), height_unit=0.3048, point_format=1))
    [keys] = las.vlrs.get("GeoKeyDirectoryVlr")
    keys.geo_keys.append(GeoKeyEntryStruct(4099, 0, 1, 9002))
    keys.geo_keys_header.number_of_keys += 1
    las.write(tmp_path / "a.las")
    load(points=[tmp_path])
    assert error(tx, INNER) < 0.05


def test_ground_in_another_class(load, tx, tmp_path):
    path = write_las(tmp_path / "a.las", scatter().but(classification=22))
    with pytest.raises(UserError, match="no point is in class 21") as refusal:
        load(points=[path], ground_classes=[21])
    assert "22" in refusal.value.hint
    assert not load(points=[path], ground_classes=[22]).notices
    assert error(tx, INNER) < 0.05
    assert "filtering" in load("replace", points=[path]).notices[0]
    assert error(tx, INNER) < 0.05


def test_a_tile_of_roofs_does_not_become_ground(load, tx, tmp_path):
    write_las(tmp_path / "ground.las", scatter(height=level))
    write_las(tmp_path / "roof.las", scatter((80, 0, 160, 80), level).but(z=110, classification=6))
    write_las(tmp_path / "empty.las", scatter()[:0])
    [notice] = load(points=[tmp_path]).notices
    assert "roof.las" in notice
    np.testing.assert_allclose(stored(tx, "dtm", [90, 150], 40), [100, np.nan], atol=0.01)
    assert stored(tx, "buildings", 150, 40) == 1
    with pytest.raises(UserError, match=r"no ground was found in .*roof\.las"):
        load("replace", points=[tmp_path / "roof.las"])


def brightness(connection, *eastings):
    x, y = centres((0, 5, 10, 35), 0.5)
    return stored(connection, "intensity", np.add.outer(eastings, x), y).mean(axis=(1, 2))


def test_8_and_16_bit_tiles_side_by_side(load, tx, tmp_path):
    east = scatter((60, 0, 120, 40))
    east.intensity[east.x > 80] //= 2  # darker ground, which must stay darker
    write_las(tmp_path / "8.las", scatter((0, 0, 60, 40)))
    write_las(tmp_path / "16.las", east.but(intensity=east.intensity * 256))
    load(points=[tmp_path])
    found = brightness(tx, 40, 65, 100)
    np.testing.assert_allclose(found / found[0], [1, 1, 0.5], rtol=0.03)


@pytest.mark.parametrize("numbered", [True, False])
def test_strips_of_different_brightness(load, tx, tmp_path, numbered):
    bright = scatter((40, 0, 120, 40), seed=1)
    points = scatter((0, 0, 70, 40)) + bright.but(intensity=bright.intensity * 2, point_source_id=2)
    times = 300.0 * points.point_source_id + points.y / 2
    load(points=[write_las(tmp_path / "a.las", points if numbered else points.but(point_source_id=0), gps_time=times)])
    np.testing.assert_allclose(brightness(tx, 10, 50, 100), 100, rtol=0.03)


@pytest.mark.parametrize(
    ("pattern", "fault"),
    [
        (lambda p: 0, "constant"),
        (lambda p: 255, "constant"),
        (lambda p: p.intensity + 50 * (np.sin(2 * p.x + p.y) > 0), "streaked"),
        (lambda p: p.intensity - 60 * (np.abs(p.y - 50) < 3), None),
    ],
)
def test_intensity_that_shows_no_ground_is_left_out(load, tmp_path, pattern, fault):
    points = scatter((0, 0, 110, 110))
    loaded = load(points=[write_las(tmp_path / "a.las", points.but(intensity=pattern(points)))])
    assert ("intensity" in loaded.tables) == (fault is None)
    assert loaded.notices == ([f"The intensity is {fault}, and is left out."] if fault else [])


def test_packed_clouds_and_scattered_text(load, tx, tmp_path):
    points = scatter()
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write_las(tmp_path / "west", points[points.x < 30]), "tiles/WEST.LAS")
        archive.writestr("readme.txt", "Synthetic")
    middle = write_las(tmp_path / "b.laz", points[points.inside(30, 0, 60, 80)])
    middle.write_bytes(gzip.compress(middle.read_bytes()))
    np.savetxt(tmp_path / "c.xyz", np.c_[points.x + X0, points.y + Y0, points.z][points.x >= 60], "%.2f")
    load(points=[tmp_path / "a.zip", middle, tmp_path / "c.xyz"])
    assert error(tx, INNER) < 0.05


def test_a_stray_point_far_away_is_ignored(load, tx, tmp_path):
    load(points=[write_las(tmp_path / "a.las", scatter() + scatter()[:1].but(x=-400_000, y=300_000))])
    assert error(tx, INNER) < 0.05
    assert tx.execute("SELECT count(*), to_regclass('s_voids') FROM s_dtm").fetchone() == (4, None)
