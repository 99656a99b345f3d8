"""Streams that end on a bank, and how they follow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import Chains, interpolate
from snakecore.geometry.contacts import TOUCHING, contacts
from snakecore.geometry.graph import Graph, norm
from snakecore.geometry.rebuild import rebuild
from snakecore.model import Feature, Outcome, Ties
from snakecore.solver.decision import ease

FADING_SLOPE = 1 / 3
"""The move of a mouth dies away up the stream within three times its own length."""
SPACING = 10.0
"""Metres between the nodes of the streams."""
TOLERANCE = 0.15
"""Metres below which a bend gets no vertex."""


@dataclass(frozen=True)
class Mouths:
    """Vertices of streams that lie on an outline."""

    vertex: np.ndarray
    """(n, 3) the feature, part and index."""
    foot: np.ndarray
    """(n, 2) the place on the outline."""

    @classmethod
    def of(cls, streams: Sequence[Feature], rings: Sequence[np.ndarray], snap_tolerance: float) -> "Mouths":
        """An end may miss the outline by `snap_tolerance` metres."""
        parts = [(f, p, part) for f, stream in enumerate(streams) for p, part in enumerate(stream.parts)]
        vertex = np.array([(f, p, i) for f, p, part in parts for i in range(len(part))], int).reshape(-1, 3)
        xy = np.concatenate([np.empty((0, 2)), *(part for _, _, part in parts)])
        is_end = (vertex[:, 2] == 0) | (np.roll(vertex[:, 2], -1) == 0)
        foot = np.full_like(xy, np.nan)
        for chosen, tolerance in ((np.flatnonzero(is_end), snap_tolerance), (np.arange(len(xy)), 0.0)):
            met = contacts(xy[chosen], rings, max(tolerance, TOUCHING))
            for ring in np.unique(met.line):
                on, index = met.line == ring, np.arange(len(rings[ring]))
                foot[chosen[met.point[on]]] = interpolate(met.position[on], index, rings[ring])
        found = np.isfinite(foot[:, 0])
        return cls(vertex[found], foot[found])


def follow(streams: Sequence[Feature], ties: Ties, mouths: Mouths, target: np.ndarray) -> list[Outcome]:
    """Each stream once its mouths are at the (n, 2) `target`. Junctions nearby give way too, and stay junctions."""
    junction = ties.junction.max(initial=0) + 1 + np.arange(len(target))
    columns = zip((ties.junction, ties.feature, ties.part, ties.position), (junction, *mouths.vertex.T), strict=True)
    graph = Graph.of(Chains.of(streams, Ties(*(np.r_[given, more] for given, more in columns))), SPACING)
    place = np.array([streams[feature].parts[part][index] for feature, part, index in mouths.vertex])
    node = KDTree(graph.chains.knot_xy).query(place)[1]
    moved, wanted = norm(target - mouths.foot) > 0, np.zeros((len(graph), 2))
    wanted[node[moved]] = (target - graph.xy[node])[moved]
    wanted[graph.fixed] = 0

    held = graph.fixed | (np.bincount(node, minlength=len(graph)) > 0)
    displacement = ease(graph, np.zeros_like(wanted), held, wanted, FADING_SLOPE)
    lines, shift = rebuild(graph, displacement, TOLERANCE), graph.largest_by_feature(norm(displacement))
    first = np.searchsorted(graph.chains.lines.feature, np.arange(len(streams) + 1))
    return [
        Outcome(tuple(lines[first[i] : first[i + 1]]) if shift[i] > 0 else None, "ok", shift=float(shift[i]))
        for i in range(len(streams))
    ]
