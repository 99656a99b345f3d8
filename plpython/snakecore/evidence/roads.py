"""A road is a ribbon that is level across, even along and smooth, between flanks that are less so, or lower.

The terrain cues are logarithms, so only ratios count, whatever the sensor's noise or the land's relief.
"""

from collections.abc import Iterator

import numpy as np

from snakecore.evidence.detector import Response, between, squeezed, standardised, zero_gaps
from snakecore.evidence.ribbon import Template
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.gaps import read_filled
from snakecore.rasters.sampling import Sampler
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

CAMBER = 0.03
"""A cross slope that any road may have; less is no better."""
HEIGHT_NOISE = 0.006
"""Metres of roughness that mean nothing."""
GRADE_NOISE = 0.003
"""A change of grade between two cross sections that means nothing."""
UNEVENNESS_WEIGHT = 1.4
"""Against 1 for cross slope and for roughness. Nature makes level benches, but hardly any that are even as well."""
LOWER_FLANK, HIGHER_FLANK = 0.55, 0.2
"""What the ribbon is compared with; the rest is the corridor's median. One flank alone is only a field's edge."""
NARROW = 1.5
"""Metres of half width below which a band is too noisy to count in full."""
BROAD = 4.0
"""And above which it is more likely a whole street or square than a carriageway."""
WALL = 0.4
"""As a flank, a building or water counts as somewhat rough ground: it bounds the street, and not the carriageway."""
INTENSITY_WEIGHT = 0.25
BRIGHT = 0.7
"""Asphalt is dark, but gravel and concrete are bright."""
USUAL_SPREAD = 0.12
"""Of the response where there is no road."""
OBSTACLE_UNIT = 1 / 128
"""Lets a byte hold how much of an obstacle a cell is."""
CROWN_WEIGHT = 0.15
"""Per usual break of slope by which the ground falls away on both sides. Slopes are averaged with their sign, so this
finds an embankment in a noisy terrain model. The opposite is not rewarded, since it is also the shape of a ditch."""
CROWN = (1.0, 4.0)
"""The usual breaks of slope from and up to which that counts."""
LEAST_BREAK = 0.015
"""Added to the usual one, so that a ripple on a smooth field is no embankment."""

TERRAIN, SLOPE, COVERAGE, OBSTACLE, INTENSITY = range(5)
MODEL_INPUTS = (
    "cross slope",
    "curvature across",
    "size of cross slope",
    "roughness",
    "size of grade",
    "change of grade",
    "change of cross slope",
    "no lidar",
    "obstacle",
    "intensity",
)
"""What the fitted model reads of each sample. Only the first changes its sign when seen from the other side."""


