"""Streams for sites that have no map of them. They teach the model the faint brooks of forests and hills."""

from dataclasses import replace

import numpy as np
import pyflwdir
import rasterio
import shapely
from scipy import ndimage

from pgsnakes._synthetic.creek import generalised
from snakecore.rasters.source import Tile
from tools.fit.sites import along

CATCHMENTS = {"slovenia": 150_000, "pacific-spirit": 20_000, "forest": 55_000}
"""By site, the square metres of catchment from which flow routing gives a stream."""
DEPTH = 0.3
"""Metres of channel that the terrain must show there, and that routing must not have filled."""


def accumulated(dtm: Tile, catchment: float) -> np.ndarray:
    """The lines along which flow accumulation passes so many square metres. A narrow gap is taken for water."""
    distance, nearest = ndimage.distance_transform_edt(np.isnan(dtm.values), dtm.cell_x, return_indices=True)
    water = ndimage.minimum_filter(dtm.values[tuple(nearest)], 5)
    heights = np.where(distance == 0, dtm.values, np.where(distance < 10, water, np.nan))
    return _routed(replace(dtm, values=heights), catchment)[0]


def _routed(dtm: Tile, catchment: float) -> tuple[np.ndarray, np.ndarray, rasterio.Affine]:
    transform = rasterio.Affine(dtm.cell_x, 0, dtm.left, 0, -dtm.cell_y, dtm.top)
    filled, directions = pyflwdir.dem.fill_depressions(np.nan_to_num(dtm.values, nan=-9999), nodata=-9999)
    flow = pyflwdir.from_array(directions, "d8", transform=transform)
    pieces = flow.streams(mask=flow.upstream_area("cell") * dtm.cell_x * dtm.cell_y > catchment)
    merged = shapely.line_merge(shapely.MultiLineString([each["geometry"]["coordinates"] for each in pieces]), True)
    return (
        np.array([generalised(line, 1.5) for line in shapely.get_parts(merged) if line.length > 5]),
        filled,
        transform,
    )


def flow_lines(dtm: Tile, catchment: float) -> tuple[np.ndarray, np.ndarray]:
    """The lines, and (n, 2) the places on them that lie in a channel."""
    lines, filled, transform = _routed(dtm, catchment)
    depth = ndimage.maximum_filter(ndimage.grey_closing(dtm.values, 13) - dtm.values, 3)
    is_clear = (depth > DEPTH) & (ndimage.maximum_filter(filled - dtm.values, 5) < DEPTH)
    places = along(lines)
    return lines, places[ndimage.binary_opening(is_clear[rasterio.transform.rowcol(transform, *places.T)], np.ones(4))]
