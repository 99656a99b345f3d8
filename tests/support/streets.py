"""The synthetic street grid of the SQL tests, for the commands that take files."""

import rasterio
import shapely
from affine import Affine

from tests.support.terrain import EAST, NORTH, SIZE, SRID, heights, place

CENTRE = (EAST + 160, NORTH + 60)
"""Where the junction of FORK truly is."""
APART = "LINESTRING(80 260, 240 260)"
"""A road that does not meet FORK."""


def write_dtm(path, ground=None):
    grid = {"width": SIZE, "height": SIZE, "transform": Affine(1, 0, EAST, 0, -1, NORTH + SIZE), "crs": SRID}
    with rasterio.open(path, "w", driver="GTiff", count=1, dtype="float32", **grid) as file:
        file.write(heights() if ground is None else ground, 1)
    return path


def misplaced(lines):
    """Shapely geometries that lie 5 m off."""
    return [line and shapely.from_wkt(place(line, (4, -3)).partition(";")[2]) for line in lines]
