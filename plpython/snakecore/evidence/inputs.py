"""What the evidence model sees of the lidar: slopes, relief, roughness and gaps, with intensity and buildings.

Every input is local and free of the absolute height and of the scale of the intensity.
"""

from collections.abc import Mapping

import numpy as np

MARGIN = 4
"""Cells around a page that its inputs depend on."""
PATCH = 4
"""Cells along the side of a patch, which is the model's finest step."""
FROM_HEIGHTS, INPUTS = 48, 64
"""Numbers for each patch: those that every survey gives, and all."""


def inputs(layers: Mapping[str, np.ndarray]) -> np.ndarray:
    """(pages, side / 4, side / 4, n) from (pages, side + 8, side + 8) float32 layers with cells of about a metre.

    `dtm` has NaN in its large gaps, and `gaps` is 1 wherever the ground gave no echo. `intensity` and `buildings` may
    be absent, and if both are, so are their inputs.
    """
    height = layers["dtm"]
    east, north = _slopes(height, MARGIN)
    around = _inner(height, MARGIN - 1)
    bend = around[:, 1:-1, 2:] + around[:, 1:-1, :-2] + around[:, 2:, 1:-1] + around[:, :-2, 1:-1]
    bend -= 4 * _inner(around, 1)
    coarse = _halved(height)
    images = [
        _compressed(east, 0.06),
        _compressed(north, 0.06),
        _compressed(_relief(coarse, 1), 0.02),
        _compressed(_relief(coarse, 2), 0.05),
        _compressed(_halved(np.abs(bend)), 0.04),
        2 * _halved(_inner(layers["gaps"], MARGIN)),
    ]
    if "intensity" in layers or "buildings" in layers:
        blank = np.zeros_like(height)
        light = _halved(layers.get("intensity", blank))
        level = _mean(np.abs(light), 2) + np.float32(1e-12)
        images += [_compressed(change / level, 0.1) for change in (*_slopes(light, 2), _relief(light, 2))]
        images.append(2 * _halved(_inner(layers.get("buildings", blank), MARGIN)))
    pages, side = len(east), east.shape[1] // PATCH
    result = np.empty((pages, side, side, sum((image.shape[1] // side) ** 2 for image in images)), np.float32)
    start = 0
    for image in images:
        cells = image.shape[1] // side
        # A row of a patch is copied as one item, which is several times quicker than its numbers one by one.
        rows = np.ascontiguousarray(image).view(f"V{4 * cells}").reshape(pages, side, cells, side)
        result[..., start : start + cells**2].view(rows.dtype)[:] = rows.transpose(0, 1, 3, 2)
        start += cells**2
    return result


def _compressed(values: np.ndarray, unit: float) -> np.ndarray:
    """Linear up to `unit` and logarithmic beyond, so that a kerb and a cliff both count. A gap gives 0."""
    values *= np.float32(1 / unit)
    values[np.isnan(values)] = 0
    return np.arcsinh(values, out=values)


def _inner(image: np.ndarray, margin: int) -> np.ndarray:
    return image[:, margin : image.shape[1] - margin, margin : image.shape[2] - margin]


def _slopes(image: np.ndarray, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """The central differences eastwards and northwards, inside a margin."""
    image = _inner(image, margin - 1)
    return image[:, 1:-1, 2:] - image[:, 1:-1, :-2], image[:, :-2, 1:-1] - image[:, 2:, 1:-1]


def _halved(image: np.ndarray) -> np.ndarray:
    rows = image[:, ::2] + image[:, 1::2]
    return (rows[:, :, ::2] + rows[:, :, 1::2]) * np.float32(0.25)


def _mean(coarse: np.ndarray, reach: int) -> np.ndarray:
    """Over the square within `reach` cells, inside the margin of a halved image."""
    side, steps = coarse.shape[1] - MARGIN, range(MARGIN // 2 - reach, MARGIN // 2 + reach + 1)
    rows = np.add.reduce([coarse[:, step : step + side] for step in steps])
    return np.add.reduce([rows[:, :, step : step + side] for step in steps]) * np.float32(1 / len(steps) ** 2)


def _relief(coarse: np.ndarray, reach: int) -> np.ndarray:
    return _inner(coarse, MARGIN // 2) - _mean(coarse, reach)
