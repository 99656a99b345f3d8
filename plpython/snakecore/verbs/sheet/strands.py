"""The lines of a map that are about to be written, while they are being fitted to each other."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.contacts import TOUCHING, contacts, distinct_points
from snakecore.geometry.graph import arc_length, norm
from snakecore.geometry.lines import at_positions
from snakecore.geometry.ruler import SAME, Ruler
from snakecore.geometry.seams import faded
from snakecore.model import Flag
from snakecore.verbs.sheet.ties import groups
from snakecore.verbs.sheet.tracks import NEAR, Track

STRAIGHT = 0.05
"""Metres by which a vertex that a junction has left must shape its line to stay."""


@dataclass(frozen=True)
class Strand:
    """One line or ring, in metres."""

    before: np.ndarray
    """(n, 2)"""
    after: np.ndarray
    """(m, 2 to 4)"""
    network: int
    """Where two run together, the one with the higher number takes the course of the other."""
    is_held: bool
    hints: np.ndarray

    @property
    def is_ring(self) -> bool:
        return bool((self.before[0] == self.before[-1]).all())

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        """The higher of two gives way. A bank may be shared with other waters, and could come to cross itself."""
        return not self.is_held, not self.is_ring, np.array_equal(self.before, self.after[:, :2]), self.network


class Strands:
    def __init__(self, given: Sequence[Strand]):
        self.given, self.paths = given, [each.after for each in given]
        self.before = [each.before for each in given]
        self.network = np.array([each.network for each in given])
        self.flags: list[tuple[int, Flag]] = []
        points = distinct_points(np.concatenate(self.lines))[0]
        met = contacts(points, self.lines)
        self._holds = nearby.tree(np.reshape([xy[0] for xy in self.lines if (xy == xy[0]).all()], (-1, 2)))
        is_knot = (np.bincount(met.point)[met.point] > 1) | self.is_fixed(points[met.point])
        self.knots = {index: points[met.point[is_knot][own]] for index, own in groups(met.line[is_knot]).items()}
        """The (k, 2) junctions on each line."""
        self._tracks: dict[int, tuple[np.ndarray, Track]] = {}

    @property
    def lines(self) -> list[np.ndarray]:
        return [path[:, :2] for path in self.paths]

    def is_fixed(self, xy: np.ndarray) -> np.ndarray:
        """Whether another table holds these places. It says so with a line without length."""
        return self._holds.query(xy, distance_upper_bound=NEAR / 3)[0] < np.inf

    def copy(self) -> "Strands":
        """One to try something on."""
        other = copy(self)
        other.paths, other.knots, other.flags = list(self.paths), dict(self.knots), list(self.flags)
        return other

    def changed(self) -> dict[int, np.ndarray]:
        return {i: path for i, path in enumerate(self.paths) if not np.array_equal(path, self.given[i].after, True)}

    def track(self, index: int) -> Track:
        path, strand = self.paths[index], self.given[index]
        if index not in self._tracks or self._tracks[index][0] is not path:
            self._tracks[index] = path, Track.between(strand.before, path[:, :2], strand.hints)
        return self._tracks[index][1]

    def places(self, index: int, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where some positions on a line as it was lay, and where they lie now."""
        along = arc_length(self.given[index].before)
        return self.track(index).places(np.interp(position, np.arange(len(along)), along))

    def move_junction(self, lines: Sequence[int], xy: np.ndarray, target: np.ndarray) -> None:
        """Each line slides its junction along itself as far as that helps, and bends for the rest."""
        for index in lines:
            others = self.knots.get(index, np.empty((0, 2)))
            others = others[np.minimum(norm(others - xy), norm(others - target)) > TOUCHING]
            path, bend = _slid(*_holding(opened(self.paths[index], xy), xy, target), target, others, len(lines) > 1)
            self.paths[index] = beginning_at(path, self.paths[index][0])
            self.knots[index] = np.r_[others, [target]]
            self.flags += [(index, Flag("junction_moved", target[None], bend))] * (bend > NEAR)


