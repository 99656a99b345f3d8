"""What the lidar shows of a shore, on sections that run from the water to the land.

Water is level or returns no echo, and is mostly darker than land. Arrays are (across, ..., nodes).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from snakecore.evidence.water_windows import read_images
from snakecore.geometry.graph import normals
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.filters import known_mean
from snakecore.rasters.source import RasterSource

NEAR, FAR = 5.0, 24.0
"""Metres of water that a bank must have before it, and that it should have if the river is wide enough."""
LAND = 7.0
"""Metres of land behind it that are looked at."""
RIPPLE = 0.1
"""The spread of heights in metres at which a surface is half as likely to be water."""
RISE = 0.15
"""The mean height of the land above the water in metres at which it is half as likely to be a bank."""
BARE_VOID, BARE_HOLE = 0.85, 0.45
"""The support for the level edge of a known void, and of nodata, which may also be a house or the survey's end."""
WET_HEIGHT = 0.3
"""Metres above the water over which ground ceases to count as wet."""
BLUR = 0.8
"""The sigma in metres with which edges are found."""
WINDOW = 1000.0
"""Metres along the side of a square whose rasters are held at once."""
BATCH_SAMPLES = 200_000
"""Samples that are held at once."""


@dataclass(frozen=True)
class ShoreSamples:
    """The rasters, sampled across a bank by `Atlas.patches`."""

    offsets: np.ndarray
    """(across,) evenly spaced metres towards the land."""
    height: np.ndarray
    """NaN where there is none."""
    void: np.ndarray
    """From 0 to 1; NaN outside the survey."""
    intensity: np.ndarray | None
    known_voids: bool
    """The survey tells water from other gaps in its data."""

    @property
    def step(self) -> float:
        return float(self.offsets[1] - self.offsets[0])

    def pooled(self) -> "ShoreSamples":
        """The mean along the bank."""
        intensity = None if self.intensity is None else known_mean(self.intensity, 1)
        return replace(self, height=known_mean(self.height, 1), void=known_mean(self.void, 1), intensity=intensity)


class _Windows:
    """Means of the finite values on sections, over windows that slide across them."""

    def __init__(self, values: np.ndarray, step: float):
        known, self._step, self._pad = np.isfinite(values), step, round(FAR / step) + 1
        self._sums = np.zeros((len(values) + 2 * self._pad + 1, 2, *values.shape[1:]))
        own = self._sums[self._pad + 1 :][: len(values)]
        np.copyto(own[:, 0], values, where=known)
        own[:, 1] = known
        for row in range(self._pad + 1, len(self._sums)):  # Much faster than cumsum down the first axis.
            self._sums[row] += self._sums[row - 1]
        self._count = len(values)

    def mean(self, start: float | np.ndarray, end: float) -> np.ndarray:
        """From `start`, which may differ by node, to `end` metres beyond each offset; NaN without a value."""
        first = self._pad + np.round(np.asarray(start) / self._step).astype(int)
        sums = self._sums[self._pad + round(end / self._step) + 1 :][: self._count].copy()
        for row in np.unique(first):
            nodes = slice(None) if first.min() == first.max() else first == row
            sums[..., nodes] -= self._sums[row : row + self._count][..., nodes]
        with np.errstate(invalid="ignore"):
            return sums[:, 0] / sums[:, 1]


def _spread(values: _Windows, squares: _Windows, start: float | np.ndarray, end: float) -> tuple[np.ndarray, ...]:
    """The mean and standard deviation in a window."""
    mean = values.mean(start, end)
    return mean, np.sqrt(np.maximum(squares.mean(start, end) - mean**2, 0))


@dataclass(frozen=True)
class Shore:
    """For each place on a section."""

    support: np.ndarray
    """From 0 to 1, how much it looks like a bank; NaN without lidar."""
    level: np.ndarray
    """The height of the water before it; NaN over a void."""


