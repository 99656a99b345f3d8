"""Linear referencing on a stored path: places on it are named by their distance from its start, in metres."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.lines import at_positions

SAME = 1e-3
"""Metres. Places closer than this are one."""
_SEARCH_STEP = 0.5
"""Metres between the samples among which the nearest is searched, before a point is projected exactly."""
_MATCHED_SAMPLES = 1500
"""The most samples of a path that are matched to another, which takes their square in time and memory."""


class Ruler:
    """A path of (n, 2 to 4) vertices in the unit of its CRS, which is `unit` metres."""

    def __init__(self, path: np.ndarray, unit: float):
        self.path, self.unit = path, unit
        self.along = np.r_[0, np.cumsum(np.hypot(*np.diff(path[:, :2], axis=0).T))] * unit
        self.length = float(self.along[-1])

    @property
    def is_closed(self) -> bool:
        return bool((self.path[0, :2] == self.path[-1, :2]).all())

    def at(self, distances: Sequence[float] | np.ndarray) -> np.ndarray:
        """All ordinates at these distances. Within a millimetre of a vertex, that vertex exactly."""
        position = np.interp(distances, self.along, np.arange(len(self.path)))
        vertex = np.rint(position).astype(int)
        return at_positions(self.path, np.where(np.abs(self.along[vertex] - distances) < SAME, vertex, position))

    def cut(self, start: float, end: float) -> np.ndarray:
        """The vertices of a stretch, at least two."""
        inner = self.path[(self.along >= start + SAME) & (self.along <= end - SAME)]
        return np.concatenate([self.at([start]), inner, self.at([end])])

    def stations(self, step: float) -> np.ndarray:
        """Even distances from end to end, at most `step` apart."""
        return np.linspace(0, self.length, int(np.ceil(self.length / step)) + 1)

    def rolled(self, start: float) -> "Ruler":
        """The same ring, beginning at another place."""
        if not SAME <= start <= self.length - SAME:
            return self
        return Ruler(np.concatenate([self.cut(start, self.length)[:-1], self.cut(0, start)]), self.unit)

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray, KDTree]:
        along = np.union1d(self.along, self.stations(_SEARCH_STEP))
        xy = np.column_stack([np.interp(along, self.along, ordinate) for ordinate in self.path[:, :2].T])
        return along, xy, KDTree(xy)

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (k, 2) points, the distance along the path of the nearest place on it, and how far away that is."""
        along, xy, tree = self._samples
        first = np.clip(tree.query(points)[1][:, None] + (-2, -1, 0, 1), 0, len(along) - 1)
        last = np.minimum(first + 1, len(along) - 1)
        step, offset = xy[last] - xy[first], points[:, None] - xy[first]
        share = np.clip((offset * step).sum(axis=2) / np.maximum(np.square(step).sum(axis=2), 1e-18), 0, 1)
        away = np.linalg.norm(offset - share[..., None] * step, axis=2) * self.unit
        best = np.arange(len(points)), away.argmin(axis=1)
        return (along[first] + share * (along[last] - along[first]))[best], away[best]

    def match(self, other: "Ruler", distances: np.ndarray) -> np.ndarray:
        """Where places of this path lie on another version of it, which has the same direction.

        The nearest place would do, but for hairpins and meanders. So samples are first paired in order and end to end,
        with the least sum of squared distances, by dynamic programming.
        """
        step = max(1.0, self.length / _MATCHED_SAMPLES, other.length / _MATCHED_SAMPLES)
        own, others = self.stations(step), other.stations(step)
        targets = other.at(others)[:, :2]
        cost = np.array([np.square(targets - xy).sum(axis=1) for xy in self.at(own)[:, :2]])
        for row in range(1, len(own)):
            cost[row] += np.minimum.accumulate(cost[row - 1])
        paired = np.full(len(own), len(others) - 1)
        for row in range(len(own) - 2, -1, -1):
            paired[row] = cost[row, : paired[row + 1] + 1].argmin()

        def refined(distance: float) -> float:
            if not SAME <= distance <= self.length - SAME:
                return 0.0 if distance < SAME else other.length
            rough = others[paired[np.abs(own - distance).argmin()]]
            start = max(rough - step, 0)
            window = Ruler(other.cut(start, min(rough + step, other.length)), self.unit)
            return start + window.project(self.at([distance])[:, :2])[0][0]

        return np.maximum.accumulate([refined(distance) for distance in distances])
