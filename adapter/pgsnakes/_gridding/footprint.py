"""Where the scanner looked. Inside, a lack of echoes is water; outside, nothing is known."""

from collections.abc import Sequence

import numpy as np
import shapely
from rasterio import Affine
from rasterio.features import geometry_mask

from pgsnakes._files.lidar.grid import Window

BAND = 0.5
"""Metres."""

SLIVER = 5.0
"""Half the widest gap in metres between the hulls of two tiles that is closed."""

RIM = 0.2
"""Metres around the outermost points that count as flown: less than half a cell, so that tiles do not overlap."""


def hull_of(x: np.ndarray, y: np.ndarray) -> shapely.Geometry:
    """The convex hull, from only the westmost and eastmost point of each thin band."""
    if not len(x):
        return shapely.Polygon()
    band = ((y - y.min()) / BAND).astype(np.intp)
    west, east = np.full(band.max() + 1, np.inf), np.full(band.max() + 1, -np.inf)
    np.minimum.at(west, band, x)
    np.maximum.at(east, band, x)
    outer = np.r_[np.flatnonzero((x == west[band]) | (x == east[band])), y.argmin(), y.argmax()]
    return shapely.convex_hull(shapely.linestrings(x[outer], y[outer]))


class Footprint:
    """The files' hulls, and any lake that they enclose. A missing tile stays a hole, as it is in no file's box."""

    def __init__(self, hulls: Sequence[shapely.Geometry]) -> None:
        shells = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(_joined(hulls))))
        area = shapely.intersection(shapely.union_all(shells), _joined(list(shapely.envelope(hulls))))
        self._area = shapely.buffer(area, RIM, join_style="mitre")

    def window(self, within: Window, cell: float) -> Window | None:
        """The part of a window that holds all of the footprint there."""
        part = shapely.clip_by_rect(self._area, *within.bounds(cell))
        return None if part.is_empty else Window.around(part.bounds, cell).overlap(within)

    def mask(self, window: Window, cell: float) -> np.ndarray:
        """The cells whose centres are inside."""
        left, _, _, top = bounds = window.bounds(cell)
        part = shapely.clip_by_rect(self._area, *bounds)
        if part.is_empty:
            return np.zeros(window.shape, bool)
        return geometry_mask([part], window.shape, Affine(cell, 0, left, 0, -cell, top), invert=True)


def _joined(shapes: Sequence[shapely.Geometry]) -> shapely.Geometry:
    grown = shapely.buffer(shapes, SLIVER, join_style="mitre")
    return shapely.buffer(shapely.union_all(grown), -SLIVER, join_style="mitre")
