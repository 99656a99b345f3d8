"""Keeps the places where the networks of a map meet: a culvert on its road, a mouth on its bank.

Each network is placed by its own evidence, so such a place comes apart into one on each. Both slide along their lines
to where those now cross, which leaves their courses as they are. Only lines that no longer cross are bent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.chains import components
from snakecore.geometry.conflicts import SAME_CROSSING
from snakecore.geometry.contacts import TOUCHING, contacts, crossings, distinct_points
from snakecore.geometry.graph import norm
from snakecore.geometry.ruler import SAME, Ruler
from snakecore.model import Tick
from snakecore.verbs.sheet.strands import Strand, Strands, beginning_at, opened
from snakecore.verbs.sheet.ties import groups
from snakecore.verbs.sheet.tracks import NEAR


def join_networks(strands: Strands, tolerance: float, tick: Tick) -> None:
    """An end may have missed another network by `tolerance` metres."""
    node, strand, position = _nodes(strands, tolerance)
    was, image = np.zeros((2, len(node), 2))
    for index, rows in groups(strand).items():
        was[rows], image[rows] = strands.places(index, position[rows])
    shared = _shared_stretches(strands.given, node, strand, position)
    runs_together = {each for _, _, *nodes in shared for each in nodes}
    joined, paths = contacts(image, strands.lines), strands.paths.copy()
    lines_at, target = groups(joined.point), {}
    for number, ties in groups(node).items():
        tick()
        if (norm(image[ties] - was[ties]) <= SAME).all():
            continue
        sides = []
        for tie in ties[np.unique(strands.network[strand[ties]], return_index=True)[1]].tolist():
            lines = np.union1d(joined.line[lines_at.get(tie, [])], strand[tie])
            lines = lines[strands.network[lines] == strands.network[strand[tie]]].tolist()
            is_held = strands.is_fixed(image[tie]) or any(strands.given[index].is_held for index in lines)
            own = {index: replace(strands.given[index], after=paths[index]) for index in lines}
            sides.append(_Side(image[tie], own, bool(is_held)))
        target[number] = _meeting(sides, number in runs_together)
        for side in sides:
            strands.move_junction([] if side.is_held else list(side.strands), side.xy, target[number])
    for index, leader, *ends in shared:
        if not strands.given[index].is_held and set(ends) & set(target):
            xy = np.array([target.get(each, image[node == each][0]) for each in ends])
            strands.paths[index] = _spliced(strands.paths[index], strands.paths[leader], xy)


@dataclass(frozen=True)
class _Side:
    """The lines of one network at one of those places."""

    xy: np.ndarray
    strands: dict[int, Strand]
    is_held: bool

    def branches(self, reach: float) -> list[np.ndarray]:
        """Each way that leads off from here, so many metres long."""
        result = []
        for strand in self.strands.values():
            ruler = Ruler(opened(strand.after[:, :2], self.xy), 1)
            (at,), _ = ruler.project(self.xy[None])
            result += [ruler.cut(at, min(at + reach, ruler.length))] * bool(at < ruler.length - SAME)
            result += [ruler.cut(max(at - reach, 0), at)[::-1]] * bool(at > SAME)
        return result


def _meeting(sides: list[_Side], runs_together: bool) -> np.ndarray:
    """(2,) where the networks of one place are to meet."""
    reach = min(3 * norm(np.ptp([side.xy for side in sides], axis=0)[None])[0] + NEAR, 2 * SAME_CROSSING)
    ways = [(side, side.branches(reach)) for side in sides]
    # A line that ends here gives way to one that passes.
    ways.sort(key=lambda way: (not way[0].is_held, len(way[1]) < 2, min(s.rank for s in way[0].strands.values())))
    (leader, leading), (other, yielding) = ways[:2]
    is_corner = len(leader.strands) > 1 and all(each.is_ring for each in leader.strands.values())
    if runs_together or is_corner or not leading or norm((leader.xy - other.xy)[None])[0] <= TOUCHING:
        return leader.xy
    for own in (leading, yielding):
        if len(own) == 1:
            step = own[0][0] - Ruler(own[0], 1).at([NEAR])[0]
            own.append(own[0][0] + np.outer([0, reach / np.hypot(*step)], step))
    met = crossings(leading + yielding)
    xy = met.xy[(met.line < len(leading)).sum(axis=1) == 1]
    vertices = nearby.tree(np.concatenate([each.after[:, :2] for each in leader.strands.values()]))
    # A line that is held can gain no vertex.
    if leader.is_held and not vertices.query(leader.xy)[0]:
        gap, nearest = vertices.query(xy)
        xy = vertices.data[nearest[gap <= TOUCHING]]
    return xy[norm(xy - (leader.xy + other.xy) / 2).argmin()] if len(xy) else leader.xy


def _spliced(path: np.ndarray, leader: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The path with the course of the leader between two (2, 2) points of both, and its own Z and M."""
    own, other = Ruler(opened(path, ends[0]), 1), Ruler(opened(leader[:, :2], ends[0]), 1)
    (start, end), (first, last) = own.project(ends)[0], other.project(ends)[0]
    if start > end:
        start, end, first, last = end, start, last, first
    course = other.cut(min(first, last), max(first, last))[:: 1 if first < last else -1][1:-1]
    between = own.at(np.linspace(start, end, len(course) + 2)[1:-1])
    between[:, :2] = course
    return beginning_at(np.r_[own.path[own.along <= start + SAME], between, own.path[own.along >= end - SAME]], path[0])


