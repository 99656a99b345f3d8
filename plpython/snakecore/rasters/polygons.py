"""Polygons as a raster mask."""

from collections.abc import Iterator, Sequence

import numpy as np

from snakecore.rasters.source import Tile

_TILE = 256


def mask_tiles(
    rings: Sequence[np.ndarray], boxes: np.ndarray, origin: tuple[float, float], cell: float
) -> Iterator[Tile]:
    """The tiles that meet the boxes: 1 where a cell's centre is inside. Holes must turn against their shells."""
    edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings] or [np.empty((0, 4))])
    corner, step = np.tile(origin, 2), np.tile((cell, -cell), 2)
    edges = (edges - corner) / step
    spans = np.unique(np.floor((boxes - corner) / step / _TILE).astype(int), axis=0)
    wanted = {
        (row, column)
        for left, bottom, right, top in spans.tolist()
        for row in range(top, bottom + 1)
        for column in range(left, right + 1)
    }
    for row, column in sorted(wanted):
        inside = _inside(edges - np.tile((column, row), 2) * _TILE)
        yield Tile(origin[0] + column * _TILE * cell, origin[1] - row * _TILE * cell, cell, cell, inside)


def _inside(edges: np.ndarray) -> np.ndarray:
    """One tile by winding number. The (n, 4) edges run from a column and row to another."""
    first, last = np.clip(np.ceil(edges[:, 1::2] - 0.5), 0, _TILE).astype(int).T
    counts = np.abs(last - first)
    edge = np.repeat(np.arange(len(edges)), counts)
    row = np.minimum(first, last)[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    x0, y0, x1, y1 = edges[edge].T
    column = np.clip(np.ceil(x0 + (row + 0.5 - y0) / (y1 - y0) * (x1 - x0) - 0.5), 0, _TILE).astype(int)
    turns = np.zeros((_TILE, _TILE + 1), np.int32)
    np.add.at(turns, (row, column), np.sign(last - first)[edge])
    return (np.cumsum(turns[:, :-1], axis=1) != 0).astype(np.float32)
