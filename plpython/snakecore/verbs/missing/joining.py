"""From stretches of traced line to a network: without what the layer has, across gaps, and cut at the junctions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry import nearby
from snakecore.geometry.graph import arc_length, dot, norm
from snakecore.model import Feature, Tick
from snakecore.solver import router
from snakecore.solver.settling import look
from snakecore.verbs.missing.candidates import separate

STEP = 2.0
"""Metres between the points of a line."""
CONTACT = 4.0
"""Metres within which two lines meet. An end of a mapped line reaches twice as far, and so gets the junction."""
GAPS = (20.0, 45.0)
"""Metres that an end is extended to meet a line: over any ground, and where the object shows or goes on beyond."""
MISPLACED = 30.0
"""Metres by which a mapped line that does not show may lie off its object: the search radius of an adaptation."""


@dataclass(frozen=True)
class Known:
    """Points along the lines of the layer, and along those that were turned down."""

    xy: np.ndarray
    tangent: np.ndarray
    shows: np.ndarray
    """(n,) the line lies on its object, or cannot."""
    joins: np.ndarray
    """(n,) a new line may end here."""
    is_end: np.ndarray

    @classmethod
    def of(cls, features: Sequence[Feature], evidence: EvidenceMap) -> "Known":
        """A line that was turned down is `context`."""
        if not features:
            return cls(*np.empty((2, 0, 2)), *np.empty((3, 0), bool))
        graph = separate(features, STEP)
        is_refused = graph.on(np.array([each.context for each in features]))
        is_hidden = graph.on(np.array([each.underground or each.on_bridge for each in features]))
        clarity = look(graph, evidence, np.zeros(len(graph), int), graph.xy)[1]
        shows = (graph.smooth(1.0 * (clarity > 0.7), graph.share, 16.0) > 0.5) | is_hidden | is_refused
        is_end = graph.degree < 2
        return cls(graph.xy, graph.tangents(graph.xy), shows, ~is_refused & (is_end | ~is_hidden), is_end)


def are_duplicates(xy: np.ndarray, tangent: np.ndarray, rank: np.ndarray, reach: float, known: Known) -> np.ndarray:
    """(n,) whether a known line, or one of lower (n,) rank, stands for each point: it runs alongside within `reach`."""
    others, headings, ranks = np.r_[xy, known.xy], np.r_[tangent, known.tangent], np.r_[rank, -np.ones(len(known.xy))]
    reaches = np.r_[np.full(len(xy), reach), np.where(known.shows, reach, MISPLACED)]
    pairs = nearby.tree(xy).sparse_distance_matrix(nearby.tree(others), MISPLACED, output_type="ndarray")
    pairs = pairs[(ranks[pairs["j"]] < rank[pairs["i"]]) & (pairs["v"] < reaches[pairs["j"]])]
    one, other = pairs["i"], pairs["j"]
    is_beside = np.abs(dot(others[other] - xy[one], headings[other])) < 1.5 * STEP
    is_parallel = np.abs(dot(tangent[one], headings[other])) > np.where(reaches[other] > reach, 0.5, 0.8)
    return np.bincount(one, is_beside & is_parallel, len(xy)) > 0


def extended(lines: Sequence[np.ndarray], known: Known, evidence: EvidenceMap, tick: Tick) -> Iterator[np.ndarray]:
    """Each of the (n, 2) lines, with the router's way from each end to the line that it points at."""
    points = np.concatenate([*lines, known.xy[known.joins]])
    tree, first = nearby.tree(points), np.cumsum([0, *map(len, lines)])
    is_end = np.r_[np.isin(np.arange(first[-1]), [first[:-1], first[1:] - 1]), known.is_end[known.joins]]

    def onward(line: np.ndarray, number: int) -> np.ndarray:
        near = np.array(tree.query_ball_point(line[-1], GAPS[1], return_sorted=True))
        near = near[np.abs(near - number) * STEP > 2 * GAPS[1] * ((first[index] <= near) & (near < first[index + 1]))]
        offset, heading = points[near] - line[-1], line[-1] - line[-8:][0]
        metres = norm(offset)
        cosine = offset @ heading / np.maximum(metres * np.hypot(*heading), 1e-9)
        cost = np.where(cosine > 0.5, metres * (5 - 4 * cosine) / (1 + 0.5 * is_end[near]), np.inf)
        if not np.isfinite(cost).any() or metres.min() < CONTACT:
            return line
        best = cost.argmin()
        ends = np.array([line[-1], points[near[best]]])
        straight = np.linspace(ends[0], ends[1], int(metres[best] / STEP) + 2)
        way = router.route(evidence, 0, straight, [np.r_[end, 0][None] for end in ends], 2 * CONTACT)
        level = (evidence.at(way)[:, None] @ blend(np.gradient(way, axis=0))).clip(-2, 4).mean()
        if metres[best] > GAPS[bool(level > 0.5 or (is_end[near[best]] and cosine[best] > 0.9))]:
            return line
        return np.concatenate([line, way[1:-1], ends[1:]])

    for index, line in enumerate(lines):
        tick()
        yield onward(onward(line, first[index + 1] - 1)[::-1], first[index])[::-1]


