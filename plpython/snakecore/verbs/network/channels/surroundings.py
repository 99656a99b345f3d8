"""For the cells of a grid near some points, the nearest point and the distance to it."""

from dataclasses import dataclass

import numpy as np

from snakecore.evidence.corridors import batches
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas

_NONE = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Surroundings:
    """A rectangle of an atlas's cells, with a rim that is near no point. A *place* is an index into it, flattened.

    Each point stamps its distances into the square around it, which is many times quicker than a query for each cell.
    """

    atlas: Atlas
    corner: tuple[int, int]
    """The atlas's row and column of the first cell."""
    width: int
    keys: np.ndarray
    """The bits of a float32 squared distance, whose lowest are replaced by the number of the point."""
    number_bits: np.int32
    """A mask of those."""

    @classmethod
    def of(cls, atlas: Atlas, xy: np.ndarray, reach: float, tick: Tick) -> "Surroundings":
        """Within at least `reach` metres of some hundreds of (n, 2) points."""
        cells = int(reach / atlas.cell + 0.5)
        at, steps = np.array(atlas.cells(xy)), np.arange(-cells, cells + 1)
        whole = np.floor(at).astype(int)
        corner = whole.min(axis=1) - cells - 1
        height, width = (whole.max(axis=1) + cells + 2 - corner).tolist()
        down, right = ((((whole + 0.5 - at)[..., None] + steps) * atlas.cell) ** 2).astype(np.float32)
        centre, square = (whole.T - corner) @ [width, 1], (steps[:, None] * width + steps).ravel()
        keys, number_bits = np.full(height * width, _NONE, np.int32), np.int32((1 << len(xy).bit_length()) - 1)
        for points in batches(np.arange(len(xy), dtype=np.int32), len(square), tick):
            stamps = (down[points, :, None] + right[points, None]).view(np.int32).reshape(len(points), len(square))
            stamps &= ~number_bits
            stamps |= points[:, None]
            np.minimum.at(keys, (centre[points, None] + square).ravel(), stamps.ravel())
        return cls(atlas, tuple(corner.tolist()), width, keys, number_bits)

    def within(self, metres: float) -> np.ndarray:
        """The places that are nearer to a point."""
        return np.flatnonzero(self.keys < np.float32(metres**2).view(np.int32))

    def places(self, xy: np.ndarray) -> np.ndarray:
        """Of (m, 2) coordinates."""
        row, column = (part.astype(int) - first for part, first in zip(self.atlas.cells(xy), self.corner, strict=True))
        return row * self.width + column

    def cells(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their rows and columns on the atlas."""
        row = places.astype(np.int32) // np.int32(self.width)
        return row + np.int32(self.corner[0]), (places - row * self.width + self.corner[1]).astype(np.int32)

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The number of the nearest point."""
        return self.keys[places] & self.number_bits

    def distance(self, places: np.ndarray) -> np.ndarray:
        """Metres to it."""
        return np.sqrt((self.keys[places] & ~self.number_bits).view(np.float32))
