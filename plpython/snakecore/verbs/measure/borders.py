"""Two parallel borders through the edges of successive sections, by sample consensus (Hatger Eq. 5).

Each station has a fit of its own to the stretch around it, in the frame of the axis. So the borders follow curves,
and the width changes where most of the stretch does.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from snakecore.geometry.stations import Stations
from snakecore.verbs.measure.edges import KINDS, UNKNOWN, Edges

STRETCH = 8
"""Stations on either side: a stretch of 34 m, twice the length of a lorry or the mouth of a side road."""
TOLERANCE = 0.5, 0.9
"""How far an edge may lie from its border (ε of Eq. 5): in metres, and in cells. The larger holds."""
LEAST_CONSENSUS = 0.45
"""The share of a stretch that must agree for its border to be known."""
LEAST_SECTIONS = 3
NARROWEST = 1.0
"""Metres between the borders of the narrowest path."""
STEEPEST = 0.15
"""The tangent of the largest angle between the axis and a border."""
SAMPLES = np.array([(-8, 0), (-6, -2), (-6, 2), (-4, 4), (-2, 2), (-7, 7), (-2, 6), (2, 6), (0, 8)]) + STRETCH
"""Pairs of stations that propose a direction. Drawn once and symmetric, so results repeat and ignore a line's sense."""


def fit_borders(stations: Stations, edges: Edges, rows: np.ndarray, cell: float) -> Edges:
    """The borders at some stations, from the edges at all."""
    tolerance = max(TOLERANCE[0], TOLERANCE[1] * cell)
    # The stations are the last axis of every array, since numpy is slow along a short one.
    index, real = (np.ascontiguousarray(each.T) for each in stations.window(STRETCH, rows))
    along = (stations.measure[index] - stations.measure[rows]).astype(np.float32)
    offset = np.where(real, edges.offset.take(index, axis=1), np.nan).astype(np.float32)

    start, end = SAMPLES.T
    slopes = (offset[:, end] - offset[:, start]) / np.maximum(along[end] - along[start], 1e-3)
    anchors = offset[:, start] - slopes * along[start]
    votes = _votes((offset[:, [at]] - anchors - slopes * along[at] for at in range(len(along))), tolerance)
    votes[~(np.abs(slopes) <= STEEPEST)] = 0
    proposed = np.nan_to_num(np.take_along_axis(slopes, votes.argmax(axis=1)[:, None], 1)).clip(-STEEPEST, STEEPEST)

    # Each side's best direction, and that of the axis, is tried on both sides together.
    tried = [_consensus(offset - slope * along, tolerance) for slope in (0 * proposed[0], *proposed)]
    winner = np.argmax([score.sum(axis=0) for score, _ in tried], axis=0)
    agrees = np.logical_or.reduce([inliers & (winner == number) for number, (_, inliers) in enumerate(tried)])

    count, offset = agrees.sum(axis=1), np.nan_to_num(offset)
    mean_along, mean_offset = ((agrees * each).sum(axis=1) / np.maximum(count, 1) for each in (along, offset))
    lever = agrees * (along - mean_along[:, None].astype(np.float32))
    slope = (lever * offset).sum(axis=(0, 1)) / ((lever**2).sum(axis=(0, 1)) + 10)

    # A border is carried across a gap, but not on beyond its last sighting.
    near = STRETCH // 4
    spanned = agrees[:, : STRETCH + near + 1].any(axis=1) & agrees[:, STRETCH - near :].any(axis=1)
    known = spanned & (count >= np.maximum(LEAST_CONSENSUS * real.sum(axis=0), LEAST_SECTIONS))
    kinds = edges.kind.take(index, axis=1)
    kind = np.argmax([((kinds == kind) & agrees).sum(axis=1, dtype=np.int8) for kind in range(len(KINDS))], axis=0)
    fitted = mean_offset - slope * mean_along
    known &= ~(known.all(axis=0) & (fitted[1] - fitted[0] < NARROWEST))
    return Edges(np.where(known, fitted, np.nan), np.where(known, kind, UNKNOWN))


def _votes(residuals: Iterable[np.ndarray], tolerance: float) -> np.ndarray:
    """The consensus among some arrays of residuals. A close fit counts for more, which settles ties."""
    return reduce(np.add, (np.fmax(tolerance**2 - each * each, np.zeros_like(each)) for each in residuals))


def _consensus(level: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """For (2, stretch, n) offsets that should be constant: the votes for the best of them, and which agree with it."""
    votes = _votes((level - level[:, at, None] for at in range(level.shape[1])), tolerance)
    best = np.take_along_axis(level, votes.argmax(axis=1)[:, None], 1)
    return votes.max(axis=1), np.abs(level - best) < tolerance
