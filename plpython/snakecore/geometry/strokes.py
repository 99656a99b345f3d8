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
SMOOTHING_PASSES = 2
"""Of the filter 1-2-1 that takes corners and spikes off a stroke's axis. Two have a sigma of one station."""


@dataclass(frozen=True)
class Strokes:
    """The stations of all strokes, one stroke after another. Each stroke has at least two."""

    node: np.ndarray
    """(s,) the node of each station."""
    first: np.ndarray
    """(strokes + 1,) the index of each stroke's first station."""

    @classmethod
    def of(cls, graph: Graph) -> "Strokes":
        starts = np.flatnonzero(graph.edges[:, 0] < len(graph.chains.knot_xy))
        chains = [np.r_[part[0, 0], part[:, 1]] for part in np.split(graph.edges, starts[1:]) if len(part)]
        onward, used, paths = _continuations(graph.xy, chains), np.zeros(len(chains), bool), []
        for end in sorted(range(2 * len(chains)), key=lambda end: end in onward):
            parts: list[np.ndarray] = []
            while end >= 0 and not used[end // 2]:
                used[end // 2] = True
                parts.append(chains[end // 2][:: -1 if end % 2 else 1][bool(parts) :])
                end = onward.get(end ^ 1, -1)
            paths += [np.concatenate(parts)] if parts else []
        return cls(np.concatenate([np.empty(0, int), *paths]), np.cumsum([0, *map(len, paths)]))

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

    def axis(self, xy: np.ndarray, spacing: float, lead: int) -> "Axis":
        """The smoothed course through the (s, 2) places, drawn straight on for `lead` stations beyond each end."""
        stroke, rank = ramps(np.diff(self.first) + 2 * lead)
        index = self.first[stroke] + rank - lead
        inside = np.clip(index, self.first[stroke], self.first[stroke + 1] - 1)
        direction = _unit(xy[self.step(2)] - xy[self.step(-2)])
        course = xy[inside] + direction[inside] * ((index - inside) * spacing)[:, None]
        row, is_inner = np.arange(len(course)), np.diff(stroke, prepend=-1, append=-1) == 0
        behind, ahead = row - is_inner[:-1], row + is_inner[1:]
        middle = is_inner[:-1] & is_inner[1:]
        for _ in range(SMOOTHING_PASSES):
            course = np.where(middle[:, None], (course[behind] + course[ahead] + 2 * course) / 4, course)
        return Axis(course, _unit(course[ahead] - course[behind]), inside, np.flatnonzero(index == inside))


@dataclass(frozen=True)
class Axis:
    """Where cross sections are taken: one *row* for each station, and some more beyond the ends of each stroke."""

    xy: np.ndarray
    """(r, 2)"""
    tangent: np.ndarray
    """(r, 2) unit vectors."""
    station: np.ndarray
    """(r,) the nearest station of each row."""
    row: np.ndarray
    """(s,) the row of each station."""

    def rows(self, index: np.ndarray) -> "Axis":
        """Only these rows, which no longer know their stations' rows."""
        return Axis(self.xy[index], self.tangent[index], self.station[index], np.empty(0, int))


def _unit(vectors: np.ndarray) -> np.ndarray:
    length = norm(vectors)[:, None]
    return np.where(length > 0, vectors / np.maximum(length, 1e-12), [1.0, 0.0])


def _continuations(xy: np.ndarray, chains: list[np.ndarray]) -> dict[int, int]:
    """For each end of a chain, the end that continues it, if any. Chain c has the ends 2c and 2c + 1."""
    ends = np.array([(c[0], c[min(3, len(c) - 1)], c[-1], c[max(-4, -len(c))]) for c in chains], int).reshape(-1, 2)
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
