"""The global search: all displacements chosen together, first stiffly by region, then node by node.

Every cost is in metres of fully supported line.
"""

from dataclasses import dataclass

import numpy as np

from snakecore.engine.stiff_search import CERTAIN, ELSEWHERE, POOLING, by_region
from snakecore.engine.supple_search import by_node
from snakecore.geometry.graph import Graph, normals
from snakecore.geometry.labels import Labels
from snakecore.model import Tick

NEARNESS = 0.002
"""Per metre of line and of displacement: of two equal answers, the nearer wins."""
SLIDING = 0.5
"""Per metre that a free end moves along itself, which would otherwise gain by leaving a faint stretch behind."""
EQUAL = 0.15
"""The difference in support within which two ribbons side by side are equally good."""
LEAD_LENGTH = 250.0
"""Metres of line over which a greater lead counts towards the margin."""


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
    graph: Graph,
    nodes: np.ndarray,
    support: np.ndarray,
    labels: Labels,
    loyalty: float,
    origin: tuple[float, float],
    tick: Tick,
) -> Found:
    """From the (len(nodes), labels, labels) support of the nodes that have any, which is used up."""
    share = graph.share[nodes].astype(np.float32)[:, None, None]
    tangent = graph.tangents(graph.xy)[nodes]
    cost = np.subtract(labels.length * np.float32(NEARNESS), support, out=support)
    cost *= share
    ends = np.flatnonzero(graph.degree[nodes] == 1)
    slid = np.float32(SLIDING / 2) * np.abs(labels.projected(np.zeros((len(ends), 2)), tangent[ends]))
    cost[ends] += slid
    regional, margin = by_region(graph, nodes, cost, labels, loyalty, origin, tick)
    cost[ends] += np.float32(SLIDING) * np.abs(labels.projected(regional[nodes[ends]], tangent[ends])) - slid

    displacement, trust = by_node(graph, nodes, cost, regional, labels, tick)
    lead = _lead(graph, nodes, cost, displacement, labels)
    return Found(regional, displacement, margin + LEAD_LENGTH * np.maximum(lead - EQUAL, 0), trust)


def _lead(graph: Graph, nodes: np.ndarray, cost: np.ndarray, displacement: np.ndarray, labels: Labels) -> np.ndarray:
    """(n,) by how much the support of the chosen ribbon exceeds that of the best one alongside it."""
    offsets = np.arange(-labels.size // 2 * 2, labels.size + 1) * labels.step
    places = displacement[nodes, None] + normals(graph.tangents(graph.xy))[nodes, None] * offsets[:, None]
    allowed = np.hypot(*places.T) <= labels.radius + labels.step
    support = (
        -cost.reshape(len(nodes), -1)[np.arange(len(nodes)), labels.nearest(places).T] * allowed / graph.share[nodes]
    )
    profile = graph.smooth_from(nodes, support.T, POOLING)
    return profile[:, offsets == 0][:, 0] - profile[:, np.abs(offsets) > ELSEWHERE].max(axis=1, initial=0)