def sample(
    source: RasterSource, xy: np.ndarray, landward: np.ndarray, offsets: np.ndarray, along: np.ndarray, tick: Tick
) -> Iterator[tuple[np.ndarray, ShoreSamples]]:
    """Batches of the (n, 2) nodes, each with its (offsets, along, batch) sections."""
    _, square = np.unique(np.floor((xy - source.origin) / WINDOW) @ [1, 1e7], return_inverse=True)
    order = np.argsort(square, kind="stable")
    reach, size = np.hypot(np.abs(offsets).max(), along.max()), max(BATCH_SAMPLES // (len(offsets) * len(along)), 1)
    for nodes in np.split(order, np.flatnonzero(np.diff(square[order])) + 1) if len(xy) else []:
        atlas = Atlas.around(source, xy[nodes], reach)
        images = read_images(atlas, source, tick)
        for batch in np.split(nodes, range(size, len(nodes), size)):
            tick()
            places = atlas.patches(xy[batch], -normals(landward[batch]), offsets, along)
            height, void, *intensity = (values.astype(float) for values in places.linear(*images))
            yield (
                batch,
                ShoreSamples(offsets, height, void, intensity[0] if intensity else None, "voids" in source.layers),
            )


def shore_support(sections: ShoreSamples, width: np.ndarray) -> Shore:
    """Level water or a void, no edge in it, and then land that rises: the pattern of thesis 3.5.2.3.

    `width` (nodes,) is that of the mapped river.
    """
    step, far = sections.step, -np.clip(np.round(width / 6) * 3, NEAR, FAR)
    height, void = _Windows(sections.height, step), _Windows(sections.void, step)
    level, ripple = _spread(height, _Windows(sections.height**2, step), -NEAR, -step)
    smoothed = height.mean(-2.0, 0)
    _, swell = _spread(_Windows(smoothed, step), _Windows(smoothed**2, step), far, -step)
    # A hillside that merely goes on rising is no bank.
    tilt = np.maximum(height.mean(-NEAR / 2, -step) - level, 0)
    rise = np.fmax(height.mean(step, LAND) - level - tilt * 2 * (NEAR + LAND) / NEAR, 0)
    contrast = rise / (rise + RISE)
    if sections.intensity is not None:
        light = _Windows(sections.intensity, step), _Windows(sections.intensity**2, step)
        (dark, grain), (bright, land_grain) = _spread(*light, -NEAR, -step), _spread(*light, step, NEAR)
        brighter = np.fmax((bright - dark) / np.maximum(grain + land_grain, 1e-9), 0)
        contrast += (1 - contrast) * 0.6 * np.clip(brighter / 2 - 0.5, 0, 1)
    wet, deep, dry = void.mean(-NEAR, -step), void.mean(far, -step), 1 - void.mean(0, 3)
    water = np.fmax(_unlikely(ripple) * (0.3 + 0.7 * _unlikely(swell)), 0)
    flat = water * contrast * dry * np.clip(2 - 2.5 * wet, 0, 1)

    climb = np.fmax(height.mean(3.0, LAND) - height.mean(0, 2.0), 0)
    bare = BARE_VOID if sections.known_voids else BARE_HOLE
    edge = np.maximum(wet + dry - 1, 0) ** 2 * (0.3 + 0.7 * deep) * (bare + (1 - bare) * climb / (climb + RISE / 2))
    is_void = edge > flat
    # Nodata far from any ground may as well be the world beyond the survey.
    seen = np.isfinite(sections.void) & (sections.known_voids | np.isfinite(height.mean(-FAR, FAR)))
    return Shore(
        support=np.where(seen, np.maximum(flat, edge), np.nan),
        level=np.where(is_void, np.nan, level),
    )


def edge_strength(sections: ShoreSamples, level: np.ndarray, energy: str, a: float, b: float) -> np.ndarray:
    """Minus the image energy of Eq. 20, before it is scaled. `level` (nodes,) is the water's height or NaN.

    The thesis takes the terrain's second derivative (3.5.1), which also answers to every terrace above the water, and
    peaks in front of a wall. `shore` takes the fall of wetness instead: it is steepest at the same toe, and only there.
    """
    void = np.nan_to_num(sections.void)

    def derivative(values: np.ndarray, order: int, sigma: float = BLUR) -> np.ndarray:
        result = gaussian_filter1d(values, sigma / sections.step, axis=0, order=order, mode="nearest", truncate=3.0)
        return np.maximum(np.nan_to_num(result), 0) / sections.step**order

    above = np.nan_to_num(np.maximum(sections.height - level, 0))
    height = derivative(above, 2, 1.5 * BLUR) if energy == "thesis" else derivative(-np.exp(-above / WET_HEIGHT), 1)
    strength = a * (height + derivative(-void, 1) * np.isnan(level))
    if sections.intensity is not None:
        spread = np.sqrt(known_mean((sections.intensity - known_mean(sections.intensity, 0)) ** 2, 0))
        strength += b * 0.25 * derivative(sections.intensity / np.maximum(spread, 1e-9), 1) * np.isfinite(level)
    return strength


def _unlikely(spread: np.ndarray) -> np.ndarray:
    return 1 / (1 + (spread / RIPPLE) ** 2)
