"""Keeping junctions when some features are given another geometry outright, and not by a snake.

A *leader* goes from `before` to `after`. A *follower* bends to stay joined to it. A *held* feature does not move, so
at its junctions the leader bends instead. A *restored* one is held too, but lies among lines that have moved, so its
near misses are chance. The `after` of all but a leader only helps to recognise a junction there.
Everything is in the unit of the CRS, and the rings of polygons count as lines.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from snakecore.geometry import wkb
from snakecore.geometry.lines import at_positions, solid_parts
from snakecore.geometry.ruler import Ruler
from snakecore.geometry.seams import faded
from snakecore.geometry.stretches import ease_length
from snakecore.model import Flag, Row

Point = tuple[float, float]

_SAME = 1e-6
"""Places closer than this are one."""
_TOUCHING = 1e-3
"""Lines this close were snapped together."""
_DOUBTFUL = 1.0
"""Metres. A follower that bends further is flagged."""
_ON_LINE = 0.1
"""Metres. A hold this close to a line lies on it."""
_HOLD_REACH = 30.0
"""Metres. A bend that is not local ends within this, or ten times its move, so no hold further off is in its way."""
_VERTEX_DETOUR = 1.5
"""A vertex serves as a crossing if it is at most this many times as far away as the nearest place on the line."""


@dataclass(frozen=True)
class Party:
    role: str
    """`leader`, `follower`, `held` or `restored`."""
    is_subject: bool
    """Only junctions on a subject are moved."""
    before: wkb.Geometry
    after: wkb.Geometry


@dataclass(frozen=True)
class Tie:
    """Where one line meets a junction."""

    junction: int
    feature: int
    path: int
    position: float
    is_end: bool
    xy: Point


def read_ties(rows: Sequence[Row], geometries: Sequence[wkb.Geometry]) -> list[Tie]:
    """From the rows of `snakes._ties`."""
    paths = [solid_parts(geometry) for geometry in geometries]
    return [
        Tie(r["junction"], r["feature"], paths[r["feature"]][r["part"]], r["position"], r["is_end"], (r["x"], r["y"]))
        for r in rows
    ]


@dataclass(frozen=True)
class Rules:
    """How far a change may reach."""

    unit: float
    """Metres in one unit of the CRS."""
    reach: float
    """A junction that would move further is let go."""
    holds: np.ndarray
    """(k, 2): points of the lines at which a bend must have ended."""
    is_local: bool
    """Only stretches of the leaders have changed. The junctions elsewhere stay, and bends are short and not flagged."""


def move_junctions(
    parties: Sequence[Party], ties_before: Sequence[Tie], ties_after: Sequence[Tie], rules: Rules
) -> dict[int, tuple[wkb.Geometry, list[Flag]]]:
    """The new geometry and flags of each leader and follower."""
    before, after = _grouped(ties_before, "junction"), _grouped(ties_after, "junction")
    own_before, own_after = _grouped(ties_before, "feature"), _grouped(ties_after, "feature")
    moving = {
        junction: ties
        for junction, ties in before.items()
        if len(_features(ties)) > 1
        and any(parties[tie.feature].is_subject and (not rules.is_local or _has_left(tie, parties)) for tie in ties)
    }
    known: dict[Tie, Tie] = {}
    for index, party in enumerate(parties):
        if party.role == "leader":
            old = [tie for tie in own_before[index] if tie.junction in moving]
            new = [tie for tie in own_after[index] if not (party.after.rings and tie.position % 1)]
            known |= _recognised(old, new, before, after)

    moves: dict[int, dict[Tie, Point]] = defaultdict(dict)
    for ties in moving.values():
        for tie, target in _settled(ties, parties, known, after, rules.reach):
            moves[tie.feature][tie] = target

    results: dict[int, tuple[wkb.Geometry, list[Flag]]] = {}
    for index, party in enumerate(parties):
        if party.role == "leader":
            results[index] = _bent(party.after, own_after[index], moves[index], rules), []
        elif party.role == "follower":
            flags = [] if rules.is_local else _flags(moves[index], rules.unit)
            results[index] = _bent(party.before, own_before[index], moves[index], rules), flags
    return results


def with_vertices(geometry: wkb.Geometry, points: Sequence[Point]) -> wkb.Geometry:
    """The geometry with a vertex at each of some points that lie on it."""
    for point in points:
        _, position, index = _located(geometry, point)
        paths = list(geometry.paths)
        if not (paths[index][:, :2] == point).all(axis=1).any():
            (vertex,) = at_positions(paths[index], np.array([position]))
            vertex[:2] = point
            paths[index] = np.insert(paths[index], min(int(position) + 1, len(paths[index]) - 1), vertex, axis=0)
        geometry = geometry.with_paths(paths)
    return geometry


def _settled(
    ties: Sequence[Tie], parties: Sequence[Party], known: dict[Tie, Tie], after: dict[int, list[Tie]], reach: float
) -> Iterator[tuple[Tie, Point]]:
    """Where each line of one junction goes. A leader's tie is given on its new geometry."""
    is_crossing = sum(not tie.is_end for tie in ties) > 1
    homes = {
        tie: known.get(tie) or _guessed(tie, parties[tie.feature], is_crossing)
        for tie in ties
        if parties[tie.feature].role == "leader"
    }
    first = min(homes, key=lambda tie: (tie not in known, not _has_left(tie, parties)), default=None)
    if first is None or math.dist(first.xy, homes[first].xy) > reach:
        return
    place = homes[first].xy
    # A line that stays needs nothing if the leader's new geometry is joined to it as it is.
    joined = _features(after[known[first].junction]) if first in known else set()
    content = {index for index in joined if _is_unchanged(parties[index])}
    is_held = any(
        parties[tie.feature].role == "held"
        or (parties[tie.feature].role == "restored" and math.dist(tie.xy, first.xy) <= _TOUCHING)
        for tie in ties
        if tie.feature not in content
    )
    is_side_road = len(ties) == 2 and first.is_end and not parties[first.feature].after.rings
    for tie in ties:
        if tie in homes:
            fits = tie in known and known[tie].junction == homes[first].junction
            yield homes[tie], tie.xy if is_held else homes[tie].xy if fits else place
        elif not is_held and math.dist(first.xy, place) > _SAME:
            has_slid = is_side_road and not tie.is_end and _located(parties[tie.feature].before, place)[0] <= _SAME
            if not has_slid:
                yield tie, place


