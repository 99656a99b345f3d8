"""Bridging the small gaps of a raster that was gridded without interpolation: empty cells, cars, bushes.

Every filter and every sample spreads a gap, so that a few per cent of empty cells would hide most of a road.
"""

import numpy as np

from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import RasterSource

SMALL_GAP = 5.0
"""Metres. A gap that is longer along its row or its column stays: it may be water, a house or missing lidar."""
BATCH_PAGES = 16


def read_filled(atlas: Atlas, source: RasterSource, layer: str, tick: Tick) -> np.ndarray:
    """A layer as an image, its small gaps interpolated. The few that reach right through a page's margin stay."""
    return fill_small_gaps(atlas.read(source, layer, tick), atlas.cell, tick)


def fill_small_gaps(image: np.ndarray, cell: float, tick: Tick) -> np.ndarray:
    """Changes the image in place, and returns it."""
    cells = image.reshape(len(image), -1)
    partial = np.flatnonzero(np.isnan(cells.min(axis=1)) & ~np.isnan(np.fmin.reduce(cells, axis=1)))
    for start in range(0, len(partial), BATCH_PAGES):
        tick()
        pages = partial[start : start + BATCH_PAGES]
        image[pages] = _filled(image[pages], max(int(SMALL_GAP / cell), 1))
    return image


def _filled(pages: np.ndarray, longest: int) -> np.ndarray:
    """Linear along the row and along the column, the tighter span counting more. A plane stays a plane."""
    gap, side, cells = np.isnan(pages), pages.shape[-1], pages.ravel()
    in_row, back, ahead = _short_runs(gap, longest)
    if not len(in_row):
        return pages
    row_value, row_weight = _between(cells[in_row - back], cells[in_row + ahead], back, ahead)
    slot = np.full(gap.shape, -1, np.int32)
    slot.ravel()[in_row] = np.arange(len(in_row))

    in_column, back, ahead = _short_runs(gap.transpose(0, 2, 1), longest)
    match = slot.transpose(0, 2, 1).flat[in_column]
    match, back, ahead = (each[match >= 0] for each in (match, back, ahead))
    both, row_value, row_weight = in_row[match], row_value[match], row_weight[match]
    value, weight = _between(cells[both - back * side], cells[both + ahead * side], back, ahead)
    cells[both] = (row_value * row_weight + value * weight) / (row_weight + weight)
    return pages


def _short_runs(gap: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flat index of each cell in a run of at most `longest` along a row, and its steps to before and after it."""
    inner = gap.copy()
    inner[..., 0] = inner[..., -1] = False
    before, last = np.flatnonzero(np.diff(inner.ravel())).reshape(-1, 2).T
    length = np.where(last - before <= longest, last - before, 0)
    back = np.arange(1, length.sum() + 1) - np.repeat(np.cumsum(length) - length, length)
    return np.repeat(before, length) + back, back, np.repeat(length + 1, length) - back


def _between(before: np.ndarray, after: np.ndarray, back: np.ndarray, ahead: np.ndarray) -> tuple[np.ndarray, ...]:
    """The interpolated value, and its weight."""
    return (before * ahead + after * back) / (back + ahead), 1 / (back * ahead)
