"""Detours: free courses of any length, for hairpins and loops that a map cuts off.

A cross section cannot see a road that runs along it. So where a clear road breaks off and sets in again, the ground
around the gap is read in all directions, and the cheapest way through it is weighed against the gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.special import expit, logit

from snakecore.engine import field
from snakecore.engine.belief import RIGHT, Belief
from snakecore.engine.profiles import Profiles
from snakecore.engine.reading import Reader
from snakecore.evidence.strips import SPACING
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import Graph, arc_length, norm

GAP, DEEP_GAP, CLEAR = 1.0, 0.0, 2.0
"""Log odds: a gap lies below the first, reaches below the second, and has flanks that average the third."""
LONGEST_GAP, FLANK = 30, 6
"""In stations."""
DIRECTIONS = 6
"""The strips that read the ground around a gap. The model sees a road that is turned by half the angle between two."""
CELL = 2.0
"""Metres, of the grid on which the way is found."""
LENGTH_COST = 0.06
"""Of a metre on a certain road. A metre at log odds of 0 costs 0.7 more."""
RARITY = 1.5
"""The log odds against a detour, beyond those against any wrong shape."""
MOST_STRETCH = 2.0
"""How many times longer than mapped the edges of a detour may become, if the line has room to slide."""
_STEPS = np.array([(0, 1), (1, 2), (1, 1), (2, 1), (1, 0), (2, -1), (1, -1), (1, -2)])
"""Rows north and columns east to a cell's neighbours."""


@dataclass(frozen=True)
class Detour:
    nodes: np.ndarray
    """(m,) those that it replaces, in order."""
    xy: np.ndarray
    """(m, 2) where they go."""
    course: np.ndarray
    """(k, 2) a metre apart."""
    log_odds: float
    """The mean evidence along it."""
    probability: float

    def passes(self, xy: np.ndarray) -> np.ndarray:
        """(m,) whether it runs within `RIGHT` metres of each of (m, 2) places."""
        return KDTree(self.course).query(xy)[0] <= RIGHT


