"""Two versions of a line, and which place on the one has become which place on the other."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry import nearby
from snakecore.geometry.contacts import TOUCHING, signed_area
from snakecore.geometry.graph import arc_length, norm
from snakecore.geometry.lines import at_positions
from snakecore.geometry.ruler import Ruler

HELD, OUTLINE, LINE, WAITING = range(4)
"""What a track is: a row that must stay, a follower that has moved already, a line of the map, or one that only keeps
what lies on it, as a line does where a person has just drawn it. A place on several goes with the first of them."""
NEAR = 1.5
"""Metres within which a hint fits a line, and within which an old vertex is taken for a new one."""
REROUTED = 50.0
"""Metres beyond which a line that a person has redrawn is another line, and takes nothing along."""
SLIVER = 0.1
"""Metres. A shorter edge is no edge of a map."""
NO_HINTS = np.empty((0, 5))


@dataclass(frozen=True)
class Track:
    before: np.ndarray
    """(n, 2)"""
    after: np.ndarray
    """(m, 2)"""
    anchors: np.ndarray
    """(k, 2) metres along `before`, and along `after`. Both increase, and between them the line stretches evenly."""
    rank: int = LINE
    hints: np.ndarray | None = None
    """(h, 5) the shift vectors of a run: x, y, dx, dy and trust."""

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray, hints: np.ndarray = NO_HINTS, rank: int = LINE) -> "Track":
        """The ends and the vertices that have stayed correspond. So do the hints, as far as they lie on both."""
        if np.array_equal(before, after):
            return cls(before, after, np.repeat(arc_length(before)[[0, -1], None], 2, axis=1), rank, hints)
        before, after = _aligned(*(xy[np.r_[True, norm(np.diff(xy, axis=0)) > 0]] for xy in (before, after)))
        old, new = arc_length(before), arc_length(after)
        gap, twin = nearby.tree(after).query(before)
        stayed = np.flatnonzero(gap == 0)
        if len(old) == len(new) and (twin[stayed[1:-1]] == stayed[1:-1]).all() and (len(stayed) or not len(hints)):
            return cls(before, after, np.column_stack([old, new]), rank, hints)
        pairs = np.column_stack([old[stayed], new[twin[stayed]]])
        if len(hints) and old[-1] and new[-1]:
            start, off_before = Ruler(before, 1.0).project(hints[:, :2])
            end, off_after = Ruler(after, 1.0).project(hints[:, :2] + hints[:, 2:4])
            has_moved = np.interp(start, old, gap) > 0
            pairs = np.r_[pairs, np.column_stack([start, end])[(np.maximum(off_before, off_after) < NEAR) & has_moved]]
        pairs = _in_order(pairs, old[-1], new[-1])
        image = np.interp(old, *pairs.T)
        vertex = new[np.searchsorted((new[1:] + new[:-1]) / 2, image)]
        # Between long segments a vertex is known again from farther off.
        reach = (np.minimum(np.diff(old, prepend=-np.inf), np.diff(old, append=np.inf)) / 4).clip(NEAR, 4 * NEAR)
        snapped = np.column_stack([old, vertex])[np.abs(vertex - image) < reach]
        between = pairs[np.abs(pairs[:, 0] - old[np.searchsorted((old[1:] + old[:-1]) / 2, pairs[:, 0])]) > 2 * NEAR]
        return cls(before, after, _in_order(np.r_[snapped, between], old[-1], new[-1]), rank, hints)

    @classmethod
    def redrawn(cls, before: np.ndarray, after: np.ndarray) -> list["Track"]:
        """For a line that a person has edited. What was cut off or added takes no part."""
        old, new = _aligned(before, after)
        for _ in range(0 if (before[0] == before[-1]).all() else 2):
            old, new = _from(old, new[0]), _from(new, old[0])
            old, new = old[::-1], new[::-1]
        away = max(Ruler(one, 1.0).project(other)[1].max() for one, other in ((old, new), (new, old)))
        return [cls.between(after, after, rank=WAITING), *([cls.between(old, new)] if away < REROUTED else [])]

    @cached_property
    def has_moved(self) -> bool:
        return not np.array_equal(self.before, self.after)

    @cached_property
    def old(self) -> np.ndarray:
        """(n,) metres along `before`."""
        return arc_length(self.before)

    @cached_property
    def new(self) -> np.ndarray:
        """(m,) metres along `after`."""
        return arc_length(self.after)

    def reversed(self) -> "Track":
        """From `after` back to `before`."""
        hints = None if self.hints is None else self.hints @ _TURNED
        return Track(self.after, self.before, self.anchors[:, ::-1], self.rank, hints)

    def opened(self, others: KDTree) -> "Track":
        """A ring that begins at a vertex far from the others' vertices, so that no junction slides past its start."""
        if self.rank != LINE or (self.before[0] != self.before[-1]).any() or not others.n:
            return self
        image = self.image(self.old)
        candidates = np.flatnonzero(image[:-1] % 1 == 0)
        own = candidates[others.query(self.before[candidates])[0].argmax()]
        twin = int(image[own])
        turned = (self.anchors[:-1] - (self.old[own], self.new[twin])) % (self.old[-1] or 1, self.new[-1] or 1)
        before, after = (np.r_[xy[at:-1], xy[: at + 1]] for xy, at in ((self.before, own), (self.after, twin)))
        if not self.has_moved:
            return Track.between(before, before, NO_HINTS if self.hints is None else self.hints, self.rank)
        return Track(
            before, after, _in_order(turned, arc_length(before)[-1], arc_length(after)[-1]), self.rank, self.hints
        )

    def along(self, position: np.ndarray) -> np.ndarray:
        """The metres along `before` of some positions on it."""
        return np.interp(position, np.arange(len(self.old)), self.old)

    def image(self, along: np.ndarray) -> np.ndarray:
        """The positions on `after` of places so many metres along `before`."""
        metres = np.interp(along, *self.anchors.T)
        position = np.interp(metres, self.new, np.arange(len(self.new)))
        vertex = np.rint(position)
        return np.where(np.abs(self.new[vertex.astype(int)] - metres) <= TOUCHING, vertex, position)

    def places(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(k, 2) where those places were, and (k, 2) where they are."""
        position = np.interp(along, self.old, np.arange(len(self.old)))
        return at_positions(self.before, position), at_positions(self.after, self.image(along))

    def anchored(self, along: float, metres: float, stops: np.ndarray) -> "Track":
        """With the place so far along `before` taken to that far along `after`. Only its surroundings give way, and no
        farther than the next of the `stops` or the next vertex that it does not pass.
        """
        now, images = np.interp(along, *self.anchors.T), np.interp(self.old, *self.anchors.T)
        is_passed = np.abs(images - (now + metres) / 2) < abs(now - metres) / 2 + SLIVER
        reach, stops = 3 * abs(now - metres) + NEAR, np.r_[stops, self.old[~is_passed], self.old[[0, -1]]]
        low = np.max(stops[stops < along - TOUCHING], initial=along - reach)
        high = np.min(stops[stops > along + TOUCHING], initial=along + reach)
        rim = np.column_stack([(low, high), np.interp((low, high), *self.anchors.T)])
        before, behind = self.anchors[self.anchors[:, 0] < low], self.anchors[self.anchors[:, 0] > high]
        return replace(self, anchors=np.r_[before, rim[:1], [(along, metres)], rim[1:], behind])


_TURNED = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [1, 0, -1, 0, 0], [0, 1, 0, -1, 0], [0, 0, 0, 0, 1]])
"""Takes shift vectors to those that lead back."""


def _aligned(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With `after` in the direction of `before`. Rings that share a vertex but not their first begin at that one."""
    if not ((before[0] == before[-1]).all() and (after[0] == after[-1]).all()):
        return before, after[::-1] if (before[-1] - before[0]) @ (after[-1] - after[0]) < 0 else after
    after = after[::-1] if signed_area(before) * signed_area(after) < 0 else after
    gap, twin = nearby.tree(after).query(before)
    if gap[0] == 0 and twin[0] % max(len(after) - 1, 1):
        after = np.r_[after[twin[0] : -1], after[: twin[0] + 1]]
    return before, after


def _from(path: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The path from a point on, if that lies on it."""
    ruler = Ruler(path, 1.0)
    (along,), (away,) = ruler.project(point[None])
    return ruler.cut(along, ruler.length) if away <= TOUCHING < along < ruler.length else path


def _in_order(pairs: np.ndarray, old: float, new: float) -> np.ndarray:
    """The most of (k, 2) anchors that contradict no other, between the ends of lines with these lengths."""
    pairs = pairs[((pairs > TOUCHING) & (pairs < (old - TOUCHING, new - TOUCHING))).all(axis=1)]
    pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
    # The longest increasing subsequence, by patience sorting.
    tails: list[float] = []
    chosen: list[int] = []
    lengths = []
    for metres in pairs[:, 1].tolist():
        lengths.append(bisect_left(tails, metres))
        tails[lengths[-1] : lengths[-1] + 1] = [metres]
    for index in reversed(range(len(pairs))):
        chosen += [index] * (lengths[index] == len(tails) - 1 - len(chosen))
    return np.r_[[(0, 0)], pairs[chosen[::-1]], [(old, new)]]
