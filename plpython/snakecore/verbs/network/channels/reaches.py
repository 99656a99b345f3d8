"""A network cut into reaches, and the cells of the terrain through which each reach may run."""

from dataclasses import dataclass

import numpy as np

from snakecore.geometry.graph import Graph
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.verbs.network.channels.surroundings import Surroundings

NEIGHBOURS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)], np.int32)
"""Steps in rows and columns."""
FREE_SKIP = 60.0
"""Metres of mapped line that one step may pass by at no cost, on the inside of a bend."""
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
    skips: tuple[np.ndarray, np.ndarray]
    """The flat indices of the neighbours that lie over `FREE_SKIP` metres of mapped line away, and by how much more."""


def corridors(graph: Graph, reaches: list[np.ndarray], atlas: Atlas, radius: float, tick: Tick) -> list[Corridor]:
    return [_corridor(graph, nodes, atlas, max(radius, 2 * atlas.cell), tick) for nodes in reaches]


def thinned(count: int, every: int) -> np.ndarray:
    """Indices at most `every` apart, with the first and the last."""
    return np.unique(np.r_[np.arange(0, count, every), count - 1])


def _corridor(graph: Graph, nodes: np.ndarray, atlas: Atlas, radius: float, tick: Tick) -> Corridor:
    samples = thinned(len(nodes), 4)
    near = Surroundings.of(atlas, graph.xy[nodes[samples]], radius, tick)
    places = near.within(radius)
    row, column = near.cells(places)
    index = atlas.index(row, column)
    order = np.argsort(index, kind="stable")
    places, row, column = places[order], row[order], column[order]
    own, slot = np.arange(len(places), dtype=np.int32), np.full(len(near.keys), -1, np.int32)
    slot[places] = own
    adjacent = np.array([slot.take(places + step) for step in NEIGHBOURS @ [near.width, 1]])
    np.copyto(adjacent, own, where=adjacent < 0)
    xy = np.column_stack([atlas.left + (column + 0.5) * atlas.cell, atlas.top - (row + 0.5) * atlas.cell])
    station = (samples[near.nearest(places)] * graph.spacing).astype(np.float32)
    passed = np.abs(station.take(adjacent) - station)
    direction, cell = np.divmod(np.flatnonzero(passed > FREE_SKIP), len(own))
    skips = cell * len(NEIGHBOURS) + direction, passed[direction, cell] - FREE_SKIP
    return Corridor(nodes, xy, index[order], adjacent.T.copy(), near.distance(places), station, skips)
