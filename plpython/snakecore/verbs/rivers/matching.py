"""Which water's edge each node of an outline belongs to, and where on it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from snakecore.evidence.water_edges import STEP, WaterEdges
from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import dot, norm
from snakecore.model import Tick
from snakecore.verbs.rivers.outline import Outline

CHOICES = 4
"""How many edges each node chooses from."""
LEAST_COSINE = 0.2
"""Between the normals of a node and an edge, below which the water lies on different sides of the two."""
GAIN = ((-3.5, 3.0), (0.1, 1.1))
"""Two log odds of an edge, and what a metre of outline gains by lying on such an edge."""
DISTANCE_COST, TURN_COST = 0.1, 0.15
"""Taken from that gain: for each factor e in the distance to the edge, and for a right angle between the two."""
SWITCH_COST = 15.0
"""Metres of clear bank that it costs to pass from one edge to another. To leave an edge or to join one costs half."""
SLIP = 1.5
"""Metres by which a node may lie behind its predecessor on an edge, as noise has it on the outside of a bend."""
SAME_BANK = 8.0
"""Metres within which the outlines of two features that overlap mean the same bank, and may share its edge."""
BATCH_NODES = 1000
"""Nodes whose distances to all edges nearby are held at once."""


@dataclass(frozen=True)
class Matches:
    """For each node."""

    edge: np.ndarray
    """(n,) its edge, or -1."""
    station: np.ndarray
    """(n,) the nearest place on it."""
    gain: np.ndarray
    """(n,) up to 1: how clear and how near that place is."""


def match(
    outline: Outline, searching: np.ndarray, start: np.ndarray, edges: WaterEdges, radius: float, tick: Tick
) -> Matches:
    """The `searching` (n,) nodes, displaced by `start` (n, 2), each on an edge within the radius of its mapped place.

    Neighbours keep to one edge where they can, and no stretch of edge is taken twice.
    """
    edge, station, gain = _choices(outline, np.flatnonzero(searching), start, edges, radius, tick)
    chosen = np.zeros(len(edge), int)
    for path in outline.paths:
        tick()
        ahead = advance(edges, edge[path[:-1], :, None], station[path[:-1], :, None], station[path[1:], None]) * STEP
        here, there = edge[path[:-1], :, None], edge[path[1:], None]
        staying = np.where((here == there) & (ahead > -2 * SLIP), np.minimum(np.abs(ahead) / 20, SWITCH_COST), np.inf)
        cost = np.minimum(np.where(here < 0, np.inf, staying), SWITCH_COST / 2 * (1.0 * (here >= 0) + (there >= 0)))
        chosen[path] = _viterbi(-gain[path] * outline.graph.share[path, None], cost)
    node = np.arange(len(edge))
    return _each_place_once(outline, Matches(edge[node, chosen], station[node, chosen], gain[node, chosen]), edges)


def advance(edges: WaterEdges, edge: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The steps from one station to another on the same edge; on a closed edge, the shorter way round."""
    count, closed = np.r_[np.diff(edges.first), 1][edge], np.r_[edges.closed, False][edge]
    return np.where(closed, (end - start + count / 2) % count - count / 2, end - start)


def _choices(
    outline: Outline, nodes: np.ndarray, start: np.ndarray, edges: WaterEdges, radius: float, tick: Tick
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three (n, CHOICES + 1) tables of the places at which edges come nearest to each node: edge, station and gain.

    The first column stands for no edge at all.
    """
    graph = outline.graph
    xy, landward = graph.xy + start, outline.landward(graph.xy, 3)
    edge, station = np.full((len(xy), CHOICES + 1), -1), np.zeros((len(xy), CHOICES + 1))
    gain = np.where(np.arange(CHOICES + 1) == 0, station, -np.inf)
    for batch in np.split(nodes, range(BATCH_NODES, len(nodes), BATCH_NODES)):
        tick()
        pairs = KDTree(graph.xy[batch]).sparse_distance_matrix(edges.tree, radius, output_type="ndarray")
        node, point = batch[pairs["i"]], edges.likely[pairs["j"]]
        cosine = dot(landward[node], edges.landward[point])
        node, point, cosine = (each[cosine > LEAST_COSINE] for each in (node, point, cosine))
        gap = xy[node] - edges.xy[point]
        behind, ahead = (norm(xy[node] - edges.xy[side]) for side in edges.neighbours[point].T)
        nearest = (norm(gap) < behind) & (norm(gap) <= ahead) & (edges.neighbours[point, 1] != point)
        node, point, cosine, gap, behind, ahead = (each[nearest] for each in (node, point, cosine, gap, behind, ahead))
        worth = np.interp(edges.log_odds[point], *GAIN) - DISTANCE_COST * np.log1p(norm(gap) / 2)
        worth -= TURN_COST * (1 - cosine)
        order = np.lexsort((-worth, node))
        rank = np.empty(len(node), int)
        rank[order] = ramps(np.unique(node, return_counts=True)[1])[1]
        kept = rank < CHOICES
        slot, own = (node[kept], rank[kept] + 1), edges.edge[point[kept]]
        # The lowest point of the parabola through the three squared distances.
        fraction = (behind**2 - ahead**2) / (2 * (behind**2 + ahead**2 - 2 * dot(gap, gap)))
        edge[slot], station[slot], gain[slot] = own, (point + fraction)[kept] - edges.first[own], worth[kept]
    return edge, station, gain


def _viterbi(cost: np.ndarray, step_cost: np.ndarray) -> np.ndarray:
    """(n,) the cheapest sequence of states, given their (n, k) costs and the (n - 1, k, k) costs between them."""
    totals = [cost[0]]
    for step in step_cost + cost[1:, None]:
        totals.append((totals[-1][:, None] + step).min(axis=0))
    best_before = (np.array(totals)[:-1, :, None] + step_cost).argmin(axis=1).tolist()
    states = [int(totals[-1].argmin())]
    for before in reversed(best_before):
        states.append(before[states[-1]])
    return np.array(states[::-1])


def _each_place_once(outline: Outline, matches: Matches, edges: WaterEdges) -> Matches:
    """Where two stretches of outline lie on the same stretch of edge, the one with less gain lets go of it."""
    runs = []
    for path in outline.paths:
        path = path[:-1] if path[0] == path[-1] else path
        edge, station = matches.edge[path], matches.station[path]
        ahead = advance(edges, edge[:-1], station[:-1], station[1:])
        apart = (edge[1:] != edge[:-1]) | (ahead * STEP < -SLIP) | (ahead * STEP > 3 * outline.graph.spacing)
        unwrapped = np.r_[0, np.cumsum(ahead)]
        for first, last in pairwise([0, *np.flatnonzero(apart) + 1, len(path)]):
            if edge[first] >= 0:
                runs.append((path[first:last], station[first] + unwrapped[first:last] - unwrapped[first]))
    graph, result, owner = outline.graph, matches.edge.copy(), np.full(len(edges.xy), -1)
    for nodes, station in sorted(runs, key=lambda run: -matches.gain[run[0]].sum()):
        own = matches.edge[nodes[:1]]
        rival = owner[edges.point(own, station)]
        is_copy = (graph.feature[rival] != graph.feature[nodes]) & (norm(graph.xy[rival] - graph.xy[nodes]) < SAME_BANK)
        result[nodes[(rival >= 0) & ~is_copy]] = -1
        covered = np.arange(np.ceil(station.min()), np.floor(station.max()))
        owner[edges.point(own, covered)] = nodes[np.searchsorted(np.maximum.accumulate(station), covered)]
    return Matches(result, matches.station, matches.gain)
