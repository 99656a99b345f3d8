"""Maps of water on real and synthetic land, right and wrong, and maps of water that is not there."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import shapely
import shapely.ops
from pyogrio import raw
from scipy.spatial import KDTree

from pgsnakes._files.lidar.cloud_files import open_cloud
from pgsnakes._files.lidar.files import CLOUDS, find_tiles
from pgsnakes._files.lidar.frame import settle_frame
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._gridding.cloud import Cloud
from pgsnakes._synthetic.river import random_river
from snakecore.rasters.source import ArraySource, Tile

WET_SITES = {
    "oder": ("river.gpkg", "reference.gpkg", 80.0),
    "sinsinawa": ("river.gpkg", "reference_banks.gpkg", 30.0),
    "fredericton": ("river.gpkg", "reference.gpkg", 30.0),
    "delft": ("surveyed_water.gpkg", "reference_banks.gpkg", 30.0),
}
"""The map, the reference and the search radius of each."""
DRY_SITES = {
    "limburg": ("oostrum-farmland", "oostrum-village", "venray"),
    "hills": ("slovenia", "quebec", "lozere", "pacific-spirit"),
    "elbe": ("elbe",),
}
"""By landscape. The Elbe's terrain model has the beds of its waters, and no surface."""
DRY_MAPS = 6
"""Rivers that are laid at random on each dry site."""


@dataclass(frozen=True)
class Case:
    landscape: str
    kind: str
    """What is wrong with the map."""
    source: ArraySource
    mapped: Sequence[shapely.Geometry]
    shore: np.ndarray
    """(n, 2) points on the banks that the map means."""
    other_shores: np.ndarray
    """(n, 2) points on or near water of which the truth says nothing."""
    radius: float = 30.0
    name: str = ""
    shift: Sequence[float] | None = None
    """By which the map was moved, if it was right before."""


def points(lines: shapely.Geometry, step: float = 1.0) -> np.ndarray:
    """(n, 2) at even steps along the lines."""
    parts = [part for part in shapely.get_parts(lines) if part.length]
    spaced = [shapely.line_interpolate_point(part, np.arange(0, part.length, step)) for part in parts]
    return shapely.get_coordinates(np.concatenate([np.empty(0, object), *spaced]))


def outlines(geometries: Sequence[shapely.Geometry]) -> np.ndarray:
    return np.where(shapely.get_dimensions(geometries) == 2, shapely.boundary(geometries), np.array(geometries))


def shifted(geometry: shapely.Geometry, move: Sequence[float] | np.ndarray) -> shapely.Geometry:
    return shapely.transform(geometry, lambda xy: xy + move)


def synthetic(seeds: Sequence[int]) -> Iterator[Case]:
    """For each scene a right map, four wrong ones, one on the land beside the water, and banks as lines."""
    for seed in seeds:
        scene, rng = random_river(seed), np.random.default_rng([seed, 1])
        grid, angle = scene.grid, rng.uniform(0, 2 * np.pi)
        source = ArraySource({k: Tile(grid.left, grid.top, grid.cell, grid.cell, v) for k, v in scene.layers.items()})
        move = np.array([np.cos(angle), np.sin(angle)])
        margin = rng.choice([1, -0.4]) * rng.uniform(0.3, 1) * min(scene.outline.area / scene.outline.length, 12)
        shift = move * rng.uniform(3, 22)
        maps = {
            "right": scene.water,
            "shifted": shifted(scene.water, shift),
            "outdated": _outdated(scene.water, rng),
            "coarse": shifted(scene.outline.simplify(min(abs(margin), 6)), move * rng.uniform(0, 6)),
            "other width": scene.outline.buffer(margin, join_style="mitre").simplify(0.5),
        }
        shore, others = points(scene.shore), points(scene.all_shores.difference(scene.shore.buffer(1)))
        for kind, mapped in maps.items():
            known = {"right": (0, 0), "shifted": shift}.get(kind)
            yield Case("synthetic", kind, source, [mapped], shore, others, 30, f"{seed} {scene.surface}", known)
        gap = rng.uniform(33, 45)
        beside = scene.outline.buffer(gap + rng.uniform(10, 35)).difference(scene.outline.buffer(gap))
        strip = shapely.get_parts(beside.difference(scene.all_shores.buffer(32)).buffer(-3).buffer(3, quad_segs=1))
        mapped = [strip[shapely.area(strip).argmax()]]
        yield Case("synthetic", "dry", source, mapped, shore[:0], np.r_[shore, others], name=f"{seed} {scene.surface}")
        lines = shapely.get_parts(shapely.line_merge(scene.shore))
        if seed % 2:
            lines = lines[[shapely.length(lines).argmax()]]
        kept = shapely.union_all(lines)
        mapped = [
            shifted(line.simplify(2).reverse() if i % 2 else line.simplify(2), move * min(abs(margin), 8))
            for i, line in enumerate(lines)
        ]
        yield Case("synthetic", "lines", source, mapped, points(kept), others, name=f"{seed} {scene.surface}")


