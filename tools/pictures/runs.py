"""A run of the extension on a synthetic scene, and how it is drawn."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psycopg
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from pgsnakes import Database
from pgsnakes._review.drawing import draw_relief, draw_scale
from pgsnakes._synthetic.scene import SRID, Scene

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "pictures"
PROPOSAL, FLAG = "#1a9641", "#ffd400"
"""Green and yellow, as in the QGIS plugin."""


@dataclass(frozen=True)
class Setup:
    scene: Scene
    mapped: Sequence[shapely.Geometry]
    kind: str = "road"
    search_radius: float = 30
    ids: Sequence[int] | None = None
    """The features that may move, counted from 0. By default all do."""


@dataclass(frozen=True)
class Result:
    adapted: Sequence[shapely.Geometry]
    flags: Sequence[tuple[str, shapely.Geometry, shapely.Geometry | None]]
    """The code, the place and the proposal of each."""


def run(connection: psycopg.Connection, setup: Setup) -> Result:
    """Nothing stays in the database."""
    db = Database(connection)
    with tempfile.TemporaryDirectory() as folder:
        files = setup.scene.write_geotiffs(Path(folder))
        db.load_lidar("scene", dtm=files["dtm"], intensity=files.get("intensity"), replace=True)
    with connection.transaction(force_rollback=True):
        connection.execute(f"CREATE TABLE map (id int PRIMARY KEY, geom geometry(Geometry, {SRID}))")
        rows = list(enumerate(shapely.to_wkb(setup.mapped)))
        connection.cursor().executemany(f"INSERT INTO map VALUES (%s, ST_GeomFromWKB(%s, {SRID}))", rows)
        if setup.kind == "river":
            db.adapt_rivers("map", search_radius=setup.search_radius)
        else:
            db.adapt_network("map", kind=setup.kind, search_radius=setup.search_radius, ids=setup.ids)
        adapted = shapely.from_wkb([data for (data,) in connection.execute("SELECT geom FROM map ORDER BY id")])
        flags = connection.execute("SELECT code, geom, proposal FROM snakes.flags")
        return Result(adapted, [(code, *shapely.from_wkb(shapes)) for code, *shapes in flags])


def draw_land(axes: Axes, scene: Scene, middle: Sequence[float], size: Sequence[float]) -> None:
    """The relief in a window of that width and height in metres."""
    draw_relief(axes, scene.rasters["dtm"], scene.grid.bounds, scene.rasters.get("intensity"))
    (left, bottom), (right, top) = np.subtract(middle, np.divide(size, 2)), np.add(middle, np.divide(size, 2))
    axes.set(xlim=(left, right), ylim=(bottom, top), facecolor="white")
    draw_scale(axes)


def save(figure: Figure, name: str) -> None:
    """Small enough for the repository: as a JPEG, or as a PNG with a palette."""
    path = FOLDER / name
    figure.savefig(path, dpi=100, bbox_inches="tight", pad_inches=0.03, pil_kwargs={"quality": 80})
    if path.suffix == ".png":
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
