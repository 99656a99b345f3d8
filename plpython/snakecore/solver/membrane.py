"""A network that resists only stretching. It smooths values along the lines, and spreads them from some nodes.

Runs of nodes that follow each other in number and along a line form a tridiagonal system. Only the few *hubs*
between them need a sparse factorisation.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.sparse.linalg import splu

from snakecore.geometry import sparse
from snakecore.geometry.graph import Graph
from snakecore.solver.snake import SHORTEST_EDGE

_TINY = 1e-100
"""Keeps what fades along a run from becoming a denormal number, which is slow."""


class Membrane:
    """Solves (stiffness * `Shape.stretching` + mass) u = force, where u is 0 at the fixed nodes."""

    def __init__(self, graph: Graph, stiffness: float, mass: np.ndarray, fixed: np.ndarray | None = None):
        count, (a, b) = len(graph), graph.edges.T
        weight = stiffness / np.maximum(graph.edge_length, SHORTEST_EDGE)
        diagonal = mass + np.bincount(a, weight, count) + np.bincount(b, weight, count)
        self._free = np.ones(count, bool) if fixed is None else ~fixed
        weight *= self._free[a] & self._free[b]
        is_hub = _hubs(graph)
        self._hubs, number, from_hub, to_hub = np.flatnonzero(is_hub), np.cumsum(is_hub) - 1, is_hub[a], is_hub[b]

        # A hub has a 1 in the tridiagonal system, which leaves its force as it is.
        inner, beside = ~(from_hub | to_hub), np.zeros(count)
        beside[a[inner]] = -weight[inner]
        self._runs = dpttrf(np.where(is_hub, 1, diagonal), beside[: max(count - 1, 1)])[:2]
        heads, tails = np.flatnonzero(from_hub & ~to_hub), np.flatnonzero(to_hub & ~from_hub)
        heads, tails = heads[np.argsort(b[heads])], tails[np.argsort(a[tails])]
        self._hub, self._end = number[np.array([a[heads], b[tails]])], np.array([b[heads], a[tails]])
        """(2, runs) the hubs at the head and at the tail, and the nodes next to them."""
        self._weight, self._counts = weight[np.array([heads, tails])], np.diff(np.r_[0, b[heads][1:], count])
        force = np.full((2, count), _TINY)
        force[[[0], [1]], self._end] = self._weight
        self._follows = self._along_runs(force)
        """(2, n) how far each node follows the hub at the head of its run, and the one at its tail."""

        direct, hub = np.flatnonzero(from_hub & to_hub), np.arange(len(self._hubs))
        through = (self._weight * self._follows[:, self._end]).reshape(4, -1)
        values = np.concatenate([diagonal[self._hubs], -weight[direct], -weight[direct], *-through])
        rows = np.concatenate([hub, number[a[direct]], number[b[direct]], *self._hub, *self._hub])
        columns = np.concatenate([hub, number[b[direct]], number[a[direct]], *self._hub.repeat(2, axis=0)])
        system = sparse.matrix(values, rows, columns, (len(hub), len(hub))).T
        self._solve = splu(system, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1).solve

    def solve(self, force: np.ndarray) -> np.ndarray:
        """(n, d) for an (n, d) force."""
        result = self._along_runs(np.multiply(force.T, self._free, dtype=float, order="C"))
        pulls = [
            np.bincount(self._hub.ravel(), (each[self._end] * self._weight).ravel(), len(self._hubs)) for each in result
        ]
        at_hubs = self._solve((result[:, self._hubs] + pulls).T).T
        for hub, follows in zip(self._hub, self._follows, strict=True):
            if len(hub):
                result += at_hubs[:, hub].repeat(self._counts, axis=1) * follows
        result[:, self._hubs] = at_hubs
        return (result * self._free).T

    def _along_runs(self, force: np.ndarray) -> np.ndarray:
        """Of a (d, n) force, with all hubs held."""
        return dpttrs(*self._runs, force.T, overwrite_b=True)[0].T


def _hubs(graph: Graph) -> np.ndarray:
    """(n,) the knots, and any other node that is not entered from the number before it and left for the next."""
    knots, (a, b) = len(graph.chains.knot_xy), graph.edges.T
    is_hub = graph.mask(graph.edges[(b != a + 1) & (np.minimum(a, b) >= knots)])
    is_hub[:knots] = True
    return is_hub


def spread(graph: Graph, values: np.ndarray, held: np.ndarray) -> np.ndarray:
    """(n, d) what to add to the values for them to run evenly between the `held` nodes. Far from any, they fade."""
    a, b = graph.edges.T
    tension = (values[b] - values[a]) / np.maximum(graph.edge_length, SHORTEST_EDGE)[:, None]
    force = np.column_stack([np.bincount(a, each, len(graph)) - np.bincount(b, each, len(graph)) for each in tension.T])
    return Membrane(graph, 1.0, 1e-9 * graph.share, held).solve(force)


def smoothed(graph: Graph, values: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
    """Like `Graph.smooth`, with weights that fall exponentially. Its time does not grow with `sigma`."""
    sums = np.column_stack([values.reshape(len(graph), -1), np.ones(len(graph))]) * (weight * graph.share)[:, None]
    sums = Membrane(graph, sigma**2 / 2, graph.share).solve(sums)
    return (sums[:, :-1] / (sums[:, -1:] + 1e-9)).reshape(values.shape)