def _grouped(ties: Sequence[Tie], field: str) -> dict[int, list[Tie]]:
    groups = defaultdict(list)
    for tie in ties:
        groups[getattr(tie, field)].append(tie)
    return groups


def _features(ties: Sequence[Tie]) -> set[int]:
    return {tie.feature for tie in ties}


def _is_unchanged(party: Party) -> bool:
    return wkb.encode(party.before) == wkb.encode(party.after)


def _has_left(tie: Tie, parties: Sequence[Party]) -> bool:
    """Whether a leader no longer has the vertex of a junction, or no longer passes through one between vertices."""
    after = parties[tie.feature].after
    if tie.position % 1:
        return _located(after, tie.xy)[0] > _SAME
    vertices = [path[[0, -1]] if tie.is_end and not after.rings else path for path in after.paths if len(path)]
    return not (np.concatenate(vertices)[:, :2] == tie.xy).all(axis=1).any()


def _recognised(
    old: Sequence[Tie], new: Sequence[Tie], before: dict[int, list[Tie]], after: dict[int, list[Tie]]
) -> dict[Tie, Tie]:
    """Pairs a leader's ties that join it to the same other feature. Least squares is blind to a common shift."""
    if not old or not new:
        return {}
    company = [_features(after[tie.junction]) for tie in new]
    alike = np.array([[len(others & _features(before[tie.junction])) > 1 for others in company] for tie in old])
    cost = np.square(np.array([tie.xy for tie in old])[:, None] - [tie.xy for tie in new]).sum(axis=2)
    pairs = zip(*linear_sum_assignment(np.where(alike, cost, cost.sum() + 1)), strict=True)
    return {old[i]: new[j] for i, j in pairs if alike[i, j]}


def _guessed(tie: Tie, leader: Party, is_crossing: bool) -> Tie:
    """The place on a leader's new geometry for a junction that it does not have there."""
    distance, at, path = _located(leader.after, tie.xy)
    away = np.hypot(*(leader.after.paths[path][:, :2] - tie.xy).T)
    has_same_parts = solid_parts(leader.after) == solid_parts(leader.before)
    vertex = _counterpart(tie, leader) if has_same_parts and away.min() > _SAME else None
    if vertex is not None:
        path, at = tie.path, vertex
    elif is_crossing and away.min() <= _VERTEX_DETOUR * distance + _SAME:
        at = int(away.argmin())
    x, y = at_positions(leader.after.paths[path], np.array([at], float))[0, :2].tolist()
    # Lines that cross are joined only by a shared vertex, so that one must be made even if it does not move.
    return Tie(-1, tie.feature, path, at, not is_crossing, (x, y))


def _counterpart(tie: Tie, leader: Party) -> int | None:
    """The vertex that a tie has become, if it is the end of a line or if vertices were only dragged."""
    old, new = leader.before.paths[tie.path][:, :2], leader.after.paths[tie.path][:, :2]
    if tie.is_end and not leader.after.rings:
        old, indices, place = old[[0, -1]], np.array([0, len(new) - 1]), int(tie.position > 0)
    elif len(old) == len(new) and not tie.position % 1:
        indices, place = np.arange(len(new)), int(tie.position)
    else:
        return None
    return int(min(indices, indices[::-1], key=lambda order: np.square(new[order] - old).sum())[place])