def find_detours(graph: Graph, reader: Reader, belief: Belief, xy: np.ndarray, radius: float) -> list[Detour]:
    """Those that leave the (s, 2) course. No two share a node."""
    strokes, log_odds = reader.strokes, belief.log_odds(xy)
    is_held = (graph.degree > 2) | graph.fixed | np.isfinite(graph.pinned_to[:, 0])
    stops = is_held[strokes.node] | reader.hidden
    stops[np.r_[strokes.first[:-1], strokes.first[1:] - 1]] = True
    detours: list[Detour] = []
    for gap in _gaps(reader, log_odds, stops):
        reader.tick()
        depth = _depth(belief.evidence, xy, gap)
        if depth == 0:
            continue
        bounds = np.flatnonzero(stops)
        room = bounds[np.searchsorted(bounds, gap.start) + np.array([-1, 0])]
        first, last = max(gap.start - FLANK // 2, room[0]), min(gap.stop + FLANK // 2, room[1])
        others = np.delete(xy, slice(max(first - FLANK, 0), last + FLANK), axis=0)
        way = _cheapest_way(reader, (first + last) // 2, xy[first : last + 1], others, min(depth + 2 * RIGHT, radius))
        if KDTree(xy[first : last + 1]).query(way)[0].max() < RIGHT + 2:
            continue
        way, along = _centred(reader, first, way)
        gain = np.minimum(along, CLEAR).sum() - np.minimum(log_odds[first : last + 1], CLEAR).sum()
        prior = logit(belief.courses.wrong_share[first]) - RARITY + 3 * min(along.min(), 0)
        probability = float(expit(reader.fitted.parameters.course_weight * gain + prior))
        if probability > 0.1:
            spare = max(round((len(way) / MOST_STRETCH - (last - first)) / 2), 0)
            low, high = max(first - spare, room[0]), min(last + spare, room[1])
            course = np.concatenate([xy[low:first], way, xy[last + 1 : high + 1]])
            spread = _resampled(course, high - low + 1), _resampled(course, round(len(course) * SPACING))
            detours.append(Detour(strokes.node[low : high + 1], *spread, float(along.mean()), probability))
            stops[low : high + 1] = True
    return detours


def _gaps(reader: Reader, log_odds: np.ndarray, stops: np.ndarray) -> Iterator[slice]:
    """The stations of each gap between two clear flanks that holds none of the `stops`."""
    low = reader.strokes.mean(log_odds, 1) < GAP
    for start, stop in np.flatnonzero(np.diff(np.r_[False, low, False])).reshape(-1, 2).tolist():
        behind, ahead = start - FLANK - 1, stop + FLANK + 1
        if stop - start > LONGEST_GAP or behind < 0 or ahead > len(low) or stops[start:stop].any():
            continue
        flanks = min(log_odds[behind : start - 1].mean(), log_odds[stop + 1 : ahead].mean())
        if flanks > CLEAR and log_odds[start:stop].min() < DEEP_GAP:
            yield slice(start, stop)


def _depth(evidence: Profiles, xy: np.ndarray, gap: slice) -> float:
    """Metres to the farthest trace of a road beside a gap, or 0. The tip of a loop runs along the line, and so
    shows."""
    aside = np.abs(evidence.offsets - evidence.offset_of(xy)[gap, None])
    return float(aside[(evidence.values[gap] > GAP) & (aside > RIGHT + 2)].max(initial=0))


def _cheapest_way(reader: Reader, station: int, xy: np.ndarray, others: np.ndarray, radius: float) -> np.ndarray:
    """(k, 2) from the first of the (m, 2) places to the last, within the radius of them, and off the `others`."""
    low, high = xy.min(axis=0) - radius, xy.max(axis=0) + radius
    grid = np.stack(np.meshgrid(*(np.arange(a, b + CELL, CELL) for a, b in zip(low, high, strict=True))), axis=-1)
    inside = np.isfinite(KDTree(xy).query(grid, distance_upper_bound=radius + CELL)[0])
    cells, number = grid[inside], np.full(np.add(inside.shape, 4), -1)
    number[2:-2, 2:-2][inside] = np.arange(len(cells))
    cost = LENGTH_COST + np.logaddexp(0, -_log_odds_by_direction(reader, station, cells))
    near = others[((others > low - RIGHT) & (others < high + RIGHT)).all(axis=1)]
    cost += 2 * np.isfinite(KDTree(near).query(cells, distance_upper_bound=RIGHT)[0])

    row, column = np.nonzero(inside)
    neighbour = number[row[:, None] + 2 + _STEPS[:, 0], column[:, None] + 2 + _STEPS[:, 1]]
    direction = np.round(np.arctan2(*_STEPS.T) / np.pi * DIRECTIONS).astype(int) % DIRECTIONS
    price = (cost[direction].T + cost[direction, neighbour]) * np.hypot(*_STEPS.T)
    cell, step = np.nonzero(neighbour >= 0)
    start, end = (int(norm(cells - place).argmin()) for place in xy[[0, -1]])
    steps = csr_array((price[cell, step], (cell, neighbour[cell, step])), (len(cells),) * 2)
    previous, way = dijkstra(steps, False, start, return_predecessors=True)[1], [end]
    while previous[way[-1]] >= 0:
        way.append(previous[way[-1]])
    return np.concatenate([xy[:1], cells[way[-2:0:-1]], xy[-1:]])


def _log_odds_by_direction(reader: Reader, station: int, cells: np.ndarray) -> np.ndarray:
    """(`DIRECTIONS`, n) that a road runs through each of (n, 2) places at each angle from east."""
    centre, result = (cells.min(axis=0) + cells.max(axis=0)) / 2, []
    for angle in np.arange(DIRECTIONS) * np.pi / DIRECTIONS:
        ahead = np.array([np.cos(angle), np.sin(angle)])
        along, across = (cells - centre) @ ahead, (cells - centre) @ [-ahead[1], ahead[0]]
        rows, reach = int(np.abs(along).max() / SPACING) + 1, 2 * int(np.abs(across).max() / 2) + 2
        axis = centre + np.outer(np.arange(-rows, rows + 1) * SPACING, ahead)
        values = reader.on_another_course(station, len(axis)).along(axis, reach).widened(1).values
        result.append(values[np.round(along / SPACING).astype(int) + rows, np.floor(across).astype(int) + reach])
    return np.array(result)


def _centred(reader: Reader, station: int, way: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The way as (k, 2) stations in the middle of its road, between the same ends, and the (k,) evidence on them."""
    from scipy.ndimage import gaussian_filter1d  # It is slow to import, and most runs have no detour.

    for _ in range(2):
        fine = _resampled(way, round(norm(np.diff(way, axis=0)).sum()) + 1)
        chord = np.linspace(fine[0], fine[-1], len(fine))
        fine[1:-1] = (chord + gaussian_filter1d(fine - chord, 2.5, axis=0, mode="constant"))[1:-1]
        way = _resampled(fine, round(len(fine) / SPACING) + 1)
        own = reader.on_another_course(station, len(way))
        evidence = own.along(way, 8)
        step, weight = field.nearest_peaks(own.strokes, evidence, way, 2.0)
        way[1:-1] += (evidence.normal * (step * weight)[:, None])[1:-1]
    return way, own.strokes.mean(evidence.widened(1).at(evidence.offset_of(way)), 1)


def _resampled(xy: np.ndarray, count: int) -> np.ndarray:
    """That many places, evenly spaced along a line."""
    along = arc_length(xy)
    return interpolate(np.linspace(0, along[-1], max(count, 2)), along, xy)
