"""Strokes: the chains of a network joined end to end where they continue each other, as a driver would go straight on.

A *station* is a node as one stroke passes it. A junction is a station of each stroke that meets there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import Graph, norm
from snakecore.rasters.running import running

STRAIGHT_ON = 0.7
"""The cosine of the largest turn, 45 degrees, with which a stroke passes a junction."""


@dataclass(frozen=True)
class Strokes:
    """The stations of all strokes, one stroke after another. Each stroke has at least two."""

    node: np.ndarray
    """(s,) the node of each station."""
    first: np.ndarray
    """(strokes + 1,) the index of each stroke's first station."""

    @classmethod
    def of(cls, graph: Graph) -> "Strokes":
        edges = graph.edges
        first = np.flatnonzero(edges[:, 0] < len(graph.chains.knot_xy))
        last = np.r_[first[1:], len(edges)][: len(first)] - 1
        inner = np.minimum(first + 2, last), np.maximum(last - 2, first)
        ends = np.column_stack([edges[first, 0], edges[inner[0], 1], edges[last, 1], edges[inner[1], 0]]).reshape(-1, 2)
        entered: list[int] = []
        onward, used, begins = _continuations(graph.xy, ends), [False] * len(first), []
        for end in sorted(range(len(ends)), key=lambda end: end in onward):
            begins += [] if used[end // 2] else [len(entered)]
            while end >= 0 and not used[end // 2]:
                used[end // 2] = True
                entered.append(end)
                end = onward.get(end ^ 1, -1)
        chain, backwards = np.divmod(np.array(entered, int), 2)
        index, rank = ramps((last - first + 1)[chain])
        edge = np.where(backwards[index], last[chain][index] - rank, first[chain][index] + rank)
        starts = np.searchsorted(index, begins)
        node = np.insert(edges[edge, 1 - backwards[index]], starts, edges[edge[starts], backwards[index][starts]])
        return cls(node, np.r_[starts + np.arange(len(starts)), len(node)])

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def stroke(self) -> np.ndarray:
        """(s,) the stroke of each station."""
        return ramps(np.diff(self.first))[0]

    def part(self, chosen: np.ndarray) -> tuple["Strokes", np.ndarray]:
        """The runs of at least two chosen stations as strokes of their own, and the index here of their stations."""
        joined = chosen[1:] & chosen[:-1] & (np.diff(self.stroke) == 0)
        behind, ahead = np.r_[False, joined], np.r_[joined, False]
        index = np.flatnonzero((behind | ahead)[: len(self)])
        return Strokes(self.node[index], np.r_[np.flatnonzero(~behind[index]), len(index)]), index

    def step(self, count: int | np.ndarray) -> np.ndarray:
        """(s,) the station that many ahead, or the end of the stroke."""
        index, first, last = self._places
        return np.minimum(np.maximum(index + count, first), last)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Thrice (s,): each station, and the first and the last of its stroke."""
        return np.arange(len(self)), self.first[self.stroke], self.first[self.stroke + 1] - 1

    def feature(self, graph: Graph) -> np.ndarray:
        """(s,) the feature of each station. At a junction it is that of the next station, or of the one before."""
        ahead = self.step(1)
        beside = np.where(ahead == np.arange(len(self)), self.step(-1), ahead)
        return graph.feature[np.where(graph.degree[self.node] > 2, self.node[beside], self.node)]

    def mean(self, values: np.ndarray, reach: int) -> np.ndarray:
        """The mean of (s,) or (s, d) values over the stations within `reach` on the same stroke."""
        row, dtype = self._places[0] + self.stroke * reach, np.result_type(values, np.float32)
        apart = np.zeros((len(self) + len(self.first) * reach, *values.shape[1:]), dtype)
        apart[row + reach] = values
        count = (self.step(reach) - self.step(-reach) + 1).astype(dtype)
        return running(apart, 2 * reach + 1).take(row, axis=0) / count.reshape(-1, *[1] * (values.ndim - 1))

    def at_nodes(self, values: np.ndarray, default: np.ndarray) -> np.ndarray:
        """The mean of (s,) values at each node, and the (n,) `default` at a node without a station."""
        stations = np.bincount(self.node, minlength=len(default))
        return np.where(stations > 0, np.bincount(self.node, values, len(default)) / np.maximum(stations, 1), default)

    def tangents(self, xy: np.ndarray) -> np.ndarray:
        """(s, 2) unit vectors along the strokes when their stations lie at `xy`."""
        return _unit(xy[self.step(1)] - xy[self.step(-1)])

    def shares(self, xy: np.ndarray) -> np.ndarray:
        """(s,) the metres of its stroke that each station then stands for."""
        return (norm(xy[self.step(1)] - xy) + norm(xy - xy[self.step(-1)])) / 2


def _unit(vectors: np.ndarray) -> np.ndarray:
    length = norm(vectors)[:, None]
    return np.where(length > 0, vectors / np.maximum(length, 1e-12), [1.0, 0.0])


def _continuations(xy: np.ndarray, ends: np.ndarray) -> dict[int, int]:
    """For each end of a chain, the end that continues it, if any.

    Chain c has the ends 2c and 2c + 1, each a row of `ends` with its knot and a node a little way along.
    """
    outward, order = _unit(xy[ends[:, 1]] - xy[ends[:, 0]]), np.argsort(ends[:, 0], kind="stable")
    pairs: list[tuple[float, int, int]] = []
    for gap in range(1, np.bincount(ends[:, 0]).max(initial=0)):
        one, other = order[:-gap], order[gap:]
        straightness = -(outward[one] * outward[other]).sum(axis=1)
        fits = (ends[one, 0] == ends[other, 0]) & (straightness > STRAIGHT_ON)
        pairs += zip((-straightness[fits].round(6)).tolist(), one[fits].tolist(), other[fits].tolist(), strict=True)
    onward: dict[int, int] = {}
    for _, one_end, other_end in sorted(pairs):
        if one_end not in onward and other_end not in onward:
            onward[one_end], onward[other_end] = other_end, one_end
    return onward
