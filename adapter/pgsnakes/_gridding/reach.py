"""The part of the lidar that a run on some features reads, so that the rest need not be loaded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import psycopg
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from pgsnakes._common.errors import UserError
from pgsnakes._features.crs import horizontal, same_crs
from pgsnakes._features.curves import straightened
from pgsnakes._features.transform import pinned_transformer
from pgsnakes._features.wkb import Wkb, defect
from pgsnakes._files.lidar.grid import Bounds, Lattice, Window

SEARCH_RADIUS = 100.0
"""Metres that a run without a search radius may shift a whole layer."""

BEYOND_LINES, BEYOND_POLYGONS = 85.0, 150.0
"""Metres that the solver reads beyond the search radius, for its profiles and filters, with some to spare."""


@dataclass(frozen=True)
class Reach:
    """Geometries, in groups that each have a system, and the search radius in metres."""

    groups: Sequence[tuple[Sequence[Wkb], CRS]]
    search_radius: float = SEARCH_RADIUS
    must_meet_lidar: bool = False
    """Whether it is an error if there is no terrain within reach. Else the survey gets one tile without data."""

    @staticmethod
    def of_search(geometries: Sequence[Wkb], crs: CRS, search_radius: float | None) -> "Reach":
        return Reach([(geometries, crs)], _checked(search_radius))

    @staticmethod
    def of_layers(groups: Sequence[tuple[Sequence[Wkb], CRS]], search_radius: float | None) -> "Reach":
        """Around the tables or files that a user has named, which must meet the lidar."""
        return Reach(groups, _checked(search_radius), must_meet_lidar=True)

    def area(self, connection: psycopg.Connection, crs: CRS) -> "Area":
        """The reach in a survey's system."""
        shapes = [_shapes(connection, geometries, own, crs) for geometries, own in self.groups]
        return Area(np.concatenate([np.empty(0, object), *shapes]), self.search_radius, crs)


class Area:
    """All that lies within reach of some shapes."""

    def __init__(self, shapes: np.ndarray, search_radius: float, crs: CRS) -> None:
        self._tree, self._unit = shapely.STRtree(shapes), crs.axis_info[0].unit_conversion_factor
        has_polygons = (shapely.get_dimensions(shapes) == 2).any()
        self.metres = search_radius + (BEYOND_POLYGONS if has_polygons else BEYOND_LINES)

    def meets(self, boxes: Sequence[Bounds] | np.ndarray, margin: float = 0.0) -> np.ndarray:
        """For each box in the survey's units, whether it comes within `margin` metres of the area."""
        boxes = np.reshape(boxes, (-1, 4))
        near, _ = self._tree.query(shapely.box(*boxes.T), "dwithin", (self.metres + margin) / self._unit)
        return np.bincount(near, minlength=len(boxes)) > 0

    def part_of(self, window: Window, lattice: Lattice, step: int) -> tuple[Window, np.ndarray] | None:
        """The box around the squares of `step` cells in a window that meet the area, and a mask of them in that box."""
        squares = [part for square in window.split(step) if (part := square.overlap(window))]
        squares = list(compress(squares, self.meets([lattice.bounds(square) for square in squares])))
        if not squares:
            return None
        box = Window.enclosing(squares)
        mask = np.zeros(box.shape, bool)
        for square in squares:
            mask[square.within(box)] = True
        return box, mask


def _checked(search_radius: float | None) -> float:
    if search_radius is not None and not 0 < search_radius < math.inf:
        raise UserError(f"a search radius of {search_radius:g} m is out of range", "Give a positive number of metres.")
    return search_radius or SEARCH_RADIUS


def _shapes(connection: psycopg.Connection, geometries: Sequence[Wkb], own: CRS, crs: CRS) -> np.ndarray:
    """Leaves out what is broken or is no place on earth. Saying so is left to whoever reads the layer."""
    whole = [wkb for wkb in geometries if wkb and not defect(wkb)]
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(np.array(straightened(connection, whole, own, quietly=True), object), "ignore")
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    if len(xy) and not same_crs(own, crs):
        try:
            xy = np.column_stack(pinned_transformer(own if own.is_bound else horizontal(own), crs, xy).transform(*xy.T))
        except ProjError:
            return shapes[:0]
    xy[lost := ~np.isfinite(xy).all(axis=1)] = 0
    return np.delete(shapely.set_coordinates(shapely.force_2d(shapes), xy), owner[lost])
