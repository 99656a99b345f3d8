"""The search's first stage: each region moves as one. Costs are in metres of fully supported line."""

import numpy as np
from scipy.spatial import KDTree

from snakecore.engine import minsum
from snakecore.geometry import regions
from snakecore.geometry.graph import Graph, norm, normals
from snakecore.geometry.labels import Labels
from snakecore.model import Tick

POOLING = 30.0
"""The sigma in metres with which a node's evidence is shared among regions."""
LINK = 150.0
"""Regions farther apart than this owe each other nothing."""
REGIONAL_STIFFNESS = 3.0
"""Per metre of difference between neighbouring regions."""
IN_PLACE = 4.0
"""Metres from the mapped line within which a fair road holds it, though a better one runs alongside,"""
FAIR = (0.45, 0.65)
"""and the support over which it becomes fair."""
BEARINGS = np.array([(np.cos(angle), np.sin(angle)) for angle in np.arange(12) * np.pi / 12])
"""Nodes of one region whose normals are nearest to the same one of these share their arithmetic."""
ELSEWHERE = 5.0
"""Metres across the line from which an answer is a different one."""
CERTAIN = 1000.0
"""The largest margin."""


def by_region(
    graph: Graph,
    nodes: np.ndarray,
    cost: np.ndarray,
    labels: Labels,
    loyalty: float,
    origin: tuple[float, float],
    tick: Tick,
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) displacement when each region moves as one, and its (n,) margin. For `loyalty`, see `Detector`."""
    squares = regions.Regions.of(graph.xy[nodes], origin)
    centre = squares.centre
    weights = regions.gaussian_weights(centre, graph.xy[nodes], POOLING)
    weights.data = (weights.data / np.bincount(weights.indices, weights.data)[weights.indices]).astype(np.float32)
    normal = normals(graph.tangents(graph.xy))[nodes]
    bearing = np.round(np.arctan2(normal[:, 1], normal[:, 0]) / np.pi * len(BEARINGS)).astype(int) % len(BEARINGS)
    settled = np.eye(len(BEARINGS), dtype=np.float32)[bearing] * _settled(graph, nodes, cost, labels)[:, None]
    leaving = np.clip(np.abs(labels.projected(0 * BEARINGS, BEARINGS)) / IN_PLACE - 1, 0, 1) * np.float32(loyalty)
    pooled = weights @ cost.reshape(len(nodes), -1)
    pooled += (weights @ settled) @ leaving.reshape(len(BEARINGS), -1)
    pooled = pooled.reshape(-1, labels.size, labels.size)
    pooled += labels.barred
    pairs = KDTree(centre).query_pairs(LINK, output_type="ndarray")
    forest = minsum.Forest.spanning(centre, pairs, norm(centre[pairs[:, 0]] - centre[pairs[:, 1]]))
    price = REGIONAL_STIFFNESS * labels.step * regions.SIZE / np.maximum(forest.length, regions.SIZE)
    jumps = {step: (price * step).astype(np.float32) for step in (1, 2, 4, 8)}
    chosen = labels.displacement(minsum.solve_with_marginals(forest, pooled, jumps, tick))

    kinds, kind = np.unique(squares.region * len(BEARINGS) + bearing, return_inverse=True)
    region, direction = np.divmod(kinds, len(BEARINGS))
    across = np.abs(labels.projected(chosen[region], BEARINGS[direction]))
    margin = np.where(across > ELSEWHERE, pooled[region], CERTAIN).min(axis=(1, 2)).clip(0, CERTAIN)[kind]
    return squares.blend(graph.xy) @ chosen, graph.smooth_from(nodes, margin, graph.spacing)


def _settled(graph: Graph, nodes: np.ndarray, cost: np.ndarray, labels: Labels) -> np.ndarray:
    """(len(nodes),) the metres of line that each stands for, as far as they already lie on a fair road."""
    support = -cost[:, labels.length <= IN_PLACE] / graph.share[nodes, None]
    best = graph.smooth_from(nodes, support, POOLING).max(axis=1)
    return (np.interp(best, FAIR, [0, 1]) * graph.share)[nodes].astype(np.float32)
