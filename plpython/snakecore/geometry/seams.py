"""Bringing the junctions of an adapted line to where the whole run has agreed on them."""

import numpy as np

from snakecore.geometry.lines import at_positions
from snakecore.geometry.wkb import Geometry
from snakecore.model import Flag

_FADE_LENGTH = 30.0
"""Metres over which a small move dies away."""
_FADE_SLOPE = 0.1
"""Metres of move that die away in each metre of line at most, so that a large move turns the line only a little."""
_VISIBLE = 0.1
"""Metres of move below which no vertex is added where its fade ends."""
_DOUBTFUL = 1.0
"""Metres of move above which a junction is flagged."""


def mend(
    geometry: Geometry, parts: np.ndarray, vertices: np.ndarray, targets: np.ndarray, held: np.ndarray, unit: float
) -> tuple[Geometry, list[Flag]]:
    """Move each junction, given as a path and a vertex, to its (n, 2) target. `held` ones were held by an edit."""
    paths = list(geometry.paths)
    now = np.array([paths[part][vertex, :2] for part, vertex in zip(parts, vertices, strict=True)])
    distance = np.hypot(*(targets - now).T) * unit
    for part in np.unique(parts[distance > 0]):
        paths[part] = faded(paths[part], vertices[parts == part], targets[parts == part], unit)
    flags = [
        Flag("concurrent_edit" if held[index] else "seam", targets[index, None] * unit, distance[index])
        for index in np.flatnonzero(distance > _DOUBTFUL)
    ]
    return geometry.with_paths(paths), flags


def level(geometry: Geometry, parts: np.ndarray, vertices: np.ndarray, heights: np.ndarray) -> Geometry:
    """Lower each junction of a stream to its height, and with it whatever would then lie above it downstream."""
    paths = [path.copy() for path in geometry.paths]
    for part in np.unique(parts):
        z = paths[part][:, 2]
        downstream = z if z[0] >= z[-1] else z[::-1]
        z[vertices[parts == part]] = heights[parts == part]
        np.minimum.accumulate(downstream, out=downstream)
    return geometry.with_paths(paths)


def faded(path: np.ndarray, vertices: np.ndarray, targets: np.ndarray, unit: float) -> np.ndarray:
    """Each move falls linearly to nothing, at the next junction if not before."""
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(path[:, :2], axis=0).T))]) * unit
    knots, moves = along[vertices], targets - path[vertices, :2]
    sizes = np.hypot(*moves.T) * unit
    fades = []
    for knot, size in zip(knots, sizes, strict=True):
        length = max(_FADE_LENGTH, size / _FADE_SLOPE)
        back = min(length, np.min(knot - knots[knots < knot], initial=np.inf))
        ahead = min(length, np.min(knots[knots > knot] - knot, initial=np.inf))
        fades.append((knot - back, knot, knot + ahead))

    ends = np.array(fades)[sizes > _VISIBLE][:, ::2].ravel()
    ends = ends[(ends > 0) & (ends < along[-1]) & (np.abs(ends[:, None] - along).min(axis=1) > _FADE_LENGTH / 10)]
    index = np.arange(len(path), dtype=float)
    position = np.union1d(index, np.interp(ends, along, index))
    result, along = at_positions(path, position), np.interp(position, index, along)
    for fade, move in zip(fades, moves, strict=True):
        result[:, :2] += np.interp(along, fade, (0, 1, 0))[:, None] * move
    for knot, target in zip(knots, targets, strict=True):
        result[along == knot, :2] = target
    return result
