"""Exact min-sum message passing over a forest whose nodes each choose a cell of a square grid."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from snakecore.model import Tick

BATCH = 128


@dataclass(frozen=True)
class Forest:
    """A spanning forest, cut into batches that can be handled at once."""

    parent: np.ndarray
    """(n,) negative for a root."""
    length: np.ndarray
    """(n,) of the edge to the parent."""
    batches: list[np.ndarray]
    """All nodes but the roots, parents before children, and no two of one parent in a batch."""

    @classmethod
    def spanning(cls, xy: np.ndarray, edges: np.ndarray, length: np.ndarray) -> "Forest":
        """The shortest one over these edges, rooted near each tree's middle to keep it shallow."""
        count = len(xy)
        edges, first = np.unique(np.sort(edges, axis=1), axis=0, return_index=True)
        weight = np.round(length[first], 3) + 1e-3
        tree = minimum_spanning_tree(coo_array((weight, tuple(edges.T.astype(np.int32))), shape=(count, count)))
        tree = (tree + tree.T).tocsr()
        _, label = connected_components(tree, directed=False)
        middle = np.column_stack([np.bincount(label, axis) for axis in xy.T]) / np.bincount(label)[:, None]
        order = np.lexsort((np.round(np.hypot(*(xy - middle[label]).T), 3), label))
        roots = order[np.r_[True, np.diff(label[order]) > 0]]
        depth, parent, _ = dijkstra(tree, indices=roots, unweighted=True, min_only=True, return_predecessors=True)
        children = np.flatnonzero(parent >= 0)
        children = children[np.argsort(parent[children], kind="stable")]
        rank = np.arange(len(children)) - np.searchsorted(parent[children], parent[children])
        key = depth[children] * (rank.max(initial=0) + 1) + rank
        order = np.argsort(key, kind="stable")
        groups = np.split(children[order], np.flatnonzero(np.diff(key[order])) + 1)
        to_parent, entries = np.zeros(count), tree.tocoo()
        upward = parent[entries.row] == entries.col
        to_parent[entries.row[upward]] = entries.data[upward]
        return cls(parent, to_parent, [g[i : i + BATCH] for g in groups for i in range(0, len(g), BATCH)])


def solve(forest: Forest, cost: np.ndarray, jumps: dict[int, np.ndarray], tick: Tick) -> np.ndarray:
    """The flat index of each node's cell in the cheapest choice.

    `cost` is (n, size, size), and is overwritten with the cost of each node's subtree. `jumps` gives, for some
    steps in cells, the (n,) price of differing from the parent by that step along one axis. Any other difference
    costs the cheapest way to make it from those steps, each used once.
    """
    count, size, _ = cost.shape
    for batch in reversed(forest.batches):
        tick()
        cost[forest.parent[batch]] += _message(cost[batch], jumps, batch)
    price = np.full((count, 2 * size - 1, 1), np.inf, np.float32)
    price[:, size - 1] = 0
    _spread(price, jumps, np.arange(count))
    chosen, axis = np.zeros(count, int), np.arange(size) + size - 1
    roots = np.flatnonzero(forest.parent < 0)
    chosen[roots] = cost[roots].reshape(len(roots), -1).argmin(axis=1)
    for batch in forest.batches:
        row, column = np.divmod(chosen[forest.parent[batch]][:, None], size)
        total = cost[batch]
        total += price[batch[:, None], axis - row]
        total += price[batch[:, None], axis - column].transpose(0, 2, 1)
        chosen[batch] = total.reshape(len(batch), -1).argmin(axis=1)
    return chosen


def marginals(forest: Forest, cost: np.ndarray, jumps: dict[int, np.ndarray], tick: Tick) -> np.ndarray:
    """Turns the costs that `solve` left into how much more the cheapest choice with a node in each cell costs."""
    for batch in forest.batches:
        tick()
        own = cost[batch]
        rest = cost[forest.parent[batch]] - np.minimum(_message(own.copy(), jumps, batch), np.float32(1e9))
        cost[batch] = own + _message(rest, jumps, batch)
    cost -= cost.min(axis=(1, 2), keepdims=True)
    return cost


def _message(cost: np.ndarray, jumps: dict[int, np.ndarray], nodes: np.ndarray) -> np.ndarray:
    cost -= cost.min(axis=(1, 2), keepdims=True)
    _spread(cost, jumps, nodes)
    cost = np.ascontiguousarray(cost.transpose(0, 2, 1))
    _spread(cost, jumps, nodes)
    return cost.transpose(0, 2, 1)


def _spread(cost: np.ndarray, jumps: dict[int, np.ndarray], nodes: np.ndarray) -> None:
    """The distance transform of (n, rows, columns) along its rows, in place."""
    for step, price in jumps.items():
        moved = cost + price[nodes, None, None]
        np.minimum(cost[:, step:], moved[:, :-step], out=cost[:, step:])
        np.minimum(cost[:, :-step], moved[:, step:], out=cost[:, :-step])
