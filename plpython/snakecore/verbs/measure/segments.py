"""Douglas-Peucker segmentation of cross sections, and the support functions that pick the road (Hatger Eq. 1-4)."""

import numpy as np

from snakecore.verbs.measure.profiles import ACROSS, MIDDLE, STEP

LARGEST_OFFSET = 4.0
"""Δmax: metres between the mapped line and a surface beyond which that cannot be its road."""


def douglas_peucker(height: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """(n, m) profiles, simplified to within (n,) tolerances and sampled again. NaN cuts a profile into pieces.

    All segments of all profiles are split at once, so the loop runs only as deep as the recursion would.
    """
    known = np.pad(np.isfinite(height), ((0, 0), (1, 1)))
    is_vertex = (~(known[:, :-2] & known[:, 1:-1] & known[:, 2:])).ravel()
    flat, vertices = np.where(known[:, 1:-1], height, 0).ravel(), np.flatnonzero(is_vertex)
    start, end = vertices[:-1], vertices[1:]
    while (is_open := end - start > 1).any():
        start, end = start[is_open], end[is_open]
        count = end - start - 1
        first, rise = np.cumsum(count) - count, (flat[end] - flat[start]) / (count + 1).astype(flat.dtype)
        # The samples inside all segments, each as its steps from the start of its own.
        steps = np.arange(1, count.sum() + 1, dtype=np.int32) - first.astype(np.int32).repeat(count)
        inside = start.repeat(count) + steps
        error = np.abs(flat.take(inside) - flat[start].repeat(count) - rise.repeat(count) * steps.astype(flat.dtype))
        worst = np.maximum.reduceat(error, first)
        split = worst > tolerance[start // height.shape[1]]
        found = inside[error == np.where(split, worst, -1).repeat(count)]
        is_vertex[found] = True
        start, end = (np.sort(np.concatenate([each[split], found]), kind="stable") for each in (start, end))
    vertices = np.flatnonzero(is_vertex)
    simplified = np.interp(np.arange(len(flat)), vertices, flat[vertices]).astype(flat.dtype)
    return np.where(known[:, 1:-1], simplified.reshape(height.shape), np.nan)


def best_surface(simplified: np.ndarray, width: np.ndarray, steepest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last sample of the best supported surface in each profile; both are the middle if there is none.

    `width` and `steepest` are the (n,) priors. Level segments that adjoin are one surface, so a crown splits no road.
    """
    level = np.abs(np.diff(simplified, axis=1)) <= steepest[:, None] * STEP  # Eq. 1
    change = np.diff(np.pad(level, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    (section, first), (_, last) = np.nonzero(change > 0), np.nonzero(change < 0)
    gap = np.maximum(np.maximum(ACROSS[first], -ACROSS[last]), 0)
    near = np.maximum(1 - gap / LARGEST_OFFSET, 0)  # Eq. 2 and 3
    long = np.minimum((last - first) * STEP / width[section], 1)  # Eq. 4
    ranked = np.lexsort((near + long, section))
    ranked = ranked[near[ranked] > 0]
    best = ranked[np.diff(section[ranked], append=-1) != 0]
    result = np.full((2, len(simplified)), MIDDLE)
    result[:, section[best]] = first[best], last[best]
    return result[0], result[1]
