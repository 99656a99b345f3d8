"""The lidar behind a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg
from psycopg.rows import dict_row

from pgsnakes._review.report.windows import Window
from snakecore.db.survey import SurveySource
from snakecore.errors import InputError


@dataclass(frozen=True)
class Relief:
    height: np.ndarray
    """North-up, in the unit of the CRS, so that slopes are true. NaN where there is no lidar."""
    is_loaded: np.ndarray
    """Where the survey has a tile, with or without a height."""
    intensity: np.ndarray | None
    buildings: np.ndarray | None
    bounds: tuple[float, float, float, float]


class Terrain:
    """Reads a survey inside a transaction. The history outlives a survey, so one that cannot be read is no error."""

    def __init__(self, connection: psycopg.Connection, survey: str | None, srid: int):
        self._connection, self._survey, self._srid = connection, survey, srid
        self.problem = "" if survey else "the run names no survey"
        """Why the pictures have no relief."""

    def relief(self, window: Window) -> Relief | None:
        if self.problem or self._survey is None:
            return None
        try:
            with self._connection.transaction():
                source = SurveySource(self._query, self._survey)
                if self._query("SELECT srid FROM snakes.surveys WHERE name = $1", self._survey) != [
                    {"srid": self._srid}
                ]:
                    raise InputError(f"survey '{self._survey}' now has another coordinate system")
                return _read(source, window)
        except (psycopg.ProgrammingError, InputError) as error:
            self.problem = str(error).splitlines()[0]
            return None

    def _query(self, statement: str, /, *arguments: str) -> list[dict[str, Any]]:
        cursor = psycopg.RawCursor(self._connection, row_factory=dict_row)
        cursor.execute(statement, arguments, binary=True, prepare=False)
        return cursor.fetchall() if cursor.description else []


def _read(source: SurveySource, window: Window) -> Relief:
    """On the DTM's own grid, or on every n-th cell of it where the picture has fewer pixels."""
    step = source.cell * max(1, round(window.pixel * source.unit / source.cell))
    corners = (np.reshape(window.bounds, (2, 2)) * source.unit - source.origin) / step
    first, last = np.floor(corners[0]) - 1, np.ceil(corners[1]) + 1
    (left, bottom), (right, top) = first * step + source.origin, last * step + source.origin
    columns, lines = (last - first).astype(int)
    # A quarter of a cell keeps the samples off the edges between cells.
    x = left + (np.arange(columns) + 0.5) * step + source.cell / 4
    y = top - (np.arange(lines) + 0.5) * step - source.cell / 4
    box = np.array([[left, bottom, right, top]])

    is_loaded = np.zeros((lines, columns), bool)

    def sample(layer: str) -> np.ndarray:
        values = np.full((lines, columns), np.nan, np.float32)
        for tile in source.tiles(layer, box):
            row, column = np.floor((tile.top - y) / tile.cell_y), np.floor((x - tile.left) / tile.cell_x)
            in_y, in_x = (row >= 0) & (row < tile.values.shape[0]), (column >= 0) & (column < tile.values.shape[1])
            target = np.ix_(in_y, in_x)
            piece = tile.values[np.ix_(row[in_y].astype(int), column[in_x].astype(int))]
            values[target] = np.where(np.isnan(piece), values[target], piece)
            is_loaded[target] |= layer == "dtm"
        return values

    intensity, buildings = (sample(layer) if layer in source.layers else None for layer in ("intensity", "buildings"))
    return Relief(sample("dtm") / source.unit, is_loaded, intensity, buildings, tuple(box[0] / source.unit))
