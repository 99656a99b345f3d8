"""Evidence across a line: the one form in which the engine takes what the lidar says, whatever the object."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from snakecore.geometry.graph import dot
from snakecore.rasters.running import running


@dataclass(frozen=True)
class Profiles:
    """For each station, a value in the middle of each metre of its cross section, from right to left."""

    centre: np.ndarray
    """(s, 2) the middle of the cross section."""
    normal: np.ndarray
    """(s, 2) unit vectors to the left."""
    values: np.ndarray
    """(s, k) float32, k even. As evidence they are log odds that the object runs there, and 0 says nothing."""

    @property
    def offsets(self) -> np.ndarray:
        """(k,) metres to the left of the centre."""
        return np.arange(self.values.shape[1], dtype=np.float32) - np.float32(self.values.shape[1] / 2 - 0.5)

    def offset_of(self, xy: np.ndarray) -> np.ndarray:
        """(s,) how far to the left of the centre each of (s, 2) places lies."""
        return dot(xy - self.centre, self.normal)

    def at(self, offset: np.ndarray) -> np.ndarray:
        """The values at (s,) or (s, m) offsets, interpolated. Beyond a cross section they are those of its end."""
        count = self.values.shape[1]
        place = np.add(offset, count / 2 - 0.5, dtype=np.float32).clip(0, count - 1.001)
        whole, flat = np.floor(place), self.values.ravel()
        index = whole.astype(np.intp)
        index += np.arange(0, flat.size, count).reshape(-1, *[1] * (offset.ndim - 1))
        below, above = flat.take(index, mode="wrap"), flat[1:].take(index, mode="wrap")
        return below + (above - below) * (place - whole)

    def run(self, first: np.ndarray, count: int) -> np.ndarray:
        """(s, count) like `at`, a metre apart from the (s,) `first` offsets on. It is several times quicker."""
        rows, size = self.values.shape
        place = (first + (size / 2 - 0.5)).clip(-count, size - 1)
        whole = np.floor(place)
        before, after = int(max(-whole.min(initial=0), 0)), int(max(whole.max(initial=0) + count + 1 - size, 0))
        padded = np.empty((rows, before + size + after), np.float32)
        padded[:, :before], padded[:, before + size :] = self.values[:, :1], self.values[:, -1:]
        padded[:, before : before + size] = self.values
        windows = np.ndarray((max(padded.size - count + 1, 0), count), np.float32, padded, strides=(4, 4))
        start = np.arange(rows) * padded.shape[1] + whole.astype(np.intp) + before
        below = windows[start]
        return below + (windows[start + 1] - below) * (place - whole).astype(np.float32)[:, None]

    def with_values(self, values: np.ndarray) -> "Profiles":
        return replace(self, values=np.ascontiguousarray(values, np.float32))

    def widened(self, metres: int) -> "Profiles":
        """The largest value within that many metres of each offset."""
        rows, size = self.values.shape
        padded = np.full((rows + 1, size + metres), -np.inf, np.float32)
        padded[:-1, metres:] = self.values
        best = running(padded.ravel(), 2 * metres + 1, np.maximum)
        return self.with_values(best[: rows * (size + metres)].reshape(rows, size + metres)[:, :size])

    def log_likelihood(self, sigma: float, unseen_share: float) -> "Profiles":
        """From log odds, that of a line which is off by `sigma` metres, if that share of objects does not show."""
        odds = np.exp(self.values) @ blur_matrix(self.values.shape[1], sigma)
        return self.with_values(np.log(np.float32(unseen_share) + np.float32(1 - unseen_share) * odds))


@cache
def blur_matrix(count: int, sigma: float) -> np.ndarray:
    """(count, count) whose columns are Gaussian weights with a sum of 1. `sigma` counts cells."""
    squares = np.subtract.outer(np.arange(count), np.arange(count)) ** 2 / sigma**2
    weights = np.exp(-0.5 * squares) * (squares < 36)
    return (weights / weights.sum(axis=0)).astype(np.float32)
