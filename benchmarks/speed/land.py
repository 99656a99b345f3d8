"""The files that are timed: synthetic land of any size, or a real site.

One rendered piece is mirrored at its edges, so that land and lines run on without a seam.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import laspy
import numpy as np
import pyproj
import rasterio
import shapely

from benchmarks.cases import SHIFT
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Road, Stream, curve, houses_along
from pgsnakes._synthetic.scene import SRID, Scene, render
from pgsnakes._synthetic.village import write_vectors
from tools.fit.sites import Site

PIECE = 768
"""Metres along a piece, which has 1 m cells, 5 km of road, a brook and a river."""
JUNCTIONS = 3
"""Along one side of a piece."""
LEFT, TOP = 500_000, 5_800_000
RIVER_WIDTH = 18.0


@dataclass(frozen=True)
class Land:
    """A folder with `dtm/`, perhaps `points/`, and a GeoPackage for each of its layers."""

    name: str
    folder: Path

    @property
    def layers(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.gpkg"))


def real(name: str, site: Site, folder: Path) -> Land:
    """With its map moved by 7 m."""
    (folder / "dtm").mkdir(parents=True)
    (folder / "dtm" / "dtm.tif").symlink_to((site.folder / site.dtm).resolve())
    with rasterio.open(site.folder / site.dtm) as grid:
        srid = grid.crs.to_epsg()
    _write(folder / f"{site.kind}s.gpkg", list(shapely.transform(site.lines, lambda xy: xy + SHIFT)), srid)
    return Land(name, folder)


def synthetic(pieces: int, seed: int, folder: Path, with_points: bool = False) -> Land:
    rows = max(count for count in range(1, math.isqrt(pieces) + 1) if pieces % count == 0)
    places = list(np.ndindex(rows, pieces // rows))
    scene, layers = _piece(seed)
    for name in ("dtm", "points"):
        (folder / name).mkdir(parents=True)
    for row, column in places:
        _write_lidar(scene, row, column, folder, with_points)
    for name, shapes in layers.items():
        placed = [_placed(shape, *place) for place in places for shape in shapes]
        _write(folder / f"{name}.gpkg", misplace(placed, seed=seed), SRID)
    _write(folder / "one_road.gpkg", misplace(layers["roads"][1:2], seed=seed), SRID)
    return Land(f"{pieces * PIECE**2 / 1e6:.1f} km²", folder)


@cache
def _piece(seed: int) -> tuple[Scene, dict[str, list[shapely.Geometry]]]:
    rng = np.random.default_rng(seed)
    roads = _roads(rng)
    brook, river = (
        curve(np.column_stack([LEFT + np.linspace(*reach, 9), TOP - south + rng.uniform(-25, 25, 9)]))
        for reach, south in (((0, PIECE), PIECE / 3), ((40, PIECE - 40), 2 * PIECE / 3))
    )
    houses, bounds = houses_along(roads, rng), (LEFT, TOP - PIECE, LEFT + PIECE, TOP)
    waters = [Stream(brook), Stream(river, RIVER_WIDTH, 2.0)]
    scene = render(roads, streams=waters, houses=houses, bounds=bounds, cell=1.0, relief=4, seed=seed)
    borders = shapely.union_all([*(road.line for road in roads), shapely.box(*bounds).boundary])
    return scene, {
        "roads": [road.line for road in roads],
        "streams": [brook],
        "rivers": [river.buffer(RIVER_WIDTH / 2, 2)],
        "parcels": [*shapely.get_parts(shapely.polygonize(shapely.get_parts(borders))), *(h.footprint for h in houses)],
    }


def _roads(rng: np.random.Generator) -> list[Road]:
    """A bent lattice. Its outer roads end on the edge of the piece."""
    step = PIECE / JUNCTIONS
    stops = np.r_[0, (np.arange(JUNCTIONS) + 0.5) * step, PIECE]
    nodes = np.stack(np.meshgrid(stops, stops), axis=-1)
    nodes[1:-1, 1:-1] += rng.uniform(-0.15, 0.15, nodes[1:-1, 1:-1].shape) * step
    nodes = nodes * [1, -1] + [LEFT, TOP]
    roads = []
    for street in [*nodes[1:-1], *nodes.swapaxes(0, 1)[1:-1]]:
        for start, end in pairwise(street):
            bends = np.linspace(start, end, 4)
            bends[1:-1] += rng.uniform(-0.06, 0.06, (2, 2)) * math.dist(start, end)
            roads.append(Road(curve(bends), rng.uniform(3.5, 7.5), rng.choice(["kerb", "ditch", "ditch", "plain"])))
    return roads


def _placed(shape: shapely.Geometry, row: int, column: int) -> shapely.Geometry:
    odd, corner = np.array([column, row]) % 2, np.array([LEFT, TOP])
    offset = (np.array([column, row]) + odd) * [PIECE, -PIECE]
    return shapely.transform(shape, lambda xy: corner + offset + (xy - corner) * (1 - 2 * odd))


def _write(path: Path, shapes: Sequence[shapely.Geometry], srid: int) -> None:
    write_vectors(path, shapes, [""] * len(shapes), srid)


def _write_lidar(scene: Scene, row: int, column: int, folder: Path, with_points: bool) -> None:
    """One piece as a GeoTIFF, and perhaps as a LAZ file with a ground point in each cell."""
    left, top = LEFT + column * PIECE, TOP - row * PIECE
    height, intensity = (scene.rasters[n][:: (-1) ** row, :: (-1) ** column] for n in ("dtm", "intensity"))
    place = {"crs": f"EPSG:{SRID}", "transform": rasterio.Affine(1, 0, left, 0, -1, top)}
    with rasterio.open(
        folder / "dtm" / f"{row}_{column}.tif", "w", "GTiff", PIECE, PIECE, 1, dtype="float32", **place
    ) as grid:
        grid.write(height, 1)
    if not with_points:
        return
    cloud = laspy.create(point_format=6)
    cloud.header.offsets = np.array([left, top, 0])
    cloud.header.add_crs(pyproj.CRS(SRID))
    down, across = np.indices(height.shape).reshape(2, -1) + 0.5
    cloud.x, cloud.y, cloud.z = left + across, top - down, height.ravel()
    cloud.intensity, cloud.classification = intensity.ravel().astype(np.uint16), np.full(height.size, 2, np.uint8)
    cloud.write(folder / "points" / f"{row}_{column}.laz")
