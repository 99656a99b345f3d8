"""Cross sections of the lidar. Each is the median of its neighbours, which takes out cars, trunks and noise."""

from dataclasses import dataclass, replace

import numpy as np

from snakecore.geometry.stations import SPACING, Stations, median
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.gaps import read_filled
from snakecore.rasters.source import RasterSource

STEP = 0.25
"""Metres between the samples of a section."""
REACH = 16.0
MIDDLE = round(REACH / STEP)
ACROSS = np.arange(-MIDDLE, MIDDLE + 1) * STEP
"""Metres to the left of the axis."""
CORE = slice(MIDDLE - 4, MIDDLE + 5)
"""The metre on either side of the axis, which stands for the road's surface."""
NEAR = slice(MIDDLE - 6, MIDDLE + 7, 2)
ROWS = (np.arange(3) - 1) * SPACING / 3
NEIGHBOURS = 2
"""Stations on either side that share in a section: 10 m in all, twice the length of a car."""
EVEN = 0.02
"""The share by which the intensity varies even on fresh asphalt."""
NOISE_PER_CHANGE = 0.6
"""The sigma of a median of five normal samples, over the median difference between two."""


@dataclass(frozen=True)
class Light:
    """The intensity across some sections."""

    brightness: np.ndarray
    """(n, across) above that of the core, as a share of it."""
    noise: np.ndarray
    """(n,) the sigma of a sample on the road."""
    patchiness: np.ndarray
    """(n, across) the logarithm of how much the brightness varies along the line."""


@dataclass(frozen=True)
class Profiles:
    """Arrays (n, across). NaN where most of the neighbours have no value."""

    height: np.ndarray
    """Above the section's own core."""
    height_noise: np.ndarray
    """(n,) the sigma of a sample on the road."""
    wall: np.ndarray
    water: np.ndarray
    light: Light | None = None


class Surface:
    """The rasters along some stations."""

    def __init__(self, source: RasterSource, xy: np.ndarray, reach: float, tick: Tick):
        self.atlas = Atlas.around(source, xy, reach)
        self._source, self._tick = source, tick
        self._images: dict[str, np.ndarray] = {}

    def sample(self, layer: str, xy: np.ndarray, tangent: np.ndarray, across: np.ndarray) -> np.ndarray:
        """(n, across) the mean of a few rows about each place; NaN if the survey has no such layer."""
        if layer not in self._source.layers or not len(xy):
            return np.full((len(xy), len(across)), np.nan, np.float32)
        is_mask = layer in ("buildings", "voids")
        if layer not in self._images:
            if is_mask:
                self._images[layer] = (self.atlas.read(self._source, layer, self._tick) > 0).astype(np.float32)
            else:
                self._images[layer] = read_filled(self.atlas, self._source, layer, self._tick)
        places = self.atlas.patches(xy, tangent, across, ROWS[1:2] if is_mask or self.atlas.cell >= SPACING else ROWS)
        return places.linear(self._images[layer])[0].mean(axis=1).T

    def profiles(
        self, stations: Stations, rows: np.ndarray, axis: tuple[np.ndarray, np.ndarray], layer: np.ndarray
    ) -> Profiles:
        """The sections at some stations. `axis` is every station's place and tangent.

        `layer` (s,) names the raster that shows the road at each station, or is empty where none does.
        """
        index, real = stations.window(NEIGHBOURS, rows)
        needed, index = np.unique(index, return_inverse=True)
        index, (xy, tangent) = index.reshape(real.shape), (part[needed] for part in axis)
        on_ground, on_deck = layer[needed] == "dtm", layer[needed] == "dsm"

        def read(name: str) -> np.ndarray:
            return np.where(on_ground[:, None], self.sample(name, xy, tangent, ACROSS), np.nan)

        def pooled(values: np.ndarray) -> np.ndarray:
            # Sorting whole arrays against each other is several times quicker than sorting each five numbers.
            stack = list(np.fmin(values, np.inf)[index.T] + np.where(real, 0, np.inf).T[..., None].astype(np.float32))
            count = sum((each < np.inf).view(np.int8) for each in stack)
            for rank in range(NEIGHBOURS + 1):
                for other in range(rank + 1, len(stack)):
                    pair = stack[rank], stack[other]
                    stack[rank], stack[other] = np.minimum(*pair), np.maximum(*pair)
            low, high = (np.where(count > n + 3, stack[2], np.where(count > n + 1, stack[1], stack[0])) for n in (1, 0))
            return np.where(2 * count > real.sum(axis=1)[:, None], (low + high) / 2, np.nan)

        def mask(name: str) -> np.ndarray:
            return pooled(read(name)) > 0.5 if name in self._source.layers else np.zeros((len(rows), len(ACROSS)), bool)

        def noise(values: np.ndarray) -> np.ndarray:
            """From the change between stations, in which the shape of the section cancels."""
            change = np.where((real[:, 1:] & real[:, :-1])[..., None], np.diff(values[:, NEAR][index], axis=1), np.nan)
            return np.nan_to_num(median(np.abs(change).reshape(len(rows), -1))) * NOISE_PER_CHANGE

        height = read("dtm")
        height[on_deck] = self.sample("dsm", xy[on_deck], tangent[on_deck], ACROSS)
        height -= median(height[:, CORE])[:, None]
        relief = Profiles(pooled(height), noise(height), mask("buildings"), mask("voids"))
        if "intensity" not in self._source.layers:
            return relief
        intensity = read("intensity")
        level = median(intensity[:, CORE])[:, None]
        brightness = (intensity - level) / np.where(level == 0, np.nan, np.abs(level))
        usual = pooled(brightness)
        deviation = np.abs(brightness[index.T] - usual)
        count = np.isfinite(deviation).sum(axis=0, dtype=np.float32)
        patchiness = np.log(np.fmax(deviation, 0).sum(axis=0) / np.where(count > 2, count, np.nan) + EVEN)
        return replace(relief, light=Light(usual, noise(brightness), patchiness))
