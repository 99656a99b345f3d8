"""Lines cut at their junctions into chains.

All lines are laid end to end on one axis, the *measure*: metres along the line, plus an offset for each line.
Anything known at some places of the network can then be carried to others with one `np.interp`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from snakecore.geometry import sparse
from snakecore.geometry.stretches import EASE_RANGE
from snakecore.model import Feature, Ties

LINE_GAP = 1.0
"""Keeps the measures of two lines apart."""
SAME_PLACE = 1e-6
"""Metres within which two places on a line are one."""
PIN_SNAP = 0.5
"""Metres along a line within which a pin takes an existing vertex, and adds none."""


@dataclass(frozen=True)
class Lines:
    """The vertices of all lines, one line after another."""

    xy: np.ndarray
    """(v, 2)"""
    measure: np.ndarray
    """(v,)"""
    first: np.ndarray
    """(lines + 1,) index of each line's first vertex."""
    feature: np.ndarray
    """(lines,)"""

    @classmethod
    def of(cls, features: Sequence[Feature]) -> "Lines":
        parts = [part for feature in features for part in feature.parts]
        xy = np.concatenate(parts).astype(float)
        first = np.cumsum([0, *map(len, parts)])
        step = np.r_[0.0, np.hypot(*np.diff(xy, axis=0).T)]
        step[first[1:-1]] = LINE_GAP
        return cls(xy, np.cumsum(step), first, np.repeat(np.arange(len(features)), [len(f.parts) for f in features]))

    def at(self, measure: np.ndarray) -> np.ndarray:
        """The (n, 2) coordinates at these measures."""
        return interpolate(measure, self.measure, self.xy)

    def locate(self, feature: int, point: np.ndarray) -> float:
        """The measure of the place on a feature that is nearest to a point."""
        own = np.flatnonzero(self.feature == feature)
        start = np.concatenate([np.arange(self.first[line], self.first[line + 1] - 1) for line in own])
        step, offset = self.xy[start + 1] - self.xy[start], point - self.xy[start]
        share = ((offset * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-18)).clip(0, 1)
        nearest = np.hypot(*(offset - step * share[:, None]).T).argmin()
        return float(np.interp(share[nearest], (0, 1), self.measure[start[nearest] : start[nearest] + 2]))

    def line_at(self, measure: np.ndarray) -> np.ndarray:
        """The line that each measure lies on."""
        return np.searchsorted(self.measure[self.first[:-1]], measure + LINE_GAP / 2) - 1


@dataclass(frozen=True)
class Chains:
    """Stretches of line between two *knots*, which are the junctions and the free ends."""

    lines: Lines
    cut: np.ndarray
    """(c,) increasing measures at which lines end or pass a junction."""
    cut_knot: np.ndarray
    """(c,)"""
    knot_xy: np.ndarray
    """(k, 2)"""
    feature_fixed: np.ndarray
    """(features,)"""
    start: np.ndarray
    """(n,) the cut at which each chain starts; it ends at the next."""
    original: np.ndarray
    """(n,) the first chain with the same geometry: itself, unless the layer has the stretch twice."""
    settled: np.ndarray
    """(k, 2) the measures between which an operator has decided on a line. Both are cuts."""
    pins: np.ndarray
    """(k, 4) the measure of a cut, the x and y at which an operator has pinned it, and the reach of that pin."""

    @classmethod
    def of(cls, features: Sequence[Feature], ties: Ties) -> "Chains":
        lines = Lines.of(features)
        tie_line = np.searchsorted(lines.feature, ties.feature) + ties.part
        tie_measure = np.interp(lines.first[tie_line] + ties.position, np.arange(len(lines.xy)), lines.measure)
        settled, pins = _settled(lines, features), _pins(lines, features, tie_measure)
        ends = lines.measure[np.r_[lines.first[:-1], lines.first[1:] - 1]]
        places = np.r_[tie_measure, ends, settled.ravel(), pins[:, 0]]
        order = np.argsort(places, kind="stable")
        distinct = np.r_[True, np.diff(places[order]) > SAME_PLACE]
        cut, cut_of_place = places[order][distinct], np.empty(len(places), int)
        cut_of_place[order] = np.cumsum(distinct) - 1
        cut_knot = _knots(len(cut), cut_of_place[: len(tie_measure)], ties.junction)

        line = lines.line_at(cut)
        fixed = np.array([feature.fixed for feature in features])
        is_end = np.r_[True, line[1:] != line[:-1]] | np.r_[line[1:] != line[:-1], True]
        # Where lines only nearly touch, a fixed line says where the junction is, else the one that runs through it.
        ranked = np.lexsort((is_end, ~fixed[lines.feature[line]], cut_knot))
        leader = ranked[np.r_[True, np.diff(cut_knot[ranked]) > 0]]
        start = np.flatnonzero(line[1:] == line[:-1])
        original = _originals(lines, cut, cut_knot, start)
        return cls(lines, cut, cut_knot, lines.at(cut[leader]), fixed, start, original, settled, pins)

    @property
    def length(self) -> np.ndarray:
        return self.cut[self.start + 1] - self.cut[self.start]

    @property
    def feature(self) -> np.ndarray:
        return self.lines.feature[self.lines.line_at(self.cut[self.start])]


