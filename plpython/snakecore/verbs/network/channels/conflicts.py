"""Harm between lines that have taken free courses. Unlike a displaced shape, a meander may turn back on its map."""

import numpy as np

from snakecore.geometry import conflicts, nearby
from snakecore.geometry.graph import Graph, norm

ONE_CHANNEL = 2.0
"""Metres within which two lines claim the same channel."""
MAPPED_APART = 7.0
"""Metres. Nodes that were mapped nearer to each other are neighbours on a line or at a junction."""


def new_crossings(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """(k, 2, 2) the nodes of each two edges that cross only after the displacement."""
    pairs = graph.edges[conflicts.crossings(graph.edges, graph.xy + displacement)]
    if not len(pairs):
        return pairs
    mapped = graph.xy[graph.edges[conflicts.crossings(graph.edges, graph.xy)]].mean(axis=(1, 2))
    distance, same = nearby.tree(graph.xy[pairs].mean(axis=(1, 2))).query(mapped)
    return np.delete(pairs, same[distance <= conflicts.SAME_CROSSING], axis=0)


def sharing_a_channel(graph: Graph, xy: np.ndarray) -> np.ndarray:
    """(n,) whether a node at `xy` has closed up on one that was mapped well away from it."""
    pairs = nearby.tree(xy).query_pairs(ONE_CHANNEL, output_type="ndarray")
    pairs = pairs[norm(graph.xy[pairs[:, 0]] - graph.xy[pairs[:, 1]]) > MAPPED_APART]
    return np.bincount(pairs.ravel(), minlength=len(xy)) > 0
