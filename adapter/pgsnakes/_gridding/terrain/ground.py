"""Finding the terrain under the lowest echoes, with bridge decks as part of it.

Morphological openings give a first guess. Smooth segments then correct it, as in section 3.3 of the thesis: a deck
or a ridge, which openings cut off, belongs to a segment that lies on the ground elsewhere, and a roof does not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pgsnakes._gridding.terrain.filters import closed, local_mean
from pgsnakes._gridding.terrain.surface import Samples, fit_surface

WIDEST_OPENING = 30.0
"""Radius in metres. Roofs too wide for it are found by their walls."""

OPENING_SLOPE = 0.15
"""Height per metre of radius that one opening may take off the ground."""

STOREY = 2.5
"""Metres: the lowest wall, and the depth from which a lone echo is a multiple reflection."""

SMOOTH = 0.25
"""The largest second difference in metres within a segment, at cells of one metre."""

TOLERANCE = 0.2
"""Metres above level terrain up to which an echo is ground: kerbs and ranging noise, but no hedge."""


@dataclass(frozen=True)
class Lowest:
    """Each cell's lowest echo, NaN for none, and its offset from the centre in cells."""

    z: np.ndarray
    south: np.ndarray
    east: np.ndarray

    def samples(self, mask: np.ndarray) -> Samples:
        return Samples(mask.astype(np.float32), *(np.where(mask, a, 0) for a in (self.z, self.south, self.east)))

    def above(self, surface: np.ndarray) -> np.ndarray:
        down, across = np.gradient(surface)
        return self.z - (surface + down * self.south + across * self.east)


def find_terrain(lowest: Lowest, cell: float) -> np.ndarray:
    """Terrain heights at the cell centres."""
    z = np.where(_too_low(lowest.z), np.nan, lowest.z)
    guess = _survives_openings(z, cell)
    on_ground, raised = _segments(z, guess, cell)
    ground = (guess | on_ground) & ~raised
    for _ in range(3):
        ground &= on_ground | ~_bumps(lowest, ground, cell)
        surface = fit_surface(lowest.samples(ground), cell)
        ground |= (np.abs(lowest.above(surface)) < tolerance(surface, cell)) & ~raised & np.isfinite(z)
    return fit_surface(lowest.samples(ground), cell)


def tolerance(surface: np.ndarray, cell: float) -> np.ndarray:
    """How far ground echoes may lie from the surface: more on a slope, where an error in plan is one in height."""
    return TOLERANCE + np.hypot(*np.gradient(surface, cell)) * cell / 2


def _roughness(z: np.ndarray) -> np.ndarray:
    """The larger second difference along rows and columns. It is zero on any plane, and NaN with no neighbours."""
    padded = np.pad(z, 1, constant_values=np.nan)
    down = padded[:-2, 1:-1] + padded[2:, 1:-1] - 2 * z
    across = padded[1:-1, :-2] + padded[1:-1, 2:] - 2 * z
    return np.fmax(np.abs(down), np.abs(across))


def _too_low(z: np.ndarray) -> np.ndarray:
    """Cells far below all but two of their neighbours."""
    third = ndimage.rank_filter(np.nan_to_num(z, nan=np.inf), 3, size=7, mode="constant", cval=np.inf)
    return np.isfinite(third) & (z < third - STOREY)


def _survives_openings(z: np.ndarray, cell: float) -> np.ndarray:
    """Terrain loses a little to each wider opening, whereas an object goes all at once. Empty cells take no part."""
    known = np.isfinite(z)
    survives, previous = known.copy(), z
    for radius in range(1, round(WIDEST_OPENING / cell) + 1):
        eroded = ndimage.minimum_filter(np.where(known, z, np.inf), 2 * radius + 1, mode="nearest")
        current = ndimage.maximum_filter(np.where(known, eroded, -np.inf), 2 * radius + 1, mode="nearest")
        survives &= ~(previous - current > min(TOLERANCE + OPENING_SLOPE * radius * cell, STOREY))
        previous = np.where(known, current, np.nan)
    return survives


def _segments(z: np.ndarray, guess: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells of smooth segments that lie on the ground, and those of segments that stand on walls."""
    labels, count = ndimage.label(_roughness(z) < SMOOTH * cell)
    size = np.bincount(labels.ravel(), minlength=count + 1)
    guessed = np.bincount(labels[guess], minlength=count + 1)
    rim = (labels > 0) & ~ndimage.binary_erosion((labels > 0) | (np.isnan(z) & closed(np.isfinite(z), 1)))
    drop = z - ndimage.minimum_filter(np.nan_to_num(z, nan=np.inf), 5)
    outer_rim = rim & ~(ndimage.maximum_filter(np.nan_to_num(z, nan=-np.inf), 5) - z > np.maximum(drop, SMOOTH))
    slope = np.nan_to_num(np.hypot(*np.gradient(z)))
    walls = np.bincount(labels[rim & (drop > STOREY + 3 * slope)], minlength=count + 1)
    rims = np.bincount(labels[outer_rim], minlength=count + 1)
    raised = (walls > 0.6 * rims) & (walls > 0.25 * np.bincount(labels[rim], minlength=count + 1))
    on_ground = (guessed > size / 3) & (size * cell**2 >= 20) & ~raised
    raised[0] = on_ground[0] = False
    roof = ndimage.minimum_filter(np.where(raised[labels], z, np.inf), 7)
    return on_ground[labels], z > roof - STOREY / 2  # with the rough edges and ridges of those roofs


def _bumps(lowest: Lowest, ground: np.ndarray, cell: float) -> np.ndarray:
    """Cells that stand out from the ground around them: shrubs, and crowns that no pulse got through."""
    weight = ground.astype(np.float32)
    trend = fit_surface(lowest.samples(ground), cell, finest=4 * cell)
    height = np.where(ground, lowest.above(trend), 0)
    return height - local_mean(height, weight, 6) > tolerance(trend, cell)
