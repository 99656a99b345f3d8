"""The rasters that show water, read around an outline one window at a time, so that memory does not grow with it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates, maximum_filter

from snakecore.evidence.water import block_mean
from snakecore.model import Tick
from snakecore.rasters.atlas import PAGE, Atlas
from snakecore.rasters.gaps import read_filled
from snakecore.rasters.source import RasterSource, Tile

WINDOW = 512.0
"""About the metres along the side of a window, without its margins."""
FINEST_CELL = 1.0
"""Metres. A finer grid is averaged: the twin snakes, which read it as it is, set the precise position."""
LONELY_NODATA = 24.0
"""Metres from any ground at which nodata may as well be the world beyond the survey."""
_ALIGNMENT = 6
"""Windows begin at multiples of this many cells, so that averaging gives the same result in each."""


@dataclass(frozen=True)
class Window:
    """A rectangle of the survey's grid. Its images are (rows, columns), and NaN where nothing is known."""

    origin: tuple[float, float]
    """The corner of the whole grid."""
    cell: float
    corner: np.ndarray
    """(2,) the row and column of the first cell in the whole grid."""
    core: tuple[slice, slice]
    """The cells without the margins. The cores of two neighbours share one row or column."""
    height: np.ndarray
    void: np.ndarray
    """From 0 to 1."""
    intensity: np.ndarray | None
    known_voids: bool
    """The survey tells water from other gaps in its data."""

    @property
    def core_corner(self) -> tuple[int, int]:
        return self.corner[0] + self.core[0].start, self.corner[1] + self.core[1].start

    def coordinates(self, places: np.ndarray) -> np.ndarray:
        """(n, 2) x and y of fractional rows and columns. Cell centres are whole."""
        return (places + self.corner + 0.5)[:, ::-1] * (self.cell, -self.cell) + self.origin

    def places(self, xy: np.ndarray) -> np.ndarray:
        """The fractional row and column of (..., 2) points."""
        return _cells(xy, self.origin, self.cell) - self.corner - 0.5

    def holds(self, xy: np.ndarray) -> np.ndarray:
        """(n,) whether each point lies in the core."""
        low, high = np.array([(part.start, part.stop - 1) for part in self.core]).T
        return ((self.places(xy) >= low) & (self.places(xy) < high)).all(axis=1)

    def sample(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """An image, interpolated at (..., 2) points."""
        return map_coordinates(image, np.moveaxis(self.places(xy), -1, 0), order=1, mode="nearest")

    def surveyed(self, xy: np.ndarray) -> np.ndarray:
        """(n,) whether there is lidar at the points."""
        known = np.isfinite(self.void)
        if not self.known_voids:
            known &= maximum_filter(np.isfinite(self.height), 2 * round(LONELY_NODATA / self.cell) + 1)
        return known[tuple(self.places(xy).round().astype(int).T)]


def windows(source: RasterSource, xy: np.ndarray, reach: float, margin: float, tick: Tick) -> Iterator[Window]:
    """Their cores cover `reach` metres around the (n, 2) points, and each has `margin` metres more."""
    if not len(xy):
        return
    native = Atlas.around(source, xy[:1], 0).cell
    step = max(round(FINEST_CELL / native), 1)
    cell = native * step
    side, spare = (_ALIGNMENT * int(np.ceil(metres / cell / _ALIGNMENT)) for metres in (WINDOW, margin))
    cells = _cells(xy, source.origin, cell)
    low, high = np.floor(cells - reach / cell).astype(int), np.ceil(cells + reach / cell).astype(int)
    corners = np.concatenate([np.column_stack([a[:, 0], b[:, 1]]) // side for a in (low, high) for b in (low, high)])
    squares, square_of = np.unique(corners, axis=0, return_inverse=True)
    for index, square in enumerate(squares):
        near = np.unique(np.flatnonzero(square_of == index) % len(xy))
        start = np.maximum(low[near].min(axis=0) // _ALIGNMENT * _ALIGNMENT, square * side)
        size = np.minimum(high[near].max(axis=0), (square + 1) * side) + 1 - start
        atlas = Atlas.around(source, xy[near], reach + margin)
        first = (start - spare) * step + _cells(np.array(source.origin), (atlas.left, atlas.top), native).round()
        rows, columns = (
            np.arange(at, at + count, dtype=np.int32).clip(0, limit - 1)
            for at, count, limit in zip(
                first, (size + 2 * spare) * step, np.multiply(atlas.page_of.shape, PAGE), strict=True
            )
        )
        cell_index = atlas.index(*np.broadcast_arrays(rows[:, None], columns))
        height, void, *more = (block_mean(image.take(cell_index), step) for image in read_images(atlas, source, tick))
        core = slice(spare, spare + size[0]), slice(spare, spare + size[1])
        intensity = more[0] if more else None
        yield Window(source.origin, cell, start - spare, core, height, void, intensity, "voids" in source.layers)


def read_images(atlas: Atlas, source: RasterSource, tick: Tick) -> list[np.ndarray]:
    """Images of height, of void from 0 to 1 and NaN outside the survey, and of intensity if the survey has it."""
    recorded = _Footprints(source)
    height = read_filled(atlas, recorded, "dtm", tick)
    if "voids" in source.layers:
        voids = atlas.read(source, "voids", tick)
        void = np.where(voids > 0, voids.clip(0, 1), 0 * height)
    else:
        void = np.isnan(height) + atlas.read(recorded, "footprints", tick)
        if "buildings" in source.layers:
            void[atlas.read(source, "buildings", tick) > 0] = 0
    return [height, void, *([read_filled(atlas, source, "intensity", tick)] if "intensity" in source.layers else [])]


def _cells(xy: np.ndarray, origin: tuple[float, float], cell: float) -> np.ndarray:
    """The fractional row and column of (..., 2) points. Cell corners are whole."""
    return ((xy - origin) / (cell, -cell))[..., ::-1]


class _Footprints:
    """A survey with one more layer, `footprints`: 0 on all tiles read so far, their nodata included."""

    def __init__(self, source: RasterSource):
        self._source = source
        self._seen: list[Tile] = []
        self.layers, self.origin, self.cell = source.layers, source.origin, source.cell

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        if layer == "footprints":
            yield from self._seen
            return
        for tile in self._source.tiles(layer, boxes):
            self._seen.append(replace(tile, values=np.broadcast_to(np.float32(0), tile.values.shape)))
            yield tile
