"""Stored lines to the solver and back: units, empty parts, Z and M."""

from collections.abc import Sequence

import numpy as np

from snakecore.geometry.wkb import Geometry
from snakecore.model import Line, Row, Ties


def solid_parts(geometry: Geometry) -> list[int]:
    """Which paths are lines, in the order in which ties count them."""
    return [index for index, path in enumerate(geometry.paths) if len(path) >= 2]


def ties_of(rows: Sequence[Row]) -> Ties:
    """From the rows of `snakes._ties`."""
    junction, feature, part = (np.array([row[name] for row in rows], int) for name in ("junction", "feature", "part"))
    return Ties(junction, feature, part, np.array([row["position"] for row in rows], float))


def at_positions(path: np.ndarray, position: np.ndarray) -> np.ndarray:
    """All ordinates of a path at these positions: interpolated between vertices, and exact on them."""
    index = position.astype(int)
    fraction = position - index
    result = path[index]
    between = fraction > 0
    result[between] += fraction[between, None] * (path[index[between] + 1] - result[between])
    return result


class Units:
    """Converts between a CRS and metres, such that each vertex of the given geometries comes back bit for bit."""

    def __init__(self, unit: float, geometries: Sequence[Geometry], z_unit: float = 1.0):
        self.unit, self._z_unit = unit, z_unit
        if unit != 1 and geometries:
            self._stored = np.concatenate([path[:, :2] for geometry in geometries for path in geometry.paths])
            self._keys, self._first = np.unique(_as_complex(self._stored * unit), return_index=True)

    def parts(self, geometry: Geometry) -> tuple[np.ndarray, ...]:
        """The lines of a geometry in metres."""
        return tuple(geometry.paths[index][:, :2] * self.unit for index in solid_parts(geometry))

    def stored(self, xy: np.ndarray) -> np.ndarray:
        """(n, 2) metres in the unit of the CRS."""
        if self.unit == 1:
            return xy
        keys = _as_complex(xy)
        index = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where((self._keys[index] == keys)[:, None], self._stored[self._first[index]], xy / self.unit)

    def adapted(self, geometry: Geometry, lines: Sequence[Line] | None) -> Geometry | None:
        """The geometry with its lines replaced, or None if that changes nothing."""
        if lines is None:
            return None
        paths = list(geometry.paths)
        for index, line in zip(solid_parts(geometry), lines, strict=True):
            if not np.isfinite(line.xy).all():
                raise FloatingPointError("the solver returned a coordinate that is not finite")
            paths[index] = at_positions(paths[index], line.position)
            paths[index][:, :2] = self.stored(line.xy)
            if line.z is not None:
                np.copyto(paths[index][:, 2], (line.z / self._z_unit).round(3), where=np.isfinite(line.z))
        same = all(np.array_equal(*pair, equal_nan=True) for pair in zip(paths, geometry.paths, strict=True))
        return None if same else geometry.with_paths(paths)


def _as_complex(xy: np.ndarray) -> np.ndarray:
    """Points as numbers that sort."""
    return xy[:, 0] + 1j * xy[:, 1]