def beginning_at(path: np.ndarray, vertex: np.ndarray) -> np.ndarray:
    """A ring from the nearest of its vertices on. A line that is no ring stays as it is."""
    first = norm(path[:, :2] - vertex[:2]).argmin() if (path[0, :2] == path[-1, :2]).all() else 0
    return np.r_[path[first:-1], path[: first + 1]] if first else path


def opened(path: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """A ring that begins far from a (2,) place, so that it passes there like any line."""
    return beginning_at(path, path[norm(path[:, :2] - xy).argmax()])


def _holding(path: np.ndarray, xy: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The path and its junction. If another has slid over that and cut it off, it is a new vertex near its target."""
    ruler = Ruler(path, 1)
    (_, foot), (away, _) = ruler.project(np.array([xy, target]))
    if away <= TOUCHING:
        return path, xy
    (place,) = ruler.at([foot])
    return np.r_[path[ruler.along < foot - SAME], [place], path[ruler.along > foot + SAME]], place[:2]


def _slid(
    path: np.ndarray, xy: np.ndarray, target: np.ndarray, knots: np.ndarray, is_shared: bool
) -> tuple[np.ndarray, float]:
    """With its junction at (2,) `xy` taken to the target, and the metres that it had to bend. The (k, 2) knots stay."""
    ruler = Ruler(path, 1)
    at, *stops = ruler.project(np.r_[[xy], knots])[0]
    # The far bank, or the next loop, may pass nearer to the target.
    reach = 2 * np.hypot(*(target - xy)) + NEAR
    first = max(at - reach, 0)
    (foot,), (away,) = Ruler(ruler.cut(first, min(at + reach, ruler.length)), 1).project(target[None])
    if at < SAME < ruler.length - at:
        turned, bend = _slid(path[::-1], xy, target, knots, is_shared)
        return turned[::-1], bend
    is_end, has_vertex = at > ruler.length - SAME, bool((np.abs(ruler.along - at) < TOUCHING).any())
    if np.array_equal(xy, target) or (away <= SAME and not has_vertex):
        return path, 0.0
    # It slides at most half way to the next junction.
    room = (np.r_[stops, 0, ruler.length] - at) / 2
    foot = at + np.clip(first + foot - at, room[room < -SAME].max(initial=-at), room[room > SAME].min(initial=np.inf))
    # The corner of two waters cannot slide along the one without opening a gap to the other.
    foot = at if is_shared and ruler.is_closed else foot
    outward = xy - ruler.at([ruler.length - NEAR])[0, :2]
    if is_end and (target - xy) @ outward > 0.9 * np.hypot(*(target - xy)) * np.hypot(*outward):
        head, place, tail = path, np.r_[target, path[-1, 2:]], path[:0]
    else:
        head, place, tail = path[ruler.along < foot - SAME], ruler.at([foot])[0], path[ruler.along > foot + SAME]
    path, moved = np.r_[head, [place], tail[:0] if is_end else tail], len(head)
    left = int(norm(path[:, :2] - xy).argmin())
    if (
        has_vertex
        and not ruler.is_closed
        and left != moved
        and 0 < left < len(path) - 1
        and np.hypot(*(path[left, :2] - xy)) < TOUCHING
    ):
        around = path[left - 1 : left + 2, :2]
        if (
            Ruler(around[::2], 1).project(around[1:2])[1][0] < STRAIGHT
            and not (contacts(knots, [around]).position % 2).any()
        ):
            path, moved = np.delete(path, left, axis=0), moved - (left < moved)
    bend = float(np.hypot(*(place[:2] - target)))
    if bend <= TOUCHING:
        path[moved, :2] = target
        return path, bend
    fixed = np.setdiff1d(np.r_[contacts(knots, [path[:, :2]]).position, 0, len(path) - 1], moved)
    position = np.union1d(np.arange(len(path)), fixed)
    path, vertices = at_positions(path, position), position.searchsorted(np.append(fixed, moved))
    return faded(path, vertices, np.r_[path[vertices[:-1], :2], [target]], 1), bend
