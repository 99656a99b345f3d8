"""Moves points, lines and rings through a field, so that what touched still touches."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from snakecore.geometry.chains import ramps
from snakecore.geometry.contacts import TOUCHING, contacts
from snakecore.geometry.graph import norm
from snakecore.model import Line
from snakecore.verbs.sheet.field import Field

PROBE = 4.0
"""Metres of segment between the places at which the field is looked at."""
TOLERANCE = 0.1
"""Metres by which the field must bend a segment for it to get a vertex."""


def warp(paths: Sequence[np.ndarray], neighbours: np.ndarray, field: Field) -> list[Line]:
    """Each of the (n, 2) paths, n >= 1. `neighbours` (k, 2) are the vertices of all else that may touch them."""
    path, position, xy = _noded(paths, neighbours, field.corners)
    start = np.flatnonzero(path[1:] == path[:-1])
    # A segment is worked on in one direction, whichever way the rings that share it run.
    step = xy[start + 1] - xy[start]
    backwards = (step[:, 0] < 0) | ((step[:, 0] == 0) & (step[:, 1] < 0))
    segment, fraction, added = _bends(xy[start + backwards], xy[start + ~backwards], field)
    fraction = np.where(backwards[segment], 1 - fraction, fraction)
    vertex = start[segment]
    order = np.lexsort((np.r_[np.zeros(len(xy)), fraction], np.r_[np.arange(len(xy)), vertex]))
    position = np.r_[position, position[vertex] + fraction * (position[vertex + 1] - position[vertex])][order]
    moved = np.concatenate([xy + field.at(xy), added])[order]
    bounds = np.searchsorted(np.r_[path, path[vertex]][order], np.arange(len(paths) + 1)).tolist()
    return [Line(position[a:b], moved[a:b]) for a, b in pairwise(bounds)]


def _noded(paths: Sequence[np.ndarray], neighbours: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, ...]:
    """The path, position and coordinates of each vertex, with one added where any other lies on a segment."""
    own = np.concatenate(paths)
    vertices, corners = np.unique(np.concatenate([own, neighbours]), axis=0), np.unique(corners, axis=0)
    apart = np.isinf(KDTree(vertices).query(corners, distance_upper_bound=2 * TOUCHING)[0])
    apart[KDTree(corners).query_pairs(2 * TOUCHING, output_type="ndarray")[:, 1]] = False
    points = np.concatenate([vertices, corners[apart]])
    met = contacts(points, paths)
    between = met.position % 1 > 0
    path, index = ramps(np.array([len(part) for part in paths]))
    path, position = np.r_[path, met.line[between]], np.r_[index, met.position[between]]
    order = np.lexsort((position, path))
    return path[order], position[order], np.concatenate([own, points[met.point[between]]])[order]


def _bends(start: np.ndarray, end: np.ndarray, field: Field) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices that segments need: on which, how far along, and where to. They halve it again and again."""
    pieces = 2 ** np.frexp(np.maximum(norm(end - start) / PROBE, 0.5))[1].astype(int)
    segment, rank = ramps(np.where(pieces > 1, pieces + 1, 0))
    fraction = rank / pieces[segment]
    xy = start[segment] + (end - start)[segment] * fraction[:, None]
    displacement = field.at(xy)
    inner, needed = (fraction > 0) & (fraction < 1), np.zeros(len(xy), bool)
    for level in range(int(pieces.max(initial=1)).bit_length()):
        half = 1 << level
        middle = np.flatnonzero(inner & (rank % (2 * half) == half))
        bend = norm(displacement[middle] - (displacement[middle - half] + displacement[middle + half]) / 2)
        needed[middle] = (bend > TOLERANCE) | needed[middle - half // 2] | needed[middle + half // 2]
    return segment[needed], fraction[needed], (xy + displacement)[needed]
