"""A survey in PostGIS as a raster source."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from snakecore.db.database import Query
from snakecore.errors import InputError
from snakecore.evidence import model
from snakecore.evidence.bridges.candidates import Candidate, from_rows
from snakecore.geometry import wkb
from snakecore.rasters import wkb as raster_wkb
from snakecore.rasters.polygons import mask_tiles
from snakecore.rasters.source import Tile
from snakecore.rasters.zeros import filling, without_padding

_HEIGHTS = frozenset({"dtm", "dsm"})
_MEASURED = _HEIGHTS | {"intensity"}
_UNTAGGED_NODATA = (-9999, -32767, -32768, -99999)
"""Deliveries use these for missing cells, often with no nodata tag or with another one."""
_EARTH = (-900, 9000)
"""Heights in metres beyond which a value is a marker, such as -999 or 9999."""
_FETCH_BYTES = 256 << 10
"""A batch that stays in the processor's cache is read nearly twice as fast as one of many megabytes."""
_LARGE_TILE_BYTES = 16 << 20
_FETCH_ROWS = 256


class SurveySource:
    """Implements `RasterSource`, in metres. Reading needs an open transaction, because it uses cursors."""

    def __init__(self, query: Query, survey: str):
        (grid,) = query("SELECT * FROM snakes._survey_grid($1)", survey)
        self._query, self._survey, self._grid = query, survey, grid
        self.unit: float = grid["unit"]
        """Metres in one unit of the survey's CRS."""
        self.z_unit: float = grid["z_unit"]
        """Metres in one unit of its heights."""
        self.srid: int = grid["srid"]
        self.layers = frozenset(grid["rasters"] + grid["polygons"])
        self.cell: float = grid["cell_size"]
        self.origin = (grid["origin_x"] * self.unit, grid["origin_y"] * self.unit)
        """The cell corner that was stored with the survey, so that tiles which come later have no bearing on it."""

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        if not len(boxes):
            return
        if layer in self._grid["polygons"]:
            rings = [path[:, :2] * self.unit for data in self._rows(layer, boxes) for path in wkb.decode(data).paths]
            yield from mask_tiles(rings, boxes, self.origin, self.cell)
            return
        boxes = _strips(boxes)
        for data in self._rows(layer, boxes):
            if tile := self._tile(layer, raster_wkb.decode(data), boxes):
                yield tile

    def bridges(self, box: np.ndarray) -> list[Candidate]:
        """Implements `Structures`."""
        literal = "{" + ",".join(map(str, (box / self.unit).tolist())) + "}"
        rows = self._query("SELECT * FROM snakes._survey_bridges($1, $2::float8[])", self._survey, literal)
        return from_rows(rows, "structure", self.unit)

    def evidence_model(self) -> model.Weights:
        """Implements `Tuned`. A model of the first format serves once it has been tuned again."""
        reading = "SELECT format, weights FROM snakes.road_models WHERE survey = $1 AND format <> 1"
        rows = self._query(reading, self._survey)
        return model.tuned(rows[0]["format"], rows[0]["weights"]) if rows else model.shipped()

    def _rows(self, layer: str, boxes: np.ndarray) -> Iterator[bytes]:
        """The WKB under the boxes, fetched a few rows at a time."""
        literal = str((boxes / self.unit).tolist()).replace("[", "{").replace("]", "}")
        opening = "SELECT quote_ident(snakes._open_survey_layer($1, $2, $3::float8[])::text) AS name"
        cursor = self._query(opening, self._survey, layer, literal)[0]["name"]
        count, largest = 1, 1
        while rows := self._query(f"FETCH {count} FROM {cursor}"):
            for row in rows:
                largest = max(largest, len(row["data"]))
                yield row["data"]
            count = max(1, min(4 * count, _FETCH_ROWS, _FETCH_BYTES // largest))
        self._query(f"CLOSE {cursor}")

    def _tile(self, layer: str, raster: raster_wkb.Raster, boxes: np.ndarray) -> Tile | None:
        if raster.srid != self.srid:
            raise InputError(
                f"the {layer} of survey '{self._survey}' has changed its SRID",
                detail=f"A tile has SRID {raster.srid}, and the survey has {self.srid}.",
                hint="Add the survey again with snakes.add_survey(..., replace => true).",
            )
        if layer in _MEASURED:
            raster = replace(raster, values=without_padding(raster.values))
        tile = _under(_north_up(raster, self.unit), boxes)
        if tile is None:
            return None
        values = _cleaned(tile.values, raster.nodata, self._grid["z_unit"] if layer in _HEIGHTS else None)
        return Tile(tile.left, tile.top, tile.cell_x, tile.cell_y, values)


def _strips(boxes: np.ndarray) -> np.ndarray:
    """The same area in fewer boxes, because each tile is tested against all: those that meet in a row are merged."""
    strips: list[list[float]] = []
    for left, bottom, right, top in boxes[np.lexsort(boxes.T[[0, 3, 1]])].tolist():
        if strips and strips[-1][1::2] == [bottom, top] and left <= strips[-1][2]:
            strips[-1][2] = max(strips[-1][2], right)
        else:
            strips.append([left, bottom, right, top])
    return np.array(strips)


def _north_up(raster: raster_wkb.Raster, unit: float) -> Tile:
    """The raster as a tile in metres, its values still as they are stored."""
    rows, columns = raster.values.shape
    left = min(raster.x, raster.x + columns * raster.scale_x)
    top = max(raster.y, raster.y + rows * raster.scale_y)
    values = raster.values[:: 1 if raster.scale_y < 0 else -1, :: 1 if raster.scale_x > 0 else -1]
    return Tile(left * unit, top * unit, abs(raster.scale_x) * unit, abs(raster.scale_y) * unit, values)


def _under(tile: Tile, boxes: np.ndarray) -> Tile | None:
    """The tile if it meets a box. Of a large one, only the part around the boxes."""
    left, bottom, right, top = tile.bounds
    met = boxes[(boxes[:, 0] < right) & (boxes[:, 2] > left) & (boxes[:, 1] < top) & (boxes[:, 3] > bottom)]
    if not len(met):
        return None
    if tile.values.nbytes <= _LARGE_TILE_BYTES:
        return tile
    spare = 8  # Cells, for whoever interpolates at the edge of a box.
    column = max(int((met[:, 0].min() - left) / tile.cell_x) - spare, 0)
    row = max(int((top - met[:, 3].max()) / tile.cell_y) - spare, 0)
    end_column = int((met[:, 2].max() - left) / tile.cell_x) + spare
    end_row = int((top - met[:, 1].min()) / tile.cell_y) + spare
    values = tile.values[row:end_row, column:end_column]
    return Tile(left + column * tile.cell_x, top - row * tile.cell_y, tile.cell_x, tile.cell_y, values)


def _cleaned(stored: np.ndarray, nodata: float | None, z_unit: float | None) -> np.ndarray:
    """float32 with NaN for every kind of missing value. With a `z_unit` they are heights, and become metres."""
    low, high = (-1e30, 1e30) if z_unit is None else (_EARTH[0] / z_unit, _EARTH[1] / z_unit)
    least, most = float(np.fmin.reduce(stored, axis=None)), float(np.fmax.reduce(stored, axis=None))
    markers = [value for value in (nodata, *_UNTAGGED_NODATA) if value is not None and least <= value <= most]
    if markers or least < low or most > high:
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32)
        values[np.isin(stored, markers) | (values < low) | (values > high)] = np.nan
    else:
        values = stored.astype(np.float32, copy=False)
    if z_unit is None:
        return values
    values = values if z_unit == 1 else values * np.float32(z_unit)
    zeros = filling(values) if least <= 0 <= most else None
    return values if zeros is None else np.where(zeros, np.float32(np.nan), values)
