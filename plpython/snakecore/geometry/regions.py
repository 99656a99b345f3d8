"""Neighbourhoods of a network, joined or not, that move alike."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from snakecore.geometry import nearby, sparse

SIZE = 50.0
"""Metres along the side of a region."""
NEIGHBOURHOOD = 120.0
"""The sigma in metres of a place's surroundings."""


def gaussian_weights(at: np.ndarray, source: np.ndarray, sigma: float) -> csr_array:
    """(len(at), len(source)), 1 at no distance and falling to nothing at three sigma."""
    near = nearby.tree(at).sparse_distance_matrix(nearby.tree(source), 3 * sigma, output_type="ndarray")
    weight = np.exp(-0.5 * (near["v"] / sigma) ** 2) - np.exp(-4.5)
    return sparse.matrix(weight.clip(1e-9, 1), near["i"], near["j"], (len(at), len(source)))


def corner(xy: np.ndarray) -> np.ndarray:
    """Where a grid over the (n, 2) places begins. It moves with them, so neither coordinates nor the lidar's extent
    count.

    The odd margin keeps places with round coordinates off the grid's lines.
    """
    return xy.min(axis=0, initial=1e12) - 10 * np.sqrt(2)


@dataclass(frozen=True)
class Regions:
    """The squares of a grid that hold nodes."""

    centre: np.ndarray
    """(r, 2) the mean of each square's nodes."""
    region: np.ndarray
    """(n,) each node's square."""

    @classmethod
    def of(cls, xy: np.ndarray, size: float) -> "Regions":
        _, region = np.unique(np.floor((xy - corner(xy)) / size) @ [1, 1e7], return_inverse=True)
        return cls(np.column_stack([np.bincount(region, axis) for axis in xy.T]) / np.bincount(region)[:, None], region)


class Neighbourhoods:
    """Sums over the surroundings of some (n, 2) places."""

    def __init__(self, xy: np.ndarray, sigma: float = NEIGHBOURHOOD):
        regions = Regions.of(xy, SIZE * sigma / NEIGHBOURHOOD)
        self._region, self._weights = regions.region, gaussian_weights(regions.centre, regions.centre, sigma)

    def total(self, values: np.ndarray) -> np.ndarray:
        """(n,) the sum of the (n,) values around each place, weighted from 1 there to 0 far away."""
        return (self._weights @ np.bincount(self._region, values))[self._region]
