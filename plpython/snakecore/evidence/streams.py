"""A stream is a ribbon that lies lower than both its flanks (thesis 3.4.2.6), and is dark where it holds water."""

from collections.abc import Iterator

import numpy as np

from snakecore.evidence.detector import Response, between, standardised
from snakecore.evidence.ribbon import Template
from snakecore.model import Tick
from snakecore.rasters import filters
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.sampling import Sampler
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

HIGHER_BANK = 0.15
"""Its share in the depth. More would find the foot of every embankment."""
LEAST_SPREAD = 0.03
"""Metres: furrows and the noise of the heights make no stream, however flat the land."""
USUAL_SPREAD = 0.06
"""Metres. It counts by half, so that a canal alongside does not make a ditch look like chance."""
DARKNESS = 0.02
"""Metres of depth that one sigma of intensity is worth. A road is dark too, so this can only tip a balance."""
NARROW_WATER = 6.0
"""Metres into a gap of the terrain model that take the height of its lowest rim: water often returns no echo."""

HEIGHT, INTENSITY = range(2)


class StreamDetector:
    """See `Detector`."""

    half_widths: tuple[float, ...] = (1.0, 2.0, 4.0, 6.0)
    flank = 3.0
    """Less than a road's: ditches run side by side, so a misplaced line often lies on one by chance."""
    signed: tuple[int, ...] = ()
    filter_reach = 2 * NARROW_WATER
    coarsest_cell = np.inf

    def __init__(self, atlas: Atlas, source: RasterSource, settings: Settings, tick: Tick):
        self.atlas, self._settings = atlas, settings
        self._images = [_with_water(atlas.read(source, "dtm", tick), round(NARROW_WATER / atlas.cell), tick)]
        if "intensity" in source.layers and settings.b > 0:
            self._images.append(atlas.read(source, "intensity", tick))

    def spread(self, measured: np.ndarray) -> np.ndarray:
        return np.maximum(np.sqrt(USUAL_SPREAD * measured), LEAST_SPREAD)

    def height(self, xy: np.ndarray) -> np.ndarray:
        return self.atlas.points(xy).linear(self._images[HEIGHT])[0]

    def blocked(self, xy: np.ndarray) -> np.ndarray:
        return np.zeros(len(xy))

    def read(self, sample: Sampler, tangent: np.ndarray) -> list[np.ndarray]:
        return sample(*self._images)

    def cues(self, readings: list[np.ndarray], background: np.ndarray | None) -> np.ndarray:
        cues = np.stack([between(samples) for samples in readings])
        if background is not None:
            level, spread = background.astype(np.float32)
            cues[HEIGHT] -= level[HEIGHT]
            if len(cues) > INTENSITY:
                cues[INTENSITY] = standardised(cues[INTENSITY], level[INTENSITY], spread[INTENSITY])
        return cues

    def respond(self, cues: np.ndarray, template: Template) -> Response:
        narrowest = template.bands(cues[HEIGHT])
        return Response(self._by_width(cues, template), np.isnan(narrowest.flanks(1.0)[0] + narrowest.inside(1.0)))

    def _by_width(self, cues: np.ndarray, template: Template) -> Iterator[np.ndarray]:
        lowness = cues[HEIGHT] * np.float32(self._settings.a)
        if len(cues) > INTENSITY:
            lowness += cues[INTENSITY] * np.float32(DARKNESS * self._settings.b)
        bands = template.bands(lowness)
        # The middle must be low as well, or a broad ribbon would score for any channel somewhere inside it.
        middle = bands.inside(1.0)
        for half_width in template.half_widths.tolist():
            right, left = bands.sides(half_width)
            step = np.abs(left - right)
            if half_width + self.flank <= template.half_widths[-1]:
                # A hillside that goes on beyond both banks explains that much of the step between them.
                far_right, far_left = bands.sides(half_width + self.flank)
                rising = np.sign(left - right)
                hillside = np.fmax(np.minimum((far_left - left) * rising, (right - far_right) * rising), 0)
                step = np.maximum(step - hillside * (2 * half_width / self.flank + 1), 0)
            depth = (left + right) * 0.5 - step * (0.5 - HIGHER_BANK) - np.maximum(bands.inside(half_width), middle)
            # A valley deepens with its width; without this the broadest and vaguest ribbon would always win.
            yield depth * (2 / (half_width + 1)) ** 0.5


def _with_water(dtm: np.ndarray, reach: int, tick: Tick) -> np.ndarray:
    """Fills the gaps that are no wider than twice `reach` cells, in place. Wider ones are missing lidar."""
    for page in np.flatnonzero(np.isnan(dtm[:-1]).any(axis=(1, 2))):
        tick()
        rim = filters.window(dtm[page], reach, np.fmin)
        np.copyto(dtm[page], filters.window(rim, reach, np.maximum), where=np.isnan(dtm[page]))
    return dtm
