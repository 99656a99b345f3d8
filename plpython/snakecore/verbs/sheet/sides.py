"""Lines of a map that have come to cross, or no longer do. The land between them could not follow both."""

from collections.abc import Sequence

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.conflicts import SAME_CROSSING
from snakecore.geometry.contacts import PIECE, TOUCHING, contacts, crossings
from snakecore.geometry.graph import arc_length, dot, norm, normals
from snakecore.geometry.ruler import Ruler
from snakecore.model import Flag, Tick
from snakecore.verbs.sheet.field import GIVING_WAY
from snakecore.verbs.sheet.strands import Strands
from snakecore.verbs.sheet.ties import groups
from snakecore.verbs.sheet.tracks import NEAR, Track

MARGINS = (NEAR, PIECE, 2 * PIECE, 4 * PIECE)
"""Metres beyond the trouble along which a line gives way."""


def keep_ashore(strands: Strands, tolerance: float, tick: Tick) -> None:
    """A line that has come to cross a bank which it never met keeps its mapped distance from that.

    This comes before the networks are joined, so that a stream still passes under such a road on its way to the bank.
    """
    is_bank = np.array([each.is_ring for each in strands.given])
    if is_bank.any() and np.ptp(strands.network):
        ends = np.concatenate([xy[[0, -1]] for xy in strands.before])
        near = contacts(ends, strands.before, tolerance + TOUCHING)
        met = {*map(tuple, np.sort(np.r_[crossings(strands.before).line, np.c_[near.point // 2, near.line]]).tolist())}
        for pair, rows in _crossings(strands.lines, tolerance).items():
            if pair not in met and is_bank[pair[0]] != is_bank[pair[1]]:
                _part(strands, pair, rows[:, :2], MARGINS, tolerance, tick)


def keep_sides(strands: Strands, tolerance: float, tick: Tick) -> None:
    """Of two such lines, the one with less evidence keeps its mapped distance from the other there."""
    before, none, jumps = _crossings(strands.before, tolerance), np.empty((0, 3)), _jumps(strands)
    # A line that gives way may come to cross a third one.
    for first in range(len(MARGINS)):
        after = _crossings(strands.lines, tolerance)
        pairs = {pair: after.get(pair, none) for pair in before | after}
        places = {
            pair: now[:, :2] for pair, now in pairs.items() if _differ(strands, pair, before.get(pair, none), now)
        }
        places, jumps = places | jumps, {}
        if not sum(_part(strands, pair, places[pair], MARGINS[first:], tolerance, tick) for pair in sorted(places)):
            return


def flag_crossings(strands: Strands, tolerance: float) -> None:
    """On both lines, where two networks cross that did not meet there."""
    found = _crossings(strands.lines, tolerance).items() if np.ptp(strands.network) else ()
    after = [(pair, row) for pair, rows in found if np.ptp(strands.network[list(pair)]) for row in rows]
    if not after:
        return
    xy, met = np.array([row[:2] for _, row in after]), crossings(strands.before)
    mixed = np.flatnonzero(np.ptp(strands.network[met.line], axis=1))
    for row in mixed[np.unique(met.xy[mixed], axis=0, return_index=True)[1]]:
        distance = norm(xy - strands.places(met.line[row, 0], met.position[row, :1])[1])
        xy[distance.argmin()] += np.inf if distance.min() < 2 * SAME_CROSSING else 0
    for (pair, _), place in zip(after, xy, strict=True):
        strands.flags += [(index, Flag("new_crossing", place[None])) for index in pair if np.isfinite(place[0])]


def _crossings(lines: list[np.ndarray], tolerance: float) -> dict[tuple[int, int], np.ndarray]:
    """For each two lines that cross without a junction, (k, 3) x, y and the position on the first of them."""
    met = crossings(lines)
    ends = np.array([xy[[0, -1]] for xy in lines])[met.line].reshape(-1, 4, 2)
    is_inner = np.linalg.norm(ends - met.xy[:, None], axis=2).min(axis=1, initial=np.inf) > tolerance + TOUCHING
    proper = np.flatnonzero((met.line[:, 0] != met.line[:, 1]) & (met.gap > TOUCHING) & is_inner)
    rows, pairs = np.column_stack([met.xy, met.position[:, 0]])[proper], met.line[proper] @ [len(lines), 1]
    return {divmod(pair, len(lines)): rows[own] for pair, own in groups(pairs).items()}


def _jumps(strands: Strands) -> dict[tuple[int, int], np.ndarray]:
    """The lines without a junction that have passed wholly over another, with that one, and (1, 2) where they begin."""
    lone = [index for index in range(len(strands.given)) if index not in strands.knots]
    was, now = (np.reshape([lines[index][0] for index in lone], (-1, 2)) for lines in (strands.before, strands.lines))
    met = contacts(was, strands.before, SAME_CROSSING)
    result: dict[tuple[int, int], np.ndarray] = {}
    for other, own in groups(met.line).items():
        points = np.unique(met.point[own])
        if np.ptp(strands.before[other], axis=0).any() and np.ptp(strands.paths[other][:, :2], axis=0).any():
            sides = _beside(strands.before[other], was[points]) * _beside(strands.paths[other][:, :2], now[points])
            result |= {(min(lone[i], other), max(lone[i], other)): now[[i]] for i in points[sides < -TOUCHING].tolist()}
    return result


def _differ(strands: Strands, pair: tuple[int, int], before: np.ndarray, after: np.ndarray) -> bool:
    """Whether two lines have other crossings than they had, which are rows of `_crossings`. Each may slide, but not
    change places with another. A road keeps its two over a river, however much narrower that has become.
    """
    if len(before) != len(after) or len(after) < 2:
        return len(before) != len(after)
    if len(after) == 2 and any(strands.given[index].is_ring for index in pair):
        return False
    slid = norm(strands.places(pair[0], before[:, 2])[1] - after[:, :2])
    return bool((slid > np.diff(arc_length(after[:, :2])).min() / 3).any())


def _part(
    strands: Strands, pair: tuple[int, int], places: np.ndarray, margins: Sequence[float], tolerance: float, tick: Tick
) -> bool:
    """Has one of two lines give way at (k, 2) places, along as little of it as helps. If nothing does, both stay."""
    leader, other = sorted(pair, key=lambda index: _rank(strands, index, places))
    if not _rank(strands, other, places)[0]:
        return False

    def surplus(state: Strands) -> float:
        before, after = (
            _crossings([lines[index] for index in pair], tolerance).get((0, 1), np.empty((0, 3)))
            for lines in (state.before, state.lines)
        )
        return abs(len(after) - len(before)) or _differ(state, pair, before, after) / 2

    # A line that has passed wholly over the other has no crossing.
    best, least = strands, surplus(strands) or 0.5
    for margin in margins:
        tick()
        _follow(trial := strands.copy(), other, leader, margin)
        if (left := surplus(trial)) < least and not any(map(_is_spoilt, strands.paths, trial.paths)):
            best, least = trial, left
        if not least:
            break
    strands.paths, strands.knots, strands.flags = best.paths, best.knots, best.flags
    return best is not strands


def _is_spoilt(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a line has been turned round, or has gained a corner that is sharper than a right angle."""
    if before is after:
        return False
    old, new = (np.diff(path[:, :2], axis=0) for path in (before, after))
    corners = [(dot(step[1:], step[:-1]) < 0).sum() for step in (old, new)]
    return bool(old.sum(axis=0) @ new.sum(axis=0) < 0 or corners[1] > corners[0])


def _rank(strands: Strands, index: int, places: np.ndarray) -> tuple[int, bool, float, int]:
    """The higher of two gives way, unless it begins with 0."""
    strand = strands.given[index]
    may_move, is_line, has_stayed, network = strand.rank
    hints = strand.hints
    trust = np.mean([hints[norm(hints[:, :2] - xy).argmin(), 4] for xy in places]) if len(hints) and len(places) else 1
    return int(may_move and is_line), has_stayed, -float(trust), network


def _follow(strands: Strands, index: int, leader: int, margin: float) -> None:
    """Where a line has changed sides of its leader, and `margin` metres beyond, it takes the leader's move."""
    own, other = strands.track(index), strands.track(leader)
    if not (own.old[-1] and own.new[-1] and other.old[-1] and other.new[-1]):
        return
    corners = other.places(np.union1d(other.old, np.interp(other.new, *other.anchors.T[::-1])))[0]
    vertices, feet = np.interp(own.new, *own.anchors.T[::-1]), Ruler(own.before, 1).project(corners)[0]
    shaping = np.r_[vertices, own.old, feet]
    along = np.union1d(shaping, np.arange(0, own.old[-1], NEAR))
    (was, now), ruler = own.places(along), Ruler(strands.paths[index], 1)
    side, new_side = _beside(other.before, was), _beside(other.after, now)
    swapped = along[((side * new_side < 0) | (np.abs(side) < NEAR / 3)) & (np.abs(side) < 2 * SAME_CROSSING)]
    if not len(swapped):
        return
    correction = was + _move_beside(other, was) - now
    distance = np.abs(along - swapped[np.searchsorted((swapped[1:] + swapped[:-1]) / 2, along)])
    fade = GIVING_WAY * norm(correction)[distance <= margin].max() + NEAR
    weight = np.interp(distance, (margin, margin + fade), (1, 0))

    knots = strands.knots.get(index, np.empty((0, 2)))
    row = np.array([norm(now - xy).argmin() for xy in knots], int)
    met = contacts(knots[weight[row] > 0], strands.lines)
    row, knots, moves = row[weight[row] > 0], knots[weight[row] > 0], []
    for number, (at, xy) in enumerate(zip(row, knots, strict=True)):
        lines = [each for each in met.line[met.point == number].tolist() if each != index]
        is_held = (
            leader in lines or strands.is_fixed(xy) or any(not _rank(strands, each, knots[:0])[0] for each in lines)
        )
        weight *= np.minimum(np.abs(along - along[at]) / NEAR, 1) if is_held else 1
        moves += [(lines, xy, at)] * (not is_held)
    is_corner = np.r_[False, np.abs(np.diff(weight, 2)) > 0, False] & ((weight == 0) | (weight == 1))
    is_corner[row] = True
    kept = np.isin(along, vertices) | is_corner | (np.isin(along, shaping) & (weight > 0))
    path = ruler.at(np.interp(along, *own.anchors.T))
    path[:, :2] += weight[:, None] * correction
    for lines, xy, at in moves:
        is_it = (strands.knots[index] == xy).all(axis=1, keepdims=True)
        strands.knots[index] = np.where(is_it, path[at, :2], strands.knots[index])
        strands.move_junction(lines, xy, path[at, :2])
    kept[1:-1] &= (np.diff(along)[:-1] > TOUCHING) | np.isin(along[1:-1], vertices) | np.isin(along[1:-1], along[row])
    strands.paths[index] = path[kept]
    metres = norm(correction) * weight
    if metres.max() > NEAR:
        strands.flags.append((index, Flag("kept_aside", path[[metres.argmax()], :2], float(metres.max()))))


def _move_beside(track: Track, xy: np.ndarray) -> np.ndarray:
    """The move of a line at (n, 2) places near it. Between two of its loops or banks, it blends those of both."""
    samples = np.arange(0, track.old[-1], NEAR)
    near = nearby.tree(track.places(samples)[0]).query(xy, range(1, min(len(samples), 32) + 1))[1]
    along = np.column_stack([Ruler(track.before, 1).project(xy)[0], samples[near]])
    was, now = (each.reshape(*along.shape, 2) for each in track.places(along.ravel()))
    weight = (np.linalg.norm(was - xy[:, None], axis=2, keepdims=True) + TOUCHING) ** -3
    return (weight * (now - was)).sum(axis=1) / weight.sum(axis=1)


def _beside(line: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """The metres that (n, 2) points lie to the left of a line, which are NaN past its ends."""
    ruler = Ruler(line, 1)
    along, away = ruler.project(xy)
    step = ruler.at(np.minimum(along + 0.1, ruler.length)) - ruler.at(np.maximum(along - 0.1, 0))
    is_past = (np.minimum(along, ruler.length - along) < TOUCHING) & (not ruler.is_closed)
    return np.where(is_past, np.nan, np.copysign(away, dot(xy - ruler.at(along), normals(step))))