def noded(lines: Sequence[np.ndarray], known: Known, tick: Tick) -> Iterator[tuple[int, np.ndarray]]:
    """The pieces of the (n, 2) lines between junctions, each with the index of its line.

    A line yields to the known ones, to those before it and to its own past. Where it meets one, it ends on its point.
    """
    points, first = np.concatenate([*lines, known.xy]), np.cumsum([0, *map(len, lines)])
    is_there, is_junction = np.r_[np.zeros(first[-1], bool), known.joins, False], np.zeros(len(points) + 1, bool)
    is_junction[first[-1] : -1] = known.is_end
    tree, pieces = nearby.tree(points), []
    for index, line in enumerate(lines):
        tick()
        distance, near = tree.query(line, 32, distance_upper_bound=2 * CONTACT)
        is_behind = (first[index] <= near) & (near < first[index] + np.arange(len(line))[:, None] - GAPS[0] / STEP)
        distance = np.where(is_there[near] | is_behind, distance - CONTACT * is_junction[near], np.inf)
        near, distance = near[np.arange(len(line)), distance.argmin(axis=1)], distance.min(axis=1)
        bounds = [0, *np.flatnonzero(np.diff(distance < CONTACT)) + 1, len(line)]
        runs = np.split(np.arange(len(line)), bounds[1:-1])
        for number, run in enumerate(runs):
            # A crossing is one junction, and a stretch that two lines share has one at each end.
            before = [each if len(each) <= 10 else each[-4:] for each in runs[max(number - 1, 0) : number]]
            after = [each if len(each) <= 10 else each[:4] for each in runs[number + 1 : number + 2]]
            joints = [[near[each[distance[each].argmin()]] for each in side] for side in (before, after)]
            piece = np.r_[joints[0], first[index] + run, joints[1]].astype(int)
            shortest = GAPS[0] / 2 if before and after and piece[0] != piece[-1] else GAPS[0]
            if distance[run[0]] >= CONTACT and arc_length(points[piece])[-1] > shortest:
                is_there[piece], is_junction[piece[[0, -1]]] = True, True
                pieces.append((index, piece))
    for index, piece in pieces:
        cuts = np.flatnonzero(is_junction[piece])
        yield from ((index, _without_hooks(points[piece[a : b + 1]])) for a, b in pairwise(cuts))


def _without_hooks(xy: np.ndarray) -> np.ndarray:
    """No object turns by a right angle within one step. A line does where it has overshot its junction."""
    while len(xy) > 3:
        step = np.diff(xy, axis=0)
        if not len(sharp := np.flatnonzero(dot(step[:-1], step[1:]) <= 0)):
            break
        xy = np.delete(xy, sharp[0] + 1, axis=0)
    return xy
