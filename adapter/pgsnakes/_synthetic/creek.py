"""Synthetic meandering creeks, in valleys that fall to the east. Lengths are metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.scene import MARGIN, Scene

STEP = 0.5
"""Metres between the vertices of a creek's axis."""
STRAIGHT = 30.0
"""Metres before the first bend and after the last."""
FILL_SLOPE = 1 / 1.5


@dataclass(frozen=True)
class Channel:
    """A line that is cut into the valley floor."""

    line: shapely.LineString
    width: float = 3.0
    """Of the water."""
    depth: float = 1.0
    """From the valley floor down to the water."""
    bank: float = 2.0
    """The mean width of a bank. It varies from place to place."""


@dataclass(frozen=True)
class Valley:
    """The land around the channels."""

    fall: float = 0.004
    """Per metre eastwards."""
    side_slope: float = 0.1
    floor: float = 25.0
    """How far the level floor reaches from the middle of the first channel's meander belt."""
    roughness: float = 0.05
    """The sigma of the ground's bumps."""
    undergrowth: float = 0.0
    """The sigma of the errors that sparse points under a canopy leave everywhere, also in the channels."""
    water: Literal["level", "noisy", "void"] = "level"
    fills: tuple[tuple[float, float], ...] = ()
    """The easting and crest width of each road that crosses the valley over a culvert."""


def meanders(
    length: float, rng: np.random.Generator, radii: tuple[float, float] = (6, 15), neck: float = 10, swing: float = 140
) -> shapely.LineString:
    """Circular bends from the origin eastwards for `length`, turning up to `swing` degrees away from the east.

    Each bend swings as far as it can while its neck, from axis to axis, stays `neck` wide.
    """
    xy, heading, side = np.arange(0, STRAIGHT, STEP)[:, None] * [1, 0], 0.0, 1
    while xy[-1, 0] < length:
        radius = rng.uniform(*radii)
        back_to_the_middle = np.clip(-side * xy[-1, 1] / radii[1] / 4, -0.5, 0.2)
        for target in np.arange(np.radians(swing) * (rng.uniform(0.75, 1) + back_to_the_middle), -np.pi, -0.05):
            bend = _arc(xy[-1], heading, side * target, radius)
            way_out = _arc(bend[-1], side * target, 0.0, radii[1])
            if _narrowest_neck(np.concatenate([xy[-600:], bend, way_out]), neck) >= neck:
                break
        xy, heading, side = np.concatenate([xy, bend]), side * target, -side
    xy = np.concatenate([xy, _arc(xy[-1], heading, 0.0, radii[1])])
    return shapely.LineString([*xy, xy[-1] + [STRAIGHT, 0]]).simplify(0.02)


def _arc(start: np.ndarray, heading: float, target: float, radius: float) -> np.ndarray:
    """(n, 2) points after `start`, turning from one heading to another."""
    headings = np.linspace(heading, target, int(abs(target - heading) * radius / STEP) + 1)
    return start + np.cumsum(STEP * np.column_stack([np.cos(headings), np.sin(headings)]), axis=0)


def _narrowest_neck(xy: np.ndarray, neck: float) -> float:
    every = max(int(neck / 20 / STEP), 1)
    xy = xy[::every]
    first, second = KDTree(xy).query_pairs(neck, output_type="ndarray").T
    across = np.abs(first - second) * every * STEP > 2 * neck
    return float(np.hypot(*(xy[first] - xy[second])[across].T).min(initial=np.inf))


def creek_scene(channels: Sequence[Channel], valley: Valley, cell: float = 1.0, seed: int = 0) -> Scene:
    """A terrain model. The water of the first channel falls evenly along it, and the others follow the floor."""
    rng, main = np.random.default_rng(seed), channels[0]
    bounds = shapely.total_bounds([channel.line for channel in channels])
    grid = Grid.covering(bounds + (MARGIN + main.width / 2) * np.array([-1, -1, 1, 1]), cell)
    centres = grid.centres()
    axis = _axis(main)
    belt = ndimage.gaussian_filter1d(axis, 60 / STEP, axis=0, mode="nearest")
    aside = np.abs(centres[..., 1] - np.interp(centres[..., 0], np.maximum.accumulate(belt[:, 0]), belt[:, 1]))
    hillside = np.maximum(aside - valley.floor * np.exp(0.4 * grid.noise(150, rng)), 0)
    bumps = grid.noise(60, rng) + 0.8 * grid.noise(16, rng) + 0.5 * grid.noise(5, rng)
    floor = 100 - valley.fall * centres[..., 0]
    height = floor + valley.side_slope * hillside + valley.roughness * bumps
    wet = np.zeros(grid.shape, bool)
    for channel in channels[::-1]:
        axis = _axis(channel)
        distance, vertex = KDTree(axis).query(centres, distance_upper_bound=channel.width + 6 * channel.bank + 10)
        easting = ndimage.gaussian_filter1d(axis[:, 0], 30 / STEP, mode="nearest")
        level = 100 - valley.fall * easting[vertex.clip(max=len(axis) - 1)] - channel.depth
        outside = distance - channel.width / 2 * np.exp(0.12 * grid.noise(20 + 6 * channel.width, rng))
        bank = channel.bank * np.exp(0.35 * grid.noise(20 + 4 * channel.width, rng))
        # A high bank is wider than a low one.
        bank *= np.sqrt(np.maximum((height - level) / channel.depth, 1))
        rise = np.sin(np.pi / 2 * np.clip(outside / bank, 0, 1))
        height = np.minimum(height, level + (height - level) * rise)
        wet |= outside < 0
    height += rng.normal(0, 1, grid.shape) * np.where(wet & (valley.water == "noisy"), 0.06, 0.01)
    height += valley.undergrowth * grid.noise(8, rng)
    for easting, crest in valley.fills:
        fill = floor + 0.8 - FILL_SLOPE * np.maximum(np.abs(centres[..., 0] - easting) - crest / 2, 0)
        wet &= fill < height
        height = np.maximum(height, fill)
    if valley.water == "void":
        height[wet] = np.nan
    return Scene(grid, {"dtm": height.astype(np.float32)})


def _axis(channel: Channel) -> np.ndarray:
    places = np.linspace(0, channel.line.length, int(channel.line.length / STEP) + 2)
    return shapely.get_coordinates(shapely.line_interpolate_point(channel.line, places))


def generalised(line: shapely.LineString, sigma: float) -> shapely.LineString:
    """The line as a small-scale map draws it: smoothed over `sigma` metres of itself, between the same ends."""
    xy = _axis(Channel(line))
    chord = np.linspace(xy[0], xy[-1], len(xy))
    # An odd extension of the departure from the chord keeps both ends in place.
    departure = np.concatenate([xy - chord, (chord - xy)[-2:0:-1]])
    smooth = chord + ndimage.gaussian_filter1d(departure, sigma / STEP, axis=0, mode="wrap")[: len(xy)]
    smooth[[0, -1]] = shapely.get_coordinates(line)[[0, -1]]
    return shapely.LineString(smooth).simplify(1)
