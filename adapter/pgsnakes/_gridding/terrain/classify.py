"""Giving a kind to the echoes that their supplier left unclassified."""

import numpy as np

from pgsnakes._files.lidar.grid import Window
from pgsnakes._files.lidar.points import SQUARE, Echo, Kind, PointStore, cell_index, position
from pgsnakes._gridding.terrain.filters import blur, dilate
from pgsnakes._gridding.terrain.ground import STOREY, Lowest, find_terrain, tolerance
from pgsnakes._gridding.terrain.layers import CANOPY_HEIGHT
from pgsnakes._gridding.terrain.roofs import LOWEST_ROOF, Echoes, find_roofs
from pgsnakes._gridding.terrain.surface import Samples, fit_surface, sample

GLINTS = 0.15
"""The share of the usual pulses below which the few that come back are glints on water."""


def classify_block(
    store: PointStore, target: PointStore, block: Window, cell: float, unfiltered: np.ndarray, roofless: np.ndarray
) -> None:
    """Copy a block of squares to `target`, deciding what each echo of `Kind.OTHER` is.

    `unfiltered` and `roofless` say for each sweep whether it lacks a ground class and a building class.
    `cell` divides a square. The squares around the block serve as context.
    """
    squares = store.meeting(block.bounds(SQUARE))
    context = np.array(store.meeting(block.grown(1).bounds(SQUARE)))
    (row, column), (rows, columns) = context.min(axis=0), np.ptp(context, axis=0) + 1
    window = Window(*(int(value * SQUARE / cell) for value in (row, column, rows, columns)))
    lowest, ground, echoes = _survey(store, window, cell, unfiltered)
    terrain = find_terrain(lowest, cell) if unfiltered.any() else fit_surface(ground, cell)
    allowed = tolerance(terrain, cell).ravel()
    roofs = find_roofs(lowest.z, echoes, terrain, cell)
    near_roof, roofs = dilate(roofs, 1).ravel(), roofs.ravel()
    pulses = echoes.count - echoes.passed
    glints = (blur(pulses, 2) < GLINTS * np.median(pulses[echoes.count > 0])).ravel()
    for square in squares:
        points = store.read(square)
        open_ = np.flatnonzero((points["kind"] == Kind.OTHER.value) & roofless[points["sweep"]])
        undecided = points.take(open_)
        at = position(square, undecided, window, cell)
        index, height = cell_index(*at, window), undecided["z"] - sample(terrain, *at)
        stopped, raw = undecided["echo"] != Echo.EARLIER.value, unfiltered[undecided["sweep"]]
        on_terrain = raw & stopped & (height < allowed[index]) & (height > -2 * allowed[index])
        rules = {
            Kind.NOISE: height < -STOREY,
            Kind.WATER: on_terrain & glints[index],
            Kind.GROUND: on_terrain,
            Kind.BUILDING: ~(height <= LOWEST_ROOF) & (roofs[index] | (near_roof[index] & stopped)),
            Kind.VEGETATION: (height > CANOPY_HEIGHT) & ~near_roof[index],
        }
        points["kind"][open_] = np.select(list(rules.values()), list(map(int, rules)), Kind.OTHER.value)
        target.append(square, points.compress(points["kind"] != Kind.NOISE.value))


def _survey(store: PointStore, window: Window, cell: float, unfiltered: np.ndarray) -> tuple[Lowest, Samples, Echoes]:
    """Each cell's lowest echo, its known ground, and a summary of all its echoes."""
    z, south, east, count, passed, total, highest = np.zeros((7, window.rows * window.columns), np.float32)
    z[:], highest[:] = np.inf, -np.inf
    ground = Samples.empty(window.shape)
    for points, rows, columns in store.in_window(window, cell):
        index, heights = cell_index(rows, columns, window), points["z"].copy()
        np.add.at(count, index, np.ones_like(heights))
        np.add.at(passed, index, (points["echo"] == Echo.EARLIER.value).astype(np.float32))
        np.add.at(total, index, heights)
        np.maximum.at(highest, index, heights)
        np.minimum.at(z, index, heights)
        if unfiltered.any():
            best = np.flatnonzero(heights == z[index])
            south[index[best]], east[index[best]] = rows[best] % 1 - 0.5, columns[best] % 1 - 0.5
        else:
            known = np.flatnonzero(points["kind"] <= Kind.DECK.value)
            ground.add(rows[known], columns[known], heights[known])
    z[np.isinf(z)] = np.nan
    lowest = Lowest(*(array.reshape(window.shape) for array in (z, south, east)))
    mean = total / np.maximum(count, 1)
    return lowest, ground, Echoes(*(array.reshape(window.shape) for array in (count, passed, mean, highest)))
