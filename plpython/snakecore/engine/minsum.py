"""Exact min-sum message passing over a forest whose nodes each choose a cell of a square grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from snakecore.geometry import sparse
from snakecore.model import Tick

BATCH = 128
Jumps = dict[int, np.ndarray]
"""For some steps in cells, the (n,) price of differing from the parent by that step along one axis. Any other
difference costs the cheapest way to make it from those steps, each used once."""


@dataclass(frozen=True)
class Batch:
    """Nodes of one depth."""

    nodes: np.ndarray
    parents: np.ndarray
    parts: list[slice]
    """No two nodes of one parent are in one part."""


@dataclass(frozen=True)
class Forest:
    """A spanning forest, cut into batches that can be handled at once."""

    parent: np.ndarray
    """(n,) negative for a root."""
    length: np.ndarray
    """(n,) of the edge to the parent."""
    batches: list[Batch]
    """All nodes but the roots, parents before children."""

    @classmethod
    def spanning(cls, xy: np.ndarray, edges: np.ndarray, length: np.ndarray) -> "Forest":
        """The shortest one over these edges, rooted near each tree's middle to keep it shallow."""
        count = len(xy)
        pairs, first = np.unique(np.sort(edges, axis=1) @ [count, 1], return_index=True)
        weight = np.round(length[first], 3) + 1e-3
        tree = minimum_spanning_tree(sparse.matrix(weight, *np.divmod(pairs, count), (count, count)), overwrite=True)
        _, label = connected_components(tree, directed=False)
        middle = np.column_stack([np.bincount(label, axis) for axis in xy.T]) / np.bincount(label)[:, None]
        order = np.lexsort((np.round(np.hypot(*(xy - middle[label]).T), 3), label))
        roots = order[np.diff(label[order], prepend=-1) > 0]
        depth, parent, _ = dijkstra(tree, False, roots, return_predecessors=True, unweighted=True, min_only=True)
        one, other, to_parent = np.repeat(np.arange(count), np.diff(tree.indptr)), tree.indices, np.zeros(count)
        to_parent[np.where(parent[one] == other, one, other)] = tree.data
        return cls(parent, to_parent, list(_batches(parent.astype(np.intp), depth)))


def _batches(parent: np.ndarray, depth: np.ndarray) -> Iterator[Batch]:
    children = np.flatnonzero(parent >= 0)
    children = children[np.argsort(parent[children], kind="stable")]
    rank = np.arange(len(children)) - np.searchsorted(parent[children], parent[children])
    order = np.lexsort((rank, depth[children]))
    children, ranks = children[order], rank[order].tolist()
    parents, levels = parent[children], np.flatnonzero(np.diff(depth[children], prepend=0, append=0)).tolist()
    for start, stop in pairwise(levels):
        for first in range(start, stop, BATCH):
            own = slice(first, min(first + BATCH, stop))
            ends = accumulate((len(list(same)) for _, same in groupby(ranks[own])), initial=0)
            yield Batch(children[own], parents[own], [slice(*pair) for pair in pairwise(ends)])


def solve(forest: Forest, cost: np.ndarray, jumps: Jumps, tick: Tick) -> np.ndarray:
    """The flat index of each node's cell in the cheapest choice. It overwrites the (n, size, size) `cost`."""
    for _ in _send_up(forest, cost, jumps, tick):
        pass
    return _choose(forest, cost, jumps)


def solve_with_marginals(forest: Forest, cost: np.ndarray, jumps: Jumps, tick: Tick) -> np.ndarray:
    """Like `solve`. It leaves in `cost` how much more the cheapest choice with a node in each cell costs."""
    sent = list(_send_up(forest, cost, jumps, tick))
    chosen = _choose(forest, cost, jumps)
    for batch, message in zip(forest.batches, reversed(sent), strict=True):
        tick()
        rest = cost[batch.parents] - message.clip(0, 1e9)
        cost[batch.nodes] += _message(rest, jumps, batch.nodes)
    cost -= cost.min(axis=(1, 2), keepdims=True)
    return chosen


def _send_up(forest: Forest, cost: np.ndarray, jumps: Jumps, tick: Tick) -> Iterator[np.ndarray]:
    """Makes `cost` that of each node's subtree, and yields what each batch added to its parents."""
    for batch in reversed(forest.batches):
        tick()
        message = _message(cost.take(batch.nodes, axis=0), jumps, batch.nodes)
        for part in batch.parts:
            cost[batch.parents[part]] += message[part]
        yield message


def _choose(forest: Forest, subtree: np.ndarray, jumps: Jumps) -> np.ndarray:
    count, size, _ = subtree.shape
    price = np.full((count, 2 * size - 1, 1), np.inf, np.float32)
    price[:, size - 1] = 0
    _spread(price, _prices(jumps, np.arange(count)))
    from_cell = sliding_window_view(price[..., 0], size, axis=1)[:, ::-1]
    chosen, roots = np.zeros(count, int), np.flatnonzero(forest.parent < 0)
    chosen[roots] = subtree[roots].reshape(len(roots), -1).argmin(axis=1)
    for batch in forest.batches:
        row, column = np.divmod(chosen[batch.parents], size)
        total = subtree.take(batch.nodes, axis=0)
        total += from_cell[batch.nodes, row][:, :, None]
        total += from_cell[batch.nodes, column][:, None]
        chosen[batch.nodes] = total.reshape(len(total), -1).argmin(axis=1)
    return chosen


def _prices(jumps: Jumps, nodes: np.ndarray) -> Jumps:
    return {step: price[nodes][:, None, None] for step, price in jumps.items()}


def _message(cost: np.ndarray, jumps: Jumps, nodes: np.ndarray) -> np.ndarray:
    prices = _prices(jumps, nodes)
    cost -= np.minimum.reduce(cost, axis=(1, 2), keepdims=True)
    _spread(cost, prices)
    cost = cost.transpose(0, 2, 1).copy()
    _spread(cost, prices)
    return cost.transpose(0, 2, 1)


def _spread(cost: np.ndarray, prices: Jumps) -> None:
    """The distance transform of (n, rows, columns) along its rows, in place."""
    for step, price in prices.items():
        moved, later, earlier = cost + price, cost[:, step:], cost[:, :-step]
        np.minimum(later, moved[:, :-step], out=later)
        np.minimum(earlier, moved[:, step:], out=earlier)
