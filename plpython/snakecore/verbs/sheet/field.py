"""The move of what lies on no line: the smooth error that the lines share, and close to a line that line's own move.

A point gets the same result, bit for bit, from any set of tracks that holds all those within reach in the same order.
Borders that neighbours share therefore stay shared, whichever block each is moved in.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from snakecore.geometry import nearby
from snakecore.geometry.chains import interpolate
from snakecore.geometry.contacts import PIECE, TOUCHING, distinct_points
from snakecore.geometry.graph import dot, norm
from snakecore.model import Tick
from snakecore.verbs.sheet.tracks import HELD, LINE, Track

SCALE = 40.0
"""Metres over which the shared error is smooth, and over which a line's move is averaged to rid it of bends."""
SLIGHT = (0.1, 0.3)
"""Metres between which the shared error begins to count. A right map is not rewritten for less."""
GIVING_WAY = 3.0
"""What a line has moved beyond the shared error fades within so many times its length, and within `PIECE` at least."""
GROWN = (0.005, 0.02)
"""The shares by which a line must have grown there for its bends to begin to count as restored, and to count fully."""


class Field:
    """The shared error comes from the stretches with `min_trust`, and ends `reach` metres from them. With 0 it is 0."""

    def __init__(self, tracks: Sequence[Track], min_trust: float, reach: float, tick: Tick):
        rows = [_samples(track) for track in tracks if track.rank in (HELD, LINE) and track.old[-1]]
        self._start, self._end = (np.concatenate([np.empty((0, 5)), *(each[part] for each in rows)]) for part in _ENDS)
        middle, self._length = (self._start + self._end) / 2, norm(self._end - self._start)
        self._reach, self._tick, self._pieces = reach, tick, nearby.tree(middle[:, :2])
        trusted = (middle[:, 4] >= min_trust) & (reach > 0)
        self._trusted = nearby.tree(middle[trusted, :2])
        cells, cell = distinct_points(np.floor(middle[trusted, :2] / SCALE))
        weighted = np.column_stack([np.ones(len(middle)), middle[:, :4]])[trusted] * self._length[trusted, None]
        self._sums = np.column_stack([np.bincount(cell, each, len(cells)) for each in weighted.T])
        self._cells = nearby.tree(self._sums[:, 1:3] / self._sums[:, :1])
        shared = self._shared(middle[:, :2])
        self._start[:, 2:4] -= shared
        self._end[:, 2:4] -= shared
        self._radius = np.maximum(GIVING_WAY * norm(middle[:, 2:4] - shared), PIECE).clip(max=reach or np.inf)

    def at(self, xy: np.ndarray) -> np.ndarray:
        """The (n, 2) displacement of (n, 2) points."""
        batches = np.array_split(xy, len(xy) // 5000 + 1)
        move = self._shared(xy) + np.concatenate([self._own(batch) for batch in batches])
        return move * (norm(move) > TOUCHING)[:, None]

    def _shared(self, xy: np.ndarray) -> np.ndarray:
        """A mean of the trusted moves by inverse distance, taken at the corners of a grid and interpolated."""
        nearness = 1 - self._trusted.query(xy, distance_upper_bound=self._reach)[0] / max(self._reach, 1)
        near, result = np.flatnonzero(nearness > 0), np.zeros_like(xy)
        whole, rest = np.divmod(xy[near] / SCALE, 1)
        steps = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
        corners, corner = distinct_points((whole[:, None] + steps).reshape(-1, 2))
        moves, radius = [], self._reach + 3 * SCALE
        for batch in np.array_split(corners * SCALE, len(corners) // 2000 + 1):
            self._tick()
            point, cell = nearby.pairs(batch, self._cells, radius)
            squared = np.square(batch[point] - self._cells.data[cell]).sum(axis=1)
            weight = ((1 - squared / radius**2) / (squared + SCALE**2)) ** 2
            total, *sums = (np.bincount(point, weight * self._sums[cell, column], len(batch)) for column in (0, 3, 4))
            moves.append(np.column_stack(sums) / total[:, None])
        shares = np.where(steps, rest[:, None], 1 - rest[:, None]).prod(axis=2)
        move = (np.concatenate(moves)[corner].reshape(-1, 4, 2) * shares[..., None]).sum(axis=1)
        result[near] = move * (_eased(nearness[near]) * np.interp(norm(move), SLIGHT, (0, 1)))[:, None]
        return result

    def _own(self, xy: np.ndarray) -> np.ndarray:
        """Shepard's method for lines: a long line weighs 1 / distance, so between two the blend is nearly linear."""
        self._tick()
        point, piece = nearby.pairs(xy, self._pieces, self._radius.max(initial=SCALE) + PIECE / 2)
        start, step, length = self._start[piece], (self._end - self._start)[piece], self._length[piece]
        offset = xy[point] - start[:, :2]
        fraction = np.clip(dot(offset, step) / length**2, 0, 1)[:, None]
        distance, move = norm(offset - step[:, :2] * fraction), start[:, 2:4] + step[:, 2:4] * fraction
        left = np.maximum(1 - distance / np.maximum(self._radius[piece], SCALE), 0)
        weight = length * left**2 / (np.maximum(distance, TOUCHING) * (distance + length))
        total, *sums = (np.bincount(point, weight * term, len(xy)) for term in (1, *move.T))
        nearness = np.zeros(len(xy))
        np.maximum.at(nearness, point, (1 - distance / self._radius[piece]) * (norm(move) > 0))
        return np.column_stack(sums) * (_eased(nearness) / np.maximum(total, 1e-300))[:, None]


_ENDS = slice(-1), slice(1, None)


def _eased(share: np.ndarray) -> np.ndarray:
    return share * share * (3 - 2 * share)


def _samples(track: Track) -> np.ndarray:
    """(n, 5) places at most `PIECE` apart, what the land beside the line shares of their move, and their trust.

    Where a line has grown, it got back bends that the map had left out. Those say nothing of the map beside it.
    """
    even = np.linspace(0, track.old[-1], int(track.old[-1] / PIECE) + 2)
    along = np.union1d(even, track.old)
    along = along[np.diff(along, prepend=-1) > TOUCHING]
    xy, moved = track.places(along)
    move, trust = moved - xy, np.ones(len(xy))
    move *= (norm(move) > TOUCHING)[:, None]
    if track.new[-1] - track.old[-1] > 1:
        growth = np.gradient(np.interp(even, *track.anchors.T) - even, even)
        values = np.column_stack([interpolate(even, along, move), growth])
        values = interpolate(along, even, ndimage.gaussian_filter1d(values, SCALE / even[1], axis=0))
        move += np.interp(values[:, 2:], GROWN, (0, 1)) * (values[:, :2] - move) * (norm(move) > 0)[:, None]
    if track.hints is not None and (track.hints[:, 4] < 1).any():
        trust = track.hints[nearby.tree(track.hints[:, :2]).query(xy)[1], 4]
    return np.column_stack([xy, move, trust])
