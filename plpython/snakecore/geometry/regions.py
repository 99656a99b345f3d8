"""Neighbourhoods of a network, joined or not, that move alike."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from snakecore.geometry import sparse
from snakecore.geometry.graph import dot, normals

SIZE = 50.0
"""Metres along the side of a region."""
BLEND = 30.0
"""The sigma with which a node mixes the regions around it."""
FIT_SIGMA = 50.0
"""The sigma of the neighbourhood to which a region's affine move is fitted."""
OUTLIER = 1.0
"""Metres off the fit at which a node's say is halved."""
ALONG_WEIGHT = 0.02
"""The lidar fixes a line only across itself; along it, the search's answer merely settles what nothing else does."""
RIDGE = 2.0
"""Holds back stretch and turn, per 100 m, that no node asks for."""


def gaussian_weights(at: np.ndarray, source: np.ndarray, sigma: float) -> csr_array:
    """(len(at), len(source)), 1 at no distance and falling to nothing at three sigma."""
    trees = [KDTree(xy, balanced_tree=False, compact_nodes=False) for xy in (at, source)]
    near = trees[0].sparse_distance_matrix(trees[1], 3 * sigma, output_type="ndarray")
    weight = np.exp(-0.5 * (near["v"] / sigma) ** 2) - np.exp(-4.5)
    return sparse.matrix(weight.clip(1e-9, 1), near["i"], near["j"], (len(at), len(source)))


@dataclass(frozen=True)
class Regions:
    """The squares of a fixed grid that hold nodes."""

    centre: np.ndarray
    """(r, 2) the mean of each square's nodes."""
    region: np.ndarray
    """(n,) each node's square."""

    @classmethod
    def of(cls, xy: np.ndarray, origin: tuple[float, float]) -> "Regions":
        _, region = np.unique(np.floor((xy - origin) / SIZE) @ [1, 1e7], return_inverse=True)
        return cls(np.column_stack([np.bincount(region, axis) for axis in xy.T]) / np.bincount(region)[:, None], region)

    def blend(self, xy: np.ndarray) -> csr_array:
        """(len(xy), r) interpolates values of the regions at these places; 0 far from all."""
        weights = gaussian_weights(xy, self.centre, BLEND)
        weights.data /= np.repeat(weights @ np.ones(len(self.centre)), np.diff(weights.indptr))
        return weights


class Neighbourhoods:
    """Smooth fields over some (n, 2) nodes."""

    def __init__(self, xy: np.ndarray, origin: tuple[float, float]):
        regions = Regions.of(xy, origin)
        self._gather, self._blend = gaussian_weights(regions.centre, xy, FIT_SIGMA), regions.blend(xy)
        self._basis = np.column_stack([np.ones(len(xy)), (xy - xy.mean(axis=0)) / 100])

    def total(self, values: np.ndarray) -> np.ndarray:
        """(n,) the sum of the values in each node's neighbourhood."""
        return self._blend @ (self._gather @ values)

    def fit(self, displacement: np.ndarray, normal: np.ndarray, weight: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The (n, 2) locally affine field that best explains the displacements, by robust moving least squares."""
        tangent = normals(normal)
        across, along = (np.einsum("ni,nj->nij", axis, axis).reshape(-1, 4) for axis in (normal, tangent))
        metric = (across + ALONG_WEIGHT * along).reshape(-1, 2, 2)
        products = np.einsum("nik,nj,nl->nijkl", metric, self._basis, self._basis).reshape(-1, 36)
        target = np.einsum("nik,nk,nj->nij", metric, displacement, self._basis).reshape(-1, 6)
        terms, field = np.hstack([products, target]), guess
        for scale in (3 * OUTLIER, OUTLIER, OUTLIER):
            say = weight / (1 + (dot(displacement - field, normal) / scale) ** 2)
            sums = self._gather @ (terms * say[:, None])
            system = sums[:, :36].reshape(-1, 6, 6) + np.diag([1e-9, RIDGE, RIDGE] * 2)
            affine = np.linalg.solve(system, sums[:, 36:, None])[..., 0]
            # A region with next to no say must not dilute its neighbours' answer.
            mass = np.minimum(sums[:, 0] + sums[:, 21], 10)[:, None]
            mixed = self._blend @ np.hstack([affine * mass, mass])
            field = np.einsum("nij,nj->ni", mixed[:, :6].reshape(-1, 2, 3), self._basis) / np.maximum(
                mixed[:, 6:], 1e-12
            )
        return field
