"""Reading the images of an atlas at given places."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from snakecore.model import Tick

BATCH_SAMPLES = 60_000
"""Samples handled at once: enough to hide Python's overhead, and few enough to stay in the processor's cache."""


def batches(nodes: np.ndarray, samples_each: int, tick: Tick) -> Iterator[np.ndarray]:
    size = max(BATCH_SAMPLES // samples_each, 1)
    for start in range(0, len(nodes), size):
        tick()
        yield nodes[start : start + size]


@dataclass(frozen=True)
class Nearest:
    """The cell under each place. A call gives each image at the places."""

    index: np.ndarray
    """Into a flattened image."""

    def __call__(self, *images: np.ndarray) -> list[np.ndarray]:
        return [_cells(image, self.index) for image in images]


@dataclass(frozen=True)
class Bilinear:
    """Between the four cells around each place. A call gives each image at the places."""

    index: np.ndarray
    """Of the upper left one in a flattened image."""
    down: np.ndarray
    right: np.ndarray
    """The shares of a cell by which the place lies beyond its centre."""

    def __call__(self, *images: np.ndarray) -> list[np.ndarray]:
        return [
            self._blend(*(_cells(image, self.index, step) for step in (0, 1, image.shape[-1], image.shape[-1] + 1)))
            for image in images
        ]

    def _blend(self, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
        return _mix(_mix(a, b, self.right), _mix(c, d, self.right), self.down)


def _cells(image: np.ndarray, index: np.ndarray, step: int = 0) -> np.ndarray:
    """As floats, also of a mask. No index is out of range; `wrap` is merely the fastest mode."""
    cells = image.ravel()[step:].take(index, mode="wrap")
    return cells if cells.dtype.kind == "f" else cells.astype(np.float32)


def _mix(start: np.ndarray, end: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Goes that share of the way from start to end, in the memory of `end`."""
    end -= start
    end *= share
    end += start
    return end
