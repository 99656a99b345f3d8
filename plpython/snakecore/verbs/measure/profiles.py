"""Cross sections of the lidar. Each is the median of its neighbours, which takes out cars, trunks and noise."""

from dataclasses import dataclass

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
class Profiles:
    """Arrays (n, across). NaN where most of the neighbours have no value."""

    height: np.ndarray
    """Above the section's own core."""
    brightness: np.ndarray
    """Intensity above that of the core, as a share of it."""
    patchiness: np.ndarray
    """The logarithm of how much the brightness varies along the line."""
    wall: np.ndarray
    water: np.ndarray
    height_noise: np.ndarray
    """(n,) the sigma of a sample on the road."""
    brightness_noise: np.ndarray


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
        places = self.atlas.patches(xy, tangent, across, ROWS[1:2] if is_mask else ROWS)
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
            if np.isnan(values).all():
                return values[index[:, 0]]
            stack = np.where(real[:, None], values[index].transpose(0, 2, 1), np.nan)
            return np.where(2 * np.isfinite(stack).sum(axis=-1) > real.sum(axis=1)[:, None], median(stack), np.nan)

        def noise(values: np.ndarray) -> np.ndarray:
            """From the change between stations, in which the shape of the section cancels."""
            change = np.where((real[:, 1:] & real[:, :-1])[..., None], np.diff(values[:, NEAR][index], axis=1), np.nan)
            return np.nan_to_num(median(np.abs(change).reshape(len(rows), -1))) * NOISE_PER_CHANGE

        height, intensity = read("dtm"), read("intensity")
        height[on_deck] = self.sample("dsm", xy[on_deck], tangent[on_deck], ACROSS)
        level = median(intensity[:, CORE])[:, None]
        height -= median(height[:, CORE])[:, None]
        brightness = (intensity - level) / np.where(level == 0, np.nan, np.abs(level))
        wall, water = pooled(read("buildings")) > 0.5, pooled(read("voids")) > 0.5
        usual = pooled(brightness)
        deviation = np.abs(brightness[index] - usual[:, None])
        count = np.isfinite(deviation).sum(axis=1)
        patchiness = np.log(np.nansum(deviation, axis=1) / np.where(count > 2, count, np.nan) + EVEN)
        return Profiles(pooled(height), usual, patchiness, wall, water, noise(height), noise(brightness))
