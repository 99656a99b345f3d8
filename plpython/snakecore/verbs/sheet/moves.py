"""What a run did to a line, as pieces that each moved linearly."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from snakecore.geometry.chains import interpolate
from snakecore.geometry.contacts import TOUCHING, contacts
from snakecore.geometry.graph import arc_length

BEND_SIGMA = 40.0
"""Metres of line over which a move is averaged to rid it of bends. It leaves under 1 % of one that is 80 m long."""
GROWN = (0.005, 0.02)
"""The shares by which a line must have grown there for its bends to begin to count as restored, and to count fully."""
_STEP = 2.0
"""Metres between the samples of that average."""


@dataclass(frozen=True)
class Move:
    """A line with a vertex wherever it had one before or has one now."""

    xy: np.ndarray
    """(n, 2) before."""
    displacement: np.ndarray
    """(n, 2)"""
    trust: np.ndarray
    """(n,)"""

    @property
    def regional(self) -> np.ndarray:
        """(n, 2) what the land beside the line shares of its move.

        Where a line has grown, it got back bends that the map had left out. Those say nothing of the map beside it.
        """
        old, new = arc_length(self.xy), arc_length(self.xy + self.displacement)
        if new[-1] - old[-1] < _STEP / 2:
            return self.displacement
        even = np.linspace(0, old[-1], int(old[-1] / _STEP) + 2)
        growth = np.gradient(np.interp(even, old, new) - even) / _STEP
        values = np.column_stack([interpolate(even, old, self.displacement), growth])
        values = interpolate(old, even, ndimage.gaussian_filter1d(values, BEND_SIGMA / _STEP, axis=0))
        return self.displacement + np.interp(values[:, 2:], GROWN, (0, 1)) * (values[:, :2] - self.displacement)

    @classmethod
    def between(cls, old: np.ndarray, new: np.ndarray, vectors: np.ndarray) -> "Move":
        """`vectors` (k, 5) are its feature's, k >= 1. They tell which new vertex each old one became."""
        start, shift, trust = vectors[:, :2], vectors[:, 2:4], vectors[:, 4]
        vectors_at, new_at = KDTree(start), KDTree(new)
        if len(old) < len(new):
            # Where another line ends on a segment, the run added a vertex, and a vector says from where.
            met = contacts(start[new_at.query(start + shift)[0] <= TOUCHING], [old])
            index = np.arange(len(old))
            old = interpolate(np.union1d(index, met.position), index, old)
        distance, nearest = vectors_at.query(old, k=[1, min(2, len(start))])
        weight = 1 / (distance + 1e-6)
        expected = old + (shift[nearest] * weight[..., None]).sum(axis=1) / weight.sum(axis=1, keepdims=True)
        before, after = _matches(new_at.query(expected)[1], 1 / (distance[:, 0] + TOUCHING), len(new))

        old_along, new_along = arc_length(old), arc_length(new)
        unmatched = np.delete(new_along, after)
        along = np.union1d(old_along, np.interp(unmatched, new_along[after], old_along[before]))
        xy = interpolate(along, old_along, old)
        moved = interpolate(np.interp(along, old_along[before], new_along[after]), new_along, new)
        return cls(xy, moved - xy, trust[vectors_at.query(xy)[1]])


def _matches(nearest: np.ndarray, weight: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of an old and a new vertex that agree with the order of both lines. A run drops no vertex."""
    index = np.arange(len(nearest))
    if count == len(nearest):
        return index, index
    nearest = np.r_[0, nearest[1:-1], count - 1]
    added = np.clip(nearest - index, 0, max(count - len(nearest), 0))
    agrees = (
        (np.round(isotonic_regression(added, weights=weight).x) == nearest - index)
        & (nearest > 0)
        & (nearest < count - 1)
    )
    agrees[[0, -1]] = False
    return np.r_[0, index[agrees], index[-1]], np.r_[0, nearest[agrees], count - 1]
