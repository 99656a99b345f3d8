"""A bad map of true lines."""

from collections.abc import Sequence

import numpy as np
import shapely

_WAVES = 8


def misplace(
    geometries: Sequence[shapely.Geometry],
    shift: tuple[float, float] = (6.0, -4.0),
    warp: float = 2.0,
    wavelength: float = 300.0,
    seed: int = 0,
) -> list[shapely.Geometry]:
    """Move each vertex by `shift`, and by a smooth random field whose RMS length is `warp`.

    The move depends on the place alone, so a shared vertex stays shared.
    """
    rng = np.random.default_rng(seed)
    direction, phase = rng.uniform(0, 2 * np.pi, (2, _WAVES, 2))
    frequency = 2 * np.pi / (wavelength * rng.uniform(0.7, 1.5, (_WAVES, 2)))

    def move(xy: np.ndarray) -> np.ndarray:
        along = xy[:, 0, None, None] * np.cos(direction) + xy[:, 1, None, None] * np.sin(direction)
        return xy + shift + warp * np.sin(frequency * along + phase).sum(axis=1) / np.sqrt(_WAVES)

    return [shapely.transform(geometry, move) for geometry in geometries]
