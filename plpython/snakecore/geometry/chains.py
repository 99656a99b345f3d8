"""Lines cut at their junctions into chains.

All lines are laid end to end on one axis, the *measure*: metres along the line, plus an offset for each line.
Anything known at some places of the network can then be carried to others with one `np.interp`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from snakecore.geometry import sparse
from snakecore.model import Feature, Ties

LINE_GAP = 1.0
"""Keeps the measures of two lines apart."""
SAME_PLACE = 1e-6
"""Metres within which two places on a line are one."""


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

    @classmethod
    def of(cls, features: Sequence[Feature], ties: Ties) -> "Chains":
        lines = Lines.of(features)
        tie_line = np.searchsorted(lines.feature, ties.feature) + ties.part
        tie_measure = np.interp(lines.first[tie_line] + ties.position, np.arange(len(lines.xy)), lines.measure)
        places = np.r_[tie_measure, lines.measure[lines.first[:-1]], lines.measure[lines.first[1:] - 1]]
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
        return cls(lines, cut, cut_knot, lines.at(cut[leader]), fixed, start, original)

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
