"""Moves points, lines and rings with the tracks, so that what touched still touches."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.chains import SAME_PLACE, components, ramps
from snakecore.geometry.contacts import TOUCHING, contacts, distinct_points
from snakecore.geometry.graph import norm
from snakecore.model import Line
from snakecore.verbs.sheet.field import Field
from snakecore.verbs.sheet.ties import Ties
from snakecore.verbs.sheet.tracks import LINE, Track

SMALL = (150.0, 400.0)
"""Metres across, up to which a polygon moves as one piece, and up to which several do that touch each other."""


@dataclass(frozen=True)
class Mesh:
    """The vertices of all paths, one path after another, with those that were added. Arrays have a row for each."""

    path: np.ndarray
    position: np.ndarray
    """On that path as it was."""
    before: np.ndarray
    after: np.ndarray
    is_tied: np.ndarray
    """It lies on a track."""
    runs_along: np.ndarray
    """So does the edge that follows it."""
    piece: np.ndarray
    """The same number for all that move as one piece, and otherwise -1."""
    is_spare: np.ndarray
    """It lies on a straight part of a track, and neither the path nor its neighbours need it there."""
    is_gained: np.ndarray
    """It repeats a vertex that its track has gained."""
    is_torn: np.ndarray
    """It lay on a line that it could not stay on."""

    @property
    def may_leave(self) -> np.ndarray:
        """It lies on a track, and would leave that rather than fold its path. A point cannot fold."""
        return self.is_tied & (np.bincount(self.path)[self.path] > 1)

    def take(self, rows: np.ndarray) -> "Mesh":
        return Mesh(*(getattr(self, each.name)[rows] for each in fields(self)))

    def split(self, edge: np.ndarray, share: np.ndarray, before: np.ndarray, after: np.ndarray) -> "Mesh":
        """With (k, 2) more vertices, each so far along the edge that follows a row."""
        added = replace(
            self.take(edge),
            position=self.position[edge] + share * (self.position[edge + 1] - self.position[edge]),
            before=before,
            after=after,
            is_tied=self.runs_along[edge],
            piece=np.full(len(edge), -1),
            is_spare=np.zeros(len(edge), bool),
            is_torn=np.zeros(len(edge), bool),
            is_gained=np.ones(len(edge), bool),
        )
        both = Mesh(*(np.r_[getattr(self, each.name), getattr(added, each.name)] for each in fields(self)))
        return both.take(np.lexsort((np.r_[0 * self.position, share], np.r_[np.arange(len(self.path)), edge])))

    def rigid(self) -> "Mesh":
        """Each piece takes the mean of its moves."""
        rows, after = np.flatnonzero(self.piece >= 0), self.after.copy()
        sums = np.column_stack([np.bincount(self.piece[rows], each) for each in (self.after - self.before)[rows].T])
        after[rows] = self.before[rows] + sums[self.piece[rows]] / np.bincount(self.piece[rows])[self.piece[rows], None]
        return replace(self, after=after)

    def lines(self) -> dict[int, Line]:
        """The paths that have changed, by their number. A vertex that was added stays only where something moved."""
        moved, same = (self.after != self.before).any(axis=1) | self.is_gained, self.path[1:] == self.path[:-1]
        needed = moved | np.r_[False, moved[:-1] & same] | np.r_[moved[1:] & same, False]
        is_repeated = (self.after[1:] == self.after[:-1]).all(axis=1) & same
        needed &= ~np.r_[False, is_repeated] & ~np.r_[is_repeated & (self.position[1:] % 1 == 0), False]
        is_changed = np.isin(self.path, self.path[moved])
        kept = self.take(np.flatnonzero(((self.position % 1 == 0) | needed) & ~self.is_spare & is_changed))
        number, first = np.unique(kept.path, return_index=True)
        spans = zip(number.tolist(), pairwise([*first.tolist(), len(kept.path)]), strict=True)
        return {index: Line(kept.position[a:b], kept.after[a:b]) for index, (a, b) in spans}


def warp(paths: Sequence[np.ndarray], polygon: np.ndarray, tracks: Sequence[Track], field: Field) -> Mesh:
    """Of (n, 2) paths, n >= 1. `polygon` (paths,) is equal for the rings of one polygon, and -1 for other paths."""
    lines = [track.before for track in tracks if (track.before[0] != track.before[-1]).any()]
    tracks = [
        track.opened(others) for others in [nearby.tree(np.concatenate([paths[0][:0], *lines]))] for track in tracks
    ]
    path, position, xy = _noded(paths, [track.before for track in tracks])
    points, point = distinct_points(xy)
    ties, target = Ties.of(points, tracks), points.copy()
    tied, first = np.unique(ties.point, return_index=True)
    is_tied = np.bincount(tied, minlength=len(points)) > 0
    target[tied] = ties.target[first]
    # A trigger of the lines may have taken a node along already.
    ends = np.concatenate([xy[:0], *(track.after[[0, -1]] for track in tracks if track.has_moved)])
    is_tied |= np.isin(points @ [1, 1j], ends @ [1, 1j])
    target[~is_tied] += field.at(points[~is_tied])

    edge, start, end = _edges_along(path, point, points, ties, tracks)
    is_line = np.array([track.rank == LINE for track in tracks], bool)[ties.track]
    mesh = Mesh(
        path,
        position,
        xy,
        target[point],
        is_tied[point],
        runs_along=np.bincount(edge, minlength=len(path)) > 0,
        piece=_pieces(polygon[path], point, points, is_tied)[point],
        is_spare=_spare(position, point, ties, edge, start),
        is_gained=np.zeros(len(path), bool),
        is_torn=np.bincount(ties.point, ties.is_torn & is_line, len(points))[point] > 0,
    )

    # An edge along a track gets the vertices that the track has now.
    vertices = np.concatenate([xy[:0], *(track.after for track in tracks)])
    offset = np.cumsum([0, *(len(track.after) for track in tracks)])[ties.track[start]]
    # If its corner has gone on to another line, beyond the end of the track, it gets that end too.
    last = np.array([len(track.after) - 1 for track in tracks], int)[ties.track]
    has_gone_on = ties.is_torn & is_line & is_line[np.searchsorted(ties.point, ties.point)]
    beyond = 2 * SAME_PLACE * has_gone_on * ((ties.position == last).astype(int) - (ties.position == 0))
    a, b = (ties.position + beyond)[np.array([start, end])]
    low, high = np.floor(np.minimum(a, b) + SAME_PLACE), np.ceil(np.maximum(a, b) - SAME_PLACE)
    has_moved = np.array([track.has_moved for track in tracks], bool)[ties.track[start]]
    has_moved |= (target != points).any(axis=1)[[point[edge], point[edge + 1]]].any(axis=0)
    which, rank = ramps((np.maximum(high - low - 1, 0) * has_moved).astype(int))
    index, on = low[which] + 1 + rank, edge[which]
    share = (index - a[which]) / (b - a)[which]
    before = xy[on] + share[:, None] * (xy[on + 1] - xy[on])
    return mesh.split(on, share, before, vertices[offset[which] + index.astype(int)])


def _spare(position: np.ndarray, point: np.ndarray, ties: Ties, edge: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The vertices between two edges along a track that has none there now. A path keeps one of its own if that marks a
    place on the track, or is a corner of any path.
    """
    track, is_between = np.full(len(point), -1), np.zeros(len(point), bool)
    track[edge], is_between[edge] = ties.track[start], ties.position[start] % 1 > 0
    is_corner = (track < 0) | (np.roll(track, 1) < 0)
    marks = np.bincount(ties.point, ~ties.was_vertex | (ties.position % 1 == 0), point.max() + 1)
    is_needed = (np.bincount(point, is_corner) + marks)[point] > 0
    return ~is_needed | ((position % 1 > 0) & is_between & (track == np.roll(track, 1)))


