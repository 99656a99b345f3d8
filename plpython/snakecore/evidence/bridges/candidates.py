"""Where the map says that there is a bridge."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.rasters.source import RasterSource


@dataclass(frozen=True)
class Candidate:
    xy: np.ndarray
    """(2,)"""
    origin: str
    """`structure`, `on_bridge` or `crossing`."""
    extent: float = 0.0
    """Metres across the mapped object."""


@runtime_checkable
class Structures(Protocol):
    """A survey that may have a layer of bridges."""

    def bridges(self, box: np.ndarray) -> list[Candidate]:
        """Those within left, bottom, right and top."""


def from_rows(rows: Iterable[Mapping[str, float]], origin: str, unit: float) -> list[Candidate]:
    """From x, y and extent in a unit of so many metres."""
    return [Candidate(np.array([row["x"], row["y"]]) * unit, origin, row["extent"] * unit) for row in rows]


def candidates(
    graph: Graph, source: RasterSource, on_bridge: np.ndarray, visible: np.ndarray, radius: float
) -> list[Candidate]:
    """Structures within `radius` of a `visible` node, stretches `on_bridge`, and crossings that share no node."""
    box = np.r_[graph.xy.min(axis=0) - radius, graph.xy.max(axis=0) + radius]
    found = source.bridges(box) if isinstance(source, Structures) else []
    if found:
        roads = KDTree(graph.xy[visible])
        found = [structure for structure in found if roads.query(structure.xy)[0] <= radius]

    run = graph.runs(on_bridge)
    for label in np.unique(run[on_bridge]):
        xy = graph.xy[run == label]
        found.append(Candidate(xy.mean(axis=0), "on_bridge", float(np.hypot(*np.ptp(xy, axis=0)))))

    ends = graph.edges[conflicts.crossings(graph.edges, graph.xy)]
    a, b, c, d = graph.xy[ends[visible[ends].any(axis=2).all(axis=1)].reshape(-1, 4).T]
    across = normals(d - c)
    places = a + (b - a) * (dot(c - a, across) / dot(b - a, across))[:, None]
    return found + [Candidate(xy, "crossing") for xy in places]
