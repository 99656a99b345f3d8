"""A displacement that is exact on the trusted lines, blends their regional moves, and ends at some distance.

A point gets the same result, bit for bit, from any set of lines that holds all those within reach in the same order.
Borders that neighbours share therefore stay shared, whichever batch each is moved in.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import ramps
from snakecore.geometry.contacts import TOUCHING
from snakecore.geometry.graph import dot, norm
from snakecore.geometry.unfolding import Unfolding
from snakecore.model import Tick
from snakecore.verbs.sheet.moves import Move

PIECE = 20.0
"""Metres of line that count from one place."""
BATCH = 2000


class Field:
    """`held` are (n, 2) lines that must stay, whatever lies on them. The field gives way within half its reach."""

    def __init__(
        self,
        moves: Sequence[Move],
        held: Sequence[np.ndarray],
        min_trust: float,
        reach: float,
        unfolding: Unfolding,
        tick: Tick,
    ):
        rows = [np.column_stack([move.xy, move.displacement, move.trust, move.regional]) for move in moves]
        start, end = _segments(rows, 7)
        trusted = np.minimum(start[:, 4], end[:, 4]) >= min_trust
        self.corners = np.concatenate([start[trusted, :2], end[trusted, :2]])
        """(n, 2) the places at which it may bend along a line."""
        self._lines, self._held = _Pieces(start[trusted], end[trusted]), _Pieces(*_segments(held, 2))
        self._reach, self._unfolding, self._tick = reach, unfolding, tick

    def at(self, xy: np.ndarray) -> np.ndarray:
        """The (n, 2) displacement of (n, 2) points."""
        batches = np.split(xy, range(BATCH, len(xy), BATCH))
        blended, stirred = map(np.concatenate, zip(*map(self._blend, batches), strict=True))
        # What is unfolded must not reach beyond the lines that moved.
        displacement = blended + (self._unfolding.apply(xy, blended) - blended) * np.minimum(4 * stirred, 1)[:, None]
        return displacement * np.concatenate([self._freedom(batch) for batch in batches])[:, None]

    def _blend(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shepard's method for lines: a long line weighs 1 / distance, so between two the blend is nearly linear.

        Also returns (n,) how near a line that moved is, from 0 at the reach to 1.
        """
        self._tick()
        point, distance, length, values = self._lines.near(xy, self._reach)
        left = np.maximum(1 - distance / self._reach, 0)
        weight = length * left * left / (np.maximum(distance, TOUCHING) * (distance + length))
        total, east, north = (np.bincount(point, weight * term, len(xy)) for term in (1, *values.T[3:]))
        nearness, stirred = np.zeros((2, len(xy)))
        np.maximum.at(stirred, point, left * (norm(values) > 0))
        np.maximum.at(nearness, point, left)
        fade = nearness * nearness * (3 - 2 * nearness)
        result = np.column_stack([east, north]) * (fade / np.maximum(total, 1e-300))[:, None]

        on = np.flatnonzero(distance <= TOUCHING)
        on = on[np.lexsort((distance[on], point[on]))]
        on_line, first = np.unique(point[on], return_index=True)
        result[on_line] = values[on[first], :2]
        return result, stirred

    def _freedom(self, xy: np.ndarray) -> np.ndarray:
        self._tick()
        point, distance, _, _ = self._held.near(xy, self._reach / 2)
        freedom = np.ones(len(xy))
        np.minimum.at(freedom, point, (distance > TOUCHING) * distance / (self._reach / 2))
        return freedom


class _Pieces:
    """Segments, given by rows of x, y and any values at their two ends, cut short to be found by their middles."""

    def __init__(self, start: np.ndarray, end: np.ndarray):
        count = np.ceil(norm(end - start) / PIECE).astype(int)
        segment, rank = ramps(count)
        self._step = (end - start)[segment] / count[segment, None]
        self._start = start[segment] + self._step * rank[:, None]
        self._tree = KDTree(self._start[:, :2] + self._step[:, :2] / 2)

    def near(self, xy: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
        """For each point and piece within reach: the point, their distance, the piece's length, its nearest values."""
        near = KDTree(xy).sparse_distance_matrix(self._tree, reach + PIECE / 2, output_type="ndarray")
        point, piece = np.divmod(np.sort(near["i"] * self._tree.n + near["j"]), max(self._tree.n, 1))
        start, step = self._start[piece], self._step[piece]
        offset, length = xy[point] - start[:, :2], norm(step)
        fraction = np.clip(dot(offset, step) / (length * length), 0, 1)[:, None]
        return point, norm(offset - step[:, :2] * fraction), length, start[:, 2:] + step[:, 2:] * fraction


def _segments(lines: Sequence[np.ndarray], columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows at which segments start, and those at which they end."""
    none = np.empty((0, columns))
    return np.concatenate([none, *(line[:-1] for line in lines)]), np.concatenate([none, *(line[1:] for line in lines)])
