"""The cells that a scene is rendered on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class Grid:
    """North-up square cells, in metres."""

    left: float
    top: float
    cell: float
    shape: tuple[int, int]

    @classmethod
    def covering(cls, bounds: Sequence[float], cell: float) -> "Grid":
        """The cells, aligned to multiples of their size, that cover left, bottom, right and top."""
        left, bottom = (math.floor(edge / cell) for edge in bounds[:2])
        right, top = (math.ceil(edge / cell) for edge in bounds[2:])
        return cls(left * cell, top * cell, cell, (top - bottom, right - left))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, bottom, right and top."""
        return self.left, self.top - self.shape[0] * self.cell, self.left + self.shape[1] * self.cell, self.top

    def centres(self) -> np.ndarray:
        """(rows, columns, 2): x and y of each cell."""
        x = self.left + (np.arange(self.shape[1]) + 0.5) * self.cell
        y = self.top - (np.arange(self.shape[0]) + 0.5) * self.cell
        return np.stack(np.meshgrid(x, y), axis=-1)

    def window(self, bounds: Sequence[float], margin: float = 0.0) -> tuple[slice, slice]:
        """The rows and columns that meet a box."""
        left, bottom, right, top = np.add(bounds, [-margin, -margin, margin, margin])
        rows = np.array([self.top - top, self.top - bottom + self.cell]) / self.cell
        columns = np.array([left - self.left, right - self.left + self.cell]) / self.cell
        return slice(*rows.clip(0).astype(int)), slice(*columns.clip(0).astype(int))

    def sample(self, values: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """A raster on this grid, interpolated at (n, 2) places."""
        index = np.array([self.top - xy[:, 1], xy[:, 0] - self.left]) / self.cell - 0.5
        return ndimage.map_coordinates(values, index, order=1, mode="nearest")

    def noise(self, wavelength: float, rng: np.random.Generator) -> np.ndarray:
        """A smooth random raster of unit variance, whose bumps lie about `wavelength` apart."""
        step = max(wavelength / 2 / self.cell, 1.0)
        coarse = rng.standard_normal([math.ceil(size / step) + 2 for size in self.shape])
        fine = ndimage.zoom(coarse, step, order=3, mode="reflect", grid_mode=True)
        return fine[: self.shape[0], : self.shape[1]]
