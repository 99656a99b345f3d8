"""The log odds that the axis of a channel passes through a cell, from the heights on rings around the cell.

Rings have no direction, so a hairpin bend scores like a straight reach.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from snakecore.evidence.detector import squeezed, zero_gaps
from snakecore.evidence.streams_model import Perceptron
from snakecore.model import Tick
from snakecore.rasters import filters
from snakecore.rasters.atlas import PAGE, Atlas
from snakecore.rasters.source import RasterSource, Tile

CELL = 2.0
"""Metres. Every survey is read at this size, so that one model and one speed serve all."""
RINGS = ((1, 4), (2, 6), (3, 6), (5, 6), (8, 6), (12, 6), (18, 6))
"""The radius of each ring in cells, and its number of diameters. The largest spans water 60 m wide with its banks."""
REACH = RINGS[-1][0] * CELL
GAP_REACHES = (1, 4, 20)
"""Cells. A gap in the terrain model is water if it is no wider than twice the largest."""
GAP_DEPTH = 0.1
"""Metres by which water without echoes is taken to lie below its lowest rim."""
HEIGHT_SCALE = 0.08
"""Metres above which a difference in height counts logarithmically: about the noise of a lidar terrain model."""
BATCH_CELLS = 4000
"""Handled at once: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Terrain:
    """The terrain model around some lines, with the gaps that may be water filled."""

    atlas: Atlas
    height: np.ndarray
    """An image on the atlas."""

    @classmethod
    def around(cls, source: RasterSource, xy: np.ndarray, reach: float, tick: Tick, cell: float = CELL) -> "Terrain":
        """Within `reach` metres of the (n, 2) points."""
        resampled = _Resampled(source, cell)
        atlas = Atlas.around(resampled, xy, reach, REACH)
        height = atlas.read(resampled, "dtm", tick)
        _fill_gaps(atlas, height, tick)
        return cls(atlas, height)

    def at(self, xy: np.ndarray) -> np.ndarray:
        """The height at (..., 2) places, NaN without lidar."""
        return self.atlas.points(xy).linear(self.height)[0]


class _Resampled:
    """A survey that claims another cell size, to which an atlas then resamples its tiles."""

    def __init__(self, source: RasterSource, cell: float):
        self._source, self.layers, self.origin, self.cell = source, source.layers, source.origin, cell

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        return self._source.tiles(layer, boxes)


def _fill_gaps(atlas: Atlas, height: np.ndarray, tick: Tick) -> None:
    """In place, the narrowest gaps first, each from its lowest rim. The edge of the survey does not grow."""
    missing = np.isnan(height[:-1])
    pages = np.flatnonzero(missing.any(axis=(1, 2)) & ~missing.all(axis=(1, 2)))
    stack = height[pages]
    for reach in GAP_REACHES:
        open_pages = np.flatnonzero(np.isnan(stack).any(axis=(1, 2)))
        if not len(open_pages):
            break
        cells, part = round(reach * CELL / atlas.cell), stack[open_pages]
        level = np.where(np.isnan(part), np.float32(np.inf), part)
        for extreme in (np.minimum, np.maximum):
            (level,) = filters.in_batches(partial(_extremes, cells, extreme), level, tick)
            if 2 * cells + 1 > atlas.margin:
                share_margins(atlas, level, pages[open_pages], atlas.margin)
        stack[open_pages] = np.where(np.isnan(part) & np.isfinite(level), level, part)
    height[pages] = stack - np.float32(GAP_DEPTH) * missing[pages]


def _extremes(reach: int, extreme: np.ufunc, pages: np.ndarray) -> tuple[np.ndarray]:
    """Like `filters.window`, but right up to the edges of the pages."""
    padded, inner = np.pad(pages, [(0, 0), (reach, reach), (reach, reach)], "edge"), slice(reach, reach + len(pages[0]))
    return (filters.window(padded, reach, extreme)[:, inner, inner],)


def share_margins(atlas: Atlas, stack: np.ndarray, pages: np.ndarray, width: int) -> None:
    """Renews `width` cells of the margins of a stack of these pages from the pages that own them, in place."""
    slot = {(row, column): number for number, (row, column) in enumerate(atlas.squares[pages].tolist())}
    start, stop = atlas.margin, atlas.margin + PAGE
    into = {-1: slice(start - width, start), 0: slice(start, stop), 1: slice(stop, stop + width)}
    out_of = {-1: slice(stop - width, stop), 0: slice(start, stop), 1: slice(start, start + width)}
    for ((row, column), number), down, across in product(slot.items(), into, into):
        owner = slot.get((row + down, column + across), number)
        if owner != number:
            stack[number, into[down], into[across]] = stack[owner, out_of[down], out_of[across]]


def axis_log_odds(terrain: Terrain, index: np.ndarray, tick: Tick) -> np.ndarray:
    """For the cells at these (n,) places of the flattened image. It is NaN without lidar."""
    model, log_odds = Perceptron.named("axis"), np.empty(len(index), np.float32)
    smooth = smoothed(terrain, tick)
    for start in range(0, len(index), BATCH_CELLS):
        tick()
        batch = slice(start, start + BATCH_CELLS)
        log_odds[batch] = model(ring_cues(terrain, smooth, index[batch]))
    return np.where(np.isnan(terrain.height.ravel()[index]), np.nan, log_odds)


def smoothed(terrain: Terrain, tick: Tick) -> np.ndarray:
    """The mean of 3 by 3 cells, from which the larger rings are read."""
    return filters.in_batches(lambda pages: (filters.mean(pages, 1),), terrain.height, tick)[0]


def ring_cues(terrain: Terrain, smooth: np.ndarray, index: np.ndarray) -> np.ndarray:
    """(cues, n): six for each ring, each a height above the cell's own on a scale that is linear near 0."""
    centre, cues = terrain.height.ravel()[index], np.empty((len(RINGS), 6, len(index)), np.float32)
    for ring, (radius, diameters) in zip(cues, RINGS, strict=True):
        angle = np.arange(diameters) * np.pi / diameters
        steps = (np.round(radius * np.sin(angle)) * terrain.atlas.side + np.round(radius * np.cos(angle))).astype(int)
        image = (smooth if radius >= 8 else terrain.height).ravel()
        first = index - (farthest := int(np.abs(steps).max()))
        sides = np.empty((2 * diameters, len(index)), np.float32)
        for side, step in zip(sides, [*(farthest + steps), *(farthest - steps)], strict=True):
            image[step:].take(first, out=side, mode="wrap")
        sides -= centre
        ahead, behind = zero_gaps(sides).reshape(2, diameters, -1)
        lower, higher, middle = np.minimum(ahead, behind), np.maximum(ahead, behind), (ahead + behind) * np.float32(0.5)
        lower.max(axis=0, out=ring[0])  # The depth below the lower bank.
        lower.min(axis=0, out=ring[1])  # The way down.
        higher.min(axis=0, out=ring[2])  # The climb along the channel.
        higher.max(axis=0, out=ring[3])
        middle.min(axis=0, out=ring[4])
        middle.mean(axis=0, out=ring[5])
    cues *= np.float32(1 / HEIGHT_SCALE)
    return squeezed(cues).reshape(-1, len(index))
