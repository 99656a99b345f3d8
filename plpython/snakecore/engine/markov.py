"""The forward-backward algorithm for a course that is either on a shape, or off it at an offset that wanders."""

from collections.abc import Sequence

import numpy as np

from snakecore.engine.profiles import blur_matrix
from snakecore.geometry.chains import ramps
from snakecore.geometry.strokes import Strokes

RETURN = 0.25
"""The probability that a course which passes right over the shape goes on along it."""
RETURN_SIGMA = 1.5
"""Metres beside the shape over which that probability falls."""
WANDERING = ((0.8, 0.7), (2.2, 0.3))
"""The sigmas in metres by which an offset changes from one station to the next, and the share of each."""
EXCURSION = 10.0
"""Metres of offset over which the courses that are off the shape spread. It turns their share into a density."""
_PIECE, _OVERLAP = 64, 14
"""Long strokes are cut into overlapping pieces of stations, so that all pieces take their steps together."""
_FLOOR = np.float32(1e-12)
"""No state becomes impossible."""


class Chain:
    """On all strokes at once. A state is one of k offsets, or last, the shape."""

    def __init__(self, strokes: Strokes, from_shape: np.ndarray):
        """`from_shape` (s, k) is the metres from the shape to each offset."""
        self.near = np.exp(np.float32(-0.5) * np.minimum((from_shape / np.float32(RETURN_SIGMA)) ** 2, 40))
        """(s, k) 1 at the shape, and falling to 0 beside it."""
        self._wander = sum(np.float32(share) * blur_matrix(from_shape.shape[1], sigma).T for sigma, share in WANDERING)
        stroke, rank = ramps(-(-np.diff(strokes.first) // _PIECE))
        first = strokes.first[stroke] + rank * _PIECE
        low = np.maximum(first - _OVERLAP, strokes.first[stroke])
        high = np.minimum(first + _PIECE + _OVERLAP, strokes.first[stroke + 1])
        order = np.argsort(low - high, kind="stable")
        first, low, high = first[order], low[order], high[order]
        counts = np.searchsorted(low - high, -np.arange((high - low).max()))
        step, piece = ramps(counts)
        self._bounds = np.r_[0, np.cumsum(counts)].tolist()
        self._station = np.column_stack([low[piece] + step, high[piece] - 1 - step])
        """(slots, 2) the station of each slot, going forward and going backward."""
        self._slot = np.empty((2, len(strokes)), np.intp)
        for slots, station in zip(self._slot, self._station.T, strict=True):
            own = np.flatnonzero((station >= first[piece]) & (station < first[piece] + _PIECE))
            slots[station[own]] = own

    def posteriors(self, log_likelihood: np.ndarray, powers: Sequence[float], share: np.ndarray) -> np.ndarray:
        """(powers, s, k + 1) the probability of each state, with its (s, k + 1) likelihood raised to each power.

        The (s,) `share` of the line is expected off its shape. The chain is reversible, so the backward pass is the
        forward one in the other direction.
        """
        relative = (log_likelihood - log_likelihood.max(axis=1, keepdims=True))[:, None]
        likelihood = np.exp(np.maximum(relative * np.array(powers, np.float32)[:, None], -25))
        stationary = np.ones_like(log_likelihood)
        stationary[:, :-1] = (share / (1 - share) / EXCURSION)[:, None]
        predicted = self._predicted(likelihood[self._station], stationary)
        belief = predicted[self._slot[0], 0] * likelihood
        belief *= predicted[self._slot[1], 1] / stationary[:, None]
        return (belief / belief.sum(axis=2, keepdims=True)).swapaxes(0, 1)

    def _predicted(self, likelihood: np.ndarray, stationary: np.ndarray) -> np.ndarray:
        """(slots, 2, powers, k + 1) the distribution at each slot, given the likelihoods of those before it."""
        states = stationary.shape[1]
        entering, leaving = np.zeros_like(stationary), np.empty_like(stationary)
        entering[:, :-1] = np.float32(RETURN) * self.near
        np.multiply(entering, stationary, out=leaving)
        leaving[:, -1] = 1 - leaving.sum(axis=1)
        of_row = self._station.ravel().repeat(likelihood.shape[2])
        entering, leaving = entering.take(of_row, axis=0), leaving.take(of_row, axis=0)
        wander, ones = np.zeros((states, states), np.float32), np.ones(states, np.float32)
        wander[:-1, :-1] = self._wander
        result = np.empty_like(likelihood)
        predicted, likelihood = result.reshape(-1, states), likelihood.reshape(-1, states)
        bounds = [bound * 2 * result.shape[2] for bound in self._bounds]
        predicted[: bounds[1]] = stationary[of_row[: bounds[1]]]
        for start, end, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
            state = predicted[start : start + stop - end] * likelihood[start : start + stop - end]
            state /= state.dot(ones)[:, None]
            state += _FLOOR
            now = state.dot(wander, predicted[end:stop])
            entered = now * entering[end:stop]
            now -= entered
            now[:, -1] = entered.dot(ones)
            now += state[:, -1:] * leaving[end:stop]
        return result
