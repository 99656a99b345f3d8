"""The smooth field by which the mapped shape is displaced: a quadratic B-spline, fitted to offsets across the lines.

The lidar fixes a line only across itself. Along a straight one the field comes from the bends and side roads nearby,
and where there are none it is as small as it can be.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from snakecore.engine.profiles import Profiles
from snakecore.geometry import nearby
from snakecore.geometry.graph import dot
from snakecore.geometry.regions import corner
from snakecore.geometry.strokes import Strokes

CELL = 64.0
"""Metres between the spline's control points. It can follow waves of four times that."""
OFFSET_VARIANCE = 4.0
"""Square metres, of one station's offset. That is several times its own, since neighbours share their errors."""
SLOPE, BEND = 1.5, 0.9
"""The sigmas of the first and second differences of control points, for each metre of the search's `drift`."""
SIZE = 20.0
"""The sigma in metres of a control point. It keeps a slight bend from sliding a line far along itself."""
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
        self._weights = (weights[:, 1, :, None] * weights[:, 0, None]).reshape(-1, 9)
        self._columns = column.reshape(-1, 9)[square]
        self._node = node
        row = (keys + _ROW // 2) // _ROW
        drift = drift[nearby.tree(xy[node]).query(np.column_stack([keys - row * _ROW, row]) * CELL)[1]]
        self._prior = _prior_rows(keys, drift)

    def fit(self, normal: np.ndarray, offset: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The (n, 2) field that best explains (s,) offsets along the (s, 2) normals."""
        root, (prior_values, prior_columns, prior_counts) = np.sqrt(weight / OFFSET_VARIANCE), self._prior
        values = self._weights[self._node, :, None] * (normal * root[:, None])[:, None]
        columns = 2 * self._columns[self._node, :, None] + np.arange(2)
        starts = np.cumsum(np.r_[0, np.full(len(root), 18), prior_counts])
        design = csr_array((np.r_[values.ravel(), prior_values], np.r_[columns.ravel(), prior_columns], starts))
        pull = np.bincount(columns.ravel(), (values * (root * offset)[:, None, None]).ravel(), design.shape[1])
        control = splu(design.T @ design, "MMD_AT_PLUS_A", 0.0).solve(pull).reshape(-1, 2)
        return np.einsum("nk,nkd->nd", self._weights, control[self._columns])


def nearest_peaks(strokes: Strokes, evidence: Profiles, xy: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the object lies if it is within some `sigma` metres of the (s, 2) places.

    Returns the (s,) metres to the left of them, and a (s,) weight from 0, where nothing shows, to 1.
    """
    steps = np.arange(-round(2 * sigma), round(2 * sigma) + 1, dtype=np.float32)
    odds = np.exp(strokes.mean(evidence.run(evidence.offset_of(xy) + steps[0], len(steps)), 1))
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


def _prior_rows(keys: np.ndarray, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equations that keep the control points smooth, for east and north: their values, columns and counts of both.

    Each stencil has one for every control point at which the whole of it exists.
    """
    stencils = [({0: 1}, np.full(len(keys), SIZE)), ({0: 1, 1: -1, _ROW: -1, _ROW + 1: 1}, BEND / 1.4 * drift)]
    for step in (1, _ROW):
        stencils += [({0: -1, step: 1}, SLOPE * drift), ({-step: 1, 0: -2, step: 1}, BEND * drift)]
    values, columns, counts = [], [], []
    for stencil, sigma in stencils:
        wanted = keys[:, None] + list(stencil)
        found = np.searchsorted(keys, wanted).clip(0, len(keys) - 1)
        whole = (keys[found] == wanted).all(axis=1)
        values.append(np.outer(1 / sigma[whole], list(stencil.values())).ravel())
        columns.append(2 * found[whole].ravel())
        counts.append(np.full(whole.sum(), len(stencil)))
    east = np.concatenate(columns)
    return np.concatenate(values * 2), np.r_[east, east + 1], np.concatenate(counts * 2)
