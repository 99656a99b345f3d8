"""From displaced nodes back to lines: every mapped vertex moved, and new ones only where the shape needs them."""

from itertools import pairwise

import numpy as np

from snakecore.geometry.chains import SAME_PLACE, interpolate
from snakecore.geometry.graph import Graph, dot, norm
from snakecore.model import Line

TOO_CLOSE = 0.5
"""Metres from a vertex within which no other is added for the shape's sake."""


def rebuild(graph: Graph, displacement: np.ndarray, tolerance: float, redrawn: np.ndarray | None = None) -> list[Line]:
    """Each line, within `tolerance` metres of the displaced nodes.

    A mapped vertex keeps its offset from the chord between two nodes, except as far as those are `redrawn`, (n,) from
    0 to 1: there the line has a new shape, and the details of the old one do not belong on it.
    """
    lines, knots = graph.chains.lines, len(graph.chains.knot_xy)
    node_xy, mapped = (graph.xy + displacement)[graph.stop_node], lines.at(graph.stop)
    moved = norm(displacement)[graph.stop_node] > 0
    # A node that moves takes every line through it to the very same coordinates, near misses too.
    stop_xy = np.where(moved[:, None], node_xy, mapped)
    shift = interpolate(lines.measure, graph.stop, stop_xy - mapped)
    vertex_xy = lines.xy + shift
    if redrawn is not None:
        share = graph.along(redrawn[:, None], lines.measure)
        vertex_xy += share * (interpolate(lines.measure, graph.stop, stop_xy) - vertex_xy)
    nearest, gap = _nearest(graph.stop, lines.measure)
    on_stop = gap <= 2 * SAME_PLACE
    vertex_xy[on_stop] = np.where(moved[nearest][:, None], node_xy[nearest], lines.xy)[on_stop]

    # Where a line ends on the middle of a segment and stays, the new vertex is that very end.
    touching = np.full((len(graph), 2), np.nan)
    touching[graph.stop_node[nearest[on_stop]]] = vertex_xy[on_stop]
    touches = norm(touching[graph.stop_node] - stop_xy) < 1e-3
    stop_xy[touches] = touching[graph.stop_node[touches]]

    is_knot = graph.stop_node < knots
    vertex, gap = _nearest(lines.measure, graph.stop)
    extra = (gap > 2 * SAME_PLACE) & (is_knot | (np.maximum(gap, norm(stop_xy - vertex_xy[vertex])) > TOO_CLOSE))
    index = np.r_[np.arange(len(lines.xy)), np.interp(graph.stop[extra], lines.measure, np.arange(len(lines.xy)))]
    order = np.argsort(index, kind="stable")
    xy = np.concatenate([vertex_xy, stop_xy[extra]])[order]
    keep = simplify(xy, np.r_[np.ones(len(lines.xy), bool), is_knot[extra]][order], tolerance)
    index, xy = index[order][keep], xy[keep]
    bounds = np.searchsorted(index, lines.first).tolist()
    return [Line(index[a:b] - index[a], xy[a:b]) for a, b in pairwise(bounds)]


def _nearest(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted measure, the index of the nearest of the increasing known ones, and the distance to it."""
    index = np.searchsorted((known[1:] + known[:-1]) / 2, wanted)
    return index, np.abs(known[index] - wanted)


def simplify(xy: np.ndarray, keep: np.ndarray, tolerance: float) -> np.ndarray:
    """Douglas-Peucker between the points that are kept anyway, on all stretches at once."""
    while True:
        kept = np.flatnonzero(keep)
        stretch = np.cumsum(keep) - 1
        start = xy[kept[stretch]]
        chord = xy[kept[np.minimum(stretch + 1, len(kept) - 1)]] - start
        along = np.clip(dot(xy - start, chord) / np.maximum(dot(chord, chord), 1e-12), 0, 1)
        error = norm(xy - start - chord * along[:, None])
        worst = (error > tolerance) & (error == np.maximum.reduceat(error, kept)[stretch])
        if not worst.any():
            return keep
        keep = keep | worst
