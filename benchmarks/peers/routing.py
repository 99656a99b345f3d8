"""The peer: flow routing between the mapped ends of each line, as a hydrologist would do it."""

from dataclasses import dataclass

import numpy as np
import pyflwdir
import rasterio.features
import shapely
from scipy import ndimage
from scipy.sparse import coo_array, csgraph

from pgsnakes._synthetic.creek import generalised
from snakecore.rasters.source import Tile

SNAP = 8.0
"""Metres around a mapped end within which the lowest cell is taken."""
NO_DATA = -9999.0


@dataclass(frozen=True)
class Setting:
    corridor: float
    """Metres from the mapped line beyond which water may not flow."""
    burn: float
    """Metres by which the mapped line is cut into the terrain, which opens culverts."""
    breach: bool
    """Whether depressions are breached, rather than filled by pyflwdir."""


SETTINGS = (
    *(Setting(30, burn, breach=False) for burn in (0, 0.5)),
    *(Setting(corridor, burn, breach=True) for corridor in (15, 30) for burn in (0, 0.5)),
)


def routed(line: shapely.LineString, dtm: Tile, setting: Setting) -> shapely.LineString:
    """The flow line from one end to the other, with its steps smoothed. A line that cannot be routed stays."""
    grid = rasterio.Affine(dtm.cell_x, 0, dtm.left, 0, -dtm.cell_y, dtm.top)
    corridor = line.buffer(setting.corridor)
    left, bottom, right, top = corridor.bounds
    rows, columns = np.clip(rasterio.transform.rowcol(grid, [left, right], [top, bottom]), 0, None)
    height = dtm.values[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1].copy()
    if not np.isfinite(height).any():
        return line
    grid *= rasterio.Affine.translation(columns[0], rows[0])

    def cells(shape: shapely.Geometry) -> np.ndarray:
        return rasterio.features.geometry_mask([shape], height.shape, grid, all_touched=True, invert=True)

    # A gap is taken for water, at the height of the nearest ground.
    height = height[
        tuple(ndimage.distance_transform_edt(np.isnan(height), return_distances=False, return_indices=True))
    ]
    height -= np.float32(setting.burn) * cells(line)
    ends = [np.where(cells(shapely.Point(line.coords[end]).buffer(SNAP)), height, np.inf) for end in (0, -1)]
    source, outlet = (int(end.argmin()) for end in sorted(ends, key=np.min, reverse=True))
    height[~cells(corridor)] = NO_DATA
    if NO_DATA in height.flat[[source, outlet]]:
        return line
    path = (_breached if setting.breach else _filled)(height, source, outlet)
    rows, columns = np.unravel_index(path, height.shape)
    places = np.column_stack(grid * (columns + 0.5, rows + 0.5))
    return generalised(shapely.LineString(places), 1.5) if len(path) > 2 else line


def _filled(height: np.ndarray, source: int, outlet: int) -> np.ndarray:
    """The flat indices of the cells that water passes once the depressions are filled."""
    _, directions = pyflwdir.dem.fill_depressions(height, idxs_pit=np.array([outlet]), nodata=NO_DATA)
    (path,), _ = pyflwdir.from_array(directions, "d8", check_ftype=False).path(idxs=np.array([source]))
    return path


def _breached(height: np.ndarray, source: int, outlet: int) -> np.ndarray:
    """The same if water keeps to the bottom of each depression, and leaves it over the lowest pass.

    That way lies in the minimum spanning tree of the cells, where a step costs the height of its higher end.
    """
    cell = np.where(height == NO_DATA, -1, np.arange(height.size).reshape(height.shape))
    pairs = (cell[1:], cell[:-1]), (cell[:, 1:], cell[:, :-1]), (cell[1:, 1:], cell[:-1, :-1])
    steps = np.hstack([[one.ravel(), other.ravel()] for one, other in (*pairs, (cell[1:, :-1], cell[:-1, 1:]))])
    steps = steps[:, steps.min(axis=0) >= 0]
    ends = height.ravel()[steps].astype(float) - NO_DATA
    graph = coo_array((ends.max(axis=0) + 1e-6 * ends.min(axis=0), tuple(steps.astype(np.int32))), (height.size,) * 2)
    _, downstream = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), outlet, directed=False)
    path = [source]
    while downstream[path[-1]] >= 0:
        path.append(downstream[path[-1]])
    return np.array(path)
