"""A smooth surface through scattered heights, fitted from coarse to fine."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pgsnakes._gridding.terrain.filters import blur, local_mean

COARSEST = 8.0
"""Cell size in metres at which the fit starts."""

REACH = 32.0
"""Metres from the nearest sample within which the surface means something."""

DAMPING = 0.02
"""Samples per cell below which a level leaves the coarser surface alone, so that corrections fade out in a gap."""


@dataclass(frozen=True)
class Samples:
    """Per cell, the number of points and the sums of their heights and of their offsets from its centre (in cells)."""

    count: np.ndarray
    z: np.ndarray
    south: np.ndarray
    east: np.ndarray

    @staticmethod
    def empty(shape: tuple[int, int]) -> "Samples":
        return Samples(*np.zeros((4, *shape), np.float32))

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.count, self.z, self.south, self.east

    def add(self, rows: np.ndarray, columns: np.ndarray, z: np.ndarray) -> None:
        """Add points at fractional rows and columns."""
        row, column = rows.astype(np.intp), columns.astype(np.intp)
        index = row * self.count.shape[1] + column
        terms = (np.ones_like(z), z, rows - row - 0.5, columns - column - 0.5)
        for array, values in zip(self.arrays, terms, strict=True):
            np.add.at(array.ravel(), index, values.astype(np.float32))

    def where(self, mask: np.ndarray, other: "Samples") -> "Samples":
        """These samples inside the mask, and the other's outside."""
        return Samples(*(np.where(mask, a, b) for a, b in zip(self.arrays, other.arrays, strict=True)))

    def halved(self) -> "Samples":
        """The same points in cells twice as large."""
        count, z, south, east = (a[::2, ::2] + a[::2, 1::2] + a[1::2, ::2] + a[1::2, 1::2] for a in self.arrays)
        southern = self.count[1::2, ::2] + self.count[1::2, 1::2]
        eastern = self.count[::2, 1::2] + self.count[1::2, 1::2]
        return Samples(count, z, (south + southern - count / 2) / 2, (east + eastern - count / 2) / 2)


def coarsest_step(cell: float) -> int:
    """Cells along one cell of the coarsest level. Windows are snapped to it, so that all share their levels."""
    return 2 ** max(round(np.log2(COARSEST / cell)), 1)


def fit_surface(samples: Samples, cell: float, finest: float = 0.0) -> np.ndarray:
    """Heights at the cell centres; NaN beyond `REACH`. Levels with cells below `finest` metres add no detail.

    Each level adds the smoothed residuals of the samples at their true positions, so a slope does not turn into
    terraces, and a gap keeps the smooth shape of the last level that spanned it.
    """
    levels = [samples]
    while 2 ** len(levels) <= coarsest_step(cell):
        levels.append(levels[-1].halved())
    top = levels[-1]
    if not top.count.any():
        return np.full(samples.count.shape, np.nan, np.float32)
    occupied = np.minimum(top.count, 1)
    surface = local_mean(top.z / np.maximum(top.count, 1), occupied, round(REACH / COARSEST))
    unreached = np.isnan(surface)
    surface = surface[tuple(ndimage.distance_transform_edt(unreached, return_distances=False, return_indices=True))]
    for depth, level in reversed(list(enumerate(levels))):
        surface = surface if level is top else _doubled(surface)
        if cell * 2**depth >= finest or level is top:
            surface = _corrected(surface, level, finest=depth == 0)
    step = coarsest_step(cell)
    surface[unreached.repeat(step, axis=0).repeat(step, axis=1)] = np.nan
    return surface


def _corrected(surface: np.ndarray, samples: Samples, finest: bool) -> np.ndarray:
    """The surface drawn towards the samples. On coarse levels, each occupied cell counts once."""
    weight = np.minimum(samples.count, 1)
    share = weight / np.maximum(samples.count, 1)
    passes = 1 if finest else 2
    support = blur(weight, passes) + np.float32(DAMPING)
    for _ in range(1 if finest else 3):
        down, across = np.gradient(surface)
        residual = (samples.z - down * samples.south - across * samples.east) * share - surface * weight
        surface = surface + blur(residual, passes) / support
    return surface


def _doubled(surface: np.ndarray) -> np.ndarray:
    """Twice the resolution, by subdividing the quadratic B-spline."""
    for _ in range(2):
        padded = np.pad(surface, ((1, 1), (0, 0)), mode="reflect", reflect_type="odd")
        fine = np.empty((2 * len(surface), surface.shape[1]), np.float32)
        fine[::2] = surface + (padded[:-2] - surface) / 4
        fine[1::2] = surface + (padded[2:] - surface) / 4
        surface = np.ascontiguousarray(fine.T)
    return surface


def sample(surface: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Bilinear heights at fractional rows and columns."""
    return ndimage.map_coordinates(surface, [rows - 0.5, columns - 0.5], order=1, mode="nearest")