class RoadDetector:
    """See `Detector`."""

    half_widths: tuple[float, ...] = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0)
    flank = 2.0
    signed: tuple[int, ...] = (SLOPE,)
    filter_reach = 0.0
    coarsest_cell = 1.5

    def __init__(self, atlas: Atlas, source: RasterSource, settings: Settings, tick: Tick):
        self.atlas, self._settings = atlas, settings
        self._dtm = read_filled(atlas, source, "dtm", tick)
        self._obstacle: np.ndarray | None = None
        """In steps of `OBSTACLE_UNIT`."""
        # Wet asphalt returns no echo either, so a void is only half an obstacle.
        for layer, weight in (("voids", 0.5), ("buildings", min(settings.mu, 1.0))):
            if layer in source.layers and weight > 0:
                mask = atlas.read_mask(source, layer, tick) * np.uint8(round(weight / OBSTACLE_UNIT))
                self._obstacle = mask if self._obstacle is None else np.maximum(mask, self._obstacle, out=mask)
        use_intensity = "intensity" in source.layers and settings.b > 0
        self._intensity = read_filled(atlas, source, "intensity", tick) if use_intensity else None

    def spread(self, measured: np.ndarray) -> np.ndarray:
        """Logarithms already have a scale, and roads and houses inflate the measured one, so it counts by half."""
        return np.sqrt(USUAL_SPREAD * np.maximum(measured, 0.7 * USUAL_SPREAD))

    def height(self, xy: np.ndarray) -> np.ndarray:
        return self.atlas.points(xy).linear(self._dtm)[0]

    def blocked(self, xy: np.ndarray) -> np.ndarray:
        if self._obstacle is None:
            return np.zeros(len(xy))
        return self.atlas.points(xy).linear(self._obstacle)[0] * OBSTACLE_UNIT

    def read(self, sample: Sampler, tangent: np.ndarray) -> list[np.ndarray]:
        """The grade, the cross slope and the roughness; then obstacles and intensity, as far as the survey has them."""
        east, north, rough = sample.relief(self._dtm)
        ahead_east, ahead_north = (tangent.T * (0.5 / self.atlas.cell)).astype(np.float32, order="C")
        extras = sample(*(image for image in (self._obstacle, self._intensity) if image is not None))
        return [east * ahead_east + north * ahead_north, north * ahead_east - east * ahead_north, rough, *extras]

    def cues(self, readings: list[np.ndarray], background: np.ndarray | None) -> np.ndarray:
        grade, slope, rough, *sampled = readings
        tilt = np.abs(slope) + np.float32(CAMBER)
        tilt *= rough + np.float32(HEIGHT_NOISE)
        uneven = np.abs(grade[:, 1:] - grade[:, :-1]) + np.float32(GRADE_NOISE)
        cues = np.zeros((5 if sampled else 3, *uneven.shape), np.float32)
        cues[TERRAIN] = np.log(tilt[:, 1:] * tilt[:, :-1]) / 6 + np.log(uneven) * np.float32(UNEVENNESS_WEIGHT / 3)
        if self._obstacle is not None:
            cues[OBSTACLE] = between(sampled[0]) * np.float32(OBSTACLE_UNIT)
        if self._intensity is not None:
            cues[INTENSITY] = between(sampled[-1])
        if background is None:
            cues[SLOPE, :-2] = np.abs(between(slope[2:] - slope[:-2]))
            cues[SLOPE, -2:] = np.nan
            if self._obstacle is not None:
                np.copyto(cues, np.nan, where=cues[OBSTACLE] > 0)
            return cues
        level, spread = background.astype(np.float32)
        cues[COVERAGE] = np.isfinite(cues[TERRAIN])
        cues[TERRAIN] -= level[TERRAIN]
        zero_gaps(cues[TERRAIN])
        zero_gaps(np.multiply(slope[:, 1:] + slope[:, :-1], 0.5 / (level[SLOPE] + LEAST_BREAK), out=cues[SLOPE]))
        if self._intensity is not None:
            cues[INTENSITY] = standardised(cues[INTENSITY], level[INTENSITY], spread[INTENSITY])
        if self._obstacle is not None:
            cover = (cues[OBSTACLE] * 2).clip(0, 1)
            np.maximum(cues[COVERAGE], cover, out=cues[COVERAGE])
            cues[TERRAIN] += cover * (WALL - cues[TERRAIN])
            cues[INTENSITY] *= 1 - cover
        return cues

    def model_inputs(self, readings: list[np.ndarray], cues: np.ndarray) -> np.ndarray:
        """(nodes, across, `MODEL_INPUTS`) from two rows of readings at each node, and their cues (cues, across, nodes).

        Slopes are squeezed by asinh and sizes by the logarithm, so that a kerb and a cutting fall in one range.
        """
        grade, slopes, rough, *_ = readings
        slope = between(slopes)[:, 0]
        inputs = np.zeros((len(MODEL_INPUTS), *slope.shape), np.float32)
        inputs[0] = squeezed(slope * np.float32(1 / 0.03))
        inputs[1, 1:-1] = squeezed((slope[2:] - slope[:-2]) * np.float32(1 / 0.02))
        sizes = (
            slope,
            between(rough)[:, 0],
            between(grade)[:, 0],
            grade[:, 1] - grade[:, 0],
            slopes[:, 1] - slopes[:, 0],
        )
        for channel, size, floor in zip(inputs[2:], sizes, (0.01, 0.005, 0.01, 0.003, 0.003), strict=False):
            np.log(np.abs(size) * np.float32(0.2 / floor) + np.float32(0.2), out=channel)
        inputs[:7] *= np.float32(0.7 * (self._settings.a > 0))
        inputs[7] = np.isnan(inputs[3])
        if len(cues) > OBSTACLE:
            inputs[8], inputs[9] = cues[OBSTACLE] * 2, cues[INTENSITY] * np.float32(0.7)
        return zero_gaps(inputs).transpose(2, 1, 0)

    def respond(self, cues: np.ndarray, template: Template) -> Response:
        blocked = None if self._obstacle is None else template.bands(cues[OBSTACLE]).inside(1.0)
        return Response(self._by_width(cues, template), template.bands(cues[COVERAGE]).inside(1.0) < 0.5, blocked)

    def _by_width(self, cues: np.ndarray, template: Template) -> Iterator[np.ndarray]:
        terrain = template.bands(cues[TERRAIN] * np.float32(self._settings.a))
        slope, brightness = template.bands(cues[SLOPE]), None
        if self._intensity is not None:
            brightness = template.bands(cues[INTENSITY] * np.float32(INTENSITY_WEIGHT * self._settings.b))
        for half_width in template.half_widths.tolist():
            low, high = terrain.flanks(half_width)
            response = low * LOWER_FLANK + high * HIGHER_FLANK - terrain.inside(half_width)
            (right, left), middle = slope.sides(half_width), slope.inside(half_width)
            crown = np.minimum(middle - left, right - middle).clip(*CROWN)
            crown -= CROWN[0]
            crown *= CROWN_WEIGHT * self._settings.a
            response += crown
            if brightness is not None:
                low, high = brightness.flanks(half_width)
                inside = brightness.inside(half_width)
                response += np.maximum(low - inside, (inside - high) * BRIGHT).clip(0, np.inf)
            response *= (half_width / (half_width + NARROW)) ** 0.5 * min(BROAD / half_width, 1) ** 0.7
            yield response
