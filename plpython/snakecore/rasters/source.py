"""What the numerics need of a survey, wherever its rasters are stored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Tile:
    """A north-up piece of a raster, in metres."""

    left: float
    top: float
    cell_x: float
    cell_y: float
    values: np.ndarray
    """(rows, columns) float32, the first row northmost, NaN where there is no data. May be read-only."""

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, bottom, right and top."""
        rows, columns = self.values.shape
        return self.left, self.top - rows * self.cell_y, self.left + columns * self.cell_x, self.top


class RasterSource(Protocol):
    """The layers of one survey. Each may have its own grid and tiling.

    | Layer       | Cells                                                             |
    |-------------|-------------------------------------------------------------------|
    | `dtm`       | Height of the ground, bridge decks included. Always present.      |
    | `dsm`       | Height of the highest surface                                     |
    | `intensity` | Brightness of the ground's echoes, on any scale                   |
    | `buildings` | Above 0 inside a building                                         |
    | `trees`     | Above 0 under a canopy                                            |
    | `voids`     | Above 0 where the scanner looked and got no echo, as over water   |
    """

    @property
    def layers(self) -> frozenset[str]:
        """The layers that this survey has."""

    @property
    def origin(self) -> tuple[float, float]:
        """One cell corner of the DTM, the same on every call."""

    @property
    def cell(self) -> float:
        """The DTM's cell size."""

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        """Each tile that meets any of the (n, 4) boxes, given as left, bottom, right, top: once, in a fixed order."""


@dataclass(frozen=True)
class ArraySource:
    """A survey held in memory, one tile a layer."""

    rasters: Mapping[str, Tile]

    @property
    def layers(self) -> frozenset[str]:
        return frozenset(self.rasters)

    @property
    def origin(self) -> tuple[float, float]:
        return self.rasters["dtm"].left, self.rasters["dtm"].top

    @property
    def cell(self) -> float:
        return self.rasters["dtm"].cell_x

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        tile = self.rasters[layer]
        left, bottom, right, top = tile.bounds
        meets = (boxes[:, 0] < right) & (boxes[:, 2] > left) & (boxes[:, 1] < top) & (boxes[:, 3] > bottom)
        return [tile] if meets.any() else []
