"""A coarse survey with each cell split into four equal ones.

A central difference spans two cells, which at 2 m is more than a forest road. On split cells it spans one.
"""

from collections.abc import Iterator

import numpy as np

from snakecore.rasters.source import RasterSource, Tile


def split_if_coarser(source: RasterSource, cell: float) -> RasterSource:
    return _Split(source, cell) if source.cell > cell else source


class _Split:
    def __init__(self, source: RasterSource, coarsest: float):
        self._source, self._coarsest = source, coarsest
        self.layers, self.origin, self.cell = source.layers, source.origin, source.cell / 2

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterator[Tile]:
        for tile in self._source.tiles(layer, boxes):
            if tile.cell_x <= self._coarsest:
                yield tile
            else:
                values = tile.values.repeat(2, axis=1).repeat(2, axis=0)
                yield Tile(tile.left, tile.top, tile.cell_x / 2, tile.cell_y / 2, values)
