"""Chains sampled into evenly spaced nodes, with one node for each junction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import matrix_power

from snakecore.geometry import sparse
from snakecore.geometry.chains import SAME_PLACE, Chains, components, interpolate, ramps


@dataclass(frozen=True)
class Graph:
    """The first nodes are the knots of the chains. Chains with the same geometry share all their nodes."""

    chains: Chains
    spacing: float
    xy: np.ndarray
    """(n, 2) as mapped."""
    edges: np.ndarray
    """(e, 2) nodes, in the direction of the line."""
    edge_length: np.ndarray
    """(e,) along the line."""
    stop: np.ndarray
    """(s,) increasing measures at which a line passes a node."""
    stop_node: np.ndarray
    """(s,)"""

    @classmethod
    def of(cls, chains: Chains, spacing: float) -> "Graph":
        length, start, original = chains.length, chains.start, chains.original
        head, tail = chains.cut_knot[start], chains.cut_knot[start + 1]
        # A chain needs a node of its own to feel the lidar, and a loop needs two to have a shape.
        least = np.where(head == tail, 3, np.where(length > spacing / 2, 2, 1))
        steps = np.maximum(np.round(length / spacing).astype(int), least)[original]
        own = original == np.arange(len(start))
        first_node = len(chains.knot_xy) + np.cumsum((steps - 1) * own) - (steps - 1) * own

        chain, rank = ramps(steps - 1)
        measure = chains.cut[start][chain] + length[chain] * (rank + 1) / steps[chain]
        backwards = (head != head[original])[chain]
        inner = first_node[original][chain] + np.where(backwards, steps[chain] - 2 - rank, rank)
        xy = np.concatenate([chains.knot_xy, chains.lines.at(measure[own[chain]])])
        stop, stop_node = np.r_[chains.cut, measure], np.r_[chains.cut_knot, inner]
        order = np.argsort(stop, kind="stable")

        chain, rank = ramps(steps * own)
        behind = np.where(rank == 0, head[chain], first_node[chain] + rank - 1)
        ahead = np.where(rank == steps[chain] - 1, tail[chain], first_node[chain] + rank)
        edges = np.column_stack([behind, ahead])
        return cls(chains, spacing, xy, edges, (length / steps)[chain], stop[order], stop_node[order])

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def degree(self) -> np.ndarray:
        return np.bincount(self.edges.ravel(), minlength=len(self))

    @cached_property
    def share(self) -> np.ndarray:
        """(n,) metres of line that each node stands for."""
        return np.bincount(self.edges.ravel(), np.repeat(self.edge_length / 2, 2), minlength=len(self)) + 1e-9

    @cached_property
    def stop_line(self) -> np.ndarray:
        return self.chains.lines.line_at(self.stop)

    @cached_property
    def stop_feature(self) -> np.ndarray:
        return self.chains.lines.feature[self.stop_line]

    @cached_property
    def stop_share(self) -> np.ndarray:
        """(s,) metres of its own line that each stop stands for."""
        step = np.diff(self.stop) * (np.diff(self.stop_line) == 0)
        return (np.r_[0, step] + np.r_[step, 0]) / 2 + 1e-9

    @cached_property
    def feature(self) -> np.ndarray:
        """(n,) a feature that passes each node."""
        return self.stop_feature[self._first_stop]

    @cached_property
    def fixed(self) -> np.ndarray:
        """(n,) whether the node lies on a fixed feature, or on a stretch on which an operator has decided."""
        low, high = np.sort(self.chains.settled, axis=0).T
        settled = np.searchsorted(low, self.stop + 2 * SAME_PLACE) > np.searchsorted(high, self.stop - 2 * SAME_PLACE)
        return self.on(self.chains.feature_fixed) | (np.bincount(self.stop_node, settled, len(self)) > 0)

    @cached_property
    def pin_nodes(self) -> np.ndarray:
        return self.stop_node[np.searchsorted(self.stop, self.chains.pins[:, 0] - 2 * SAME_PLACE)]

    @cached_property
    def pinned_to(self) -> np.ndarray:
        """(n, 2) the displacement that takes a free node to its pin, and NaN for all others."""
        result = np.full((len(self), 2), np.nan)
        result[self.pin_nodes] = self.chains.pins[:, 1:3] - self.xy[self.pin_nodes]
        result[self.fixed] = np.nan
        return result

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(n, 2) the nodes behind and ahead. An end is its own neighbour, and a junction is both."""
        node = np.arange(len(self))
        result = np.column_stack([node, node])
        source, target = self.edges[:, ::-1].T.ravel(), self.edges.T.ravel()
        order = np.argsort(source, kind="stable")
        first = np.searchsorted(source[order], node)
        for side in (0, 1):
            has = (self.degree > side) & (self.degree <= 2)
            result[has, side] = target[order][first[has] + side]
        return result

    @cached_property
    def _blur(self) -> csr_array:
        """The mean of each node and its neighbours."""
        node = np.arange(len(self))
        rows, columns = np.r_[self.edges.T.ravel(), node], np.r_[self.edges[:, ::-1].T.ravel(), node]
        return sparse.matrix((1 / (self.degree[rows] + 1)).astype(np.float32), rows, columns, (len(self), len(self)))

    @cached_property
    def _eightfold_blur(self) -> csr_array:
        return matrix_power(self._blur, 8)

    @cached_property
    def _first_stop(self) -> np.ndarray:
        return np.unique(self.stop_node, return_index=True)[1]

    def on(self, chosen: np.ndarray) -> np.ndarray:
        """(n,) whether any of the chosen features passes each node."""
        return np.bincount(self.stop_node, chosen[self.stop_feature], minlength=len(self)) > 0

    def length_by_feature(self, values: np.ndarray) -> np.ndarray:
        """(features,) the integral of the (n,) values along each feature: for a mask, the metres that it covers."""
        return np.bincount(self.stop_feature, values[self.stop_node] * self.stop_share, len(self.chains.feature_fixed))

    def largest_by_feature(self, values: np.ndarray) -> np.ndarray:
        """(features,)"""
        first = np.searchsorted(self.stop_feature, np.arange(len(self.chains.feature_fixed)))
        return np.maximum.reduceat(values[self.stop_node], first)

    def tangents(self, xy: np.ndarray) -> np.ndarray:
        """(n, 2) unit vectors along the line when the nodes are at `xy`. A junction's points east."""
        chord = xy.take(self.neighbours[:, 1], axis=0) - xy.take(self.neighbours[:, 0], axis=0)
        length = norm(chord)[:, None]
        return np.where(length > 0, chord / np.maximum(length, 1e-12), [1.0, 0.0])

    def along(self, values: np.ndarray, measure: np.ndarray) -> np.ndarray:
        """The (n, d) values of the nodes, interpolated at these measures."""
        return interpolate(measure, self.stop, values[self.stop_node])

    def carry(self, values: np.ndarray, other: "Graph") -> np.ndarray:
        """The (n,) or (n, d) values of the nodes, at the nodes of another sampling of the same chains."""
        if other is self:
            return values
        carried = self.along(values.reshape(len(self), -1), other.stop[other._first_stop])
        return carried.reshape(len(other), *values.shape[1:])

    def smooth(self, values: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
        """The weighted mean of (n,) or (n, d) values along the network, over about `sigma` metres; 0 without weight."""
        sums = np.column_stack([values.reshape(len(self), -1) * weight[:, None], weight]).astype(np.float32)
        eights, rest = divmod(max(round(1.5 * (sigma / self.spacing) ** 2), 1), 8)
        for _ in range(eights):
            sums = self._eightfold_blur @ sums
        for _ in range(rest):
            sums = self._blur @ sums
        return (sums[:, :-1] / np.maximum(sums[:, -1:], np.float32(1e-20))).reshape(values.shape)

    def mask(self, nodes: np.ndarray) -> np.ndarray:
        """(n,) whether each node is among these numbers, which may have any shape."""
        return np.bincount(nodes.ravel(), minlength=len(self)) > 0

    def distance_to(self, chosen: np.ndarray, limit: float, skip: np.ndarray | None = None) -> np.ndarray:
        """(n,) metres along the network to the nearest chosen node; infinite beyond `limit`.

        Edges between two of the nodes in `skip` count for nothing.
        """
        if not chosen.any():
            return np.full(len(self), np.inf)
        length = self.edge_length if skip is None else np.where(skip[self.edges].all(axis=1), 1e-9, self.edge_length)
        lengths = sparse.matrix(np.repeat(length, 2), self.edges.ravel(), self.edges[:, ::-1].ravel(), (len(self),) * 2)
        return dijkstra(lengths, indices=np.flatnonzero(chosen), min_only=True, limit=limit)

    def range_left(self, metres: np.ndarray) -> np.ndarray:
        """(n,) the most that is left at each node of the (n,) metres that start out from any node along the network."""
        count, starts, longest = len(self), np.flatnonzero(metres), metres.max()
        rows, columns = (
            np.r_[self.edges.ravel(), np.full(len(starts), count)],
            np.r_[self.edges[:, ::-1].ravel(), starts],
        )
        lengths = np.r_[np.repeat(self.edge_length, 2), longest - metres[starts] + 1e-9]
        distance = dijkstra(sparse.matrix(lengths, rows, columns, (count + 1,) * 2), indices=count, limit=longest)
        return np.maximum(longest - distance[:count], 0)

    def middles(self, chosen: np.ndarray) -> np.ndarray:
        """(n,) of the chosen nodes, only the middle one on each feature."""
        stops = np.flatnonzero(chosen[self.stop_node])
        count = np.unique(self.stop_feature[stops], return_counts=True)[1]
        return self.mask(self.stop_node[stops[np.cumsum(count) - count // 2 - 1]])

    def runs(self, chosen: np.ndarray) -> np.ndarray:
        """(n,) a label that chosen nodes share when only chosen nodes lie between them."""
        return components(len(self), self.edges[chosen[self.edges[:, 0]] & chosen[self.edges[:, 1]]])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each row of two (n, 2) arrays."""
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1]


def norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def limited(displacement: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
    """Each of (n, 2) displacements, shortened to the radius if it is longer."""
    return displacement * np.minimum(radius / np.maximum(norm(displacement), 1e-9), 1)[:, None]


def arc_length(xy: np.ndarray) -> np.ndarray:
    """(n,) metres from the first of (n, 2) points."""
    return np.concatenate([[0], norm(xy[1:] - xy[:-1])]).cumsum()


def normals(tangents: np.ndarray) -> np.ndarray:
    """Unit vectors to the left."""
    return np.column_stack([-tangents[:, 1], tangents[:, 0]])
