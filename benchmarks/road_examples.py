"""What the model of roads is fitted to: real sites as other surveys might have given them, and synthetic corridors."""

from dataclasses import replace

import numpy as np
import shapely
from scipy import ndimage

from benchmarks.road_sites import Site, read_vectors
from pgsnakes._learning.examples import EXACT, Examples, Labels, corridor_examples, examples_of
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.scene import render
from pgsnakes._synthetic.village import village
from snakecore.evidence.road_model import size_of
from snakecore.rasters.source import ArraySource, Tile

_OSM_NAMES = {"street": "residential", "lane": "unclassified"}


def site_examples(site: Site, copies: int, rng: np.random.Generator) -> Examples:
    """Every eighth copy lies far from the roads."""
    classes = site.columns.get("highway", [None] * len(site.lines))
    on_ground = [not bridge for bridge in site.columns.get("bridge", np.zeros(len(site.lines)))]
    unsure = read_vectors(site.folder / "unsure.gpkg")[0] if (site.folder / "unsure.gpkg").exists() else []
    labels = Labels(
        [shapely.get_coordinates(line) for line in site.lines[on_ground]],
        [size_of(_OSM_NAMES.get(name, name), None, None) for name in np.array(classes)[on_ground]],
        site.sigma,
        [shapely.get_coordinates(line) for line in unsure],
    )
    return Examples.joined(
        [
            examples_of(_resurveyed(site.source, rng), labels, rng, 70.0 if copy % 8 == 7 else None)
            for copy in range(copies)
        ]
    )


def synthetic_examples(corridors: int, villages: int, rng: np.random.Generator) -> Examples:
    parts = [corridor_examples(rng) for _ in range(corridors)]
    for _ in range(10 * villages):
        parts.append(_winding_examples(rng))
    for _ in range(villages):
        town = village(int(rng.integers(1000, 100_000)), cell=1.0)
        lines = [shapely.get_coordinates(line) for line in town.truth]
        labels = Labels(lines, [size_of(None, None, road.width) for road in town.roads], EXACT)
        parts += [
            examples_of(_resurveyed(town.scene.source("dtm", "intensity", "buildings"), rng), labels, rng)
            for _ in range(3)
        ]
    return Examples.joined(parts)


def _winding_examples(rng: np.random.Generator) -> Examples:
    """On the demo's kind of hills: a winding road with a faint path alongside, and ground without either."""
    axis = curve(np.column_stack([np.arange(4) * rng.uniform(45, 75), rng.normal(0, 16, 4)]))
    path = shapely.offset_curve(axis, rng.choice([-1, 1]) * rng.uniform(11, 22))
    roads = [
        Road(axis, rng.uniform(3, 12), rng.choice(["ditch", "kerb", "plain"])),
        Road(path, rng.uniform(2, 4), "plain", paved=False),
    ]
    bounds = axis.buffer(75).bounds
    scene = render(
        roads,
        bounds=bounds,
        cell=rng.choice([0.5, 1.0]),
        relief=rng.uniform(0, 18),
        seed=int(rng.integers(1000, 100_000)),
    )
    source = scene.source(*("dtm", "intensity")[: rng.choice([1, 2])])
    labels = Labels(
        [shapely.get_coordinates(road.line) for road in roads],
        [size_of(None, None, road.width) for road in roads],
        EXACT,
    )
    return Examples.joined([examples_of(source, labels, rng, beside) for beside in (None, None, 45.0)])


def _resurveyed(source: ArraySource, rng: np.random.Generator) -> ArraySource:
    """The same land with more or less relief, a tilt, other noise and smoothing, coarser cells, or fewer layers."""
    rasters = {name: tile for name, tile in source.rasters.items() if name == "dtm" or rng.random() < 0.6}
    dtm = rasters["dtm"]
    height = (dtm.values - np.nanmean(dtm.values)) * np.float32(np.exp(rng.normal(0, 0.3)))
    if "buildings" in source.rasters and rng.random() < 0.3:
        height[source.rasters["buildings"].values > 0] = np.nan
    if rng.random() < 0.3:
        rows, columns = (np.arange(size, dtype=np.float32) * dtm.cell_x for size in height.shape)
        height += rng.normal(0, 0.015) * rows[:, None] + rng.normal(0, 0.015) * columns
    if rng.random() < 0.4:
        height += rng.uniform(0.005, 0.04) * rng.standard_normal(height.shape, np.float32)
    if rng.random() < 0.3:
        height = ndimage.gaussian_filter(height, rng.uniform(0.5, 1.0) / dtm.cell_x, truncate=2)
    rasters["dtm"] = replace(dtm, values=height)
    while rasters["dtm"].cell_x < 2 and rng.random() < 0.3:
        rasters = {name: _coarser(tile) for name, tile in rasters.items()}
    return ArraySource(rasters)


def _coarser(tile: Tile) -> Tile:
    rows, columns = (size // 2 for size in tile.values.shape)
    values = tile.values[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))
    return Tile(tile.left, tile.top, 2 * tile.cell_x, 2 * tile.cell_y, values)
