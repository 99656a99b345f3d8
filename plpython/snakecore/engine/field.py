"""The smooth field by which the mapped shape is displaced: a quadratic B-spline, fitted to offsets across the lines.

The lidar fixes a line only across itself. Along a straight one the field comes from the bends and side roads nearby,
and where there are none it is as small as it can be.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from snakecore.engine.profiles import Profiles
from snakecore.geometry.graph import dot
from snakecore.geometry.regions import corner
from snakecore.geometry.strokes import Strokes

CELL = 64.0
"""Metres between the spline's control points. It can follow waves of four times that."""
OFFSET_VARIANCE = 4.0
"""Square metres, of one station's offset. That is several times its own, since neighbours share their errors."""
SLOPE, BEND = 1.5, 0.9
"""The sigmas of the first and second differences of control points, for each metre of the search's `drift`."""
SIZE = 60.0
"""The sigma in metres of a control point. It only settles what nothing else does."""
_ROW = 1 << 32
"""Packs the row and column of a control point into one number."""


class Field:
    """For the nodes of one graph."""

    def __init__(self, xy: np.ndarray, node: np.ndarray, drift: np.ndarray):
        """`xy` (n, 2) are all nodes. Offsets will be given at the (s,) `node`, where the map has that (s,) `drift`."""
        xy = xy - corner(xy[node])
        nearest = np.round(xy / CELL).astype(np.int64)
        rest = xy / CELL - nearest
        weights = np.stack([(0.5 - rest) ** 2 / 2, 0.75 - rest**2, (0.5 + rest) ** 2 / 2], axis=2)
        squares, square = np.unique(nearest @ [1, _ROW], return_inverse=True)
        keys, column = np.unique(
            squares[:, None] + np.add.outer(np.arange(-1, 2) * _ROW, np.arange(-1, 2)).ravel(), return_inverse=True
        )
        values, columns = (weights[:, 1, :, None] * weights[:, 0, None]).ravel(), column.reshape(-1, 9)[square].ravel()
        self._basis = csr_array((values, columns, np.arange(len(xy) + 1) * 9), (len(xy), len(keys)))
        self._node = node
        row = (keys + _ROW // 2) // _ROW
        drift = drift[KDTree(xy[node], balanced_tree=False).query(np.column_stack([keys - row * _ROW, row]) * CELL)[1]]
        stencils = [({0: -1, step: 1}, SLOPE) for step in (1, _ROW)] + [
            ({-step: 1, 0: -2, step: 1}, BEND) for step in (1, _ROW)
        ]
        penalty = eye_array(len(keys)) / SIZE**2
        for stencil, sigma in [*stencils, ({0: 1, 1: -1, _ROW: -1, _ROW + 1: 1}, BEND / 1.4)]:
            differences = _differences(keys, stencil, 1 / (sigma * drift))
            penalty = penalty + differences.T @ differences
        self._penalty = kron(penalty, eye_array(2), "csr")

    def fit(self, normal: np.ndarray, offset: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The (n, 2) field that best explains (s,) offsets along the (s, 2) normals."""
        basis = self._basis[self._node]
        values = basis.data.reshape(-1, 9, 1) * normal[:, None]
        columns = 2 * basis.indices[:, None] + np.arange(2, dtype=basis.indices.dtype)
        design = csr_array((values.ravel(), columns.ravel(), 2 * basis.indptr), (len(normal), 2 * basis.shape[1]))
        weighted = (diags_array(weight / OFFSET_VARIANCE) @ design).T
        system = (weighted @ design + self._penalty).tocsc()
        return self._basis @ splu(system, "MMD_AT_PLUS_A", 0.0).solve(weighted @ offset).reshape(-1, 2)


def nearest_peaks(strokes: Strokes, evidence: Profiles, xy: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the object lies if it is within some `sigma` metres of the (s, 2) places.

    Returns the (s,) metres to the left of them, and a (s,) weight from 0, where nothing shows, to 1.
    """
    steps = np.arange(-round(2 * sigma), round(2 * sigma) + 1, dtype=np.float32)
    odds = np.exp(strokes.mean(evidence.at(evidence.offset_of(xy)[:, None] + steps), 1))
    window = np.exp(-0.5 * (steps / sigma) ** 2)
    mass = odds @ window
    return (odds @ (window * steps)) / mass, np.clip(np.log(mass / window.sum()) / 1.5, 0, 1)


def refined(
    field: Field,
    strokes: Strokes,
    evidence: Profiles,
    mapped: np.ndarray,
    start: np.ndarray,
    sigma: float,
    trust: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The (n, 2) field after one step from the (s, 2) displacement `start` of the (s, 2) mapped stations to the
    evidence.

    `trust` (s,) scales the weight of the evidence against the stiffness of the field.
    """
    step, weight = nearest_peaks(strokes, evidence, mapped + start, sigma)
    return field.fit(
        evidence.normal, dot(start, evidence.normal) + step * np.minimum(4 * weight, 1), weight * trust + 0.03
    )


def _differences(keys: np.ndarray, stencil: dict[int, int], scale: np.ndarray) -> csr_array:
    """One row for each control point at which the whole stencil exists."""
    wanted = keys[:, None] + list(stencil)
    found = np.searchsorted(keys, wanted).clip(0, len(keys) - 1)
    whole = (keys[found] == wanted).all(axis=1)
    values = np.outer(scale[whole], list(stencil.values()))
    return csr_array(
        (values.ravel(), found[whole].ravel(), np.arange(len(values) + 1) * len(stencil)), (len(values), len(keys))
    )
