"""What stands in a scene. Lengths are metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from scipy.interpolate import CubicSpline


@dataclass(frozen=True)
class Road:
    line: shapely.LineString
    width: float = 6.0
    edge: Literal["ditch", "kerb", "plain"] = "ditch"
    paved: bool = True
    """Asphalt is much darker than its surroundings, and gravel only slightly."""
    name: str = ""


@dataclass(frozen=True)
class Stream:
    line: shapely.LineString
    width: float = 4.0
    depth: float = 1.0


@dataclass(frozen=True)
class House:
    footprint: shapely.Polygon
    eaves: float = 5.0
    """The height of its walls."""


@dataclass(frozen=True)
class Tree:
    x: float
    y: float
    radius: float = 4.0
    height: float = 14.0


def curve(points: Sequence[Sequence[float]] | np.ndarray, spacing: float = 8.0) -> shapely.LineString:
    """A smooth line that has each of the points as a vertex, and more about `spacing` apart."""
    xy = np.asarray(points, dtype=float)
    lengths = np.linalg.norm(np.diff(xy, axis=0), axis=1)
    stations = np.concatenate([[0], np.cumsum(lengths)])
    spline = CubicSpline(stations, xy, bc_type="natural")
    vertices = [xy[:1]]
    for start, length, end in zip(stations, lengths, xy[1:], strict=False):
        between = np.linspace(start, start + length, max(round(length / spacing), 1) + 1)[1:-1]
        vertices += [spline(between), end[None]]
    return shapely.LineString(np.concatenate(vertices))


def houses_along(roads: Sequence[Road], rng: np.random.Generator, spacing: float = 22.0) -> list[House]:
    """Houses that face the kerbed roads from both sides, clear of every road and of each other."""
    taken = [road.line.buffer(road.width / 2 + 2.5) for road in roads]
    houses = []
    for road in roads:
        if road.edge != "kerb":
            continue
        for station in np.arange(spacing / 2, road.line.length - 1, spacing):
            here, ahead = shapely.get_coordinates(shapely.line_interpolate_point(road.line, [station, station + 1]))
            along = (ahead - here) / np.linalg.norm(ahead - here)
            for across in (np.array([-along[1], along[0]]), np.array([along[1], -along[0]])):
                length, depth, setback, eaves = rng.uniform([10, 7, 3.5, 3], [16, 10, 8, 6.5])
                middle = here + across * (road.width / 2 + setback + depth / 2)
                corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ [along * length / 2, across * depth / 2]
                footprint = shapely.Polygon(middle + corners)
                if rng.random() < 0.85 and not shapely.intersects(footprint, taken).any():
                    houses.append(House(footprint, eaves))
                    taken.append(footprint.buffer(2))
    return houses


def trees_in(
    area: shapely.Geometry, per_hectare: float, rng: np.random.Generator, avoid: Sequence[shapely.Geometry] = ()
) -> list[Tree]:
    """Trees scattered over an area. Their trunks keep out of `avoid`, but their crowns may overhang it."""
    left, bottom, right, top = area.bounds
    count = round((right - left) * (top - bottom) * per_hectare / 10_000)
    x, y, radius = rng.uniform([left, bottom, 2.5], [right, top, 5.5], (count, 3)).T
    free = shapely.contains_xy(area.difference(shapely.union_all(avoid)), x, y)
    return [Tree(*tree, height=3.5 * tree[2]) for tree in zip(x[free], y[free], radius[free], strict=True)]
