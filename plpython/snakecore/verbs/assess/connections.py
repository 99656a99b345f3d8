"""Which doubtful roads the network needs: those on a shortest path between accepted ones (section 3.4.5)."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from snakecore.geometry.chains import Chains, components
from snakecore.model import Tick

LONGEST_PATH = 1000.0
"""Metres of the longest connection between accepted roads that is looked for. It keeps the work local."""
SOURCES = 64
"""Paths are found from this many start nodes at once."""


class Network:
    """Carries masks of the features to the edges between junctions, and back."""

    def __init__(self, chains: Chains):
        self._ends = np.column_stack([chains.cut_knot[chains.start], chains.cut_knot[chains.start + 1]])
        self._feature, self._length = chains.feature, chains.length
        self._features, self._knots = len(chains.feature_fixed), len(chains.knot_xy)

    def knots_of(self, chosen: np.ndarray) -> np.ndarray:
        """The junctions and ends of the chosen features."""
        return np.unique(self._ends[chosen[self._feature]])

    def meeting(self, knots: np.ndarray) -> np.ndarray:
        """(features,) whether each has one of these knots."""
        return self._metres(np.isin(self._ends, knots).sum(axis=1)) > 0

    def dead_end(self) -> np.ndarray:
        """(features,)"""
        return self.meeting(np.flatnonzero(np.bincount(self._ends.ravel()) == 1))

    def joined(self, accepted: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """(features,) the candidates that lead to an accepted road, directly or through other candidates."""
        label = components(self._knots, self._ends[candidates[self._feature]])
        return candidates & self.meeting(np.flatnonzero(np.isin(label, label[self.knots_of(accepted)])))

    def on_shortest_paths(self, accepted: np.ndarray, passable: np.ndarray, tick: Tick) -> np.ndarray:
        """(features,) whether most of each lies on shortest paths that join accepted roads over passable ones."""
        on_path = passable[self._feature]
        edges = np.flatnonzero(on_path)
        on_path[edges] = on_shortest_paths(self._ends[edges], self._length[edges], accepted[self._feature[edges]], tick)
        return self._metres(on_path) > self._metres(~on_path)

    def _metres(self, edges: np.ndarray) -> np.ndarray:
        return np.bincount(self._feature, edges * self._length, self._features)


def on_shortest_paths(ends: np.ndarray, length: np.ndarray, accepted: np.ndarray, tick: Tick) -> np.ndarray:
    """Which of the (n, 2) edges lie on a shortest path between start nodes, where accepted edges meet others."""
    if not len(ends):
        return np.zeros(0, bool)
    count = ends.max() + 1
    starts = np.intersect1d(ends[accepted], ends[~accepted])
    key = ends.min(axis=1) * count + ends.max(axis=1)
    order = np.lexsort((length, key))
    pairs, first, same = np.unique(key[order], return_index=True, return_inverse=True)
    shortest = length[order][first]
    graph = csr_array((shortest + 1e-9, np.array(np.divmod(pairs, count), np.int32)), (count, count))
    used = np.zeros(len(pairs), bool)
    for begin in range(0, len(starts), SOURCES):
        tick()
        _, previous = dijkstra(graph, False, starts[begin : begin + SOURCES], True, limit=LONGEST_PATH)
        source, target = np.nonzero(previous[:, starts] >= 0)
        node = starts[target]
        while len(node):
            before = previous[source, node].astype(int)
            used[np.searchsorted(pairs, np.minimum(node, before) * count + np.maximum(node, before))] = True
            # Beyond another start node the path is that node's own.
            going = ~np.isin(before, starts)
            source, node = source[going], before[going]
    result = np.empty(len(ends), bool)
    result[order] = used[same] & (length[order] <= shortest[same] + 1e-6)
    return result
