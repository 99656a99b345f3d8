"""The search's second stage: a node leaves its region where that pays. Costs are in metres of fully supported line."""

import numpy as np

from snakecore.engine import minsum
from snakecore.engine.stiff_search import ELSEWHERE, LINK
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.geometry.labels import Labels
from snakecore.model import Tick

LOCAL_STIFFNESS = 0.7
"""Per metre of difference between neighbouring nodes."""
STRAYING = 0.25
"""Per metre of line that has left its region's answer for another ribbon."""
STRAYING_FARTHER = 0.004
"""And per metre that it went."""
CONTENT = STRAYING
"""A stretch is not searched if no displacement offers any of its nodes more than this, since straying could not pay."""
TRUST_SIGMA = 150.0
"""Metres of line over which the mapped shape is judged."""
TRUSTED = (0.2, 0.4)
"""The share of line that strayed, below which the shape is fully trusted and above which it is not at all."""
STIFFEST = 2.0
"""How many times dearer it is to bend a trusted shape."""
ATTEMPTS = 3
"""Lines that took another's road are sent to look again."""
REVISITED = 50.0
"""Metres of line about such a place, or about one that strayed, that are chosen anew."""
HELD = 1e4
"""The cost of moving a node that is fixed, or not being chosen."""


def by_node(
    graph: Graph, nodes: np.ndarray, cost: np.ndarray, regional: np.ndarray, labels: Labels, tick: Tick
) -> tuple[np.ndarray, np.ndarray]:
    """The displacement and trust when each node may leave its region: supple first, then as stiff as is deserved."""
    looks = np.zeros(len(graph), bool)
    looks[nodes] = True
    normal = normals(graph.tangents(graph.xy))
    takes_part = np.isfinite(graph.distance_to(looks, LINK)) & ~graph.fixed
    restless = graph.fixed.copy()
    restless[nodes] = _cost_at(cost, regional[nodes], labels) - cost.min(axis=(1, 2)) > CONTENT * graph.share[nodes]
    free = takes_part & np.isfinite(graph.distance_to(restless, REVISITED))
    displacement, stiffness = regional * ~graph.fixed[:, None], np.ones(len(graph), np.float32)
    for attempt in range(ATTEMPTS):
        if free.any():
            members = np.flatnonzero(_with_neighbours(graph, free))
            total = _straying(graph, members, regional, stiffness, labels)
            total[looks[members]] += cost[np.searchsorted(nodes, members[looks[members]])]
            held = np.flatnonzero(~free[members])
            total[held] = HELD
            total.reshape(len(members), -1)[held, labels.nearest(displacement[members[held]])] = 0
            displacement[members] = labels.displacement(_choose(graph, members, total, stiffness, labels, tick))

        strayed = graph.smooth(np.abs(dot(displacement - regional, normal)), graph.share, graph.spacing)
        pairs = conflicts.collapsed(graph, displacement, takes_part | graph.fixed)
        again = np.isin(np.arange(len(graph)), conflicts.intruders(graph, pairs, strayed)) & looks
        losers = np.flatnonzero(again[nodes])
        taken = np.abs(labels.projected(displacement[again], normal[again])) <= conflicts.ONE_ROAD
        cost[losers] = np.where(taken, np.maximum(cost[losers], 0), cost[losers])
        if attempt == 0:
            trust = _trust(graph, nodes, -_cost_at(cost, displacement[nodes], labels), strayed)
            stiffness += (STIFFEST - 1) * trust
            again |= looks & (strayed > labels.step) & (trust > 0)
        if not again.any():
            break
        free = takes_part & np.isfinite(graph.distance_to(again, REVISITED))
    return displacement, trust


def _cost_at(cost: np.ndarray, displacement: np.ndarray, labels: Labels) -> np.ndarray:
    return cost.reshape(len(cost), -1)[np.arange(len(cost)), labels.nearest(displacement)]


def _choose(
    graph: Graph, members: np.ndarray, total: np.ndarray, stiffness: np.ndarray, labels: Labels, tick: Tick
) -> np.ndarray:
    """The cheapest label of each member, given their own costs and the price of differing from a neighbour."""
    slot = np.full(len(graph), -1)
    slot[members] = np.arange(len(members))
    inside = slot[graph.edges].min(axis=1) >= 0
    forest = minsum.Forest.spanning(graph.xy[members], slot[graph.edges[inside]], graph.edge_length[inside])
    short = np.maximum(graph.spacing / np.maximum(forest.length, 2), 1).astype(np.float32)
    price = np.float32(LOCAL_STIFFNESS * labels.step) * stiffness[members]
    return minsum.solve(forest, total, {1: price * np.sqrt(short), 2: 2.5 * price * short, 4: 8 * price * short}, tick)


def _trust(graph: Graph, nodes: np.ndarray, supported: np.ndarray, strayed: np.ndarray) -> np.ndarray:
    """(n,) Where the supple answer mostly kept the mapped shape, the places where it did not are likely its errors.

    Only clear stretches count, by the metres of them that are `supported`: elsewhere it strays by chance.
    """
    weight = np.zeros(len(graph))
    weight[nodes] = np.maximum(supported - graph.share[nodes] / 2, 1e-3)
    share = graph.smooth(np.minimum(strayed / ELSEWHERE, 1), weight, TRUST_SIGMA)
    return np.interp(share, TRUSTED, [1, 0])


def _with_neighbours(graph: Graph, chosen: np.ndarray) -> np.ndarray:
    grown = chosen.copy()
    grown[graph.edges[chosen[graph.edges].any(axis=1)]] = True
    return grown


def _straying(
    graph: Graph, members: np.ndarray, regional: np.ndarray, stiffness: np.ndarray, labels: Labels
) -> np.ndarray:
    """(len(members), labels, labels) the cost of leaving the regional answer."""
    east, north = labels.about(regional[members])
    distance = east**2 + north**2
    np.sqrt(distance, out=distance)
    cost = np.clip(distance, 1, 4)
    distance *= np.float32(3 * STRAYING_FARTHER / STRAYING)
    cost += distance
    cost += labels.barred - 1
    cost *= (STRAYING / 3 * graph.share * stiffness)[members].astype(np.float32)[:, None, None]
    return cost
