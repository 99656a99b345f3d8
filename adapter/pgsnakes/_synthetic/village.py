"""A made-up village in hilly country, its lidar, and a misplaced map of its roads."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import House, Road, Stream, curve, houses_along, trees_in
from pgsnakes._synthetic.scene import SRID, Scene, render

ORIGIN = np.array([550_000.0, 5_750_000.0])
SIZE = np.array([480.0, 400.0])


@dataclass(frozen=True)
class Village:
    scene: Scene
    roads: list[Road]
    """Where the roads truly are. They meet at shared vertices, at their ends and in their middles."""
    mapped: list[shapely.LineString]
    """Where the map has them, in the same order."""
    houses: list[House]

    @property
    def truth(self) -> list[shapely.LineString]:
        return [road.line for road in self.roads]

    def write(self, folder: Path) -> dict[str, Path]:
        """Write the rasters, and the vectors `roads`, `truth` and `houses`. Returns the paths by those names."""
        paths = self.scene.write_geotiffs(folder)
        paths |= {name: folder / f"{name}.gpkg" for name in ("roads", "truth", "houses")}
        names = [road.name for road in self.roads]
        write_vectors(paths["roads"], self.mapped, names)
        write_vectors(paths["truth"], self.truth, names)
        write_vectors(paths["houses"], [house.footprint for house in self.houses], ["house"] * len(self.houses))
        return paths


def write_vectors(
    path: Path, shapes: Sequence[shapely.Geometry], names: Sequence[str], srid: int = SRID, layer: str | None = None
) -> None:
    """Write shapes of one type to a vector file, with the column `name`."""
    from pyogrio.raw import write

    columns = [np.array(names, dtype=object)]
    version = (
        {"VERSION": "1.2"} if path.suffix == ".gpkg" and not path.exists() else {}
    )  # older GIS clients warn of later ones
    options = {"geometry_type": shapes[0].geom_type, "crs": f"EPSG:{srid}", "dataset_options": version}
    write(path, shapely.to_wkb(shapes), columns, ["name"], layer=layer, **options)


def _roads(rng: np.random.Generator) -> list[Road]:
    def place(x: float, y: float) -> np.ndarray:
        return ORIGIN + np.array([x, y]) + rng.uniform(-5, 5, 2)

    def via(*stops: np.ndarray | tuple[float, float]) -> shapely.LineString:
        return curve(np.array([place(*stop) if isinstance(stop, tuple) else stop for stop in stops]))

    west, cross, fork, east = place(135, 180), place(225, 200), place(290, 205), place(350, 230)
    church, north, green, south = place(215, 270), place(235, 315), place(240, 125), place(225, 85)
    return [
        Road(via((35, 130), (85, 165), west), 7, name="West Road"),
        Road(via(west, cross, fork, east), 7, "kerb", name="High Street"),
        Road(via(east, (400, 275), (445, 290)), 7, name="East Road"),
        Road(via(south, green, cross, church, north), 6, "kerb", name="Church Street"),
        Road(via(north, (275, 350), (345, 362)), 5.5, name="Hill Road"),
        Road(via(south, (185, 52), (120, 42)), 5.5, name="Mill Road"),
        Road(via(west, (128, 230), (160, 268), church), 5, "kerb", name="Orchard Lane"),
        Road(via(fork, (308, 160), (288, 128), green), 5, "kerb", name="The Green"),
        Road(via(east, (385, 185), (385, 125), (410, 80), (442, 62)), 4, "plain", paved=False, name="Wood Track"),
        Road(via(north, (170, 335), (105, 318), (55, 345)), 4, paved=False, name="Farm Track"),
    ]


def village(
    seed: int = 1,
    *,
    cell: float = 0.5,
    shift: tuple[float, float] = (7.0, -6.0),
    warp: float = 2.5,
    streams: Sequence[Stream] = (),
) -> Village:
    """Ten roads of 1.6 km in all, on 480 m by 400 m. `shift` and `warp` are the map's errors, in metres."""
    rng = np.random.default_rng(seed)
    roads = _roads(rng)
    houses = houses_along(roads, rng)
    bounds = (*ORIGIN, *(ORIGIN + SIZE))
    clear = [road.line.buffer(road.width / 2 + 2.5) for road in roads] + [house.footprint.buffer(3) for house in houses]
    woods = shapely.MultiPoint(ORIGIN + np.array([(420, 130), (385, 70), (50, 260)])).buffer(48)
    trees = trees_in(woods, 130, rng, clear) + trees_in(shapely.box(*bounds), 4, rng, clear)
    scene = render(roads, streams=streams, houses=houses, trees=trees, bounds=bounds, cell=cell, relief=7, seed=seed)
    return Village(scene, roads, misplace([road.line for road in roads], shift, warp, seed=seed), houses)
