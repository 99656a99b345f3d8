"""Evening out the brightness of files and flight strips."""

from collections import defaultdict
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

USUAL_BRIGHTNESS = 100.0
"""What the median echo of the ground is scaled to, so that tiles loaded later fit in."""

DEPTH_GAP = 10.0
"""Land cover does not make one tile this many times brighter than the next; another number of bits does."""

PATCH = 4.0
"""Side in metres of the patches on which sweeps are compared."""

FEWEST_PATCHES = 8
"""Shared patches below which a comparison says more about the ground than about the strips."""


def depth_groups(medians: np.ndarray) -> np.ndarray:
    """Number the bit depths that tiles with these median intensities seem to have, darkest first."""
    order = np.argsort(medians)
    groups = np.zeros(len(medians), int)
    groups[order[1:]] = np.cumsum(medians[order[1:]] > DEPTH_GAP * medians[order[:-1]])
    return groups


def depth_gains(medians: np.ndarray) -> np.ndarray:
    """The factors that bring each bit depth to the usual brightness. A tile with no median keeps its values."""
    known, gains = np.flatnonzero(np.isfinite(medians)), np.ones(len(medians))
    groups = depth_groups(medians[known])
    for group in np.unique(groups):
        gains[known[groups == group]] = USUAL_BRIGHTNESS / np.median(medians[known[groups == group]])
    return gains


class StripBalance:
    """Finds a gain for each strip from the ground that it shares with others."""

    def __init__(self, strips: int) -> None:
        self._sums, self._patches = np.zeros(strips), np.zeros(strips)
        self._pairs: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(2))

    def observe(self, strips: np.ndarray, rows: np.ndarray, columns: np.ndarray, logs: np.ndarray) -> None:
        """Take in the log intensities of ground echoes in a small area, at positions in metres from its corner."""
        present = np.flatnonzero(np.bincount(strips))
        row, column = (rows / PATCH).astype(np.intp), (columns / PATCH).astype(np.intp)
        patch = row * (column.max() + 1) + column
        index, size = np.searchsorted(present, strips) * (patch.max() + 1) + patch, len(present) * (patch.max() + 1)
        with np.errstate(invalid="ignore"):
            means = (np.bincount(index, logs, size) / np.bincount(index, minlength=size)).reshape(len(present), -1)
        self._sums[present] += np.nansum(means, axis=1)
        self._patches[present] += np.isfinite(means).sum(axis=1)
        for a, b in combinations(range(len(present)), 2):
            differences = means[a] - means[b]
            if (shared := differences[np.isfinite(differences)]).size:
                self._pairs[present[a], present[b]] += np.median(shared) * shared.size, shared.size

    def log_gains(self) -> np.ndarray:
        """Least squares on the pairs' differences; each set of linked strips then averages the usual brightness."""
        count = len(self._sums)
        links = [(a, b, total, n) for (a, b), (total, n) in self._pairs.items() if n >= FEWEST_PATCHES]
        a, b, total, n = np.array(links).reshape(-1, 4).T
        a, b = a.astype(int), b.astype(int)
        graph = sparse.coo_array((np.r_[n, n], (np.r_[a, b], np.r_[b, a])), shape=(count, count)).tocsr()
        normal = sparse.diags_array(graph.sum(axis=1) + 1e-6) - graph
        gains = np.atleast_1d(spsolve(normal.tocsc(), np.bincount(b, total, count) - np.bincount(a, total, count)))
        _, sets = connected_components(graph, directed=False)
        level = np.bincount(sets, self._sums + gains * self._patches) / np.maximum(np.bincount(sets, self._patches), 1)
        return (gains + np.log(USUAL_BRIGHTNESS) - level[sets]).astype(np.float32)
