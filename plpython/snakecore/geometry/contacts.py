"""Where points lie on lines. Geometry that is moved vertex by vertex stays in touch only if it has a vertex there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import dot, norm, normals

TOUCHING = 0.002
"""Metres within which a point lies on a line: enough for coordinates that were rounded to the millimetre."""
PIECE = 10.0
"""Metres of segment that one entry of the index stands for."""


@dataclass(frozen=True)
class Contacts:
    """One entry for each point and each place at which a line passes it."""

    point: np.ndarray
    line: np.ndarray
    position: np.ndarray
    """On that line; whole where the point is one of its vertices."""
    gap: np.ndarray
    """Metres by which it misses the line."""
    heading: np.ndarray
    """The direction of the line there, in radians."""


@dataclass(frozen=True)
class Crossings:
    """One entry for each place at which two segments meet that do not follow each other."""

    line: np.ndarray
    """(k, 2)"""
    position: np.ndarray
    """(k, 2) on those lines."""
    xy: np.ndarray
    """(k, 2)"""
    gap: np.ndarray
    """(k,) metres to the nearest vertex, on the line that has none closer."""


class _Segments:
    """Of some lines, with an index of their pieces."""

    def __init__(self, lines: Sequence[np.ndarray]):
        xy = np.concatenate([np.empty((0, 2)), *lines])
        line, vertex = ramps(np.array([len(part) for part in lines], int))
        first = np.flatnonzero((line[1:] == line[:-1]) & (xy[1:] != xy[:-1]).any(axis=1))
        self.line, self.vertex, self.start, self.end = line[first], vertex[first], xy[first], xy[first + 1]
        self.step = self.end - self.start
        count = np.ceil(norm(self.step) / PIECE).astype(int)
        self.of_piece, rank = ramps(count)
        share = (rank + 0.5) / count[self.of_piece]
        self.pieces = nearby.tree(self.start[self.of_piece] + self.step[self.of_piece] * share[:, None])


def contacts(points: np.ndarray, lines: Sequence[np.ndarray], tolerance: float = TOUCHING) -> Contacts:
    """Of (n, 2) points with lines of (m, 2) vertices, in the order of the points."""
    segments = _Segments(lines)
    near = nearby.tree(points).sparse_distance_matrix(segments.pieces, PIECE / 2 + 2 * tolerance, output_type="ndarray")
    point, segment = near["i"], segments.of_piece[near["j"]]
    offset, step = points[point] - segments.start[segment], segments.step[segment]
    fraction = np.clip(dot(offset, step) / dot(step, step), 0, 1)
    gap = norm(offset - step * fraction[:, None])
    on = gap <= tolerance
    point, segment, fraction = point[on], segment[on], fraction[on]
    from_start, from_end = norm(offset[on]), norm(points[point] - segments.end[segment])
    fraction = np.where(np.minimum(from_start, from_end) <= tolerance, 1.0 * (from_end < from_start), fraction)
    line, position = segments.line[segment], segments.vertex[segment] + fraction
    kept = _distinct(point, line, position, first=gap[on])
    return Contacts(point[kept], line[kept], position[kept], gap[on][kept], np.arctan2(*step[on][kept].T[::-1]))


def crossings(lines: Sequence[np.ndarray]) -> Crossings:
    """Where lines of (m, 2) vertices cross or touch each other or themselves. A common stretch is no crossing."""
    segments = _Segments(lines)
    one, other = np.sort(segments.of_piece[segments.pieces.query_pairs(PIECE + TOUCHING, output_type="ndarray")]).T
    a, b, gap = segments.step[one], segments.step[other], segments.start[other] - segments.start[one]
    turn = dot(normals(a), b)
    is_apart = (segments.line[one] != segments.line[other]) | (other > one + 1)
    turn[np.abs(turn) < 1e-6 * norm(a) * norm(b)] = np.nan
    share = np.column_stack([dot(normals(gap), b), dot(normals(gap), a)]) / turn[:, None]
    meet = is_apart & (np.abs(share - 0.5) < 0.5 + 1e-9).all(axis=1)
    pair, share = np.column_stack([one, other])[meet], share[meet].clip(0, 1)
    line, position = segments.line[pair], segments.vertex[pair] + share.round(9)
    kept = _distinct(*line.T, *position.T, first=pair[:, 0])
    gap = (np.minimum(share, 1 - share) * np.column_stack([norm(a[meet]), norm(b[meet])])).max(axis=1)
    return Crossings(line[kept], position[kept], (segments.start[pair[:, 0]] + a[meet] * share[:, :1])[kept], gap[kept])


def distinct_points(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones of (n, 2) points, and (n,) which of those each is."""
    points, which = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    return np.column_stack([points.real, points.imag]), which


def _distinct(*columns: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The indices of the distinct rows, sorted by the columns in turn. Of equal ones, the least `first` wins."""
    order = np.lexsort((first, *columns[::-1]))
    return order[np.any([np.diff(column[order], prepend=-1) != 0 for column in columns], axis=0)]


def signed_area(ring: np.ndarray) -> float:
    """Positive if the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
