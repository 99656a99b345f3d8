"""Synthetic rivers with a known shore."""

from dataclasses import replace

import numpy as np
import shapely

from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.river import distance_inland
from snakecore.rasters.source import ArraySource, Tile

EAST, NORTH = 500_000.0, 5_800_000.0


def placed(geometry):
    """From a scene's own small coordinates to the survey's."""
    return shifted(geometry, EAST, NORTH)


def shifted(geometry, east, north):
    return shapely.transform(geometry, lambda xy: xy + np.array([east, north]))


def meander(width=24.0, length=400.0, amplitude=25.0):
    """Water that runs 100 m beyond x = 0 and x = length."""
    x = np.arange(-100.0, length + 101, 10)
    return placed(shapely.LineString(np.c_[x, amplitude * np.sin(x / 55)]).buffer(width / 2, cap_style="flat"))


def reach(water, start=0.0, end=400.0):
    """The water between two grid lines."""
    return water.intersection(placed(shapely.box(start, -5000, end, 5000)))


def survey(water, *, kind="flat", slope=0.4, bank=1.5, dike=0.0, fall=0.0, noise=0.02, cell=1.0, margin=70.0, seed=0):
    """`kind` is how the water appears: flat, void, nodata, or dark, which adds intensity. A dike is 15 m inland."""
    grid, rng = Grid.covering(water.buffer(margin).bounds, cell), np.random.default_rng(seed)
    centres = grid.centres()
    wet = shapely.contains_xy(water, centres[..., 0], centres[..., 1])
    inland = distance_inland(water, grid)
    height = 20 + np.minimum(slope * inland, bank) + dike * np.clip(1.5 - np.abs(inland - 21) / 4, 0, 1)
    height += np.clip(inland / 10, 0, 1) * 0.1 * (grid.noise(25, rng) + grid.noise(5, rng) / 2)
    height += noise * rng.standard_normal(grid.shape) - fall * (centres[..., 0] - EAST)
    rasters = {"dtm": np.where(wet & (kind in ("void", "nodata")), np.nan, height)}
    if kind == "void":
        rasters["voids"] = wet
    if kind == "dark":
        rasters["intensity"] = np.where(wet, 25, 150) * rng.lognormal(0, 0.15, grid.shape)
    return ArraySource({k: Tile(grid.left, grid.top, cell, cell, v.astype(np.float32)) for k, v in rasters.items()})


def codes(outcome):
    return {flag.code for flag in outcome.flags}


def blanked(source, box, value=np.nan):
    """The survey with its terrain replaced inside a box of the scene's own coordinates."""
    tile = source.rasters["dtm"]
    left, bottom, right, top = np.add(box, (EAST, NORTH, EAST, NORTH))
    values = tile.values.copy()
    values[max(int(tile.top - top), 0) : int(tile.top - bottom), int(left - tile.left) : int(right - tile.left)] = value
    return ArraySource({**source.rasters, "dtm": replace(tile, values=values)})


def errors(geometries, water, start=30.0, end=370.0):
    """The distance from each metre of true shore between two grid lines to the nearest outline."""
    shore = shapely.get_coordinates(shapely.segmentize(reach(water.boundary, start, end), 1.0))
    return shapely.distance(shapely.points(shore), shapely.union_all(shapely.boundary(geometries)))


def rms(geometries, water, start=30.0, end=370.0):
    return float(np.sqrt(np.mean(errors(geometries, water, start, end) ** 2)))
