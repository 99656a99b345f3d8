"""A network cut into reaches, and the cells of the terrain through which each reach may run."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.graph import Graph
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas

NEIGHBOURS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)], np.int32)
"""Steps in rows and columns."""
BLOCK = 4
"""Cells along the side of the squares in which a corridor is first outlined."""
LONGEST = 1500.0
"""Metres. A longer line is cut, which bounds the memory of one search."""


def split(graph: Graph, held: np.ndarray, radius: float) -> list[np.ndarray]:
    """The nodes of each reach in order. A reach ends at a knot or at a `held` node, and has only free nodes between.

    A line that comes back to within twice `radius` of its start is cut up, or the shortest way would skip it.
    """
    edges = graph.edges[~held[graph.edges].all(axis=1)]
    ends = held | (np.arange(len(graph)) < len(graph.chains.knot_xy))
    todo = [np.r_[run[0, 0], run[:, 1]] for run in np.split(edges, np.flatnonzero(ends[edges[:, 1]]) + 1) if len(run)]
    reaches = []
    while todo:
        nodes = todo.pop()
        length, chord = graph.share[nodes[1:-1]].sum(), np.hypot(*(graph.xy[nodes[0]] - graph.xy[nodes[-1]]))
        if length > LONGEST or (chord < 2 * radius and length > 2 * chord and len(nodes) > 4):
            todo += [nodes[: len(nodes) // 2 + 1], nodes[len(nodes) // 2 :]]
        else:
            reaches.append(nodes)
    return reaches[::-1]


@dataclass(frozen=True)
class Corridor:
    """The m cells within the search radius of one reach."""

    nodes: np.ndarray
    """The reach."""
    xy: np.ndarray
    """(m, 2) cell centres."""
    index: np.ndarray
    """(m,) increasing places in a flattened image."""
    neighbours: np.ndarray
    """(m, 8) the adjacent cells. A cell stands in for those that it lacks."""
    distance: np.ndarray
    """(m,) metres to the mapped line."""
    station: np.ndarray
    """(m,) metres along the mapped line to its nearest place."""


def corridors(graph: Graph, reaches: list[np.ndarray], atlas: Atlas, radius: float, tick: Tick) -> list[Corridor]:
    slot = np.full((len(atlas.squares) + 1) * atlas.side**2, -1, np.int32)
    found = []
    for nodes in reaches:
        tick()
        found.append(_corridor(graph, nodes, atlas, max(radius, 2 * atlas.cell), slot))
    return found


def thinned(count: int, every: int) -> np.ndarray:
    """Indices at most `every` apart, with the first and the last."""
    return np.unique(np.r_[np.arange(0, count, every), count - 1])


def _corridor(graph: Graph, nodes: np.ndarray, atlas: Atlas, radius: float, slot: np.ndarray) -> Corridor:
    """`slot` is scratch space of an image's size, which holds -1 before and after."""
    samples = thinned(len(nodes), 4)
    line = graph.xy[nodes[samples]]
    row, column = _cells_around(atlas, line, radius)
    xy = np.column_stack([atlas.left + (column + 0.5) * atlas.cell, atlas.top - (row + 0.5) * atlas.cell])
    distance, nearest = KDTree(line).query(xy, distance_upper_bound=radius)
    index = atlas.index(row, column)
    inside = np.flatnonzero(np.isfinite(distance))
    inside = inside[np.argsort(index[inside])]
    row, column, index, own = row[inside], column[inside], index[inside], np.arange(len(inside), dtype=np.int32)
    slot[index] = own
    neighbours = slot[atlas.index(row[:, None] + NEIGHBOURS[:, 0], column[:, None] + NEIGHBOURS[:, 1])]
    slot[index] = -1
    neighbours = np.where(neighbours < 0, own[:, None], neighbours)
    station = (samples[nearest[inside]] * graph.spacing).astype(np.float32)
    return Corridor(nodes, xy[inside], index, neighbours, distance[inside].astype(np.float32), station)


def _cells_around(atlas: Atlas, line: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of all cells within `radius` of the (n, 2) points, and of some more."""
    reach = int(radius / (BLOCK * atlas.cell)) + 1
    steps = np.arange(-reach, reach + 1)
    down, across = (np.floor(part / BLOCK).astype(int) for part in atlas.cells(line))
    disc = (steps[:, None] + 1j * steps)[np.hypot(*np.meshgrid(*[np.maximum(np.abs(steps) - 1, 0)] * 2)) <= reach]
    blocks = np.unique(np.unique(down + 1j * across)[:, None] + disc)
    within = np.indices((BLOCK, BLOCK)).reshape(2, -1)
    row, column = (part[:, None] * BLOCK + each for part, each in zip((blocks.real, blocks.imag), within, strict=True))
    return row.ravel().astype(np.int32), column.ravel().astype(np.int32)
