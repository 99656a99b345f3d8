"""Sparse matrices made directly, since scipy's detour through its coordinate format dominates on small networks."""

import numpy as np
from scipy.sparse import csr_array


def matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """Entries for the same place stay separate: a product adds them, and a path takes the shorter."""
    order = np.argsort(rows.astype(np.uint16) if shape[0] <= 1 << 16 else rows, kind="stable")
    starts = np.zeros(shape[0] + 1, np.int32)
    np.cumsum(np.bincount(rows, minlength=shape[0]), out=starts[1:])
    return csr_array((values[order], columns[order].astype(np.int32), starts), shape)
