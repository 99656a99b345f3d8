"""The shortest trees over some points, in the order in which messages pass through them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree

from snakecore.geometry import sparse
from snakecore.geometry.graph import norm


@dataclass(frozen=True)
class Forest:
    parent: np.ndarray
    """(n,) negative for a root."""
    length: np.ndarray
    """(n,) of the link to the parent."""
    levels: list[np.ndarray]
    """All nodes but the roots, by depth."""

    @classmethod
    def spanning(cls, xy: np.ndarray, longest: float) -> "Forest":
        """Over links of at most that length, rooted near each tree's middle to keep it shallow."""
        count, pairs = len(xy), KDTree(xy).query_pairs(longest, output_type="ndarray")
        pairs = pairs[np.lexsort(pairs.T[::-1])]
        weight = np.round(norm(xy[pairs[:, 0]] - xy[pairs[:, 1]]), 3) + 1e-3
        tree = minimum_spanning_tree(sparse.matrix(weight, pairs[:, 0], pairs[:, 1], (count, count)), overwrite=True)
        _, label = connected_components(tree, directed=False)
        middle = np.column_stack([np.bincount(label, axis) for axis in xy.T]) / np.bincount(label)[:, None]
        order = np.lexsort((np.round(norm(xy - middle[label]), 3), label))
        roots = order[np.diff(label[order], prepend=-1) > 0]
        depth, parent, _ = dijkstra(tree, False, roots, return_predecessors=True, unweighted=True, min_only=True)
        order = np.argsort(depth, kind="stable")
        levels = np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)[1:]
        return cls(parent.astype(np.intp), norm(xy - xy[parent.clip(0)]) * (parent >= 0), levels)

    @cached_property
    def _rank(self) -> np.ndarray:
        """(n,) how many earlier nodes have the same parent."""
        order = np.argsort(self.parent, kind="stable")
        rank = np.empty(len(order), int)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.parent[order], self.parent[order])
        return rank

    def without_siblings(self, nodes: np.ndarray) -> Iterator[np.ndarray]:
        """Masks that split a level into parts in which no two nodes have one parent."""
        rank = self._rank[nodes]
        return (rank == each for each in range(rank.max() + 1))
