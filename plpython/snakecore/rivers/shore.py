"""What the lidar shows of a shore, on sections that run from the water to the land.

Water is level or returns no echo, and is mostly darker than land. Arrays are (across, ..., nodes).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from snakecore.model import Tick
from snakecore.network.graph import normals
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import RasterSource, Tile

NEAR, FAR = 5.0, 24.0
"""Metres of water that a bank must have before it, and that it should have if the river is wide enough."""
LAND = 7.0
"""Metres of land behind it that are looked at."""
RIPPLE = 0.1
"""The spread of heights in metres at which a surface is half as likely to be water."""
GLASSY = 0.03
"""And that below which it can hardly be anything else."""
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


@dataclass(frozen=True)
class Sections:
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

    def pooled(self) -> "Sections":
        """The mean along the bank."""
        intensity = None if self.intensity is None else _mean(self.intensity, 1)
        return replace(self, height=_mean(self.height, 1), void=_mean(self.void, 1), intensity=intensity)

    def window(self, values: np.ndarray, start: float | np.ndarray, end: float) -> np.ndarray:
        """The mean of the finite values from `start`, which may differ by node, to `end` metres beyond each offset."""
        known, row = np.isfinite(values), np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
        low, high = (
            np.clip(row + np.round(at / self.step).astype(int), 0, len(values)) for at in (start, end + self.step)
        )
        low, high = np.broadcast_to(low, values.shape), high.ravel()
        sums = []
        for term in (np.where(known, values, 0), known):
            total = np.zeros((len(values) + 1, *values.shape[1:]))
            np.cumsum(term, axis=0, out=total[1:])
            sums.append(total[high] - np.take_along_axis(total, low, axis=0))
        return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)

    def spread(self, values: np.ndarray, start: float | np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation in such a window."""
        mean = self.window(values, start, end)
        return mean, np.sqrt(np.maximum(self.window(values**2, start, end) - mean**2, 0))


@dataclass(frozen=True)
class Shore:
    """For each place on a section."""

    support: np.ndarray
    """From 0 to 1, how much it looks like a bank; NaN without lidar."""
    level: np.ndarray
    """The height of the water before it; NaN over a void."""
    certain: np.ndarray
    """What lies before it is water beyond doubt: a known void, or as level as no field is."""


def sample(
    source: RasterSource, xy: np.ndarray, landward: np.ndarray, offsets: np.ndarray, along: np.ndarray, tick: Tick
) -> Iterator[tuple[np.ndarray, Sections]]:
    """Batches of the (n, 2) nodes, each with its (offsets, along, batch) sections."""
    _, square = np.unique(np.floor((xy - source.origin) / WINDOW) @ [1, 1e7], return_inverse=True)
    order = np.argsort(square, kind="stable")
    reach, size = np.hypot(np.abs(offsets).max(), along.max()), max(BATCH_SAMPLES // (len(offsets) * len(along)), 1)
    for nodes in np.split(order, np.flatnonzero(np.diff(square[order])) + 1) if len(xy) else []:
        atlas = Atlas.around(source, xy[nodes], reach)
        images = _read(atlas, source, tick)
        for batch in np.split(nodes, range(size, len(nodes), size)):
            tick()
            places = atlas.patches(xy[batch], -normals(landward[batch]), offsets, along)
            height, void, *intensity = (values.astype(float) for values in places.linear(*images))
            yield batch, Sections(offsets, height, void, intensity[0] if intensity else None, "voids" in source.layers)


def judge(sections: Sections, width: np.ndarray) -> Shore:
    """Level water or a void, no edge in it, and then land that rises: the pattern of thesis 3.5.2.3.

    `width` (nodes,) is that of the mapped river.
    """
    height, void, step = sections.height, sections.void, sections.step
    far = -np.clip(width / 2, NEAR, FAR)
    level, ripple = sections.spread(height, -NEAR, -step)
    _, swell = sections.spread(sections.window(height, -2.0, 0), far, -step)
    tilt = sections.window(height, -NEAR / 2, -step) - level
    land = sections.window(height, step, LAND)
    # A hillside that merely goes on rising is no bank.
    rise = np.maximum(land - level - np.maximum(tilt, 0) * 2 * (NEAR + LAND) / NEAR, 0)
    contrast = np.nan_to_num(rise / (rise + RISE))
    if sections.intensity is not None:
        dark, grain = sections.spread(sections.intensity, -NEAR, -step)
        bright, land_grain = sections.spread(sections.intensity, step, NEAR)
        brighter = np.nan_to_num((bright - dark) / np.maximum(grain + land_grain, 1e-9))
        contrast += (1 - contrast) * 0.6 * np.clip(brighter / 2 - 0.5, 0, 1)
    wet, deep, dry = (
        sections.window(void, -NEAR, -step),
        sections.window(void, far, -step),
        1 - sections.window(void, 0, 3),
    )
    flat = np.nan_to_num(_unlikely(ripple) * (0.3 + 0.7 * _unlikely(swell))) * contrast * dry
    flat *= np.clip(2 - 2.5 * wet, 0, 1)

    climb = np.maximum(sections.window(height, 3.0, LAND) - sections.window(height, 0, 2.0), 0)
    bare = BARE_VOID if sections.known_voids else BARE_HOLE
    edge = (
        np.maximum(wet + dry - 1, 0) ** 2
        * (0.3 + 0.7 * deep)
        * (bare + (1 - bare) * np.nan_to_num(climb / (climb + RISE / 2)))
    )
    is_void = edge > flat
    certain = np.where(is_void, sections.known_voids, swell < GLASSY)
    return Shore(np.where(np.isfinite(void), np.maximum(flat, edge), np.nan), np.where(is_void, np.nan, level), certain)


def edge_strength(sections: Sections, level: np.ndarray, energy: str, a: float, b: float) -> np.ndarray:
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
        spread = np.sqrt(_mean((sections.intensity - _mean(sections.intensity, 0)) ** 2, 0))
        strength += b * 0.25 * derivative(sections.intensity / np.maximum(spread, 1e-9), 1) * np.isfinite(level)
    return strength


def _unlikely(spread: np.ndarray) -> np.ndarray:
    return 1 / (1 + (spread / RIPPLE) ** 2)


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the finite values; NaN if there are none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def _read(atlas: Atlas, source: RasterSource, tick: Tick) -> list[np.ndarray]:
    """Images of height, void and, if the survey has it, intensity."""
    recorded = _Footprints(source)
    height = atlas.read(recorded, "dtm", tick)
    if "voids" in source.layers:
        voids = atlas.read(source, "voids", tick)
        void = np.where(voids > 0, voids.clip(0, 1), 0 * height)
    else:
        void = np.isnan(height) + atlas.read(recorded, "footprints", tick)
        if "buildings" in source.layers:
            void[atlas.read(source, "buildings", tick) > 0] = 0
    return [height, void, *([atlas.read(source, "intensity", tick)] if "intensity" in source.layers else [])]


class _Footprints:
    """A survey with one more layer, `footprints`: 0 on all tiles read so far, their nodata included."""

    def __init__(self, source: RasterSource):
        self._source = source
        self._seen: list[Tile] = []
        self.layers, self.origin, self.cell = source.layers, source.origin, source.cell

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        if layer == "footprints":
            yield from self._seen
            return
        for tile in self._source.tiles(layer, boxes):
            self._seen.append(replace(tile, values=np.broadcast_to(np.float32(0), tile.values.shape)))
            yield tile
