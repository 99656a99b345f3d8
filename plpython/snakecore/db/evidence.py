"""The evidence map of a survey as raster tiles."""

from collections.abc import Iterator

import numpy as np

from snakecore.db.survey import SurveySource
from snakecore.evidence.map import UNIT, EvidenceMap
from snakecore.evidence.model import PAGE
from snakecore.evidence.pages import scale_of
from snakecore.geometry.chains import ramps
from snakecore.model import Tick
from snakecore.rasters import wkb

TILE = 8 * PAGE
"""Cells along the side of a tile."""


def tiles(source: SurveySource, kind: str, boxes: np.ndarray, tick: Tick) -> Iterator[bytes]:
    """The WKB of each tile that meets any of the (n, 4) boxes, which are in the unit of the survey's CRS."""
    cell = np.divide(*scale_of(source.cell))
    corners = (boxes.reshape(-1, 2, 2) * source.unit - source.origin) / (TILE * cell)
    low = np.floor(corners[:, 0] + 1e-6).astype(int)
    size = np.maximum(np.ceil(corners[:, 1] - 1e-6).astype(int) - low, 1)
    box, rank = ramps(size.prod(axis=1))
    centres = np.stack(np.meshgrid(np.arange(TILE) + 0.5, TILE - np.arange(TILE) - 0.5), axis=2)
    for square in np.unique(low[box] + np.column_stack(np.divmod(rank, size[box, 1])), axis=0):
        xy = source.origin + (square * TILE + centres) * cell
        evidence = EvidenceMap.around(source, xy[::PAGE, ::PAGE].reshape(-1, 2), 0.0, [kind], tick)
        values = evidence.at(xy).max(axis=2) * np.float32(UNIT)
        left, top = (xy[0, 0] + np.array([-0.5, 0.5]) * cell) / source.unit
        yield wkb.encode(wkb.Raster(left, top, cell / source.unit, -cell / source.unit, source.srid, values))
