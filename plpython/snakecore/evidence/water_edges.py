"""The edges of water near an outline, as lines with the water on their left, and how much each looks like a bank.

There are up to three sets, which may run side by side: the edge of level water with its voids, the edge of the voids
alone, which is all that a quay shows, and the edge of dark ground, for shores that have no height.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter, minimum_filter
from scipy.spatial import KDTree
from scipy.special import expit

from snakecore.evidence import water, water_models
from snakecore.evidence.water_windows import Window, windows
from snakecore.geometry import contours
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import arc_length, dot, norm, normals
from snakecore.model import Tick
from snakecore.rasters.filters import known_mean
from snakecore.rasters.source import RasterSource

STEP = 1.5
"""About the metres between the points of an edge."""
SHORTEST_EDGE = 12.0
"""Metres. A shorter contour is a puddle, a boulder or noise."""
OFFSETS = np.array([1.5, 3.0, 4.5, 6.0, 9.0, 12.0, 16.0, 20.0, 24.0])
"""Metres to either side of an edge at which the surface is sampled."""
BANK_OFFSETS = np.array([1.0, 3.0, 5.0, 7.0])
"""Metres behind an edge at which its bank is sampled."""
MAPPED_LOG_ODDS = 1.5
"""What it adds to the log odds of an edge that the map has a bank nearby which faces the same way."""
LEAST_LOG_ODDS = -3.5
"""Points that are less likely than this attract no outline, and a contour that has only such points is dropped."""
CUE_SIGMAS = (3.0, 25.0)
"""Metres along an edge over which its cues are averaged: for a point itself, and for its surroundings."""
WIDEST_SHORE = 14.0
"""The most metres between the foot of a gentle shore and its edge."""
DARKNESS_WINDOW = 30.0
"""Metres along the side of the square within which ground counts as dark or bright."""
_CUES = (
    *("void", "nodata", "width", "rise", "ripple", "runoff", "brightening"),
    *("climb", "still_behind", "void_behind"),
)
"""What is measured across an edge, each from 0 to 1. The last three are 0 except at a void."""
_FIRST_CUE = 5
"""The column of a table of points at which the cues begin, after x, y, level, width and foot."""


class _Images(NamedTuple):
    """Of one window."""

    smooth: np.ndarray
    """The height without its noise."""
    above: np.ndarray
    """The height above the water."""
    level_dryness: np.ndarray
    """Negative on level water and on voids."""


@dataclass(frozen=True)
class WaterEdges:
    """Points at even steps along each edge. A *station* is a place on one, in steps from its first point."""

    xy: np.ndarray
    """(m, 2)"""
    first: np.ndarray
    """(edges + 1,) the index of each edge's first point."""
    closed: np.ndarray
    """(edges,) it goes on from its last point to its first."""
    level: np.ndarray
    """(m,) the height of the water, or NaN before a void."""
    water_width: np.ndarray
    """(m,) metres of unbroken water before the point, up to the last of `OFFSETS`."""
    foot: np.ndarray
    """(m,) metres before the point at which the shore begins to rise. On a gentle one the waterline is a band."""
    cues: water_models.Cues

    @cached_property
    def edge(self) -> np.ndarray:
        """(m,) the edge that each point lies on."""
        return np.repeat(np.arange(len(self.closed)), np.diff(self.first))

    @cached_property
    def log_odds(self) -> np.ndarray:
        """(m,) that the point lies on a real shore."""
        return water_models.log_odds("edge", self.cues)

    @cached_property
    def probability(self) -> np.ndarray:
        """(m,) of the same, if the map has a bank nearby."""
        return expit(self.log_odds + MAPPED_LOG_ODDS)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(m, 2) the points behind and ahead. An end is its own neighbour."""
        station = np.arange(len(self.xy)) - self.first[self.edge]
        return np.column_stack([self.point(self.edge, station + step) for step in (-1, 1)])

    @cached_property
    def landward(self) -> np.ndarray:
        """(m, 2) unit normals."""
        chord = self.xy[self.neighbours[:, 1]] - self.xy[self.neighbours[:, 0]]
        return -normals(chord) / np.maximum(norm(chord), 1e-9)[:, None]

    @cached_property
    def likely(self) -> np.ndarray:
        """The points that can attract an outline."""
        return np.flatnonzero(self.log_odds > LEAST_LOG_ODDS)

    @cached_property
    def tree(self) -> KDTree:
        """Of the `likely` points."""
        return KDTree(self.xy[self.likely])

    def point(self, edge: np.ndarray, station: np.ndarray) -> np.ndarray:
        """The index of the point at or before each station. A closed edge wraps round, and an open one ends."""
        count, whole = np.diff(self.first)[edge], np.floor(station).astype(int)
        return self.first[edge] + np.where(self.closed[edge], whole % count, whole.clip(0, count - 1))

    def at(self, edge: np.ndarray, station: np.ndarray) -> np.ndarray:
        """(n, 2) the coordinates of the stations."""
        before, after = self.xy[self.point(edge, station)], self.xy[self.point(edge, station + 1)]
        return before + (after - before) * (station % 1)[:, None]

    def nearest(self, xy: np.ndarray, landward: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """For each (n, 2) place, the best point within `reach` that faces the same way, and how far inland of that
        point the place is. They are -1 and NaN where there is none.
        """
        if not len(self.likely):
            return np.full(len(xy), -1), np.full(len(xy), np.nan)
        distance, found = self.tree.query(xy, k=6, distance_upper_bound=reach)
        point = self.likely[found.clip(max=len(self.likely) - 1)]
        facing = np.einsum("nkd,nd->nk", self.landward[point], landward) > 0.3
        cost = np.where(facing, distance - 2 * self.probability[point], np.inf)
        point = np.where(np.isfinite(cost.min(axis=1)), point[np.arange(len(xy)), cost.argmin(axis=1)], -1)
        return point, np.where(point >= 0, dot(xy - self.xy[point], self.landward[point]), np.nan)


@dataclass(frozen=True)
class Ground:
    """What lies under each node of an outline."""

    surveyed: np.ndarray
    """(n,) there is lidar."""
    dry: np.ndarray
    """(n,) it is neither level nor void."""


def find_edges(source: RasterSource, xy: np.ndarray, reach: float, tick: Tick) -> tuple[WaterEdges, Ground]:
    """Those within `reach` metres of the (n, 2) nodes, and the ground at the nodes."""
    ground, tree = Ground(*np.zeros((2, len(xy)), bool)), KDTree(xy)
    keys, rows = [np.empty((0, 2), int)], [np.empty((0, _FIRST_CUE + len(_CUES)))]
    for window in windows(source, xy, reach, water.CONTEXT + water.BANK_REACH, tick):
        above = water.height_above_water(window.height, window.cell, tick)
        sets, own = list(_dryness(window, above)), np.flatnonzero(window.holds(xy))
        images = _Images(water.blurred(window.height), above, sets[0])
        ground.surveyed[own], ground.dry[own] = window.surveyed(xy[own]), window.sample(sets[0], xy[own]) > 0
        for kind, dryness in enumerate(sets):
            tick()
            found = contours.segments(dryness[window.core], *window.core_corner)
            start = window.coordinates(found.start + [part.start for part in window.core])
            near = np.isfinite(tree.query(start, distance_upper_bound=reach)[0])
            keys.append(found.keys[near] * 4 + kind)
            rows.append(np.column_stack([start[near], _describe(window, images, dryness, start[near])]))
    return _joined(np.concatenate(keys), np.concatenate(rows), tick), ground


def _dryness(window: Window, above: np.ndarray) -> Iterator[np.ndarray]:
    """For each set of edges, an image that is negative on its water."""
    void = window.void > 0.5
    yield water.dryness(np.where(void, 0, above), window.cell)
    yield 0.5 - water.blurred(window.void)
    if window.intensity is not None and not window.known_voids:
        smooth, size = water.blurred(water.blurred(window.intensity)), round(DARKNESS_WINDOW / window.cell)
        darkest = minimum_filter(np.nan_to_num(smooth, nan=np.inf), size)
        yield smooth - darkest / 2 - maximum_filter(np.nan_to_num(smooth, nan=-np.inf), size) / 2


def _describe(window: Window, images: _Images, dryness: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(n, 3 + cues) for (n, 2) places on an edge: the water's level and width, the shore's foot, and each of the
    `_CUES`."""
    steps = np.eye(2) * window.cell
    slope = np.column_stack([window.sample(dryness, xy + step) - window.sample(dryness, xy - step) for step in steps])
    landward = np.nan_to_num(slope / np.maximum(norm(slope), 1e-9)[:, None])
    before, behind = (xy + way * OFFSETS[:, None, None] * landward for way in (-1, 1))
    wet = np.logical_and.accumulate(np.r_[np.ones((1, len(xy)), bool), window.sample(dryness, before[1:]) < 0])
    width = OFFSETS[wet.sum(axis=0) - 1]
    # The foot of the bank, at either side, is no part of a surface that is wide enough to be judged without it.
    surface = wet & np.r_[wet[1:], wet[-1:]]
    surface[0] = ~surface[1]
    heights = np.where(surface, window.sample(images.smooth, before), np.nan)
    bank = window.sample(window.height, xy + BANK_OFFSETS[:, None, None] * landward)
    void = np.nan_to_num(window.sample(window.void, before[:2])).mean(axis=0)
    level = np.where(void < 0.5, known_mean(heights[:5], 0), np.nan)
    is_level = np.isfinite(level)
    # Behind a void there may be more water, which then ends at another void or at the real bank.
    level_behind = np.logical_and.accumulate(window.sample(images.level_dryness, behind[1:]) < 0)
    ground_behind = np.where(level_behind, window.sample(images.smooth, behind[1:]), np.nan)
    brightening = np.zeros(len(xy))
    if window.intensity is not None:
        dark, bright = (window.sample(window.intensity, side[:4]) for side in (before, behind))
        grain = np.maximum(dark.std(axis=0) + bright.std(axis=0), 1e-9)
        brightening = saturated((bright.mean(axis=0) - dark.mean(axis=0)) / grain - 1, 2.0)
    cues = {
        "void": ~is_level & window.known_voids,
        "nodata": ~is_level & (not window.known_voids),
        "width": saturated(width, 6.0),
        "rise": saturated(known_mean(bank[1:], 0) - level, 0.5),
        "ripple": saturated(_mean_deviation(heights), 0.04) * is_level,
        "runoff": saturated(known_mean(np.where(surface, window.sample(images.above, before), np.nan), 0), 0.1)
        * is_level,
        "brightening": brightening * is_level,
        "climb": saturated(np.fmax.reduce(bank[1:]) - bank[0], 0.3) * ~is_level,
        "still_behind": (1 - saturated(_mean_deviation(ground_behind), 0.02)) * level_behind[2] * ~is_level,
        "void_behind": (window.sample(window.void, behind[2:]) > 0.5).any(axis=0) * level_behind[0] * ~is_level,
    }
    gradient = np.diff(window.sample(images.smooth, np.stack([before[1], behind[1]])), axis=0)[0] / (2 * OFFSETS[1])
    foot = (window.sample(images.smooth, xy) - np.fmin.reduce(heights)) / np.maximum(gradient, 1e-3)
    foot = np.minimum(np.nan_to_num(foot * is_level).clip(0, WIDEST_SHORE), width / 2)
    return np.column_stack([level, width, foot, *(cues[name] for name in _CUES)])


