"""Finding what lies near a place."""

import numpy as np
from scipy.spatial import KDTree


def tree(xy: np.ndarray) -> KDTree:
    """Of (n, 2) points. It is built in half the time of a balanced one, and along lines it answers as quickly."""
    return KDTree(xy, balanced_tree=False, compact_nodes=False)


def pairs(xy: np.ndarray, others: KDTree, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of (n, 2) points and of the others within reach, sorted, so that sums over them are repeatable."""
    near = tree(xy).sparse_distance_matrix(others, reach, output_type="ndarray")
    return np.divmod(np.sort(near["i"] * others.n + near["j"]), max(others.n, 1))
