"""The router: the cheapest way through the evidence, in any direction. It restores hairpins and meanders."""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import arc_length, norm, normals

CELL = 2.0
"""Metres between the places that a route may pass."""
DARK = (40.0, 0.75, 60.0)
"""A metre costs 1, and up to the last of these more: the first at log odds of 0, falling at the rate of the second."""
ASIDE = 25.0
"""Metres from the line at which a metre costs 1 more."""
DIM = (2.5, 36.0)
"""A route has nothing to go by where its log odds are so far below their median, for less than so many metres."""
RUN_OUT = 7.0
"""Metres before an end over which a route keeps its heading."""
ROUNDING, SLIDING = 2.5, 12.0
"""The sigmas in metres that take the grid's corners off a route, and even out the nodes along it."""

_MOVES = np.array([(x, y) for x in range(-2, 3) for y in range(-2, 3) if np.gcd(x, y) == 1])
_LENGTHS = (CELL * norm(_MOVES)).astype(np.float32)
_BLEND = blend(_MOVES)[:, :, 0].T


def route(evidence: EvidenceMap, output: int, line: np.ndarray, ends: Sequence[np.ndarray], reach: float) -> np.ndarray:
    """(n, 2) where each of a line's (n, 2) nodes lies on the cheapest way within `reach` of it.

    `ends` has twice (k, 3) rows of x, y and a cost: the places where the way may begin, and those where it may end.
    """
    corner = np.floor((line.min(axis=0) - reach) / CELL) - 3
    shape = (np.ceil((line.max(axis=0) + reach) / CELL) + 4 - corner).astype(int)
    node = np.full(shape, -1)
    node[tuple(np.rint(line / CELL - corner).astype(int).T)] = np.arange(len(line))
    distance, nearest = scipy.ndimage.distance_transform_edt(node < 0, CELL, return_indices=True)
    cells = np.flatnonzero(distance <= max(reach, 2 * CELL))
    xy = (np.column_stack(np.divmod(cells, shape[1])) + corner) * CELL
    dark = np.minimum(DARK[0] * np.exp(evidence.at(xy, output) @ (_BLEND * -DARK[1])), np.float32(DARK[2]))
    cost = (dark + (1 + (distance.ravel()[cells, None] / ASIDE) ** 2).astype(np.float32)) * _LENGTHS / 2
    number = np.full(node.size, -1, np.int32)
    number[cells] = np.arange(len(cells))
    target = number.take(cells[:, None] + _MOVES @ [shape[1], 1], mode="clip")
    target = np.where(target < 0, number[cells, None], target)
    cost += np.take_along_axis(cost, target, axis=0)

    node = node[tuple(nearest)].ravel()[cells]
    first, last = (_end_costs(each, corner, number.reshape(shape), xy) for each in ends)
    sources = np.flatnonzero(np.isfinite(first))
    starts = np.r_[np.arange(len(cells) + 1) * len(_MOVES), cost.size + len(sources)].astype(np.int32)
    links = (np.r_[cost.ravel(), first[sources] + 1], np.r_[target.ravel(), sources].astype(np.int32), starts)
    total, before = dijkstra(csr_array(links, (len(cells) + 1,) * 2), indices=len(cells), return_predecessors=True)
    path = [int((total[:-1] + last).argmin())]
    while 0 <= before[path[-1]] < len(cells):
        path.append(before[path[-1]])
    if len(path) < 3:
        return line
    way = _run_out(_run_out(xy[path], ends[0][:, :2])[::-1], ends[1][:, :2])
    return _laid_on(_bridged(evidence, output, way), node[path[::-1]], len(line))


def _run_out(path: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The (m, 2) path, straight on to one of (k, 2) ends. Where two objects meet, the evidence rounds the corner."""
    left = arc_length(path[::-1])[::-1]
    if len(ends) < 2 or left[0] < 4 * RUN_OUT:
        return path
    behind, start = interpolate(-np.array([2.5 * RUN_OUT, RUN_OUT]), -left, path)
    miss = np.abs((ends - start) @ normals((start - behind)[None])[0]) + 1e3 * (
        norm(ends - path[-1]) > RUN_OUT / 2 + CELL
    )
    end = ends[miss.argmin()]
    return np.where(left[:, None] < RUN_OUT, end + (start - end) * left[:, None] / RUN_OUT, path)


def _bridged(evidence: EvidenceMap, output: int, path: np.ndarray) -> np.ndarray:
    """The (m, 2) path, straight across each short stretch on which the object does not show, as under a dam."""
    along, level = arc_length(path), (evidence.at(path, output)[:, None] @ blend(np.gradient(path, axis=0)))[:, 0, 0]
    level = scipy.ndimage.uniform_filter1d(level, 3)
    is_dim = level < np.median(level) - DIM[0]
    clear = np.flatnonzero(~is_dim)
    run = np.cumsum(~is_dim)
    is_bridged = is_dim & (np.diff(along[clear], prepend=-np.inf, append=np.inf)[run] < DIM[1])
    return interpolate(along, along[~is_bridged], path[~is_bridged])


def _end_costs(ends: np.ndarray, corner: np.ndarray, number: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(cells,) of ending in each. If none of the (k, 3) ends lies in a cell, the nearest cell serves."""
    costs, cell = np.full(len(xy) + 1, np.inf), np.rint(ends[:, :2] / CELL - corner).astype(int)
    np.minimum.at(costs, number[tuple(cell.clip(0, np.array(number.shape) - 1).T)], ends[:, 2])
    if np.isinf(costs[:-1]).all():
        costs[norm(xy - ends[ends[:, 2].argmin(), :2]).argmin()] = 0
    return costs[:-1]


def _laid_on(path: np.ndarray, nearest: np.ndarray, count: int) -> np.ndarray:
    """(count, 2) nodes in their order along a path of (m, 2) cells, each of which knows its nearest node."""
    along = arc_length(path)
    metres = np.linspace(0, along[-1], int(along[-1]) + 2)
    index = (np.maximum.accumulate(nearest) + np.minimum.accumulate(nearest[::-1])[::-1]) / 2
    index[[0, -1]] = 0, count - 1
    path, index = _smoothed(interpolate(metres, along, path), ROUNDING), np.interp(metres, along, index)
    # A loop lies beside few nodes, so a share of the nodes goes by length alone.
    index = 0.6 * _smoothed(index[:, None], SLIDING)[:, 0] + 0.4 * _smoothed(index[:, None], 5 * SLIDING)[:, 0]
    return interpolate(np.arange(count), index, path)


def _smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """(m, d) under a Gaussian filter that keeps both ends."""
    chord = np.linspace(values[0], values[-1], len(values))
    # An odd extension of the departure from the chord is 0 at both ends.
    departure = np.concatenate([values - chord, (chord - values)[-2:0:-1]])
    return chord + scipy.ndimage.gaussian_filter1d(departure, sigma, 0, mode="wrap", truncate=3)[: len(values)]
