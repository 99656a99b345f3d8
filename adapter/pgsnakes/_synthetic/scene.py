"""The rasters that a lidar survey of some roads, streams, houses and trees would give."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from pgsnakes._synthetic import ground
from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.objects import House, Road, Stream, Tree
from snakecore.rasters.source import ArraySource, Tile

SRID = 25832
"""ETRS89 / UTM zone 32N."""

MARGIN = 50.0
GRASS, GRAVEL, ASPHALT, WATER, ROOF = 150.0, 115.0, 60.0, 25.0, 105.0
"""Intensities."""
ROOF_PITCH = 0.7


@dataclass(frozen=True)
class Scene:
    grid: Grid
    rasters: dict[str, np.ndarray]
    """`dtm`, `dsm`, `intensity` and `buildings`, each float32 on the grid."""

    def source(self, *layers: str) -> ArraySource:
        """The named layers, or all, as the solver reads them without a server."""
        grid = self.grid
        return ArraySource(
            {
                name: Tile(grid.left, grid.top, grid.cell, grid.cell, self.rasters[name])
                for name in layers or self.rasters
            }
        )

    def write_geotiffs(self, folder: Path, srid: int = SRID) -> dict[str, Path]:
        """Write one file for each layer, and return their paths by layer."""
        import rasterio

        grid = self.grid
        transform = rasterio.Affine(grid.cell, 0, grid.left, 0, -grid.cell, grid.top)
        paths = {name: folder / f"{name}.tif" for name in self.rasters}
        for name, path in paths.items():
            with rasterio.open(
                path, "w", "GTiff", *grid.shape[::-1], count=1, crs=f"EPSG:{srid}", transform=transform, dtype="float32"
            ) as file:
                file.write(self.rasters[name], 1)
        return paths


def render(
    roads: Sequence[Road | shapely.LineString] = (),
    *,
    streams: Sequence[Stream] = (),
    houses: Sequence[House] = (),
    trees: Sequence[Tree] = (),
    bounds: Sequence[float] | None = None,
    cell: float = 0.5,
    relief: float = 5.0,
    noise: float = 0.02,
    seed: int = 0,
) -> Scene:
    """Survey a scene. A bare line is a default Road, and `bounds` default to a margin around all lines.

    `relief` is the spread of the hills' heights and `noise` that of the scanner's error, both in metres.
    """
    built = [road if isinstance(road, Road) else Road(road) for road in roads]
    if bounds is None:
        lines = [road.line for road in built] + [stream.line for stream in streams]
        bounds = tuple(shapely.total_bounds(lines) + MARGIN * np.array([-1, -1, 1, 1]))
    grid, rng = Grid.covering(bounds, cell), np.random.default_rng(seed)
    near_road, near_stream = ground.nearest(grid, built), ground.nearest(grid, streams)

    height = ground.carve_streams(ground.hills(grid, relief, rng), streams, near_stream)
    height = ground.grade_roads(grid, height, built, near_road)
    roofs, crowns = _roofs(grid, height, houses), _crowns(grid, trees, rng)
    inside, shaded = np.isfinite(roofs), crowns > 0

    # Few echoes reach the ground under a crown, so it is measured worse there.
    dtm = height + noise * np.where(shaded, 2.5, 1) * rng.standard_normal(grid.shape)
    dsm = np.maximum(dtm + crowns, roofs)

    intensity = GRASS + 14 * grid.noise(70, rng) + 8 * grid.noise(6, rng)
    intensity += (WATER - intensity) * near_stream.cover(cell)
    if built:
        surface = np.array([ASPHALT if road.paved else GRAVEL for road in built])[near_road.index]
        intensity += (surface - intensity) * near_road.cover(cell)
    intensity = np.where(inside, ROOF, intensity) * np.where(shaded, 0.7, 1)
    intensity *= rng.lognormal(0, 0.1, grid.shape)

    rasters = {"dtm": dtm, "dsm": dsm, "intensity": intensity, "buildings": inside}
    return Scene(grid, {name: values.astype(np.float32) for name, values in rasters.items()})


def _roofs(grid: Grid, height: np.ndarray, houses: Sequence[House]) -> np.ndarray:
    """The heights of hipped roofs, and minus infinity outside them."""
    roofs, centres = np.full(grid.shape, -np.inf), grid.centres()
    for house in houses:
        window = grid.window(house.footprint.bounds)
        inside = shapely.contains_xy(house.footprint, centres[window][..., 0], centres[window][..., 1])
        if inside.any():
            from_wall = shapely.distance(shapely.points(centres[window][inside]), house.footprint.exterior)
            roofs[window][inside] = height[window][inside].max() + house.eaves + ROOF_PITCH * from_wall
    return roofs


def _crowns(grid: Grid, trees: Sequence[Tree], rng: np.random.Generator) -> np.ndarray:
    """The height of the foliage above the ground."""
    crowns, centres = np.zeros(grid.shape), grid.centres()
    for tree in trees:
        window = grid.window((tree.x, tree.y, tree.x, tree.y), tree.radius)
        dome = 1 - ((centres[window] - (tree.x, tree.y)) ** 2).sum(axis=-1) / tree.radius**2
        top = np.where(dome > 0, tree.height * (0.6 + 0.4 * np.sqrt(dome.clip(0))), 0)
        crowns[window] = np.maximum(crowns[window], top)
    return crowns * rng.uniform(0.93, 1, grid.shape)