def _outdated(water: shapely.Geometry, rng: np.random.Generator) -> shapely.Geometry:
    """Right but for three places, where the shore has since moved by some 5 to 15 m."""
    for place in shapely.line_interpolate_point(water.boundary, rng.random(3), normalized=True):
        change = place.buffer(rng.uniform(5, 15))
        bitten = water.difference(change).buffer(-2).buffer(2)
        water = (
            water.difference(change) if bitten.geom_type == "Polygon" and rng.random() < 0.5 else water.union(change)
        )
    return water


def real(sites: Path, names: Iterable[str] = WET_SITES) -> Iterator[Case]:
    """Each site's own map, as it is and shifted."""
    for site in names:
        name, reference, radius = WET_SITES[site]
        mapped, shore = _geometries(sites / site / name), shapely.get_coordinates(_geometries(sites / site / reference))
        source = _gridded(sites / site) if site == "delft" else _dtm(sites / site)
        shore, ends = _between_neighbours(shore)
        # The references leave out the creeks at Sinsinawa, and stop short of the ends of the maps.
        unlabelled = points(shapely.union_all(shapely.boundary(mapped))) if site == "sinsinawa" else ends
        unlabelled = np.r_[ends, unlabelled[KDTree(shore).query(unlabelled)[0] > 35]]
        for move in ((0, 0), (8, -8), (-6, 9), (-10, -10)):
            kind = "shifted" if any(move) else "right" if site == "delft" else "as mapped"
            yield Case(
                site,
                kind,
                source,
                list(shifted(mapped, move)),
                shore,
                unlabelled,
                radius,
                f"{site} {move}",
                move if site == "delft" else None,
            )


def dry(sites: Path, seed: int) -> Iterator[Case]:
    """Synthetic rivers, lakes and single banks as maps, laid on real land."""
    rng, nothing = np.random.default_rng(seed), np.empty((0, 2))
    for landscape, names in DRY_SITES.items():
        for site in names:
            source = _dtm(sites / site)
            bounds = np.reshape(source.rasters["dtm"].bounds, (2, 2))
            for index in range(DRY_MAPS):
                water = random_river(int(rng.integers(1 << 20))).water
                centre = bounds[0] + rng.uniform(0.25, 0.75, 2) * (bounds[1] - bounds[0])
                mapped = shifted(water, centre - water.centroid.coords[0])
                if index % 3 == 2:
                    mapped = shapely.ops.substring(shapely.get_parts(mapped)[0].exterior, 0, 300)
                yield Case(landscape, "dry", source, [mapped], nothing, nothing, name=f"{site} {index}")


def _between_neighbours(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) points of a reference with one more between each two, and those at which it breaks off."""
    pairs = KDTree(reference).query_pairs(4.0, output_type="ndarray")
    is_end = np.bincount(pairs.ravel(), minlength=len(reference)) < 2
    return np.r_[reference, reference[pairs].mean(axis=1)], reference[is_end]


def _geometries(path: Path) -> np.ndarray:
    return shapely.force_2d(shapely.from_wkb(raw.read(path)[2]))


def _dtm(folder: Path) -> ArraySource:
    with rasterio.open(folder / "dtm.tif") as file:
        heights = file.read(1, masked=True).astype(np.float32).filled(np.nan)
        return ArraySource({"dtm": Tile(file.bounds.left, file.bounds.top, *file.res, heights)})


def _gridded(folder: Path) -> ArraySource:
    """The layers that `load-lidar` makes of a Dutch point cloud."""
    inputs = LidarInputs(points=sorted(folder.glob("*.laz")), crs="EPSG:28992")
    clouds = [open_cloud(file) for file in find_tiles(inputs.points, CLOUDS)]
    frame = settle_frame([cloud.declared for cloud in clouds], inputs, None, lambda _: None)
    with tempfile.TemporaryDirectory() as scratch:
        cloud = Cloud(clouds, frame, inputs, None, Path(scratch), lambda _: None)
        blocks, cell = list(cloud), cloud.lattice.cell_x
    bounds = np.array([block.window.bounds(cell) for block in blocks])
    (left, bottom), (right, top) = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    shape = round((top - bottom) / cell), round((right - left) / cell)
    layers = {name: np.full(shape, np.nan, np.float32) for name in blocks[0].layers}
    for block, (west, _, _, north) in zip(blocks, bounds, strict=True):
        for name, values in block.layers.items():
            target = layers[name][round((top - north) / cell) :, round((west - left) / cell) :]
            target[: values.shape[0], : values.shape[1]] = np.where(block.covered, values, np.nan)
    return ArraySource({name: Tile(left, top, cell, cell, values) for name, values in layers.items()})