def _mean_deviation(values: np.ndarray) -> np.ndarray:
    return known_mean(np.abs(values - known_mean(values, 0)), 0)


def saturated(values: np.ndarray, half: float) -> np.ndarray:
    """0 for NaN and below 0, a half at `half`, and towards 1 beyond."""
    positive = np.fmax(values, 0)
    return positive / (positive + half)


def _joined(keys: np.ndarray, rows: np.ndarray, tick: Tick) -> WaterEdges:
    """From the segments of all windows. Each row has x, y, and what `_describe` gives."""
    likely = (
        water_models.log_odds("edge", _named(rows[:, _FIRST_CUE:], rows[:, _FIRST_CUE:], np.full(len(rows), 200.0)))
        > LEAST_LOG_ODDS
    )
    edges, closed = [], []
    for path in contours.paths(contours.successors(keys)):
        if likely[path].sum() < 4:
            continue
        tick()
        measure = arc_length(rows[path, :2])
        if measure[-1] >= SHORTEST_EDGE:
            closed.append(path[0] == path[-1])
            points = interpolate(np.linspace(0, measure[-1], round(measure[-1] / STEP) + 1), measure, rows[path])
            points = points[: len(points) - closed[-1]]
            mode = "wrap" if closed[-1] else "reflect"
            foot = points[:, _FIRST_CUE - 1]
            foot[:] = np.maximum(foot, gaussian_filter1d(foot, CUE_SIGMAS[1] / STEP, mode=mode))
            means = (gaussian_filter1d(points[:, _FIRST_CUE:], sigma / STEP, axis=0, mode=mode) for sigma in CUE_SIGMAS)
            edges.append(np.column_stack([points[:, :_FIRST_CUE], *means]))
    points, count = np.concatenate([np.empty((0, _FIRST_CUE + 2 * len(_CUES))), *edges]), [len(edge) for edge in edges]
    here, nearby = np.hsplit(points[:, _FIRST_CUE:], 2)
    first, cues = np.cumsum([0, *count]), _named(here, nearby, STEP * np.repeat(count, count))
    level, width, foot = points[:, 2:_FIRST_CUE].T
    return WaterEdges(points[:, :2], first, np.array(closed, bool), level, width, foot, cues)


def _named(here: np.ndarray, nearby: np.ndarray, length: np.ndarray) -> water_models.Cues:
    """The cues of the model, from two (n, cues) means along an edge and its (n,) length in metres."""
    around = dict(zip(_CUES, nearby.T, strict=True))
    cues = dict(zip(_CUES, here.T, strict=True)) | {"length": saturated(length, 40.0)}
    return cues | {"rise_nearby": around["rise"] * (1 - cues["void"] - cues["nodata"]), "width_nearby": around["width"]}
