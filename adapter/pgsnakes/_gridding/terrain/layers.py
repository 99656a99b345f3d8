"""From the classified points of one window to its layers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pgsnakes._files.lidar.grid import Window
from pgsnakes._files.lidar.points import Echo, Kind, PointStore, cell_index
from pgsnakes._gridding.terrain.filters import blur, closed, dilate, erode, local_mean, median3, opened
from pgsnakes._gridding.terrain.surface import Samples

Interpolator = Callable[[Samples, float], np.ndarray]

CANOPY_HEIGHT = 2.5
"""Metres above the ground from which foliage is a tree; below are hedges and cars."""

VOID_RADIUS = 1.5
"""Half the width in metres of the narrowest void. Narrower gaps are the shadows of walls and cars."""

OVERHANG = 10.0
"""Metres that a void may go on under crowns and boats."""


@dataclass(frozen=True)
class Cells:
    """What the points of a window add up to in each cell."""

    terrain: Samples
    """Bridge decks where there are any, and ground elsewhere."""
    log_intensity: np.ndarray
    lit: np.ndarray
    """The sum of the terrain's log intensities, and their number. Echoes dimmed by foliage are left out."""
    counts: np.ndarray
    """(kinds, rows, columns) number of echoes."""
    top: np.ndarray
    """The highest echo that is not terrain, or -inf."""
    foliage: np.ndarray
    """The highest echo from vegetation, or -inf."""


def gather(store: PointStore, window: Window, cell: float, log_gains: np.ndarray) -> Cells:
    """Sum up the points square by square. `log_gains` evens out the brightness of the sweeps."""
    size = window.rows * window.columns
    samples = {kind: Samples.empty(window.shape) for kind in (Kind.GROUND, Kind.DECK)}
    light = np.zeros((2, 2, size), np.float32)
    counts = np.zeros(len(Kind) * size, np.float32)
    top, foliage = np.full((2, size), -np.inf, np.float32)
    for points, rows, columns in store.in_window(window, cell):
        index, kinds, z = cell_index(rows, columns, window), points["kind"].copy(), points["z"].copy()
        np.add.at(counts, index + kinds.astype(np.intp) * size, np.ones_like(z))
        for kind, target in samples.items():
            chosen = np.flatnonzero(kinds == kind.value)
            if len(chosen):
                target.add(rows[chosen], columns[chosen], z[chosen])
                gain, intensity = log_gains[points["sweep"][chosen]], points["intensity"][chosen]
                lit = np.isfinite(gain) & (points["echo"][chosen] == Echo.ONLY.value)
                np.add.at(light[kind, 0], index[chosen], np.where(lit, log_of(intensity) + gain, 0))
                np.add.at(light[kind, 1], index[chosen], lit.astype(np.float32))
        other = kinds == Kind.OTHER.value
        leafy = (kinds == Kind.VEGETATION.value) | (other & (points["echo"] == Echo.EARLIER.value))
        for heights, mask in ((top, leafy | other | (kinds == Kind.BUILDING.value)), (foliage, leafy)):
            chosen = np.flatnonzero(mask)
            np.maximum.at(heights, index[chosen], z[chosen])
    ground_light, deck_light = light.reshape(2, 2, *window.shape)
    terrain, terrain_light = samples[Kind.GROUND], ground_light
    if samples[Kind.DECK].count.any():
        deck = closed(samples[Kind.DECK].count > 0, 2)
        terrain = samples[Kind.DECK].where(deck, terrain)
        terrain_light = np.where(deck, deck_light, terrain_light)
    shape, (log_intensity, lit) = window.shape, terrain_light
    return Cells(terrain, log_intensity, lit, counts.reshape(-1, *shape), top.reshape(shape), foliage.reshape(shape))


def log_of(intensity: np.ndarray) -> np.ndarray:
    """Brightness is averaged in logarithms, where one glint does not outweigh its neighbours."""
    return np.log(np.maximum(intensity, 1).astype(np.float32))


def derive_layers(
    cells: Cells, flown: np.ndarray, cell: float, spacing: float, interpolate: Interpolator
) -> dict[str, np.ndarray]:
    """The six layers of a survey. `spacing` is the usual distance between ground echoes in metres."""
    gap = max(round(spacing / cell), 1)
    buildings = _buildings(cells, gap)
    voids = _voids(cells, buildings, flown, cell, spacing)
    dtm = interpolate(cells.terrain, cell)
    trees = opened(closed(cells.foliage - dtm > CANOPY_HEIGHT, gap + 1), 1) & ~buildings
    dtm[voids | ~flown] = np.nan
    dsm = _surface(cells, dtm, gap)
    dsm[~flown] = np.nan
    intensity = _intensity(cells, gap)
    intensity[np.isnan(dtm) | buildings] = np.nan
    masks = {"buildings": buildings, "trees": trees, "voids": voids}
    return {"dtm": dtm, "dsm": dsm, "intensity": intensity} | {name: mask & flown for name, mask in masks.items()}


def _buildings(cells: Cells, gap: int) -> np.ndarray:
    """Where roofs return more echoes than the ground does."""
    roof = cells.counts[Kind.BUILDING]
    if not roof.any():
        return np.zeros(roof.shape, bool)
    return closed(roof > 0, gap + 1) & (blur(roof, gap) >= blur(cells.terrain.count, gap))


def _voids(cells: Cells, buildings: np.ndarray, flown: np.ndarray, cell: float, spacing: float) -> np.ndarray:
    """Wide patches with no echo but the water's, continued under what overhangs them."""
    radius = int(np.ceil(max(VOID_RADIUS, 2 * spacing) / cell))
    groundless = (cells.terrain.count == 0) & ~buildings
    silent = groundless & np.isinf(cells.top)
    cores = erode(silent & flown, radius) | ((cells.counts[Kind.WATER] > 0) & erode(groundless, 1))
    if not cores.any():
        return cores
    cores = dilate(cores, round(OVERHANG / cell), within=erode(groundless, radius) | cores)
    return dilate(cores, radius + 1, within=groundless)


def _surface(cells: Cells, dtm: np.ndarray, gap: int) -> np.ndarray:
    """The highest echo, or the terrain where nothing stands on it. Cells without an echo follow their neighbours."""
    standing = np.isfinite(cells.top)
    hit = (standing | (cells.terrain.count > 0)) & np.isfinite(dtm)
    height = np.where(hit, np.fmax(cells.top - dtm, 0), 0)
    height = np.where(hit, height, np.fmax(local_mean(height, hit.astype(np.float32), gap), 0))
    return np.where(standing, np.fmax(cells.top, dtm), dtm + height)


def _intensity(cells: Cells, gap: int) -> np.ndarray:
    """A cell's own echoes where it has some, else those of its neighbourhood; then a median."""
    weight = np.float32(0.25)
    passes = 2 * gap + 2
    support = blur(cells.lit, passes)
    supported = support > 0.1 / (np.pi * passes)  # a tenth of a lone echo's peak, which gives gaps round edges
    near = np.where(supported, blur(cells.log_intensity, passes) / np.maximum(support, 1e-9), np.nan)
    return np.exp(median3((cells.log_intensity + weight * near) / (cells.lit + weight)))
