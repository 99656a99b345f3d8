"""The part of a survey that lies under a set of corridors, as a stack of small square pages.

Memory follows the length of the lines and not their bounding box, and a filter is one call on the whole stack.
Pages are aligned to the survey's own grid, so a cell has the same value whichever lines asked for it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from snakecore.model import Tick
from snakecore.rasters.resampling import resampled
from snakecore.rasters.sampling import Bilinear, Nearest
from snakecore.rasters.source import RasterSource

PAGE_BITS = 6
PAGE = 1 << PAGE_BITS
"""Cells along a page's side, without its margins."""
SMALL_TILE = 1 << 18
"""Cells. A larger tile is not searched for gaps as a whole, since little of it may be wanted."""
FINEST_CELL = 0.45
"""Finer rasters are averaged: a road gains nothing from them."""

Window = tuple[int, slice, slice]
Overlap = list[int]
"""A page that a tile meets, and the row and column of its corner, and of the two ends of what they share."""


@dataclass(frozen=True)
class Atlas:
    """Where the pages are. An *image* on it is an array (pages + 1, side, side), whose last page is all NaN."""

    left: float
    top: float
    cell: float
    margin: int
    """Cells that a page repeats of its neighbours on each side, for filters to use up."""
    page_of: np.ndarray
    """(rows, columns) the page of each square, or the blank page."""
    squares: np.ndarray
    """(pages, 2) the row and column of each page."""
    _known_overlaps: dict = field(default_factory=dict, init=False, repr=False, compare=False)
    """The layers of a survey mostly share their tiling."""

    @classmethod
    def around(cls, source: RasterSource, xy: np.ndarray, reach: float, filter_reach: float = 0.0) -> "Atlas":
        """Pages that cover `reach` metres around each of the (n, 2) points."""
        cell = source.cell * np.ceil(FINEST_CELL / source.cell)
        squares = squares_near((xy - source.origin) * [1, -1], PAGE * cell, reach)
        return cls.of(source, cell, 3 + int(np.ceil(filter_reach / cell)), squares)

    @classmethod
    def of(cls, source: RasterSource, cell: float, margin: int, squares: np.ndarray) -> "Atlas":
        """The pages at (n, 2) rows and columns, counted from the survey's origin. They may repeat."""
        corner = squares.min(axis=0) - 1
        wanted = np.zeros(squares.max(axis=0) - corner + 2, bool)
        wanted[tuple((squares - corner).T)] = True
        squares = np.argwhere(wanted)
        page_of = np.full(wanted.shape, len(squares), np.int32)
        page_of[wanted] = np.arange(len(squares))
        left, top = np.array(source.origin) + corner[::-1] * PAGE * cell * [1, -1]
        return cls(float(left), float(top), float(cell), margin, page_of, squares)

    @property
    def side(self) -> int:
        return PAGE + 2 * self.margin

    @cached_property
    def _page_starts(self) -> np.ndarray:
        return self.page_of.ravel() * np.int32(self.side**2)

    def read(self, source: RasterSource, layer: str, tick: Tick) -> np.ndarray:
        """A layer as an image. Where tiles overlap, the later one's data wins."""
        image = np.full(self._shape, np.nan, np.float32)
        for target, values, complete in self._pieces(source, layer, tick):
            if complete:
                image[target] = values
            else:
                np.copyto(image[target], values, where=values == values)
        return image

    def read_mask(self, source: RasterSource, layer: str, tick: Tick) -> np.ndarray:
        """An image of where any tile of a layer is above 0."""
        image = np.zeros(self._shape, bool)
        for target, values, _ in self._pieces(source, layer, tick, skip_blank=True):
            image[target] |= values > 0
        return image

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.squares) + 1, self.side, self.side

    def _pieces(
        self, source: RasterSource, layer: str, tick: Tick, skip_blank: bool = False
    ) -> Iterator[tuple[Window, np.ndarray, bool]]:
        """For each part of a tile that falls on a page: where, its cells, and whether they are known to have no gap."""
        corner = (self.squares[:, ::-1] * PAGE - self.margin) * self.cell * [1, -1] + [self.left, self.top]
        size = self.side * self.cell
        boxes = np.column_stack([corner[:, 0], corner[:, 1] - size, corner[:, 0] + size, corner[:, 1]])
        for tile in source.tiles(layer, boxes):
            tick()
            largest = float(tile.values.max()) if tile.values.size <= SMALL_TILE else math.nan
            overlaps = [] if skip_blank and largest <= 0 else self._overlaps(tile.bounds)
            if not overlaps:
                continue
            row, column = (self.top - tile.top) / self.cell, (tile.left - self.left) / self.cell
            ratio_y, ratio_x = self.cell / tile.cell_y, self.cell / tile.cell_x
            for group in _together(overlaps):
                top, left, rows, columns = _envelope(group)
                values = resampled(tile.values, (top - row, rows, ratio_y), (left - column, columns, ratio_x))
                for page, down, across, north, west, south, east in group:
                    target = page, slice(north - down, south - down), slice(west - across, east - across)
                    yield target, values[north - top : south - top, west - left : east - left], not math.isnan(largest)

    def _overlaps(self, bounds: tuple[float, float, float, float]) -> list[Overlap]:
        if bounds not in self._known_overlaps:
            left, bottom, right, top = bounds
            c0, c1 = _span((left - self.left) / self.cell, (right - self.left) / self.cell, self.page_of.shape[1])
            r0, r1 = _span((self.top - top) / self.cell, (self.top - bottom) / self.cell, self.page_of.shape[0])
            squares = self.page_of[self._squares_meeting(r0, r1), self._squares_meeting(c0, c1)]
            pages = squares[squares < len(self.squares)]
            corner = self.squares[pages] * PAGE - self.margin
            start, end = np.maximum(corner, (r0, c0)), np.minimum(corner + self.side, (r1, c1))
            found = np.column_stack([pages, corner, start, end])[(start < end).all(axis=1)]
            self._known_overlaps[bounds] = found.tolist()
        return self._known_overlaps[bounds]

    def _squares_meeting(self, start: int, stop: int) -> slice:
        return slice(max(start - self.margin, 0) // PAGE, max(stop + self.margin, 0) // PAGE + 1)

    def cells(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fractional row and column of (..., 2) points. Cell centres are at halves."""
        return (self.top - xy[..., 1]) / self.cell, (xy[..., 0] - self.left) / self.cell

    def index(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where the cells at these int32 rows and columns are in a flattened image."""
        square = (row >> PAGE_BITS) * np.int32(self.page_of.shape[1])
        square += column >> PAGE_BITS
        index = self._page_starts.take(square, mode="clip")
        index += (row & (PAGE - 1)) * np.int32(self.side)
        index += column & (PAGE - 1)
        index += np.int32(self.margin * (self.side + 1))
        return index

    def patches(self, centre: np.ndarray, tangent: np.ndarray, across: np.ndarray, along: np.ndarray) -> "Samples":
        """A grid of places (across, along, n) about each of n centres, in metres to the left and ahead."""
        base = np.array(self.cells(centre))
        whole = np.floor(base)
        east, north = (tangent.T / self.cell).astype(np.float32)
        across, along = across.astype(np.float32)[:, None, None], along.astype(np.float32)[:, None]
        rest = (base - whole).astype(np.float32)
        row, column = (rest[0] - along * north) - across * east, (rest[1] + along * east) - across * north
        return Samples(self, whole.astype(np.int32), row, column)

    def points(self, xy: np.ndarray) -> "Samples":
        """The (..., 2) places."""
        base = np.array(self.cells(xy))
        whole = np.floor(base)
        return Samples(self, whole.astype(np.int32), *(base - whole).astype(np.float32))


@dataclass(frozen=True)
class Samples:
    """Places on an atlas, as whole cells plus small float32 offsets."""

    atlas: Atlas
    whole: np.ndarray
    row: np.ndarray
    column: np.ndarray

    @property
    def nearest(self) -> Nearest:
        return Nearest(self._index(np.floor(self.row), np.floor(self.column)))

    @property
    def linear(self) -> Bilinear:
        down, right = self.row - np.float32(0.5), self.column - np.float32(0.5)
        row, column = np.floor(down), np.floor(right)
        return Bilinear(self._index(row, column), down - row, right - column)

    def _index(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        index = self.atlas.index(row.astype(np.int32) + self.whole[0], column.astype(np.int32) + self.whole[1])
        return index.astype(np.intp)


def squares_near(offset: np.ndarray, size: float, reach: float) -> np.ndarray:
    """(k, 2) the row and column of each square within `reach` of any of (n, 2) places, given to the right and down."""
    low = np.floor((offset - reach) / size).astype(int)
    corner, steps = low.min(axis=0), int(2 * reach / size) + 2
    wanted = np.zeros((low.max(axis=0) - corner)[::-1] + steps, bool)
    gaps = [np.maximum(np.abs(offset - (low + step + 0.5) * size) - size / 2, 0).T ** 2 for step in range(steps)]
    column, row = (low - corner).T
    for down, right in np.ndindex(steps, steps):
        near = gaps[right][0] + gaps[down][1] <= reach**2
        wanted[row[near] + down, column[near] + right] = True
    return np.argwhere(wanted) + corner[::-1]


def _together(overlaps: list[Overlap]) -> list[list[Overlap]]:
    """Those of a tile that are resampled in one piece: all, unless that would take in much that no page wants."""
    _, _, rows, columns = _envelope(overlaps)
    is_compact = rows * columns <= min(2 * len(overlaps) * PAGE**2, SMALL_TILE)
    return [overlaps] if is_compact else [[overlap] for overlap in overlaps]


def _envelope(overlaps: list[Overlap]) -> tuple[int, int, int, int]:
    """The first row and column that any of them has, and the rows and columns that hold them all."""
    _, _, _, norths, wests, souths, easts = zip(*overlaps, strict=True)
    return min(norths), min(wests), max(souths) - min(norths), max(easts) - min(wests)


def _span(start: float, stop: float, squares: int) -> tuple[int, int]:
    """The cells whose centres lie between two fractional cell edges."""
    return max(math.ceil(start - 0.5), 0), min(math.ceil(stop - 0.5), squares * PAGE)
