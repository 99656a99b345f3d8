"""Ordinary kriging (Cressie 1990), with which the papers grid their heights."""

import numpy as np
from scipy.spatial import KDTree

from pgsnakes._gridding.terrain.surface import REACH, Samples, fit_surface, sample

NEIGHBOURS = 16

EXPONENT = 1.5
"""Of the power variogram. Terrain is smoother than Brownian (1) and rougher than a plane (2)."""

NUGGET = 0.1
"""Ranging noise, as a part of the variogram at one metre. The variogram's scale does not affect the weights."""

TREND = 8.0
"""Metres: the cell of the trend. Without one, the surface would jump in a gap, where all neighbours lie to one side."""

BATCH = 4096


def krige(samples: Samples, cell: float) -> np.ndarray:
    """Heights at the cell centres as a trend plus the kriged residuals of the nearest cells; NaN beyond `REACH`.

    The variogram is fixed, since one fitted block by block would leave seams.
    """
    occupied = samples.count > 0
    count, z, south, east = (array[occupied].astype(float) for array in samples.arrays)
    surface = np.full(occupied.size, np.nan, np.float32)
    if not len(z):
        return surface.reshape(occupied.shape)
    trend, places = fit_surface(samples, cell, TREND), np.argwhere(occupied) + np.c_[south, east] / count[:, None]
    places, heights = places * cell, z / count - sample(trend, *(places.T + 0.5))
    tree, ranks = KDTree(places), np.arange(1, min(NEIGHBOURS, len(z)) + 1)
    for start in range(0, occupied.size, BATCH):
        cells = np.arange(start, min(start + BATCH, occupied.size))
        distances, near = tree.query(np.c_[np.divmod(cells, occupied.shape[1])] * cell, ranks)
        reached = distances[:, 0] <= REACH
        near = near[reached]
        surface[cells[reached]] = (_weights(places[near], distances[reached]) * heights[near]).sum(axis=1)
    return trend + surface.reshape(occupied.shape)


def _weights(places: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(n, k) weights that sum to one, for (n, k, 2) neighbours at (n, k) distances from their targets."""
    n, k = distances.shape
    plane = places[..., 0] + 1j * places[..., 1]
    system, right = np.ones((n, k + 1, k + 1)), np.ones((n, k + 1, 1))
    system[:, :k, :k] = np.abs(plane[:, :, None] - plane[:, None]) ** EXPONENT - NUGGET * np.eye(k)
    system[:, k, k] = 0
    right[:, :k, 0] = distances**EXPONENT
    return np.linalg.solve(system, right)[:, :k, 0]
