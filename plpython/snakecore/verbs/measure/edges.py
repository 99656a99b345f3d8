"""Where the road ends on each side of one cross section, and what it ends at.

Both sides are handled alike, as *rays*: samples that run outwards from a place on the road.
"""

from dataclasses import dataclass

import numpy as np

from snakecore.verbs.measure.profiles import ACROSS, MIDDLE, STEP, Profiles
from snakecore.verbs.measure.segments import best_surface, douglas_peucker

KINDS = ("unknown", "slope", "kerb", "intensity", "wall", "water")
UNKNOWN, SLOPE, KERB, INTENSITY, WALL, WATER = range(len(KINDS))

TOLERANCES = (0.012, 0.1)
"""Metres: the least and largest ε of the segmentation, which otherwise is three times the noise."""
NARROWEST_HALF = 0.3
"""Within this share of the expected width from the middle, a hollow is a rut and a change of intensity is wear."""
FLANK = 6
"""Samples beyond a border that must differ from the road."""
LEAST_RELIEF = 0.06
"""Metres by which the flank must leave the road's own slope. Lower kerbs are lost in the scanner's noise."""
LEAST_CONTRAST = 0.05
"""The share by which the intensity must change."""
PATCHIER = np.log(1.4)
"""How much more a verge must vary along the line than the road does."""
HIGHEST_KERB = 0.2
SMEAR = 1.7
"""The widest ramp, in cells, that gridding makes of a wall. A wider one, if higher than a kerb, is a short bank."""
SIGMAS = 3.0
RIVAL = 0.5
"""A change of intensity counts if it is this share of the strongest on its side."""
BACK = 8
"""Samples that a ray starts behind its origin, so that every place has an inside to compare with."""
LENGTH = BACK + MIDDLE + 1

Bounds = tuple[np.ndarray, np.ndarray]
"""The first and last sample of a stretch of each ray."""


@dataclass(frozen=True)
class Edges:
    """Arrays (2, n): the right side, then the left."""

    offset: np.ndarray
    """Metres to the left of the axis, or NaN."""
    kind: np.ndarray


