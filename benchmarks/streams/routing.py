"""The peer: flow routing with pyflwdir between the mapped ends of each line, as a hydrologist would do it."""

from dataclasses import dataclass

import numpy as np
import pyflwdir
import rasterio.features
import shapely
from scipy import ndimage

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


SETTINGS = tuple(Setting(corridor, burn) for corridor in (15, 30) for burn in (0, 0.5, 2))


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
    _, directions = pyflwdir.dem.fill_depressions(height, idxs_pit=np.array([outlet]), nodata=NO_DATA)
    flow = pyflwdir.from_array(directions, "d8", check_ftype=False, transform=grid)
    (path,), _ = flow.path(idxs=np.array([source]))
    return generalised(shapely.LineString(np.column_stack(flow.xy(path))), 1.5) if len(path) > 2 else line