def _noded(paths: Sequence[np.ndarray], lines: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The path, position and coordinates of each vertex, with one added where any other lies on a segment."""
    own = np.concatenate(paths)
    (vertices, vertex), corners = distinct_points(own), distinct_points(np.concatenate([own[:0], *lines]))[0]
    apart = np.isinf(nearby.tree(vertices).query(corners, distance_upper_bound=2 * TOUCHING)[0])
    apart[nearby.tree(corners).query_pairs(2 * TOUCHING, output_type="ndarray")[:, 1]] = False
    points = np.concatenate([vertices, corners[apart]])
    met = contacts(points, paths)
    path, index = ramps(np.array([len(part) for part in paths]))
    # A sliver may be thinner than the tolerance. Its corners stay off its sides, in its neighbours too.
    row = np.flatnonzero(index == 0)[met.line] + met.position.astype(int)
    ends = np.sort([vertex[row], vertex[np.minimum(row + 1, len(own) - 1)]], axis=0)
    side = np.unique((ends[0] * len(points) + ends[1]) * 1j + met.point, return_inverse=True)[1]
    is_own = np.isin(met.line * len(points) + met.point, path * len(points) + vertex) & (met.gap > SAME_PLACE / 1000)
    between = (met.position % 1 > 0) & (np.bincount(side, is_own)[side] == 0)
    path, position = np.r_[path, met.line[between]], np.r_[index, met.position[between]]
    order = np.lexsort((position, path))
    return path[order], position[order], np.concatenate([own, points[met.point[between]]])[order]


def _edges_along(
    path: np.ndarray, point: np.ndarray, points: np.ndarray, ties: Ties, tracks: Sequence[Track]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows whose next edge lies within one segment of a track, and the ties of its two ends to that track."""
    first = np.searchsorted(ties.point, np.arange(len(points) + 1))
    edge, count = np.flatnonzero(path[1:] == path[:-1]), np.diff(first)
    which, rank = ramps(count[point[edge]] * count[point[edge + 1]])
    edge = edge[which]
    start, end = np.divmod(rank, count[point[edge + 1]]) + first[np.array([point[edge], point[edge + 1]])]
    offset = np.cumsum([0, *(track.old[-1] + 1 for track in tracks)])
    vertices = np.concatenate([[], *(track.old + each for track, each in zip(tracks, offset, strict=False))])
    low, high = np.sort([ties.along[each] + offset[ties.track[each]] for each in (start, end)], axis=0)
    passed = np.searchsorted(vertices, high - 3 * TOUCHING) - np.searchsorted(vertices, low + 3 * TOUCHING)
    fits = np.flatnonzero((ties.track[start] == ties.track[end]) & (passed <= 0))
    fits = fits[np.unique(edge[fits], return_index=True)[1]]
    return edge[fits], start[fits], end[fits]


def _pieces(polygon: np.ndarray, point: np.ndarray, points: np.ndarray, is_tied: np.ndarray) -> np.ndarray:
    """(points,) the piece that each belongs to, or -1. `polygon` and `point` are those of each vertex."""

    def is_small(label: np.ndarray, xy: np.ndarray, most: float) -> np.ndarray:
        low, high = np.full((label.max(initial=0) + 1, 2), np.inf), np.full((label.max(initial=0) + 1, 2), -np.inf)
        np.minimum.at(low, label, xy)
        np.maximum.at(high, label, xy)
        return norm((high - low)[label]) <= most

    polygon, point = polygon[polygon >= 0], point[polygon >= 0]
    free = is_small(polygon, points[point], SMALL[0]) & (np.bincount(polygon, is_tied[point])[polygon] == 0)
    polygon, point = polygon[free], point[free]
    label = components(len(points) + polygon.max(initial=0) + 1, np.column_stack([point, len(points) + polygon]))[point]
    piece = np.full(len(points), -1)
    piece[point] = np.where(is_small(label, points[point], SMALL[1]), label, -1)
    return piece
