"""The real sites with known roads and streams, read into memory, to fit and judge the solver without a server."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import psycopg
import rasterio
import shapely
from pyogrio import raw

from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._runs.jobs.remote import queries_over
from pgsnakes._tables.lidar.load import load_survey
from snakecore.db.survey import SurveySource
from snakecore.rasters.source import ArraySource, Tile

FOLDS = (
    ("Limburg", "Fredericton", "Aargau", "Lozère"),
    ("Sweden", "Québec", "Illinois", "Vancouver"),
    ("Holland", "Slovenia", "Dessau", "California", "Plains"),
)
"""The landscapes that are left out together."""


@dataclass(frozen=True)
class Site:
    folder: Path
    landscape: str
    sigma: float
    """Metres by which its reference may be off."""
    kind: str = "road"
    file: str = ""
    """Of the lines, if that is not named after their kind."""
    points: str = ""
    """The file of places on the true objects, where the lines are not their own reference."""
    dtm: str = "dtm.tif"
    cloud: tuple[str, ...] = ()
    crs: str | None = None
    stated: tuple[str, ...] = ()
    """The columns that a run is given."""

    @property
    def fold(self) -> int:
        return next(number for number, landscapes in enumerate(FOLDS) if self.landscape in landscapes)

    @cached_property
    def lines(self) -> np.ndarray:
        return shapely.force_2d(read_vectors(self.folder / (self.file or f"{self.kind}s.gpkg"))[0])

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return read_vectors(self.folder / (self.file or f"{self.kind}s.gpkg"))[1]

    @cached_property
    def reference(self) -> np.ndarray:
        """(n, 2) places on the true objects."""
        return shapely.get_coordinates(read_vectors(self.folder / self.points)[0]) if self.points else along(self.lines)

    def source(self, work: Path) -> ArraySource:
        """Its lidar. The rasters of a point cloud are kept in the folder `work`."""
        if self.cloud:
            kept = work / f"{self.folder.name}.pickle"
            if not kept.exists():
                inputs = LidarInputs(points=[self.folder / name for name in self.cloud], crs=self.crs)
                kept.write_bytes(pickle.dumps(_gridded(inputs)))
            return pickle.loads(kept.read_bytes())
        with rasterio.open(self.folder / self.dtm) as file:
            values = file.read(1, masked=True).astype(np.float32).filled(np.nan)
            return ArraySource({"dtm": Tile(file.bounds.left, file.bounds.top, *file.res, values)})


def sites(root: Path) -> dict[str, Site]:
    """By name. `root` is the folder of sites."""
    delft = {"folder": root / "delft", "landscape": "Holland", "sigma": 0.6, "points": "reference.gpkg"}
    streams = {"kind": "stream", "points": "reference.gpkg"}
    return {
        "venray": Site(root / "venray", "Limburg", 1.5, stated=("highway",)),
        "village": Site(root / "oostrum-village", "Limburg", 1.5),
        "farmland": Site(root / "oostrum-farmland", "Limburg", 1.5),
        "slovenia": Site(root / "slovenia", "Slovenia", 1.1),
        "forest": Site(root / "quebec", "Québec", 1.1, file="other_roads.gpkg"),
        "quebec": Site(root / "quebec", "Québec", 0.8, points="reference.gpkg"),
        "suburb": Site(root / "fredericton", "Fredericton", 1.1),
        "rural": Site(root / "sinsinawa", "Illinois", 1.2, stated=("bridge",)),
        "elbe": Site(root / "elbe", "Dessau", 1.2, stated=("highway", "bridge")),
        "delft-dtm": Site(**delft, dtm="dtm_1m.tif"),
        "delft": Site(**delft, cloud=("points_1.laz", "points_2.laz"), crs="EPSG:28992"),
        "amsterdam": Site(
            root / "amsterdam", "Holland", 1.8, cloud=("points.laz",), crs="EPSG:28992", stated=("bridge",)
        ),
        "pacific-spirit": Site(root / "pacific-spirit", "Vancouver", 1.5),
        "molndal": Site(root / "molndal", "Sweden", 1.3, stated=("highway",)),
        "molndal-all": Site(root / "molndal", "Sweden", 1.3, file="all_ways.gpkg", stated=("highway",)),
        "aargau": Site(root / "aargau", "Aargau", 1.1),
        "carrizo": Site(root / "carrizo", "California", 1.3),
        "lozere": Site(root / "lozere", "Lozère", 1.0),
        "lozere-points": Site(root / "lozere", "Lozère", 1.0, cloud=("points.laz",)),
        "oostrum": Site(root / "oostrum", "Limburg", 0.8, **streams),
        "cole": Site(root / "cole", "Plains", 1.0, **streams),
        "sinsinawa": Site(root / "sinsinawa", "Illinois", 1.2, **streams),
        "hoekje": Site(root / "hoekje", "Holland", 0.6, **streams),
        "molndal-river": Site(root / "molndal", "Sweden", 1.3, "stream", points="reference_streams.gpkg"),
        "aargau-drains": Site(root / "aargau", "Aargau", 1.0, "stream"),
        "carrizo-washes": Site(root / "carrizo", "California", 1.2, "stream"),
    }


def along(lines: np.ndarray, step: float = 3.0) -> np.ndarray:
    """(n, 2) places at even distances along the lines."""
    places = [
        shapely.line_interpolate_point(line, np.arange(0, line.length, step)) for line in shapely.get_parts(lines)
    ]
    return shapely.get_coordinates(np.concatenate(places))


def read_vectors(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The geometries and columns of a file."""
    meta, _, wkb, columns = raw.read(path, layer=0)
    return shapely.from_wkb(wkb), dict(zip(meta["fields"], columns, strict=True))


def _gridded(inputs: LidarInputs) -> ArraySource:
    """The rasters that the loader makes of a point cloud."""
    rasters = {}
    with PrivateServer().scratch() as url, psycopg.connect(url, autocommit=True) as connection:
        load_survey(connection, "site", inputs)
        with connection.transaction():
            source = SurveySource(queries_over(connection), "site")
            for layer in source.layers & {"dtm", "intensity", "buildings", "voids"}:
                tiles, cell = list(source.tiles(layer, np.array([[-1e8, -1e8, 1e8, 1e8]]))), source.cell
                bounds = np.array([tile.bounds for tile in tiles])
                (left, bottom), (right, top) = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
                values = np.full((round((top - bottom) / cell), round((right - left) / cell)), np.nan, np.float32)
                for tile in tiles:
                    row, column = round((top - tile.top) / cell), round((tile.left - left) / cell)
                    values[row : row + tile.values.shape[0], column : column + tile.values.shape[1]] = tile.values
                rasters[layer] = Tile(left, top, cell, cell, values)
    return ArraySource(rasters)