def find_edges(profiles: Profiles, width: np.ndarray, steepest: np.ndarray, cell: float) -> Edges:
    """The innermost visible border on each side. `width` and `steepest` are the (n,) priors."""
    height = np.where(profiles.wall | profiles.water, np.nan, profiles.height)
    blur = min(max(round(cell / STEP), 2), BACK)  # Samples over which gridding smears an edge.
    sigma = profiles.height_noise
    simplified = douglas_peucker(height, np.clip(SIGMAS * sigma, *TOLERANCES))
    first, last = best_surface(simplified, width, steepest)
    inset = np.minimum((last - first) // 2, FLANK)
    origin = np.clip(MIDDLE, first + inset, last - inset)

    def rays(values: np.ndarray) -> np.ndarray:
        """(2 n, LENGTH)"""
        padded = np.pad(values, ((0, 0), (LENGTH, LENGTH)), constant_values=np.nan if values.dtype.kind == "f" else 0)
        windows, row = np.lib.stride_tricks.sliding_window_view(padded, LENGTH, 1), np.arange(len(values))
        return np.concatenate([windows[row, origin + BACK + 1][:, ::-1], windows[row, LENGTH + origin - BACK]])

    end = np.r_[origin - first, last - origin] + BACK
    relief = np.tile(np.maximum(LEAST_RELIEF, SIGMAS * sigma), 2)
    nearest = BACK + np.tile(np.maximum(NARROWEST_HALF * width / STEP, 2), 2)
    gutter = _gutter(rays(simplified), (nearest, end), relief)
    place, kind = _break(rays(height), (end - np.tile(last - first, 2), np.minimum(end, gutter)), relief, blur)
    for blocked, blocked_kind in ((profiles.water, WATER), (profiles.wall, WALL)):
        if blocked.any():
            at = _first(rays(blocked) & (np.arange(LENGTH) > BACK))
            met = (kind == UNKNOWN) & (at <= end + FLANK) & (at < LENGTH)
            place[met], kind[met] = at[met] - 0.5, blocked_kind

    if light := profiles.light:
        contrast = np.tile(np.maximum(LEAST_CONTRAST, SIGMAS * light.noise), 2)
        # The foot of a smeared kerb lies up to a cell inside it, so a change of intensity there is the same border.
        limit = np.select([kind == UNKNOWN, kind >= WALL], [end, place - 1], place + blur)
        step = _brightness_step(rays(light.brightness), (nearest, limit), contrast, blur)
        # Between a carriageway and a wall or a quay there are often parking bays and tree pits, as bright on average.
        bays = np.flatnonzero(np.isnan(step) & (kind >= WALL))
        bounds = nearest[bays], limit[bays]
        step[bays] = _brightness_step(rays(light.patchiness)[bays], bounds, np.full(len(bays), PATCHIER), blur)
        place, kind = np.where(np.isnan(step), place, step), np.where(np.isnan(step), kind, INTENSITY)

    distance = (place.reshape(2, -1) - BACK) * STEP
    # A surface far wider than the road has merged with a field or a yard, and its far end is not the road's.
    unseen = (kind.reshape(2, -1) == UNKNOWN) | (distance > np.maximum(width, 6) + 3) | (first == last)
    offset = ACROSS[origin] + distance * [[-1], [1]]
    return Edges(np.where(unseen, np.nan, offset), np.where(unseen, UNKNOWN, kind.reshape(2, -1)))


def _first(found: np.ndarray) -> np.ndarray:
    """The first true sample of each ray, or its length."""
    return np.where(found.any(axis=1), found.argmax(axis=1), found.shape[1])


def _within(bounds: Bounds) -> np.ndarray:
    sample = np.arange(LENGTH)
    return (sample >= bounds[0][:, None]) & (sample <= bounds[1][:, None])


def _ahead(rays: np.ndarray, samples: int) -> np.ndarray:
    """At each sample, the value so many farther out; NaN beyond the ray."""
    result, length = np.full_like(rays, np.nan), rays.shape[1] - abs(samples)
    result[:, max(-samples, 0) :][:, :length] = rays[:, max(samples, 0) :][:, :length]
    return result


def _at(rays: np.ndarray, index: np.ndarray) -> np.ndarray:
    """(rays, k) the values at (rays, k) samples."""
    return rays.take(index.clip(0, rays.shape[1] - 1) + np.arange(len(rays))[:, None] * rays.shape[1])


def _gutter(simplified: np.ndarray, bounds: Bounds, relief: np.ndarray) -> np.ndarray:
    """The first hollow within the level surface: the foot of a kerb that the terrain model has smoothed."""
    turn = _ahead(simplified, FLANK) - 2 * simplified + _ahead(simplified, -FLANK)
    hollow = (turn >= relief[:, None]) & (turn >= _ahead(turn, 1)) & (turn >= _ahead(turn, -1))
    return _first(hollow & _within(bounds))


def _break(height: np.ndarray, surface: Bounds, relief: np.ndarray, blur: int) -> tuple[np.ndarray, np.ndarray]:
    """The fractional sample near the end of the surface at which the ground leaves the road, and its kind.

    Gridding rounds a corner and turns a step into a ramp. So a bank begins where its steepest tangent meets the road,
    and a step stands where it is steepest.
    """
    start, end = surface
    base = np.clip(end - start - blur, 1, FLANK)[:, None]
    inner = _at(height, end[:, None] - blur // 2 - base * [1, 0])
    reach = max(FLANK, 3 * blur)
    span = np.arange(-blur // 2, reach + 2 * blur + 2)
    off = _at(height, end[:, None] + span) - (inner[:, 1:] + np.diff(inner) / base * (span + blur // 2))
    # What comes first decides between up and down: behind a ditch there is often a far higher bank.
    onset = _first(np.abs(off[:, : -2 * blur]) >= relief[:, None])[:, None]
    upwards = _at(off, onset) > 0
    off = np.where(upwards, off, -off)
    rise = np.nan_to_num(np.diff(off, axis=1))
    sample = np.arange(rise.shape[1])
    stop = _first((sample >= onset) & ((_ahead(rise, blur // 2) < 0.7 * rise) | (sample >= reach)))[:, None]
    steep = np.where(sample <= stop, rise, -np.inf).argmax(axis=1)[:, None]
    slope, beyond = _at(rise, steep + np.array([0, 2 * blur])).T
    slope = np.maximum(slope, 1e-6)
    total = _at(rise, steep + np.arange(-2 * blur, 2 * blur + 1)).sum(axis=1)
    is_step = (np.abs(beyond) < 0.3 * slope) & ((total <= HIGHEST_KERB) | (total / slope <= SMEAR * blur))
    foot = steep[:, 0] - _at(off, steep)[:, 0] / slope
    place = end + span[0] + np.where(is_step, 0.5 + _centroid(rise, steep[:, 0], blur), foot)
    visible = (onset[:, 0] < len(span) - 2 * blur) & (end > BACK)
    return np.maximum(place, end - blur), np.where(visible, np.where(is_step & upwards[:, 0], KERB, SLOPE), UNKNOWN)


def _brightness_step(brightness: np.ndarray, bounds: Bounds, contrast: np.ndarray, blur: int) -> np.ndarray:
    """The fractional sample of the first lasting change of intensity within bounds, or NaN. A marking does not last."""
    inside, outside = [(_ahead(brightness, blur * side), _ahead(brightness, (blur + 4) * side)) for side in (-1, 1)]
    lasting = np.maximum(np.fmin(*outside) - np.fmax(*inside), np.fmin(*inside) - np.fmax(*outside))
    change = np.abs(outside[0] - inside[0])
    is_top = (change >= _ahead(change, 1)) & (change >= _ahead(change, -1))
    strength = np.where(is_top & _within(bounds), lasting, 0)
    at = _first(strength >= np.maximum(contrast, RIVAL * strength.max(axis=1))[:, None])
    return np.where(at < LENGTH, _centroid(np.nan_to_num(change), at, blur), np.nan)


def _centroid(change: np.ndarray, top: np.ndarray, blur: int) -> np.ndarray:
    """The fractional sample at the middle of the peak that each ray has at `top`."""
    around = np.arange(-blur, blur + 1)
    near = _at(change, top[:, None] + around)
    weight = np.maximum(near - 0.5 * near[:, blur, None], 0)
    return top + (weight * around).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-9)
