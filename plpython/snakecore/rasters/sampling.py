"""Reading the images of an atlas at given places."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Sampler(Protocol):
    """Some places on an atlas. Results have their shape."""

    def __call__(self, *images: np.ndarray) -> list[np.ndarray]:
        """Each image at the places."""

    def relief(self, height: np.ndarray) -> list[np.ndarray]:
        """The central differences eastwards and northwards, over two cells, and the roughness.

        Roughness is the size of the second differences along the row and the column. A plane has none.
        """


@dataclass(frozen=True)
class Nearest:
    """The cell under each place. See `Sampler`."""

    index: np.ndarray
    """Into a flattened image."""

    def __call__(self, *images: np.ndarray) -> list[np.ndarray]:
        return [_cells(image, self.index) for image in images]

    def relief(self, height: np.ndarray) -> list[np.ndarray]:
        side = height.shape[-1]
        above = self.index - side
        return _relief(*(_cells(height, above, step) for step in (side, side - 1, side + 1, 0, 2 * side)))


@dataclass(frozen=True)
class Bilinear:
    """Between the four cells around each place. See `Sampler`."""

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

    def relief(self, height: np.ndarray) -> list[np.ndarray]:
        """From twelve cells of the heights, which spares the memory of three filtered images."""
        side = height.shape[-1]
        above = self.index - side
        top, upper, lower, bottom = (
            [_cells(height, above, row * side + column) for column in columns]
            for row, columns in enumerate(((0, 1), (-1, 0, 1, 2), (-1, 0, 1, 2), (0, 1)))
        )
        corners = (
            *(_relief(upper[k + 1], upper[k], upper[k + 2], top[k], lower[k + 1]) for k in (0, 1)),
            *(_relief(lower[k + 1], lower[k], lower[k + 2], upper[k + 1], bottom[k]) for k in (0, 1)),
        )
        return [self._blend(*values) for values in zip(*corners, strict=True)]

    def _blend(self, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
        return _mix(_mix(a, b, self.right), _mix(c, d, self.right), self.down)


def _relief(
    here: np.ndarray, west: np.ndarray, east: np.ndarray, north: np.ndarray, south: np.ndarray
) -> list[np.ndarray]:
    twice, rough = here + here, east + west
    rough -= twice
    twice -= south
    twice -= north
    return [east - west, north - south, np.add(np.abs(rough, out=rough), np.abs(twice, out=twice), out=rough)]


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
