"""The search's second stage: a node leaves its region where that pays. Costs are in metres of fully supported line."""

import numpy as np

from snakecore.model import Tick
from snakecore.network import conflicts
from snakecore.network.graph import Graph, dot, normals
from snakecore.solvers import minsum
from snakecore.solvers.labels import Labels
from snakecore.solvers.stiff_search import ELSEWHERE, LINK

LOCAL_STIFFNESS = 0.7
"""Per metre of difference between neighbouring nodes."""
STRAYING = 0.25
"""Per metre of line that has left its region's answer for another ribbon."""
STRAYING_FARTHER = 0.004
"""And per metre that it went."""
TRUST_SIGMA = 150.0
"""Metres of line over which the mapped shape is judged."""
TRUSTED = (0.2, 0.4)
"""The share of line that strayed, below which the shape is fully trusted and above which it is not at all."""
STIFFEST = 2.0
"""How many times dearer it is to bend a trusted shape."""
ATTEMPTS = 3
"""Lines that took another's road are sent to look again."""


def by_node(
    graph: Graph, nodes: np.ndarray, cost: np.ndarray, regional: np.ndarray, labels: Labels, tick: Tick
) -> tuple[np.ndarray, np.ndarray]:
    """The displacement and trust when each node may leave its region: supple first, then as stiff as is deserved."""
    takes_part = _near(graph, nodes)
    members, slot = np.flatnonzero(takes_part), np.cumsum(takes_part) - 1
    inside = takes_part[graph.edges].all(axis=1)
    forest = minsum.Forest.spanning(graph.xy[members], slot[graph.edges[inside]], graph.edge_length[inside])
    short = np.maximum(graph.spacing / np.maximum(forest.length, 2), 1).astype(np.float32)
    normal = normals(graph.tangents(graph.xy))
    displacement, stiffness = regional * ~graph.fixed[:, None], np.ones(len(graph), np.float32)
    for attempt in range(ATTEMPTS):
        price = np.float32(LOCAL_STIFFNESS * labels.step) * stiffness[members]
        jumps = {1: price * np.sqrt(short), 2: 2.5 * price * short, 4: 8 * price * short}
        total = _straying(graph, members, regional, stiffness, labels)
        total[slot[nodes]] += cost
        chosen = minsum.solve(forest, total, jumps, tick)
        displacement[members] = labels.displacement(chosen)
        strayed = graph.smooth(np.abs(dot(displacement - regional, normal)), graph.share, graph.spacing)
        pairs = conflicts.collapsed(graph, displacement, takes_part | graph.fixed)
        losers = np.flatnonzero(np.isin(nodes, conflicts.intruders(graph, pairs, strayed)))
        taken = np.abs(labels.projected(displacement[nodes[losers]], normal[nodes[losers]])) <= conflicts.ONE_ROAD
        cost[losers] = np.where(taken, np.maximum(cost[losers], 0), cost[losers])
        if attempt == 0:
            supported = -cost.reshape(len(nodes), -1)[np.arange(len(nodes)), chosen[slot[nodes]]]
            trust = _trust(graph, nodes, supported, strayed)
            stiffness += (STIFFEST - 1) * trust
        if not len(losers) and (attempt > 0 or strayed[nodes].max() <= labels.step):
            break
    return displacement, trust


def _trust(graph: Graph, nodes: np.ndarray, supported: np.ndarray, strayed: np.ndarray) -> np.ndarray:
    """(n,) Where the supple answer mostly kept the mapped shape, the places where it did not are likely its errors.

    Only clear stretches count, by the metres of them that are `supported`: elsewhere it strays by chance.
    """
    weight = np.zeros(len(graph))
    weight[nodes] = np.maximum(supported - graph.share[nodes] / 2, 1e-3)
    share = graph.smooth(np.minimum(strayed / ELSEWHERE, 1), weight, TRUST_SIGMA)
    return np.interp(share, TRUSTED, [1, 0])


def _near(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """Which nodes take part: those with evidence, and the junctions, pins and tunnels that join them."""
    chosen = np.zeros(len(graph), bool)
    chosen[nodes] = True
    free = np.isfinite(graph.distance_to(chosen, LINK)) & ~graph.fixed
    free[graph.edges[free[graph.edges].any(axis=1)]] = True
    return free


def _straying(
    graph: Graph, members: np.ndarray, regional: np.ndarray, stiffness: np.ndarray, labels: Labels
) -> np.ndarray:
    """(len(members), labels, labels) the cost of leaving the regional answer."""
    east, north = labels.about(regional[members])
    cost = east**2 + north**2
    np.sqrt(cost, out=cost)
    cost = np.clip(cost - 1, 0, 3) * np.float32(STRAYING / 3) + cost * np.float32(STRAYING_FARTHER)
    cost *= (graph.share * stiffness)[members].astype(np.float32)[:, None, None]
    cost += labels.barred
    cost[graph.fixed[members]] = np.where(labels.length > 0, 1e4, 0)
    return cost
