"""Cells of a tile on another grid: bilinear, and averaged where that grid is coarser."""

import numpy as np

from snakecore.rasters.filters import known_mean

Axis = tuple[float, int, float]
"""A start and a count in cells of the result, and the size of those in cells of the tile."""


def resampled(values: np.ndarray, rows: Axis, columns: Axis) -> np.ndarray:
    """A view if the two grids agree."""
    if _is_aligned(rows) and _is_aligned(columns):
        top, left = round(rows[0]), round(columns[0])
        return values[top : top + rows[1], left : left + columns[1]]
    places = [_places(axis, size) for axis, size in zip((rows, columns), values.shape, strict=True)]
    values = values[tuple(slice(int(at[0, 0]), int(at[-1, -1]) + 2) for at in places)]
    for axis, at in enumerate(places):
        taps = [_interpolated(values, tap - int(at[0, 0]), axis) for tap in at.T]
        values = known_mean(np.stack(taps), 0) if len(taps) > 1 else taps[0]
    return values


def _is_aligned(axis: Axis) -> bool:
    start, _, ratio = axis
    return abs(ratio - 1) < 1e-9 and abs(start - round(start)) < 1e-3


def _places(axis: Axis, size: int) -> np.ndarray:
    """(count, taps) the fractional cells of the tile whose mean is each cell of the result."""
    start, count, ratio = axis
    taps = max(round(ratio), 1)
    return ((start + (np.arange(count * taps) + 0.5) / taps) * ratio - 0.5).round(3).clip(0, size - 1).reshape(-1, taps)


def _interpolated(values: np.ndarray, at: np.ndarray, axis: int) -> np.ndarray:
    below, share = values.take(at.astype(int), axis), np.expand_dims((at % 1).astype(np.float32), 1 - axis)
    return below + (values.take(np.ceil(at).astype(int), axis) - below) * share if share.any() else below
