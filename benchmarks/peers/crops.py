"""The DTM around one line, and the images that the peers make of it."""

from dataclasses import dataclass

import numpy as np
import psycopg
import shapely
from scipy import ndimage

from benchmarks.cases import Case
from pgsnakes._runs.jobs.remote import queries_over
from snakecore.db.survey import SurveySource
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import Tile

MARGIN = 40.0
"""Metres of image around a line. The peers work on all that they are given, so a crop is in their favour."""


@dataclass(frozen=True)
class Crop:
    line: shapely.LineString
    corner: np.ndarray
    """The middle of the north-western cell."""
    cell: float
    heights: np.ndarray
    """(rows, columns), with gaps filled from the nearest cell."""

    @property
    def tile(self) -> Tile:
        left, top = self.corner + np.array([-0.5, 0.5]) * self.cell
        return Tile(left, top, self.cell, self.cell, self.heights.astype(np.float32))

    def cells(self, xy: np.ndarray) -> np.ndarray:
        """The (n, 2) rows and columns of (n, 2) places."""
        return ((xy - self.corner) / [self.cell, -self.cell])[:, ::-1]

    def line_through(self, cells: np.ndarray) -> shapely.LineString:
        return shapely.LineString(cells[:, ::-1] * [self.cell, -self.cell] + self.corner)

    def nodes(self, spacing: float) -> np.ndarray:
        """The rows and columns of at least five even steps along the line."""
        along = np.linspace(0, 1, max(int(np.ceil(self.line.length / spacing)) + 1, 5))
        return self.cells(shapely.get_coordinates(shapely.line_interpolate_point(self.line, along, normalized=True)))

    def likeness(self, kind: str, smoothing: float) -> np.ndarray:
        """In standard deviations: high where the ground is level, for roads, or lower than its surroundings, for
        streams. `smoothing` is in metres."""
        if kind == "road":
            image = -np.log(np.hypot(*np.gradient(self.heights, self.cell)) + 0.01)
        else:
            image = ndimage.gaussian_filter(self.heights, 5 * smoothing / self.cell) - self.heights
        image = ndimage.gaussian_filter(image, smoothing / self.cell)
        return (image - image.mean()) / max(image.std(), 1e-9)


def crops(connection: psycopg.Connection, case: Case) -> list[Crop]:
    """One for each line of the case's map."""
    with connection.transaction():
        source = SurveySource(queries_over(connection), case.survey)
        return [_crop(source, line) for line in case.mapped]


def _crop(source: SurveySource, line: shapely.LineString) -> Crop:
    left, bottom, right, top = np.add(line.bounds, [-MARGIN, -MARGIN, MARGIN, MARGIN])
    cell = source.cell
    corner = source.origin + (np.floor(np.subtract([left, top], source.origin) / cell) + 0.5) * cell
    places = np.stack(np.meshgrid(np.arange(corner[0], right, cell), np.arange(corner[1], bottom, -cell)), axis=-1)
    atlas = Atlas.around(source, places[::8, ::8].reshape(-1, 2), 16 * cell)
    (heights,) = atlas.points(places).linear(atlas.read(source, "dtm", lambda: None))
    nearest = ndimage.distance_transform_edt(np.isnan(heights), return_distances=False, return_indices=True)
    return Crop(line, corner, cell, np.nan_to_num(heights[tuple(nearest)]).astype(float))
