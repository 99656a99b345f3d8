"""From a pair of edges to a bridge: its ends, its exact direction, and whether it is one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from snakecore.evidence.bridges.bridge import Bridge, Heights, grid, samples
from snakecore.evidence.bridges.hough import LEAST_AMPLITUDE, Strip
from snakecore.evidence.bridges.template import ABUTMENT, FLANK, correlate

LEAST_CLEARANCE = 0.8
SHORTEST = 3.0
STOUTEST = 4.0
"""A deck that is more times as wide as it is long roofs a culvert or a tunnel."""
SHEER = 0.7
"""The share of the fall to the flank that is over one cell from the edge."""
STEEPEST = 0.25
"""The grade of a deck, or of the way onto it."""
CROSS_SLOPE = 0.05
ROUGHEST = 0.35
"""Metres between a deck and a parabola along it, at most places."""
SKEWS = (0.0, -0.4, 0.4, -0.8, 0.8, -1.3, 1.3)


def match(heights: Heights, strip: Strip, reach: float, step: float) -> list[Bridge]:
    """The bridges on a strip, up to `reach` metres along it."""
    strip_frame = Bridge(strip.offset * strip.normal, strip.normal[::-1] * [1, -1], 2 * reach, strip.width)
    found = []
    for rough in _spans(heights, strip_frame, step):
        aligned = _with_skew(heights, _align(heights, rough, step), step)
        for guess in _spans(heights, replace(aligned, length=rough.length + 40), step):
            bridge = correlate(heights, guess, step) if guess.distance(aligned.centre) == 0 else None
            if bridge and _is_built(heights, bridge, step):
                found.append(bridge)
    return found


def _profile(heights: Heights, bridge: Bridge, along: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The (n,) height of the deck, and the (n, 2) heights of the ground beside it."""
    beside, inner = bridge.width / 2 + max(2 * step, 1.2), bridge.width / 6
    values = grid(heights, bridge, along, np.array([-beside, beside, -inner, 0, inner]))
    return np.median(values[:, 2:], axis=1), values[:, :2]


def _spans(heights: Heights, strip: Bridge, step: float) -> Iterator[Bridge]:
    """The stretches of a strip that stand above the ground on both sides, and can be travelled."""
    along = samples(strip.length / 2, step)
    deck, ground = _profile(heights, strip, along, step)
    depth = ndimage.median_filter(deck - ground.max(axis=1), 2 * round(1 / step) + 1, mode="nearest")
    for (valley,) in ndimage.find_objects(ndimage.label(depth > LEAST_CLEARANCE / 2)[0]):
        clearance = float(np.sort(depth[valley])[int(0.9 * (valley.stop - valley.start))])
        # Beside the ramps of an overpass the ground is a little lower too.
        deep = valley.start + np.flatnonzero(depth[valley] > 0.25 * clearance)
        span = slice(deep[0], deep[-1] + 1)
        length = (span.stop - span.start) * step
        if (
            clearance >= LEAST_CLEARANCE
            and length >= max(SHORTEST, strip.width / STOUTEST)
            and _is_a_way(deck, span, step)
        ):
            centre = strip.centre + along[span].mean() * strip.direction
            yield replace(strip, centre=centre, length=length, height=float(np.median(deck[span])), clearance=clearance)


def _align(heights: Heights, bridge: Bridge, step: float) -> Bridge:
    """The bridge between two parallel lines fitted to its edges, which are finer than the cells of the Hough space."""
    along, near = samples(0.4 * bridge.length, step), samples(min(3 * step + 1, bridge.width / 2 + step), step / 2)
    edges, weight = [], np.ones(len(along))
    for side in (-1, 1):
        drop = np.maximum(-np.diff(grid(heights, bridge, along, side * (bridge.width / 2 + near)), axis=1), 0) ** 2
        edges.append(side * (bridge.width / 2 + drop @ (near[1:] - step / 4) / (drop.sum(axis=1) + 1e-9)))
        weight *= drop.sum(axis=1) ** 0.25 + 1e-6
    offset, turn = np.polynomial.polynomial.polyfit(along, (edges[0] + edges[1]) / 2, 1, w=weight)
    width = float(np.average(edges[1] - edges[0], weights=weight))
    direction = np.array([1, turn]) @ bridge.frame / np.hypot(1, turn)
    return replace(bridge, centre=bridge.centre + offset * bridge.frame[1], direction=direction, width=width)


def _with_skew(heights: Heights, bridge: Bridge, step: float) -> Bridge:
    """The bridge with the skew under which the valley on one side matches that on the other best."""

    def shared_depth(skewed: Bridge) -> float:
        deck, ground = _profile(heights, skewed, samples(bridge.length / 2 + 10, step), step)
        return float(np.maximum(deck - ground.max(axis=1), 0).sum()) * (1 - 0.02 * abs(skewed.skew))

    return max((replace(bridge, skew=skew) for skew in SKEWS), key=shared_depth)


def _is_built(heights: Heights, bridge: Bridge, step: float) -> bool:
    """Whether the deck is level across and ends in a sheer drop, above a valley. A ridge or a dam has banks."""
    half = bridge.width / 2
    inner = max(half - 1.5 * step, 0)
    across = np.r_[-half - FLANK - step, -half - step, np.linspace(-inner, inner, 9), half + step, half + FLANK + step]
    section = np.median(grid(heights, bridge, samples(bridge.length / 4, step), across), axis=0)
    deck, foot, far = section[2:-2], section[[1, -2]], section[[0, -1]]
    drop = np.median(deck) - foot
    is_level = np.percentile(np.abs(deck - np.median(deck)), 75) <= 0.1 + CROSS_SLOPE * min(inner, 6)
    is_sheer = (
        drop >= np.maximum(max(LEAST_CLEARANCE, 2 * step * LEAST_AMPLITUDE), SHEER * (np.median(deck) - far))
    ).all()
    _, (start, middle, end) = _profile(heights, bridge, np.array([-1, 0, 1]) * (bridge.length / 2 + ABUTMENT), step)
    return bool(is_level and is_sheer and (np.minimum(start, end) - middle > bridge.clearance / 2).any())


def _is_a_way(deck: np.ndarray, span: slice, step: float) -> bool:
    """Whether one can travel onto the deck at both ends and over it: a roof, a tree or a pier fails."""
    margin = round(ABUTMENT / step)
    if span.start < margin or span.stop + margin > len(deck):
        return False
    along = np.arange(span.stop - span.start) * step
    fitted = np.polynomial.Polynomial.fit(along, deck[span], 2 if len(along) > 3 else 1)(along)
    way = np.r_[deck[span.start - margin], fitted[0], fitted[-1], deck[span.stop + margin - 1]]
    # A footbridge may have a few steps at its ends.
    limits = STEEPEST * np.array([2 * ABUTMENT, along[-1], 2 * ABUTMENT])
    return bool(np.percentile(np.abs(deck[span] - fitted), 70) <= ROUGHEST and (np.abs(np.diff(way)) <= limits).all())