def _nodes(strands: Strands, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places where a vertex lay on another network. For each line there: the place, the line and the position."""

    def mixed(points: np.ndarray, reach: float) -> np.ndarray:
        """(k, 3) the point, line and position of the contacts of those points that have them with several networks."""
        met = contacts(points, strands.before, reach)
        network = strands.network[met.line]
        is_mixed = np.bincount(met.point, network != network[np.searchsorted(met.point, met.point)]) > 0
        return np.column_stack([met.point, met.line, met.position])[is_mixed[met.point]]

    vertices = distinct_points(np.concatenate(strands.before))[0]
    touching = mixed(vertices, TOUCHING)
    ends = np.concatenate([vertices[:0], *(xy[[0, -1]] for xy in strands.before if (xy[0] != xy[-1]).any())])
    ends = distinct_points(ends[~np.isin(ends @ [1, 1j], vertices[touching[:, 0].astype(int)] @ [1, 1j])])[0]
    rows = np.r_[touching, mixed(ends, max(tolerance, TOUCHING)) + np.array([len(vertices), 0, 0])]
    ties, tie = np.unique(rows[:, 1:], axis=0, return_inverse=True)
    links = np.column_stack([tie.ravel(), len(ties) + rows[:, 0].astype(int)])
    return components(len(ties) + len(vertices) + len(ends), links)[: len(ties)], ties[:, 0].astype(int), ties[:, 1]


def _shared_stretches(
    strands: Sequence[Strand], node: np.ndarray, strand: np.ndarray, position: np.ndarray
) -> list[tuple[int, int, int, int]]:
    """Where a line ran along one of another network from one node to the next: the line, its leader, and the nodes."""
    spans: dict[tuple[int, int], list[int]] = {}
    for a, b in pairwise(range(len(node))):
        if strand[a] == strand[b] and node[a] != node[b] and position[b] <= np.floor(position[a]) + 1:
            spans.setdefault((min(node[a], node[b]), max(node[a], node[b])), []).append(int(strand[a]))
    ranked = {nodes: sorted(lines, key=lambda index: strands[index].rank) for nodes, lines in spans.items()}
    return [
        (index, leader, *nodes)
        for nodes, (leader, *others) in ranked.items()
        for index in others
        if strands[index].network != strands[leader].network
    ]
