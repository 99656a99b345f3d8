"""Small filters on a stack of pages. Each spoils as many cells of the margin as it reaches, and spreads NaN.

They treat the stack as one flat array, which keeps numpy's loops long; what wraps around lands in the margins.
"""

from collections.abc import Callable

import numpy as np

from snakecore.model import Tick
from snakecore.rasters.running import running

BATCH_CELLS = 60_000
"""So few that a filter's intermediate results stay in the processor's cache."""


def in_batches(
    apply: Callable[[np.ndarray], tuple[np.ndarray, ...]], image: np.ndarray, tick: Tick
) -> list[np.ndarray]:
    """`apply(image)`, a few pages at a time."""
    size, results = max(BATCH_CELLS // image[0].size, 1), list[np.ndarray]()
    for start in range(0, len(image), size):
        tick()
        parts = apply(image[start : start + size])
        results = results or [np.empty_like(image) for _ in parts]
        for result, part in zip(results, parts, strict=True):
            result[start : start + size] = part
    return results


def shifted(image: np.ndarray, down: int, right: int, reach: int) -> np.ndarray:
    """A flat view in which each cell holds its neighbour. Views of the same `reach` line up."""
    side = image.shape[-1]
    trim, step = reach * (side + 1), down * side + right
    return image.ravel()[trim + step : image.size - trim + step]


def _blank(image: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """A new image, and the view of it that a filter of this reach fills."""
    result = np.empty_like(image)
    trim = reach * (image.shape[-1] + 1)
    result.ravel()[:trim] = result.ravel()[image.size - trim :] = np.nan
    return result, shifted(result, 0, 0, reach)


def gradient(image: np.ndarray, cell: float, reach: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Central differences per metre, eastwards and northwards."""
    (east, into_east), (north, into_north) = _blank(image, reach), _blank(image, reach)
    np.subtract(shifted(image, 0, reach, reach), shifted(image, 0, -reach, reach), out=into_east)
    np.subtract(shifted(image, -reach, 0, reach), shifted(image, reach, 0, reach), out=into_north)
    into_east *= np.float32(0.5 / (reach * cell))
    into_north *= np.float32(0.5 / (reach * cell))
    return east, north


def window(image: np.ndarray, reach: int, combine: np.ufunc) -> np.ndarray:
    """`combine` over the square of cells within `reach`."""
    result, into = _blank(image, reach)
    into[:] = running(running(image.ravel(), 2 * reach + 1, combine), 2 * reach + 1, combine, image.shape[-1])
    return result


def mean(image: np.ndarray, reach: int) -> np.ndarray:
    """The mean over the square of cells within `reach`."""
    return window(image, reach, np.add) * np.float32(1 / (2 * reach + 1) ** 2)


def known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the finite values along an axis of any array; NaN if there are none."""
    known = np.isfinite(values)
    if values.size and known.all():  # Several times quicker.
        return values.sum(axis=axis) / values.shape[axis]
    count = known.sum(axis=axis, dtype=values.dtype)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def deviation(image: np.ndarray, reach: int) -> np.ndarray:
    """The standard deviation over the square of cells within `reach`."""
    exact = image.astype(float)
    variance = (window(exact**2, reach, np.add) - window(exact, reach, np.add) ** 2 / (2 * reach + 1) ** 2).clip(0)
    return (np.sqrt(variance) / (2 * reach + 1)).astype(np.float32)


def plane_slopes(image: np.ndarray, cell: float, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The eastward and northward slope of the least-squares plane through the square of cells within `reach`."""
    (east, into_east), (north, into_north) = _blank(image, reach), _blank(image, reach)
    into_east[:] = into_north[:] = 0
    steps = range(-reach, reach + 1)
    scale = cell * len(steps) * sum(step**2 for step in steps)
    for step in range(1, reach + 1):
        for other in steps:
            into_east += (shifted(image, other, step, reach) - shifted(image, other, -step, reach)) * (step / scale)
            into_north += (shifted(image, -step, other, reach) - shifted(image, step, other, reach)) * (step / scale)
    return east, north
