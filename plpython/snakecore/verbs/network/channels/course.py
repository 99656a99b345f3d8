"""A graph laid along a displaced course, and smoothing along it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from snakecore.engine.membrane import Membrane
from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, norm

SPACING = 1.0
"""Metres of mapped line between nodes. A meander that is five times as long as its map still has one every 5 m."""
PROBE_EVERY = 3
"""Nodes between two measurements of a distance that is then averaged over some metres."""


def laid_along(graph: Graph, displacement: np.ndarray) -> Graph:
    """The same nodes and edges, with the places and lengths that they have after the (n, 2) displacement."""
    xy = graph.xy + displacement
    return replace(graph, xy=xy, edge_length=np.maximum(norm(xy[graph.edges[:, 1]] - xy[graph.edges[:, 0]]), 1e-3))


class Smoother:
    """Means along the network with weights that fall exponentially. Its time does not depend on their reach."""

    def __init__(self, graph: Graph):
        self._graph, self._membranes = graph, dict[float, Membrane]()

    def __call__(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Of (n,) or (n, d) values, over about `sigma` metres."""
        share = self._graph.share
        if sigma not in self._membranes:
            self._membranes[sigma] = Membrane(self._graph, sigma**2 / 2, share)
        return self._membranes[sigma].solve((values.reshape(len(values), -1).T * share).T).reshape(values.shape)

    def weighted(self, values: np.ndarray, weight: np.ndarray, sigma: float, default: float = 0.0) -> np.ndarray:
        """The same for (n,) values with (n,) weights from 0 to 1. Where there are none it tends to the default."""
        total, weights = self(np.column_stack([values * weight, weight]), sigma).T
        return (total + 0.01 * default) / (weights + 0.01)


def distances(graph: Graph, xy: np.ndarray, course: np.ndarray) -> np.ndarray:
    """(k, n) metres from the nodes, at each of (k, n, 2) places, to the nearest node of an (n, 2) course.

    They are measured at every few nodes, and interpolated between them.
    """
    node, knots = np.arange(len(graph)), len(graph.chains.knot_xy)
    probes = np.flatnonzero(
        graph.mask(graph.edges[graph.edges.min(axis=1) < knots]) | (node % PROBE_EVERY == 0) | (node < knots)
    )
    places = xy.take(probes, axis=1)
    away = np.linalg.norm(places - course[probes], axis=2)
    far = away > SPACING
    away[far] = nearby.tree(course).query(places[far])[0]
    return np.array([np.interp(node, probes, each) for each in away])


def smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """(n,) or (n, d) values, smoothed over `sigma` samples between the same two ends."""
    pad = min(len(values) - 1, int(3 * sigma))
    padded = np.concatenate([2 * values[0] - values[pad:0:-1], values, 2 * values[-1] - values[-2 : -2 - pad : -1]])
    result = ndimage.gaussian_filter1d(padded, sigma, axis=0, mode="nearest", truncate=3)[pad : pad + len(values)]
    result[[0, -1]] = values[[0, -1]]
    return result


def runs(chosen: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each run of True."""
    return [(start, stop) for start, stop in np.flatnonzero(np.diff(np.r_[0, chosen, 0])).reshape(-1, 2).tolist()]
