"""A graph laid along a displaced course, and smoothing along it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from snakecore.engine.snake import Shape, Snake
from snakecore.geometry.graph import Graph, norm

SPACING = 1.0
"""Metres of mapped line between nodes. A meander that is five times as long as its map still has one every 5 m."""


def laid_along(graph: Graph, displacement: np.ndarray) -> Graph:
    """The same nodes and edges, with the places and lengths that they have after the (n, 2) displacement."""
    xy = graph.xy + displacement
    return replace(graph, xy=xy, edge_length=np.maximum(norm(xy[graph.edges[:, 1]] - xy[graph.edges[:, 0]]), 1e-3))


class Smoother:
    """Means along the network with weights that fall exponentially. Its time does not depend on their reach."""

    def __init__(self, graph: Graph):
        self._share, self._stretching, self._snakes = graph.share, Shape(graph).stretching, dict[float, Snake]()

    def __call__(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Of (n,) or (n, d) values, over about `sigma` metres."""
        if sigma not in self._snakes:
            self._snakes[sigma] = Snake(self._stretching * sigma**2 / 2, self._share, np.zeros(len(self._share), bool))
        return self._snakes[sigma].step(values.reshape(len(values), -1), np.zeros(1)).reshape(values.shape)

    def weighted(self, values: np.ndarray, weight: np.ndarray, sigma: float, default: float = 0.0) -> np.ndarray:
        """The same for (n,) values with (n,) weights from 0 to 1. Where there are none it tends to the default."""
        total, weights = self(np.column_stack([values * weight, weight]), sigma).T
        return (total + 0.01 * default) / (weights + 0.01)


def arc_length(xy: np.ndarray) -> np.ndarray:
    """(n,) metres from the first of (n, 2) points."""
    return np.r_[0, np.cumsum(norm(np.diff(xy, axis=0)))]


def smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """(n,) or (n, d) values, smoothed over `sigma` samples between the same two ends."""
    pad = min(len(values) - 1, int(3 * sigma))
    padded = np.pad(values, [(pad, pad)] + [(0, 0)] * (values.ndim - 1), "reflect", reflect_type="odd")
    result = ndimage.gaussian_filter1d(padded, sigma, axis=0, mode="nearest", truncate=3)[pad : pad + len(values)]
    result[[0, -1]] = values[[0, -1]]
    return result


def runs(chosen: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each run of True."""
    return [(start, stop) for start, stop in np.flatnonzero(np.diff(np.r_[0, chosen, 0])).reshape(-1, 2).tolist()]
