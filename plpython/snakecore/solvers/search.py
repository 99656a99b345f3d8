"""The global search: all displacements chosen together, first stiffly by region, then node by node.

Every cost is in metres of fully supported line.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.model import Tick
from snakecore.network import conflicts
from snakecore.network.graph import Graph, dot, norm, normals
from snakecore.solvers import minsum, regions
from snakecore.solvers.labels import Labels

NEARNESS = 0.002
"""Per metre of line and of displacement: of two equal answers, the nearer wins."""
SLIDING = 0.5
"""Per metre that a free end moves along itself, which would otherwise gain by leaving a faint stretch behind."""
POOLING = 30.0
"""The sigma in metres with which a node's evidence is shared among regions."""
LINK = 150.0
"""Regions farther apart than this owe each other nothing."""
REGIONAL_STIFFNESS = 3.0
"""Per metre of difference between neighbouring regions."""
LOCAL_STIFFNESS = 0.7
"""Per metre of difference between neighbouring nodes."""
STRAYING = 0.25
"""Per metre of line that has left its region's answer for another ribbon."""
STRAYING_FARTHER = 0.004
"""And per metre that it went."""
ELSEWHERE = 5.0
"""Metres across the line from which an answer is a different one."""
EQUAL = 0.15
"""The difference in support within which two ribbons side by side are equally good."""
LEAD_LENGTH = 250.0
"""Metres of line over which a greater lead counts towards the margin."""
TRUST_SIGMA = 150.0
"""Metres of line over which the mapped shape is judged."""
TRUSTED = (0.2, 0.4)
"""The share of line that strayed, below which the shape is fully trusted and above which it is not at all."""
STIFFEST = 3.0
"""How many times dearer it is to bend a trusted shape."""
CERTAIN = 1000.0
"""The largest margin."""
ATTEMPTS = 3
"""Lines that took another's road are sent to look again."""


@dataclass(frozen=True)
class Found:
    """Displacements and doubts for each node."""

    regional: np.ndarray
    """(n, 2) the stiff answer."""
    displacement: np.ndarray
    """(n, 2) the answer that bends where that pays."""
    margin: np.ndarray
    """(n,) how much more the best different answer costs."""
    trust: np.ndarray
    """(n,) from 0 to 1, how far the mapped shape has proved right."""

    @classmethod
    def nothing(cls, graph: Graph) -> "Found":
        """What stands in when there is no search."""
        still = np.zeros((len(graph), 2))
        return cls(still, still, np.full(len(graph), CERTAIN), np.zeros(len(graph)))

    def carry(self, coarse: Graph, fine: Graph) -> "Found":
        """The same at the nodes of a finer sampling, with the steps between labels smoothed out."""
        values = coarse.carry(np.column_stack([self.regional, self.displacement, self.margin, self.trust]), fine)
        displacement = fine.smooth(values[:, 2:4], fine.share, 0.7 * coarse.spacing) * ~fine.fixed[:, None]
        return Found(values[:, :2], displacement, values[:, 4], values[:, 5])


def search(
    graph: Graph, nodes: np.ndarray, support: np.ndarray, labels: Labels, origin: tuple[float, float], tick: Tick
) -> Found:
    """From the (len(nodes), labels, labels) support of the nodes that have any, which is used up."""
    share = graph.share[nodes].astype(np.float32)[:, None, None]
    tangent = graph.tangents(graph.xy)[nodes]
    cost = np.subtract(labels.length * np.float32(NEARNESS), support, out=support)
    cost *= share
    ends = np.flatnonzero(graph.degree[nodes] == 1)
    slid = np.float32(SLIDING / 2) * np.abs(labels.projected(np.zeros((len(ends), 2)), tangent[ends]))
    cost[ends] += slid
    regional, margin = _by_region(graph, nodes, cost, labels, origin, tick)
    cost[ends] += np.float32(SLIDING) * np.abs(labels.projected(regional[nodes[ends]], tangent[ends])) - slid

    displacement, trust = _by_node(graph, nodes, cost, regional, labels, tick)
    lead = _lead(graph, nodes, cost, displacement, labels)
    return Found(regional, displacement, margin + LEAD_LENGTH * np.maximum(lead - EQUAL, 0), trust)


