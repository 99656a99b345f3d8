"""Telling roofs from crowns by height, roughness and echoes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pgsnakes._gridding.terrain.filters import closed, dilate, local_mean, opened

LOWEST_ROOF = 1.8
"""Metres above the terrain; cars stay below."""

STEEPEST = 2.5
"""The most that a roof face rises across a cell, in cells: 60 degrees along the diagonal."""

THICKNESS = 0.3
"""Metres by which the echoes of a roof face may spread beyond what its slope explains. Dense scrub is thicker."""

STRAIGHT = 0.15
"""The largest second difference in metres along a roof face, at cells of one metre."""

OPAQUE = 0.3
"""The largest share of echoes on a roof whose pulse went on."""

SMALLEST_ROOF = 3.0
"""Square metres of plane faces."""

PLANE_SHARE = 0.25
"""The part of the high cells around a face that must be faces too, since some are straight by chance."""

EAVES = 3.0
"""Metres from a face to which ridges, dormers and edges may reach."""


@dataclass(frozen=True)
class Echoes:
    """For each cell, the number of echoes and of those whose pulse went on, their mean height and the highest."""

    count: np.ndarray
    passed: np.ndarray
    mean: np.ndarray
    highest: np.ndarray


def find_roofs(lowest: np.ndarray, echoes: Echoes, terrain: np.ndarray, cell: float) -> np.ndarray:
    """The cells that lie wholly on a building.

    A roof stops every pulse, on a thin surface that is straight in some direction. A crown lets pulses through, or
    stops them at any height.
    """
    height = lowest - terrain
    high = (height > LOWEST_ROOF) | (np.isnan(terrain) & np.isfinite(lowest))  # or far from any ground
    solid = high & (local_mean(np.where(high, echoes.passed, 0), np.where(high, echoes.count, 0), 1) < OPAQUE)
    rise = sum(np.abs(np.gradient(np.where(solid, echoes.mean, np.nan))))  # across the cell, corner to corner
    thin = solid & (echoes.highest - lowest < np.fmin(rise + THICKNESS, STEEPEST * cell))
    faces = thin & (_least_bend(np.where(thin, echoes.mean, np.nan)) < STRAIGHT * cell)
    faces &= local_mean(faces.astype(np.float32), high.astype(np.float32), 4) > PLANE_SHARE
    labels, count = ndimage.label(solid)
    is_roof = np.bincount(labels[faces], minlength=count + 1) >= max(SMALLEST_ROOF / cell**2, 2)
    roofs = dilate(faces & is_roof[labels], max(round(EAVES / cell), 1), within=high)
    return roofs | (opened(closed(roofs, 2), 1) & ~(height <= LOWEST_ROOF))


def _least_bend(z: np.ndarray) -> np.ndarray:
    """The smallest second difference along rows, columns and diagonals; NaN where no direction has three cells."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(z, 1, constant_values=np.nan), z.shape)
    ends = (0, 0), (0, 1), (0, 2), (1, 0)
    return np.fmin.reduce([np.abs(around[row, column] + around[2 - row, 2 - column] - 2 * z) for row, column in ends])
