"""Water as a region: the ground from which water could not run off.

A cell is tested along lines in eight directions, each of which ends where the ground rises. On water most of these
lines find nothing lower, also where the river slopes or passes a weir. On a bank, a groyne or a point bar most of them
lead down to the water. The test is local, so a cell has the same answer in whichever window it is computed.

Level fields and the floors of ditches pass the test too. What tells them from water is their bank.
"""

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter

from snakecore.model import Tick
from snakecore.rasters.filters import known_mean

WATERLINE_HEIGHT = 0.25
"""Metres above the water's level at which land begins. Waves and the noise of a DTM stay below it."""
LOWEST_WATERLINE, BANK_REACH = 0.12, 12.0
"""Land begins as low as the first of these metres where no ground within the second is twice as high as that."""
LEVEL_CELL = 2.0
"""Metres. A finer grid is averaged to about this before the level is sought, which also evens out its noise."""
RAY_LENGTH = 32.0
"""Metres that a cell looks to either side for lower ground. A bar is told from water up to 0.7 times this far out."""
BARRIER_HEIGHT = 0.3
"""Metres of rise that end a ray, so that water behind a dike is not judged by the lower land outside."""
WATER_SLOPE = 0.005
"""The fall per metre that does not count as lower ground. Few rivers that are mapped as areas are steeper."""
CONTEXT = RAY_LENGTH + 3 * LEVEL_CELL
"""Metres around a cell that decide its level."""

_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))
_FAR = np.float32(1e5)
"""Metres above or below any terrain."""


def height_above_water(height: np.ndarray, cell: float, tick: Tick = lambda: None) -> np.ndarray:
    """(rows, columns) metres of each cell above the water beside it: about 0 on water, and NaN without a height.

    Cells within `CONTEXT` of the array's border may come out too low.
    """
    step = max(round(LEVEL_CELL / cell), 1)
    level = _level(blurred(block_mean(height, step)), cell * step, tick)
    return height - level.repeat(step, axis=0).repeat(step, axis=1)[: height.shape[0], : height.shape[1]]


def dryness(above: np.ndarray, cell: float) -> np.ndarray:
    """From -1 on water to 1 on land, given the height above the water. Low banks have their edge half way up."""
    bank = maximum_filter(np.nan_to_num(blurred(above)), 2 * round(BANK_REACH / cell) + 1)
    return blurred((above / np.clip(bank / 2, LOWEST_WATERLINE, WATERLINE_HEIGHT)).clip(0, 2)) - 1


def block_mean(values: np.ndarray, step: int) -> np.ndarray:
    """The mean of the known values in each square of `step` cells."""
    if step == 1:
        return values
    padded = np.pad(values, [(0, -size % step) for size in values.shape], constant_values=np.nan)
    return known_mean(np.stack([padded[row::step, column::step] for row, column in np.ndindex(step, step)]), 0)


def blurred(values: np.ndarray) -> np.ndarray:
    """The binomial mean of the known values among each cell and its eight neighbours. NaN stays NaN."""
    known = np.isfinite(values)
    sums = np.stack([np.where(known, values, 0), known]).astype(np.float32)
    for axis in (1, 2):
        sums = convolve1d(sums, [1, 2, 1], axis=axis, mode="constant")
    return sums[0] / np.where(known, sums[1], np.float32(np.nan))


def _level(height: np.ndarray, cell: float, tick: Tick) -> np.ndarray:
    """For each cell the median, over the directions, of the lowest ground on its line."""
    pad = int(np.ceil(RAY_LENGTH / cell))
    padded = np.pad(height, (0, pad), constant_values=np.nan)
    low, high = (np.where(np.isnan(padded), gap, padded).ravel() for gap in (_FAR, -_FAR))
    lowest = []
    for down, right in _DIRECTIONS:
        tick()
        stride, metres = down * padded.shape[1] + right, cell * float(np.hypot(down, right))
        lowest.append(np.minimum(*(_lowest_on_ray(low, high, way * stride, metres) for way in (1, -1))))
    median = np.sort(np.stack(lowest, axis=1), axis=1)[:, len(lowest) // 2]
    return median.reshape(padded.shape)[:-pad, :-pad]


def _lowest_on_ray(low: np.ndarray, high: np.ndarray, stride: int, metres: float) -> np.ndarray:
    """The lowest ground before the first barrier, from each cell of a flattened grid, by doubling the ray.

    `low` and `high` are the heights, with gaps as very high and as very low ground. A step is `stride` cells long.
    """
    lowest, highest, barrier = low.copy(), high.copy(), low + np.float32(BARRIER_HEIGHT)
    steps, wanted = 1, round(RAY_LENGTH / metres)
    while steps < wanted:
        more = min(steps, wanted - steps)
        here, there = slice(None, -abs(more * stride)), slice(abs(more * stride), None)
        here, there = (here, there) if stride > 0 else (there, here)
        beyond = lowest[there] + np.float32(WATER_SLOPE * more * metres)
        beyond += (highest[here] > barrier[here]) * _FAR
        np.minimum(lowest[here], beyond, out=lowest[here])
        highest[here] = np.maximum(highest[here], highest[there])
        steps += more
    return lowest
