"""Gaussian inference for a smooth field of displacements: quadratic B-splines on the knots that lie near some places.

Every observation is a linear function of 3 x 3 knots, so the system is block tridiagonal. Its solution and the variance
of every observation cost as much as the number of knots times the square of the lattice's breadth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse.csgraph import reverse_cuthill_mckee

from snakecore.geometry import sparse
from snakecore.geometry.chains import ramps
from snakecore.geometry.regions import corner

SPACING = 100.0
"""Metres between knots."""
TENSION = 0.8
"""Of the Matérn prior. With it the errors of two places 300 m apart have little in common."""
_GROUP = 8
"""Observations of one cell that are multiplied together."""
_WINDOW = np.argwhere(np.ones((3, 3))) - 1


class Lattice:
    """Each knot has two unknowns, its move in x and in y. One more knot stands for all that are absent, and is 0."""

    def __init__(self, xy: np.ndarray):
        self._corner = corner(xy) - 3 * SPACING
        cell = np.rint((xy - self._corner) / SPACING).astype(int)
        used, active = np.zeros((2, *cell.max(axis=0) + 3), bool)
        used[tuple(cell.T)] = True
        active[tuple((np.argwhere(used)[:, None] + _WINDOW).T)] = True
        knots = np.argwhere(active)
        self._number = np.full(active.shape, len(knots))
        self._number[active] = np.arange(len(knots))
        windows = self._number[tuple((knots[:, None] + _WINDOW).transpose(2, 0, 1))]
        windows = np.where(windows < len(knots), windows, np.arange(len(knots))[:, None])
        links = sparse.matrix(
            np.ones(windows.size), np.arange(len(knots)).repeat(9), windows.ravel(), (len(knots),) * 2
        )
        orders = [np.arange(len(knots)), np.lexsort(knots.T), reverse_cuthill_mckee(links, True)]
        ranks = [np.argsort(order) for order in orders]
        breadths = [np.ptp(rank[windows], axis=1).max() for rank in ranks]
        best = int(np.argmin(breadths))
        self._number[active], self.block = ranks[best], 2 * int(breadths[best])
        self.knots = knots[orders[best]] * SPACING + self._corner
        """(k, 2)"""
        self.windows = ranks[best][windows[orders[best]]]
        """(k, 9) the knots around each. A knot stands in for its absent neighbours."""

    def basis(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (n, 2) of the places it was made for: (n,) the nearest knot, and (n, 9) the weights of its window."""
        at = (xy - self._corner) / SPACING
        rest = at - np.rint(at)
        x, y = np.stack([(0.5 - rest) ** 2 / 2, 0.75 - rest**2, (0.5 + rest) ** 2 / 2], axis=2).transpose(1, 0, 2)
        return self._number[tuple(np.rint(at).astype(int).T)], (x[:, :, None] * y[:, None]).reshape(-1, 9)

    def innovations(self) -> np.ndarray:
        """(k, 9) the weights of I - `TENSION` times the Laplacian, whose results the prior takes as independent."""
        return np.tile(np.array([0, -1, 0, -1, 4, -1, 0, -1, 0]) * TENSION + np.eye(9)[4], (len(self.knots), 1))


@dataclass(frozen=True)
class Solved:
    knots: np.ndarray
    """(k, 2, columns) the means, for each column of values."""
    fitted: np.ndarray
    """(observations, columns)"""
    variance: np.ndarray
    """(observations,)"""


class Observations:
    """Each sees the window of one knot with (9,) weights, along a (2,) direction."""

    def __init__(self, lattice: Lattice, knot: np.ndarray, weights: np.ndarray, direction: np.ndarray):
        counts = np.bincount(knot, minlength=len(lattice.knots))
        groups, order = -(-counts // _GROUP), np.argsort(knot, kind="stable")
        self._slot = np.empty(len(knot), int)
        self._slot[order] = (np.cumsum(groups) - groups)[knot[order]] * _GROUP + ramps(counts)[1]
        self._shape, self._size, self._block = (groups.sum(), _GROUP, -1), 2 * len(lattice.knots), lattice.block
        self._rows = self._grouped((weights[:, :, None] * direction[:, None]).reshape(-1, 18))
        self._unknown = (2 * lattice.windows.repeat(groups, axis=0)[:, :, None] + [0, 1]).reshape(-1, 18)
        row, block = self._unknown[:, :, None], self._block
        # A row of the matrix holds three blocks: the one before the diagonal, the one on it, and the one after.
        self._entry = row * 3 * block + self._unknown[:, None] - (row // block - 1) * block

    def solve(self, precision: np.ndarray, values: np.ndarray) -> Solved:
        """By weighted least squares. `values` is (observations, columns)."""
        size, count = self._block, -(-self._size // self._block)
        weighted = (self._rows * self._grouped(precision)).transpose(0, 2, 1)
        matrix = np.bincount(self._entry.ravel(), (weighted @ self._rows).ravel(), count * size * 3 * size)
        matrix, spare = matrix.reshape(count, size, 3, size), np.arange(self._size - (count - 1) * size, size)
        matrix[-1, spare, 1, spare] = 1
        pulls = (weighted @ self._grouped(values)).reshape(-1, values.shape[1]).T
        mean = np.column_stack([np.bincount(self._unknown.ravel(), each, count * size) for each in pulls])
        _invert(matrix, mean.reshape(count, size, -1))
        variance = ((self._rows @ matrix.take(self._entry)) * self._rows).sum(axis=2)
        fitted = (self._rows @ mean[self._unknown]).reshape(-1, values.shape[1])
        return Solved(
            mean[: self._size].reshape(-1, 2, values.shape[1]), fitted[self._slot], variance.ravel()[self._slot]
        )

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((self._shape[0] * _GROUP, *values.shape[1:]))
        result[self._slot] = values
        return result.reshape(self._shape)


def _invert(matrix: np.ndarray, right: np.ndarray) -> None:
    """Replaces a block tridiagonal matrix by the same blocks of its inverse, and the right side by the solution."""
    below, diagonal, above = matrix.transpose(2, 0, 1, 3)
    for block in range(len(matrix)):
        if block:
            diagonal[block] -= below[block] @ above[block - 1]
            right[block] -= below[block] @ right[block - 1]
        root = dtrtri(dpotrf(diagonal[block])[0])[0]
        diagonal[block] = root @ root.T
        above[block], right[block] = diagonal[block] @ above[block], diagonal[block] @ right[block]
    for block in reversed(range(len(matrix) - 1)):
        right[block] -= above[block] @ right[block + 1]
        shared = -above[block] @ diagonal[block + 1]
        diagonal[block] -= shared @ above[block].T
        above[block], below[block + 1] = shared, shared.T
