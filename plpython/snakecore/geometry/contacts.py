"""Where points lie on lines. Geometry that is moved vertex by vertex stays in touch only if it has a vertex there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import dot, norm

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


def contacts(points: np.ndarray, lines: Sequence[np.ndarray], tolerance: float = TOUCHING) -> Contacts:
    """Of (n, 2) points with lines of (m, 2) vertices."""
    xy = np.concatenate([np.empty((0, 2)), *lines])
    line, vertex = ramps(np.array([len(part) for part in lines], int))
    start = np.flatnonzero(line[1:] == line[:-1])
    step = xy[start + 1] - xy[start]
    count = np.ceil(norm(step) / PIECE).astype(int)
    segment, rank = ramps(count)
    middle = xy[start[segment]] + step[segment] * ((rank + 0.5) / count[segment])[:, None]
    near = KDTree(points).sparse_distance_matrix(KDTree(middle), PIECE / 2 + 2 * tolerance, output_type="ndarray")
    point, segment = near["i"], segment[near["j"]]
    offset, step = points[point] - xy[start[segment]], step[segment]
    fraction = np.clip(dot(offset, step) / dot(step, step), 0, 1)
    on = norm(offset - step * fraction[:, None]) <= tolerance
    from_start, from_end = norm(offset), norm(points[point] - xy[start[segment] + 1])
    fraction = np.where(np.minimum(from_start, from_end) <= tolerance, 1.0 * (from_end < from_start), fraction)
    found = np.column_stack([point, line[start[segment]], vertex[start[segment]] + fraction])
    point, line, position = np.unique(found[on], axis=0).T
    return Contacts(point.astype(int), line.astype(int), position)


def signed_area(ring: np.ndarray) -> float:
    """Positive if the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
