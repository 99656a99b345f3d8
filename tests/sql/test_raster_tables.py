"""Tables as raster2pgsql itself loads them, from synthetic GeoTIFFs."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psycopg
import pytest
import rasterio
import shapely
from affine import Affine

from pgsnakes._runs.jobs.remote import queries_over
from snakecore.db.survey import SurveySource
from tests.support.terrain import (
    EAST,
    FORK,
    NORTH,
    SIZE,
    SRID,
    adapt,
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


@pytest.mark.parametrize("level", [0, -99.5])
def test_zeros_that_pad_the_last_tiles_are_no_ground(tx, tmp_path, level):
    """Near sea level too, where no cliff gives them away."""
    values = heights()[:290, :275] + np.float32(level)
    raster2pgsql(tx, "-t", "128x128", "-P", write(tmp_path / "dtm.tif", values))
    assert sum(np.isfinite(tile.values).sum() for tile in read_back(tx)) == values.size


@pytest.mark.parametrize(("land", "zeros"), [(100, np.nan), (1, 0)])
def test_zeros_are_a_collar_below_a_cliff_and_the_sea_at_a_beach(tx, land, zeros):
    rows, columns = np.indices((64, 64))
    load_raster(tx, "loaded", np.where(columns + rows / 4 < 40, heights()[:64, :64] - 100 + land, 0).astype("f4"))
    [tile] = read_back(tx)
    np.testing.assert_equal(tile.values[:, 40:], np.full((64, 24), zeros))


def test_a_band_that_is_flagged_as_empty_has_no_data(tx):
    load_raster(tx, "loaded", heights()[:64, :128], nodata=-1)
    flagged = "ST_RastFromWKB(set_byte(ST_AsBinary(rast), 61, get_byte(ST_AsBinary(rast), 61) | 32))"
    tx.execute(f"UPDATE loaded SET rast = {flagged} WHERE rid = 2")
    assert tx.execute("SELECT count(*) FROM loaded WHERE ST_BandIsNoData(rast, 1)").fetchone() == (1,)
    assert [np.isnan(tile.values).mean() for tile in read_back(tx)] == [0, 1]


def read_back(db):
    db.execute("SELECT snakes.add_survey('loaded', 'loaded')")
    return list(
        SurveySource(queries_over(db), "loaded").tiles("dtm", np.array([[EAST, NORTH, EAST + 999, NORTH + 999]]))
    )


@pytest.fixture
def public_folder():
    """One that the server's account can read."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def test_tiles_outside_the_database_are_read_once_the_hint_is_followed(db, db_url, public_folder, plain):
    path = write(public_folder / "dtm.tif", holed(-9999), -9999)
    raster2pgsql(db, "-R", "-t", "128x128", "-P", path)
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="stored outside the database") as refusal:
        db.execute("SELECT snakes.add_survey('loaded', 'loaded')")
    db.execute(refusal.value.diag.message_hint.partition(": ")[2])
    with psycopg.connect(db_url, autocommit=True) as allowed:
        assert shapely.hausdorff_distance(adapted(allowed), plain).max() < 0.01
        with refused(db, "0A000", "stored outside the database"):
            adapt(db)
        path.unlink()
        with refused(allowed, "58P01", "cannot read the raster file .*dtm.tif"):
            adapt(allowed)