def interpolate(at: np.ndarray, measure: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.interp` for each column of (n, d) values."""
    return np.column_stack([np.interp(at, measure, column) for column in values.T])


def ramps(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end, each item's group and its rank in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """A label for each of `count` items, equal for those that the (n, 2) pairs connect."""
    if not len(pairs):
        return np.arange(count)
    graph = sparse.matrix(np.ones(len(pairs)), pairs[:, 0], pairs[:, 1], (count, count))
    return connected_components(graph, directed=False)[1]


def _settled(lines: Lines, features: Sequence[Feature]) -> np.ndarray:
    spans = []
    for index, feature in enumerate(features):
        for stretch in feature.settled:
            # The middle of a segment is never the point at which a ring closes.
            inside = lines.locate(index, stretch[:2].mean(axis=0)), lines.locate(index, stretch[-2:].mean(axis=0))
            beyond = np.hypot(*(stretch[[1, -1]] - stretch[[0, -2]]).T) / 2
            forward = inside[0] < inside[1] or (inside[0] == inside[1])
            span = np.array(
                [inside[0] - beyond[0], inside[1] + beyond[1]]
                if forward
                else [inside[1] - beyond[1], inside[0] + beyond[0]]
            )
            line = lines.line_at(np.array(inside))
            if line[0] == line[1]:
                spans.append(span.clip(*lines.measure[[lines.first[line[0]], lines.first[line[0] + 1] - 1]]))
    return np.array(spans).reshape(-1, 2)


def _pins(lines: Lines, features: Sequence[Feature], junctions: np.ndarray) -> np.ndarray:
    """A pin takes the nearest place on its line, or a vertex or junction within `PIN_SNAP` of that."""
    rows = [
        (lines.locate(index, np.array([x, y])), *pin, reach)
        for index, feature in enumerate(features)
        for (x, y, reach), pin in zip(
            feature.feet or [(*pin, EASE_RANGE[1]) for pin in feature.pins], feature.pins, strict=True
        )
    ]
    pins = np.array(rows).reshape(-1, 4)
    knots = np.r_[junctions, lines.measure]
    for pin in pins:
        gap = np.abs(knots - pin[0]) + np.where(lines.line_at(knots) == lines.line_at(pin[:1]), 0, np.inf)
        pin[0] = knots[gap.argmin()] if gap.min() < PIN_SNAP else pin[0]
    return pins


def _knots(cuts: int, tie_cut: np.ndarray, junction: np.ndarray) -> np.ndarray:
    """A knot number for each cut, shared by the cuts of one junction."""
    _, first, same = np.unique(junction, return_index=True, return_inverse=True)
    return components(cuts, np.column_stack([tie_cut, tie_cut[first][same]]))


def _originals(lines: Lines, cut: np.ndarray, cut_knot: np.ndarray, start: np.ndarray) -> np.ndarray:
    ends = np.sort(np.column_stack([cut_knot[start], cut_knot[start + 1]]), axis=1)
    middle = lines.at((cut[start] + cut[start + 1]) / 2)
    shape = np.round(np.column_stack([cut[start + 1] - cut[start], middle]), 3)
    _, first, same = np.unique(np.column_stack([ends, shape]), axis=0, return_index=True, return_inverse=True)
    return first[same.ravel()]
