"""The peer: scikit-image's active_contour, line by line. Only that call is timed."""

import math
import time
from dataclasses import dataclass

import numpy as np
import psycopg
import shapely
from scipy import ndimage
from skimage.segmentation import active_contour
from threadpoolctl import threadpool_limits

from benchmarks.speed.cases import Case
from benchmarks.speed.region import store_lines
from pgsnakes._jobs.remote import queries_over
from snakecore.db.survey import SurveySource
from snakecore.rasters.atlas import Atlas

SPACING = 3.0
ITERATIONS = 500
MARGIN = 40.0
"""Metres of image around a line. The peer fits a spline to all that it is given, so a crop is in its favour."""
SMOOTHING = 2.0
"""Metres."""


@dataclass(frozen=True)
class PeerRun:
    km: float
    cpu: float


def run_peer(connection: psycopg.Connection, case: Case, sample_km: float) -> PeerRun:
    """Adapt a site's lines, or the first `sample_km` of a region's, into the table `peer`."""
    rows = connection.execute(f"""
        SELECT id, ST_AsBinary(geom), ST_SRID(geom)
        FROM (SELECT *, sum(ST_Length(geom)) OVER (ORDER BY id) - ST_Length(geom) AS before FROM {case.name}_map) m
        WHERE before < {1000 * sample_km} OR NOT {case.is_synthetic}""").fetchall()
    lines, length, cpu = {}, 0.0, 0.0
    with connection.transaction(), threadpool_limits(1):
        source = SurveySource(queries_over(connection), case.survey)
        for key, data, _ in rows:
            line = shapely.from_wkb(data)
            stations = np.linspace(0, line.length, max(math.ceil(line.length / SPACING) + 1, 5))
            nodes = shapely.get_coordinates(shapely.line_interpolate_point(line, stations))
            corner, step = np.array([line.bounds[0] - MARGIN, line.bounds[3] + MARGIN]), np.array([1, -1]) * source.cell
            image = _energy(_heights(source, corner, line), source.cell, case.kind)
            start = time.process_time()
            snake = active_contour(
                image,
                ((nodes - corner) / step)[:, ::-1],
                alpha=0.001,
                beta=1.0,
                w_line=1.0,
                w_edge=0.0,
                gamma=0.1,
                max_num_iter=ITERATIONS,
                boundary_condition="free",
            )
            cpu, length = cpu + time.process_time() - start, length + line.length
            lines[key] = shapely.LineString(snake[:, ::-1] * step + corner)
    connection.execute("DROP TABLE IF EXISTS peer")
    store_lines(connection, "peer", lines, rows[0][2])
    return PeerRun(length / 1000, cpu)


def _heights(source: SurveySource, corner: np.ndarray, line: shapely.LineString) -> np.ndarray:
    """The DTM around a line, with its gaps filled from the nearest cell."""
    x = np.arange(corner[0], line.bounds[2] + MARGIN, source.cell)
    y = np.arange(corner[1], line.bounds[1] - MARGIN, -source.cell)
    places = np.stack(np.meshgrid(x, y), axis=-1)
    atlas = Atlas.around(source, places[::8, ::8].reshape(-1, 2), 16 * source.cell)
    (heights,) = atlas.points(places).linear(atlas.read(source, "dtm", lambda: None))
    nearest = ndimage.distance_transform_edt(np.isnan(heights), return_distances=False, return_indices=True)
    return np.nan_to_num(heights[tuple(nearest)]).astype(float)


def _energy(heights: np.ndarray, cell: float, kind: str) -> np.ndarray:
    """Bright where the ground is level, for roads, or lower than its surroundings, for streams."""
    if kind == "road":
        image = -np.log(np.hypot(*np.gradient(heights, cell)) + 0.01)
    else:
        image = ndimage.gaussian_filter(heights, 5 * SMOOTHING / cell) - heights
    image = ndimage.gaussian_filter(image, SMOOTHING / cell)
    return (image - image.mean()) / max(image.std(), 1e-9)
