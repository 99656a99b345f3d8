"""Tables as raster2pgsql itself loads them, from synthetic GeoTIFFs."""

import shutil
import subprocess

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from terrain import (
    EAST,
    FORK,
    NORTH,
    SIZE,
    SRID,
    adapt,
    add_terrain,
    geometries,
    heights,
    load_lines,
    load_raster,
    refused,
)

pytestmark = pytest.mark.skipif(not shutil.which("raster2pgsql"), reason="raster2pgsql is not installed")

LINES = [*FORK, "LINESTRING(60 215, 60 300)"]
HOLE = np.s_[:140, :130]
"""It holds the last line."""


def write(path, values, nodata=None, left=0):
    grid = {"crs": f"EPSG:{SRID}", "transform": Affine(1, 0, EAST + left, 0, -1, NORTH + SIZE)}
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, dtype=values.dtype, nodata=nodata, **grid) as file:
        file.write(values, 1)
    return path


def raster2pgsql(db, *arguments):
    command = ["raster2pgsql", "-e", "-s", str(SRID), *map(str, arguments), "loaded"]
    script = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    db.execute(script)


def holed(marker, dtype="f4"):
    values = heights().astype(dtype)
    values[HOLE] = marker
    return values


def adapted(db):
    """The lines after a run on the table `loaded`, which must leave the one in the hole alone."""
    load_lines(db, LINES)
    db.execute("SELECT snakes.add_survey('loaded', 'loaded')")
    summary = adapt(db)
    assert (summary.moved, summary.no_data) == (3, 1)
    return geometries(db)


@pytest.fixture(scope="module")
def plain(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        load_raster(warm_connection, "loaded", holed(np.nan))
        return adapted(warm_connection)


@pytest.mark.parametrize(
    ("dtype", "marker", "tag", "flags"),
    [
        ("f4", np.nan, np.nan, "-t 100x100 -I -C"),
        ("f4", -3.4028235e38, -3.4028234663852886e38, "-t 77x77 -P -F -f Tile"),
        ("f4", 0, 0, "-t 64x64 -k"),
        ("f4", 0.1, 0.1, "-t auto"),
        ("f4", 1, None, "-N 1"),
        ("f4", -9999, None, "-t 77x77 -P"),
        ("f8", -1.7976931348623157e308, -1.7976931348623157e308, "-t 64x64 -l 2"),
    ],
)
def test_any_nodata_value_and_tiling(tx, tmp_path, plain, dtype, marker, tag, flags):
    raster2pgsql(tx, *flags.split(), write(tmp_path / "dtm.tif", holed(marker, dtype), tag))
    assert shapely.hausdorff_distance(adapted(tx), plain).max() < 0.01


def test_files_that_overlap_with_empty_margins_or_are_loaded_twice(tx, tmp_path, plain):
    west, east = holed(-9999)[:, :200], holed(-9999)[:, 130:]
    west[:, 170:] = east[:, :20] = -9999
    files = [write(tmp_path / "west.tif", west, -9999), write(tmp_path / "east.tif", east, -9999, left=130)]
    raster2pgsql(tx, "-t", "64x64", *files, files[0])
    assert shapely.hausdorff_distance(adapted(tx), plain).max() < 0.01


def test_tiles_outside_the_database_are_refused(tx, tmp_path):
    path = write(tmp_path / "dtm.tif", heights())
    raster2pgsql(tx, "-R", "-t", "64x64", path)
    with refused(tx, "0A000", "stored outside the database"):
        tx.execute("SELECT snakes.add_survey('outside', 'loaded')")

    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("INSERT INTO dtm (rast) SELECT rast FROM loaded")
    with refused(tx, "22023", "stored outside the database"):
        adapt(tx)
