"""Zeros that stand for no data, although the raster does not say so."""

import numpy as np

CLIFF = 10.0
"""Metres. Zeros that mostly border on ground further from 0 than this are not the sea."""

LOW_STEP = 2.0
"""In the cells' unit. A level edge this near 0 may be that of a dike or a quay."""


def without_padding(cells: np.ndarray) -> np.ndarray:
    """A tile without its last rows and columns, if they are the zeros with which `raster2pgsql -P` fills it up.

    Padding starts along a straight line of measured cells. The sea starts with a column that is mostly sea already.
    """
    if cells[-1, -1] != 0 or not (measured := cells != 0).any():
        return cells
    rows, columns = (np.flatnonzero(measured.any(axis=axis))[-1] + 1 for axis in (1, 0))
    last_row, last_column = cells[rows - 1, :columns], cells[:rows, columns - 1]
    return cells[: rows if _is_cut(last_row) else None, : columns if _is_cut(last_column) else None]


def _is_cut(edge: np.ndarray) -> bool:
    """Whether a line of cells is a cut through terrain, and not the level foot of something that stands on zeros."""
    is_level = (edge == edge[0]).all() and abs(float(edge[0])) <= LOW_STEP
    return bool(np.count_nonzero(edge) > len(edge) / 2 and not is_level)


def filling(heights: np.ndarray) -> np.ndarray | None:
    """A mask of the zeros among heights in metres, if a warp or a clip put them there. NaN is no data."""
    if not (zero := heights == 0).any():
        return None
    padded = np.pad(zero, 1)
    beside = padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    rim = heights[beside & ~zero & ~np.isnan(heights)]
    return zero if rim.size and np.median(np.abs(rim)) > CLIFF else None
