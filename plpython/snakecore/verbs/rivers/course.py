"""The free course: an outline laid along the water's edge, however much longer or shorter that is than the map."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from snakecore.evidence.water_edges import STEP, WaterEdges
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import dot, norm, normals
from snakecore.geometry.subdivision import subdivided
from snakecore.verbs.rivers.matching import SLIP, Matches, advance
from snakecore.verbs.rivers.outline import Outline

OVERSHOOT = 15.0
"""Metres by which a groyne or a bay may reach beyond the search radius, and still be followed as far as the radius."""
NARROWEST_INLET = 6.0
"""Metres. The course crosses the mouth of narrower water, which is a ditch and no part of the river."""
LEAST_PROBABILITY = 0.4
"""The mean probability that a stretch of edge needs for the course to follow it although no node is nearest to it."""
PARALLEL = 0.8
"""The cosine from which an edge runs the way of the mapped bank."""
EVENING = ((1.5, 0.85), (8.0, 0.15))
"""The sigma in nodes, and the weight, of two means that spread the nodes evenly along the edge."""


@dataclass(frozen=True)
class Course:
    """For each node."""

    edge: np.ndarray
    """(n,) the edge that it lies on, or -1."""
    station: np.ndarray
    """(n,) its place there."""
    ahead: np.ndarray
    """(n,) the steps along that edge to the next node, or NaN where the course leaves the edge."""

    @property
    def on_edge(self) -> np.ndarray:
        return self.edge >= 0

    def displacement(self, outline: Outline, edges: WaterEdges) -> np.ndarray:
        """(n, 2), and 0 for a node that lies on no edge."""
        result, on = np.zeros_like(outline.graph.xy), self.on_edge
        result[on] = edges.at(self.edge[on], self.station[on]) - outline.graph.xy[on]
        return result


def follow_edges(outline: Outline, searching: np.ndarray, matches: Matches, edges: WaterEdges, radius: float) -> Course:
    """Joins the matched nodes along their edges, and places those between them. Only `searching` (n,) nodes move."""
    count, landward = len(outline.graph), outline.landward(outline.graph.xy, 3)
    course = Course(np.full(count, -1), np.zeros(count), np.full(count, np.nan))
    for path in outline.paths:
        matched = np.flatnonzero(matches.edge[path] >= 0)
        if len(matched) > 1 and path[0] == path[-1]:
            # A ring is opened at its clearest node, where the course can best do without evening.
            path = np.roll(path[:-1], -matched[matches.gain[path[matched]].argmax()])
            path = np.r_[path, path[0]]
            matched = np.flatnonzero(matches.edge[path] >= 0)
        edge, station = matches.edge[path[matched]], matches.station[path[matched]]
        ahead = advance(edges, edge[:-1], station[:-1], station[1:])
        joined = (edge[1:] == edge[:-1]) & (ahead * STEP > -2 * SLIP)
        for i in np.flatnonzero(joined & ((np.diff(matched) > 1) | (ahead * STEP > 3 * outline.graph.spacing))):
            between = path[matched[i] : matched[i + 1] + 1]
            joined[i] = searching[between].all() and _may_follow(
                outline, between, edges, edge[i : i + 1], station[i] + np.array([0, ahead[i]]), radius
            )
        parallel = dot(edges.landward[edges.point(edge, station)], landward[path[matched]]) > PARALLEL
        is_end = np.isin(matched, (0, len(path) - 1))
        for first, last in pairwise([0, *np.flatnonzero(~joined) + 1, len(matched)]):
            # Where an edge breaks off, it has often turned along a bridge or up a side arm first.
            inner = np.flatnonzero(parallel[first:last] | is_end[first:last]) + first
            first, last = (inner[0], inner[-1] + 1) if len(inner) else (0, 0)
            if last - first > 1:
                given = np.maximum.accumulate(station[first] + np.r_[0, np.cumsum(ahead[first : last - 1])])
                places = np.arange(matched[first], matched[last - 1] + 1)
                even = _evened(np.interp(places, matched[first:last], given))
                course.edge[path[places]], course.station[path[places]] = edge[first], even
                course.ahead[path[places[:-1]]] = np.diff(even)
    return course


def ending_on_cuts(outline: Outline, matches: Matches, edges: WaterEdges, start: np.ndarray, radius: float) -> Matches:
    """A cut keeps its line, displaced by the (n, 2) `start`: each bank ends where its edge crosses that line."""
    graph, edge, station = outline.graph, matches.edge.copy(), matches.station.copy()
    banks = {path[0]: path for path in outline.paths} | {path[-1]: path[::-1] for path in outline.paths}
    for cut in outline.cuts:
        ends = (graph.xy + start * ~outline.on_frame)[cut.nodes[[0, -1]]]
        normal = normals(np.diff(ends, axis=0))[0] / max(np.hypot(*(ends[1] - ends[0])), 1e-9)
        for corner in cut.nodes[[0, -1]]:
            bank = banks.get(corner, cut.nodes[:0])[: int(2 * radius / graph.spacing) + 3]
            if len(bank) < 3 or not outline.searching[corner]:
                continue
            inward = normal * np.sign((graph.xy[bank[2]] - graph.xy[corner]) @ normal)
            matched = bank[edge[bank] >= 0]
            inside = matched[(edges.at(edge[matched], station[matched]) - ends[0]) @ inward > 0]
            if not len(inside):
                continue
            way = -1 if outline.neighbours[corner, 1] == bank[1] else 1
            own, walk = edge[inside[:1]], station[inside[0]] + way * np.arange(3 * radius / STEP)
            xy = edges.at(own, walk)
            depth = (xy - ends[0]) @ inward
            last = int((depth <= 0).argmax())
            if last and norm(xy - graph.xy[corner])[last] < radius:
                edge[bank[: int((bank == inside[0]).argmax())]] = -1
                edge[corner], station[corner] = own[0], walk[last] - way * depth[last] / (depth[last] - depth[last - 1])
    return Matches(edge, station, matches.gain)


def with_enough_nodes(outline: Outline, course: Course) -> tuple[Outline, Course, np.ndarray]:
    """Both with more nodes where the course is longer than the map, and (n,) the old node behind each node."""
    graph = outline.graph
    stretched = np.flatnonzero(course.ahead * STEP > 1.5 * graph.spacing)
    metres = course.ahead[stretched] * STEP
    pieces = np.round(metres / graph.spacing).astype(int)
    pairs = np.column_stack([stretched, outline.neighbours[stretched, 1]])
    fine, pair, fraction = subdivided(graph, pairs, pieces, metres)
    behind, ahead = np.r_[np.arange(len(graph)), stretched[pair]], course.ahead.copy()
    station = course.station[behind] + np.r_[np.zeros(len(graph)), fraction * ahead[stretched[pair]]]
    ahead[stretched] /= pieces
    return replace(outline, graph=fine), Course(course.edge[behind], station, ahead[behind]), behind


def _may_follow(
    outline: Outline, nodes: np.ndarray, edges: WaterEdges, edge: np.ndarray, ends: np.ndarray, radius: float
) -> bool:
    """Whether the stretch of edge between two stations can stand for these nodes."""
    along = np.linspace(0, 1, max(int(abs(ends[1] - ends[0])), len(nodes)) + 1)
    point = edges.point(edge, ends[0] + along * (ends[1] - ends[0]))
    mapped = interpolate(along, np.linspace(0, 1, len(nodes)), outline.graph.xy[nodes])
    is_detour = (ends[1] - ends[0]) * STEP > 2 * len(nodes) * outline.graph.spacing
    return bool(
        norm(edges.xy[point] - mapped).max() < radius + OVERSHOOT
        and edges.probability[point].mean() > LEAST_PROBABILITY
        and not (is_detour and np.median(edges.water_width[point]) < NARROWEST_INLET)
    )


def _evened(station: np.ndarray) -> np.ndarray:
    """Increasing stations, smoothed. The first and the last stay."""
    pad = int(4 * max(sigma for sigma, _ in EVENING)) + 1
    padded = np.pad(station, pad, "reflect", reflect_type="odd")
    return np.sum([weight * gaussian_filter1d(padded, sigma)[pad:-pad] for sigma, weight in EVENING], axis=0)
