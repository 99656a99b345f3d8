"""The lidar near some lines as the model reads it: small square pages with cells of about a metre.

Pages are aligned to the survey's own grid, so a cell has the same value whichever lines asked for it.
"""

from collections.abc import Collection, Mapping
from functools import cache

import numpy as np

from snakecore.evidence.inputs import MARGIN
from snakecore.evidence.model import PAGE
from snakecore.model import Tick
from snakecore.rasters import atlas
from snakecore.rasters.gaps import fill_small_gaps
from snakecore.rasters.source import RasterSource


def scale_of(cell: float) -> tuple[float, int]:
    """The cell size at which a survey is read, and into how many parts those cells are then split along each side."""
    return (cell, int(cell + 0.6)) if cell >= 1 else (cell * round(1 / cell), 1)


def read_layers(ground: atlas.Atlas, source: RasterSource, names: Collection[str], tick: Tick) -> dict[str, np.ndarray]:
    """The images that `inputs` takes, from the named layers of a survey, still at the cells of the atlas."""
    height = ground.read(source, "dtm", tick)
    layers = {"gaps": np.isnan(height), "dtm": fill_small_gaps(height, ground.cell, tick)}
    if "voids" in names:
        layers["gaps"] |= ground.read_mask(source, "voids", tick)
    if "intensity" in names:
        layers["intensity"] = fill_small_gaps(ground.read(source, "intensity", tick), ground.cell, tick)
    if "buildings" in names:
        layers["buildings"] = ground.read_mask(source, "buildings", tick)
    return layers


def cut(
    ground: atlas.Atlas, layers: Mapping[str, np.ndarray], squares: np.ndarray, split: int
) -> dict[str, np.ndarray]:
    """Each layer as (n, 40, 40) pages with their margins. `squares` is their (n, 2) row and column among pages."""
    sheet, start = np.divmod(squares * PAGE, atlas.PAGE * split)
    first, phase = np.divmod(start + ground.margin * split - MARGIN, split)
    border, side = int(split > 1), PAGE + 2 * MARGIN
    size = (side + 2 * split - 2) // split + 2 * border - (PAGE % split == 0) * border
    pages = {}
    for name, image in layers.items():
        windows = np.lib.stride_tricks.sliding_window_view(image, (size, size), axis=(1, 2))
        page = windows[ground.page_of[tuple(sheet.T)], *(first - border).T].astype(np.float32, copy=False)
        pages[name] = refined(page, split, side, phase + split) if split > 1 else page
    return pages


def refined(pages: np.ndarray, split: int, side: int, start: np.ndarray) -> np.ndarray:
    """(n, side, side) bilinear, from the (n, 2) first row and column of the split cells. NaN spreads by half a cell."""
    if not pages.any():
        return np.zeros((len(pages), side, side), np.float32)
    down, across = (_interpolation(pages.shape[1], split, side)[at] for at in start.T)
    across, gap = across.transpose(0, 2, 1), np.isnan(pages)
    if not gap.any():
        return down @ pages @ across
    result = down @ np.where(gap, np.float32(0), pages) @ across
    result[down @ gap.astype(np.float32) @ across > 0] = np.nan
    return result


@cache
def _interpolation(size: int, split: int, side: int) -> np.ndarray:
    """(starts, side, size) the weights of linear interpolation."""
    at = (np.arange(2 * split)[:, None] + np.arange(side) + 0.5) / split - 0.5
    return np.maximum(1 - np.abs(at.clip(0, size - 1)[..., None] - np.arange(size)), 0).astype(np.float32)