def _located(geometry: wkb.Geometry, point: Point) -> tuple[float, float, int]:
    """The distance to the nearest place on a geometry, its position and its path."""
    return min((*_nearest(geometry.paths[index], point), index) for index in solid_parts(geometry))


def _nearest(path: np.ndarray, point: Point) -> tuple[float, float]:
    """The distance to the nearest place on a path, and its position."""
    start, step = path[:-1, :2], np.diff(path[:, :2], axis=0)
    share = np.clip(((point - start) * step).sum(axis=1) / np.maximum(np.square(step).sum(axis=1), _SAME**2), 0, 1)
    distance = np.hypot(*(start + share[:, None] * step - point).T)
    index = int(distance.argmin())
    return float(distance[index]), index + float(share[index])


def _bent(geometry: wkb.Geometry, ties: Sequence[Tie], moves: dict[Tie, Point], rules: Rules) -> wkb.Geometry:
    """Each moved tie lands on its target, with all vertices at its place. The other ties stay."""
    targets = {tie.xy: target for tie, target in moves.items() if math.dist(tie.xy, target) > _SAME}
    crossings = [tie for tie in moves if tie.junction < 0 and not tie.is_end]
    targets |= {tie.xy: moves[tie] for tie in crossings}
    paths = list(geometry.paths)
    for index, path in enumerate(paths):
        knots = {tie.position: tie.xy for tie in (*ties, *moves) if tie.path == index}
        knots |= {float(i): (x, y) for i, (x, y) in enumerate(path[:, :2].tolist()) if (x, y) in targets}
        if not targets.keys() & knots.values():
            continue
        knots = _bend_ends(Ruler(path, rules.unit), knots, targets, rules) | knots
        positions = np.union1d(np.arange(len(path)), list(knots))
        vertices = np.searchsorted(positions, list(knots))
        path, places = at_positions(path, positions), np.array([targets.get(xy, xy) for xy in knots.values()])
        paths[index] = faded(path, vertices, places, rules.unit)
        if geometry.rings:
            paths[index] = _straightened(paths[index], vertices, places)
    return geometry.with_paths(paths)


def _bend_ends(
    ruler: Ruler, knots: dict[float, Point], targets: dict[Point, Point], rules: Rules
) -> dict[float, Point]:
    """Further places of a path that stay, by position: its holds near a move, and where a short bend ends."""
    vertices = np.arange(len(ruler.path))
    holds, away = ruler.project(rules.holds)
    holds, fixed = holds[away <= _ON_LINE], np.interp(list(knots), vertices, ruler.along)
    moves = [
        (at, math.dist(xy, targets[xy]) * rules.unit)
        for at, xy in zip(fixed, knots.values(), strict=True)
        if xy in targets
    ]
    ends = []
    for (at, move), side in product(moves, (-1, 1)):
        # A hold that is nearer than the move is long would make a kink, and gives way.
        ahead = (holds - at) * side
        longest = max(_HOLD_REACH, 10 * move)
        usual = min(ease_length(move), longest) if rules.is_local else np.inf
        length = np.min(ahead[(ahead > move) & (ahead < longest)], initial=usual)
        room = (np.r_[fixed, 0, ruler.length] - at) * side
        if length + _ON_LINE < np.min(room[room > 0], initial=np.inf) and 0 < at + side * length < ruler.length:
            ends.append(at + side * length)
    positions = np.interp(ends, ruler.along, vertices)
    positions = np.where(np.abs(positions - np.rint(positions)) < _SAME, np.rint(positions), positions)
    return {
        at: (x, y)
        for at, (x, y) in zip(positions.tolist(), at_positions(ruler.path, positions)[:, :2].tolist(), strict=True)
    }


def _straightened(ring: np.ndarray, vertices: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Without the vertices that fading put into an edge between two junctions, which another polygon shares."""
    keep, previous, found = np.ones(len(ring), bool), -2, -1
    for vertex, place in sorted(zip(vertices.tolist(), places.tolist(), strict=True)):
        start = found + 1
        found = start + int((ring[start:, :2] == place).all(axis=1).argmax())
        keep[start:found] = vertex > previous + 1
        previous = vertex
    return ring[keep]


def _flags(moves: dict[Tie, Point], unit: float) -> list[Flag]:
    distances = {target: math.dist(tie.xy, target) * unit for tie, target in moves.items()}
    return [Flag("junction_moved", np.array([xy]) * unit, far) for xy, far in distances.items() if far > _DOUBTFUL]
