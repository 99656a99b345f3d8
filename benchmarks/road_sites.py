"""The real sites with known roads, read into memory, for fitting and judging the solver without a server."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import psycopg
import rasterio
import shapely
from pyogrio import raw

from pgsnakes._jobs.remote import queries_over
from pgsnakes._lidar import LidarInputs, load_survey
from pgsnakes._server.private import PrivateServer
from snakecore.db.survey import SurveySource
from snakecore.rasters.source import ArraySource, Tile


@dataclass(frozen=True)
class Site:
    folder: Path
    landscape: str
    """Sites of one landscape are left out together."""
    sigma: float
    """Metres by which its lines may be off."""
    roads: str = "roads.gpkg"
    reference: str | None = None
    """Points on the true roads, where the lines are not their own reference."""
    dtm: str = "dtm.tif"
    points: tuple[str, ...] = ()
    crs: str | None = None
    stated: tuple[str, ...] = ()
    """The columns that a run is given."""

    @cached_property
    def lines(self) -> np.ndarray:
        return read_vectors(self.folder / self.roads)[0]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return read_vectors(self.folder / self.roads)[1]

    @cached_property
    def source(self) -> ArraySource:
        if self.points:
            return _gridded(LidarInputs(points=[self.folder / name for name in self.points], crs=self.crs))
        with rasterio.open(self.folder / self.dtm) as file:
            values = file.read(1, masked=True).astype(np.float32).filled(np.nan)
            return ArraySource({"dtm": Tile(file.bounds.left, file.bounds.top, *file.res, values)})


def road_sites(root: Path) -> dict[str, Site]:
    """By name. `root` is the folder of sites."""
    delft = {"folder": root / "delft", "landscape": "Holland", "sigma": 0.9, "reference": "reference.gpkg"}
    return {
        "venray": Site(root / "venray", "Limburg", 1.5, stated=("highway",)),
        "village": Site(root / "oostrum-village", "Limburg", 1.5),
        "farmland": Site(root / "oostrum-farmland", "Limburg", 1.5),
        "slovenia": Site(root / "slovenia", "Slovenia", 1.1),
        "forest": Site(root / "quebec", "Québec", 1.1, roads="other_roads.gpkg"),
        "suburb": Site(root / "fredericton", "Fredericton", 1.1),
        "rural": Site(root / "sinsinawa", "Illinois", 1.2, stated=("bridge",)),
        "elbe": Site(root / "elbe", "Dessau", 1.2, stated=("highway", "bridge")),
        "delft-dtm": Site(**delft, dtm="dtm_1m.tif"),
        "delft": Site(**delft, points=("points_1.laz", "points_2.laz"), crs="EPSG:28992"),
        "amsterdam": Site(
            root / "amsterdam", "Holland", 1.8, points=("points.laz",), crs="EPSG:28992", stated=("bridge",)
        ),
        "pacific-spirit": Site(root / "pacific-spirit", "Vancouver", 1.5),
    }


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
