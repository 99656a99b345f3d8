"""The cheapest way of a whole network through its corridors, with every junction free to find its place.

Costs flow from the leaves of a spanning tree to its root, one shortest-path search for each reach, and the paths are
traced back from there. The cheapest place for a confluence is where the channels meet.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from snakecore.evidence.streams_axis import CELL
from snakecore.model import Tick
from snakecore.verbs.network.channels.reaches import NEIGHBOURS, Corridor

HALF_STEPS = (np.hypot(*NEIGHBOURS.T) * CELL / 2).astype(np.float32)
SKIP_COST = 3.0
"""Of each metre in `Corridor.skips`."""

EndCost = Callable[[int, np.ndarray], np.ndarray]
"""The cost of putting a node at each of (k, 2) places."""


def route(
    corridors: Sequence[Corridor], costs: Sequence[np.ndarray], end_cost: EndCost, tick: Tick
) -> list[np.ndarray]:
    """The cells of each corridor's path, given their (m,) costs per metre. Paths that share an end share its cell."""
    arms: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for reach, corridor in enumerate(corridors):
        head, tail = corridor.nodes[[0, -1]].tolist()
        arms[head].append((reach, tail))
        arms[tail].append((reach, head))
    # For each end, the cells that all its reaches share, and the cost of each.
    places, belief = {}, {}
    for node, own in arms.items():
        first = corridors[own[0][0]]
        cost = end_cost(node, first.xy)
        shared = np.isfinite(cost)
        for reach, _ in own[1:]:
            index, wanted = corridors[reach].index, first.index[shared]
            shared[shared] = index.take(np.searchsorted(index, wanted), mode="clip") == wanted
        places[node], belief[node] = first.index[shared], cost[shared]
    prior = dict(belief)

    def search(reach: int, node: int, start_cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tick()
        return _search(corridors[reach], costs[reach], cells(reach, node), start_cost)

    def cells(reach: int, node: int) -> np.ndarray:
        return np.searchsorted(corridors[reach].index, places[node])

    tree, loops = _spanning_tree(arms)
    for reach, far, near in [*loops, *((reach, near, far) for reach, far, near in loops)]:
        belief[near] = belief[near] + search(reach, far, prior[far])[0][cells(reach, near)]
    previous = {}
    for reach, child, parent in tree[::-1]:
        total, previous[reach] = search(reach, child, belief[child])
        belief[parent] = belief[parent] + total[cells(reach, parent)]

    chosen = {node: int(cost.argmin()) for node, cost in belief.items()}
    paths = {}
    for reach, far, near in [*tree, *loops]:
        if reach not in previous:
            previous[reach] = search(reach, far, np.where(np.arange(len(places[far])) == chosen[far], 0, np.inf))[1]
        path = _trace(previous.pop(reach), cells(reach, near)[chosen[near]])
        chosen[far] = int(np.searchsorted(places[far], corridors[reach].index[path[-1]]))
        paths[reach] = path if corridors[reach].nodes[0] == near else path[::-1]
    return [paths[reach] for reach in range(len(corridors))]


def _spanning_tree(arms: dict[int, list[tuple[int, int]]]) -> tuple[list[tuple[int, int, int]], ...]:
    """The reach, child and parent of each branch, parents first, and the same for the reaches that close a loop."""
    tree, loops, reached, used = [], [], set(), set()
    for root in arms:
        queue = [] if root in reached else [root]
        reached.add(root)
        for parent in queue:
            for reach, child in arms[parent]:
                if reach not in used and child in reached:
                    loops.append((reach, child, parent))
                elif reach not in used:
                    tree.append((reach, child, parent))
                    queue.append(child)
                used.add(reach)
                reached.add(child)
    return tree, loops


def _search(
    corridor: Corridor, cost: np.ndarray, starts: np.ndarray, start_cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least total cost of reaching each cell from any start, and the cell before it."""
    count, neighbours, (skipping, skipped) = len(cost), corridor.neighbours, corridor.skips
    # One more vertex, the last, leads to each start.
    rows = np.arange(count + 2, dtype=np.int32) * np.int32(len(NEIGHBOURS))
    rows[-1] = neighbours.size + len(starts)
    steps = cost.take(neighbours.ravel(), mode="wrap") + cost.repeat(len(NEIGHBOURS))
    steps *= np.tile(HALF_STEPS, count)
    steps[skipping] += SKIP_COST * skipped
    weights = np.concatenate([steps, start_cost - start_cost.min() + 1])
    columns = np.concatenate([neighbours.ravel(), starts], dtype=np.int32)
    matrix = csr_array((weights, columns, rows), (count + 1, count + 1))
    return dijkstra(matrix, indices=count, return_predecessors=True)


def _trace(previous: np.ndarray, cell: int) -> np.ndarray:
    path, last = [cell], len(previous) - 1
    while 0 <= (cell := previous.item(cell)) < last:
        path.append(cell)
    return np.array(path)
