"""Pairs of parallel edges with higher ground between them, by a Hough transform of the edges of a height image."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy import ndimage

from snakecore.geometry.graph import norm

LEAST_AMPLITUDE = 0.45
"""The slope of the faintest edge: a drop of a metre, in cells of a metre."""
ANGLES = np.radians(np.arange(0, 360, 2))
"""The directions of an edge's uphill normal that are tried. The two sides of a deck lie half a turn apart."""
VOTING = np.arange(-8, 9)
"""The angles about that of its gradient for which a cell votes, lest a long quay outvote a short bridge."""
WIDTHS = (1.5, 45.0)
LEAST_EDGE = 2.5
"""Metres of the shortest edge that can be the side of a deck."""
NEARBY = 15.0
"""Metres from the middle of the window at which a pair of edges counts half."""
PAIRS = 24


@dataclass(frozen=True)
class Strip:
    """Between two parallel lines, in metres from the middle of the image."""

    normal: np.ndarray
    """(2,)"""
    offset: float
    """Of its axis, along the normal."""
    width: float


def strips(height: np.ndarray, step: float, radius: float) -> list[Strip]:
    """Likely decks within `radius` of the middle of a square north-up image: from the strongest edges, then all."""
    south, east = np.gradient(height, step)
    amplitude = np.hypot(east, south)
    row, column = np.nonzero(amplitude >= LEAST_AMPLITUDE)
    size = amplitude[row, column]
    # Smoothing gives an edge its own direction, and not that of the stairs that cells make of it.
    uphill = np.column_stack([ndimage.gaussian_filter(part, 1.0)[row, column] for part in (east, -south)])
    uphill /= np.maximum(norm(uphill), 1e-9)[:, None]
    ahead, behind = (
        ndimage.map_coordinates(amplitude, [row - side * uphill[:, 1], column + side * uphill[:, 0]], order=1)
        for side in (1, -1)
    )
    # An edge is the crest of the amplitude; an even bank has none.
    crest = (size >= np.maximum(ahead, behind)) & (size > 1.1 * np.minimum(ahead, behind))
    middle = (len(height) - 1) / 2
    xy = np.column_stack([column - middle, middle - row]) * step
    crest &= norm(xy) <= radius
    levels = sorted({_threshold(size[crest]), LEAST_AMPLITUDE}, reverse=True)
    chosen = [crest & (size >= level) for level in levels]
    return [strip for edge in chosen for strip in _pairs(xy[edge], uphill[edge], step, len(height))]


def _threshold(amplitudes: np.ndarray) -> float:
    """The largest amplitude at which the smoothed histogram has a local minimum."""
    counts, bounds = np.histogram(np.log(amplitudes), 24)
    smooth = ndimage.gaussian_filter1d(counts.astype(float), 1.5)
    minima = np.flatnonzero((smooth[1:-1] <= smooth[:-2]) & (smooth[1:-1] < smooth[2:]))
    return float(np.exp(bounds[minima[-1] + 1])) if len(minima) else LEAST_AMPLITUDE


def _pairs(xy: np.ndarray, uphill: np.ndarray, step: float, reach: int) -> list[Strip]:
    """From the (n, 2) edge cells and their directions. Offsets go up to `reach` cells."""
    turn, count = len(ANGLES), 2 * reach + 1
    angle = (np.round(np.arctan2(uphill[:, 1], uphill[:, 0]) / ANGLES[1]).astype(int)[:, None] + VOTING) % turn
    cosine, sine, x, y = np.cos(ANGLES)[angle], np.sin(ANGLES)[angle], xy[:, :1], xy[:, 1:]
    cell = (angle * count + np.round((x * cosine + y * sine) / step).astype(int) + reach).ravel()

    def accumulated(votes: np.ndarray) -> np.ndarray:
        space = np.bincount(cell, votes.ravel(), turn * count).reshape(turn, count).astype(float)
        return ndimage.convolve1d(space, [0.6, 1, 0.6], axis=1)

    metres = accumulated(np.full(angle.shape, step))
    along = accumulated((x * sine - y * cosine) * step) / np.maximum(metres, 1e-9)
    is_peak = (metres >= LEAST_EDGE) & (metres == ndimage.maximum_filter1d(metres, 3, axis=1))

    found: list[tuple[float, int, float, float]] = []
    for index in np.flatnonzero(is_peak[: turn // 2].any(axis=1) & is_peak[turn // 2 :].any(axis=1)).tolist():
        facing = index + turn // 2
        rising, falling = np.flatnonzero(is_peak[index])[:, None], np.flatnonzero(is_peak[facing])
        width, axis = (2 * reach - falling - rising) * step, (rising - falling) / 2 * step
        weaker = np.minimum(metres[index, rising], metres[facing, falling])
        # Two edges that do not lie side by side have nothing between them.
        stagger = np.abs(along[index, rising] + along[facing, falling])
        score = weaker / (1 + (stagger / (weaker + width.clip(0) / 2)) ** 2) / (1 + np.abs(axis) / NEARBY)
        fits = (width >= WIDTHS[0]) & (width <= WIDTHS[1])
        found += zip(score[fits].tolist(), repeat(index), axis[fits].tolist(), width[fits].tolist())

    kept: list[Strip] = []
    for _, index, offset, across in sorted(found, reverse=True):
        strip = Strip(np.array([np.cos(ANGLES[index]), np.sin(ANGLES[index])]), offset, across)
        if not any(_alike(strip, other) for other in kept):
            kept.append(strip)
            if len(kept) == PAIRS:
                break
    return kept


def _alike(a: Strip, b: Strip) -> bool:
    cosine = float(a.normal @ b.normal)
    return abs(cosine) > 0.98 and abs(a.offset - np.sign(cosine) * b.offset) < 3 and abs(a.width - b.width) < 2