def _by_node(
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
        displacement[members] = labels.displacement(minsum.solve(forest, total, jumps, tick))
        strayed = graph.smooth(np.abs(dot(displacement - regional, normal)), graph.share, graph.spacing)
        pairs = conflicts.collapsed(graph, displacement, takes_part | graph.fixed)
        losers = np.flatnonzero(np.isin(nodes, conflicts.intruders(graph, pairs, strayed)))
        taken = np.abs(labels.projected(displacement[nodes[losers]], normal[nodes[losers]])) <= conflicts.ONE_ROAD
        cost[losers] = np.where(taken, np.maximum(cost[losers], 0), cost[losers])
        if attempt == 0:
            trust = _trust(graph, nodes, strayed)
            stiffness += (STIFFEST - 1) * trust
        if not len(losers) and (attempt > 0 or strayed[nodes].max() <= labels.step):
            break
    return displacement, trust


def _trust(graph: Graph, nodes: np.ndarray, strayed: np.ndarray) -> np.ndarray:
    """(n,) Where the supple answer mostly kept the mapped shape, the places where it did not are likely its errors."""
    weight = np.zeros(len(graph))
    weight[nodes] = graph.share[nodes]
    share = graph.smooth(np.minimum(strayed / ELSEWHERE, 1), weight, TRUST_SIGMA)
    return np.interp(share, TRUSTED, [1, 0])


def _lead(graph: Graph, nodes: np.ndarray, cost: np.ndarray, displacement: np.ndarray, labels: Labels) -> np.ndarray:
    """(n,) by how much the support of the chosen ribbon exceeds that of the best one alongside it."""
    offsets = np.arange(-labels.size // 2 * 2, labels.size + 1) * labels.step
    places = displacement[nodes, None] + normals(graph.tangents(graph.xy))[nodes, None] * offsets[:, None]
    column, row = np.clip(np.round(places / labels.step).astype(int) + labels.size // 2, 0, labels.size - 1).T
    allowed = np.hypot(*places.T) <= labels.radius + labels.step
    profile, weight = np.zeros((len(graph), len(offsets))), np.zeros(len(graph))
    profile[nodes], weight[nodes] = (-cost[np.arange(len(nodes)), row, column] * allowed).T, 1
    profile = graph.smooth(profile / graph.share[:, None], weight * graph.share, POOLING)
    return profile[:, offsets == 0][:, 0] - profile[:, np.abs(offsets) > ELSEWHERE].max(axis=1, initial=0)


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


def _by_region(
    graph: Graph, nodes: np.ndarray, cost: np.ndarray, labels: Labels, origin: tuple[float, float], tick: Tick
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) displacement when each region moves as one, and its (n,) margin."""
    squares = regions.Regions.of(graph.xy[nodes], origin)
    centre = squares.centre
    weights = regions.gaussian_weights(centre, graph.xy[nodes], POOLING)
    pooled = (weights / weights.sum(axis=0)).tocsr() @ cost.reshape(len(nodes), -1)
    pooled = pooled.reshape(-1, labels.size, labels.size) + labels.barred
    pairs = KDTree(centre).query_pairs(LINK, output_type="ndarray")
    forest = minsum.Forest.spanning(centre, pairs, norm(centre[pairs[:, 0]] - centre[pairs[:, 1]]))
    price = REGIONAL_STIFFNESS * labels.step * regions.SIZE / np.maximum(forest.length, regions.SIZE)
    jumps = {step: (price * step).astype(np.float32) for step in (1, 2, 4, 8)}
    chosen = labels.displacement(minsum.solve(forest, pooled, jumps, tick))

    extra = minsum.marginals(forest, pooled, jumps, tick)
    normal = normals(graph.tangents(graph.xy))[nodes]
    bearing = np.round(np.arctan2(normal[:, 1], normal[:, 0]) / np.pi * 12).astype(int) % 12
    kinds, kind = np.unique(squares.region * 12 + bearing, return_inverse=True)
    region, angle = kinds // 12, kinds % 12 * np.pi / 12
    across = np.abs(labels.projected(chosen[region], np.column_stack([np.cos(angle), np.sin(angle)])))
    margin, known = np.zeros(len(graph)), np.zeros(len(graph))
    margin[nodes], known[nodes] = (
        np.where(across > ELSEWHERE, extra[region], CERTAIN).min(axis=(1, 2))[kind].clip(0, CERTAIN),
        1,
    )
    return squares.blend(graph.xy) @ chosen, np.where(known, margin, graph.smooth(margin, known, graph.spacing))
