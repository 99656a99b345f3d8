"""Two parallel borders through the edges of successive sections, by sample consensus (Hatger Eq. 5).

Each station has a fit of its own to the stretch around it, in the frame of the axis. So the borders follow curves,
and the width changes where most of the stretch does.
"""

import numpy as np

from snakecore.geometry.stations import Stations
from snakecore.verbs.measure.edges import KINDS, UNKNOWN, Edges

NEIGHBOURS = 8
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
SAMPLES = np.array([(-8, 0), (-6, -2), (-6, 2), (-4, 4), (-2, 2), (-7, 7), (-2, 6), (2, 6), (0, 8)]) + NEIGHBOURS
"""Pairs of stations that propose a direction. Drawn once and symmetric, so results repeat and ignore a line's sense."""


def fit_borders(stations: Stations, edges: Edges, rows: np.ndarray, cell: float) -> Edges:
    """The borders at some stations, from the edges at all."""
    tolerance = max(TOLERANCE[0], TOLERANCE[1] * cell)
    index, real = stations.window(NEIGHBOURS, rows)
    along = (stations.measure[index] - stations.measure[rows, None]).astype(np.float32)
    offset = np.where(real, edges.offset[:, index], np.nan).astype(np.float32)

    start, end = SAMPLES.T
    slopes = (offset[..., end] - offset[..., start]) / np.maximum(along[:, end] - along[:, start], 1e-3)
    anchors = offset[..., start] - slopes * along[:, start]
    votes = _votes(offset[:, :, None] - anchors[..., None] - slopes[..., None] * along[:, None], tolerance)
    votes[~(np.abs(slopes) <= STEEPEST)] = 0
    proposed = np.nan_to_num(np.take_along_axis(slopes, votes.argmax(axis=-1)[..., None], -1)).clip(-STEEPEST, STEEPEST)

    # Each side's best direction, and that of the axis, is tried on both sides together.
    tried = [_consensus(offset - slope * along, tolerance) for slope in (0 * proposed[0], *proposed)]
    winner = np.argmax([score.sum(axis=0) for score, _ in tried], axis=0)
    agrees = np.take_along_axis(np.array([inliers for _, inliers in tried]), winner[None, None, :, None], 0)[0]

    count = agrees.sum(axis=-1)
    mean_along = (agrees * along).sum(axis=-1) / np.maximum(count, 1)
    mean_offset = np.where(agrees, offset, 0).sum(axis=-1) / np.maximum(count, 1)
    lever = agrees * (along - mean_along[..., None])
    slope = (lever * np.nan_to_num(offset)).sum(axis=(0, 2)) / ((lever**2).sum(axis=(0, 2)) + 10)

    # A border is carried across a gap, but not on beyond its last sighting.
    near = NEIGHBOURS // 4
    spanned = agrees[..., : NEIGHBOURS + near + 1].any(axis=-1) & agrees[..., NEIGHBOURS - near :].any(axis=-1)
    known = spanned & (count >= np.maximum(LEAST_CONSENSUS * real.sum(axis=1), LEAST_SECTIONS))
    kinds = np.where(agrees, edges.kind[:, index], -1)
    kind = np.argmax([(kinds == kind).sum(axis=-1) for kind in range(len(KINDS))], axis=0)
    fitted = mean_offset - slope * mean_along
    known &= ~(known.all(axis=0) & (fitted[1] - fitted[0] < NARROWEST))
    return Edges(np.where(known, fitted, np.nan), np.where(known, kind, UNKNOWN))


def _votes(residual: np.ndarray, tolerance: float) -> np.ndarray:
    """The consensus over the last axis. A close fit counts for more, which settles ties."""
    return np.fmax(1 - (residual * np.float32(1 / tolerance)) ** 2, 0).sum(axis=-1)


def _consensus(level: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """For (2, n, stretch) offsets that should be constant: the votes for the best of them, and which agree with it."""
    votes = _votes(level[..., None] - level[..., None, :], tolerance)
    best = np.take_along_axis(level, votes.argmax(axis=-1)[..., None], -1)
    return votes.max(axis=-1), np.abs(level - best) < tolerance
