"""Lines that have taken free courses in one channel."""

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, norm

ONE_CHANNEL = 2.0
"""Metres within which two lines claim the same channel."""
MAPPED_APART = 7.0
"""Metres. Nodes that were mapped nearer to each other are neighbours on a line or at a junction."""


def sharing_a_channel(graph: Graph, xy: np.ndarray) -> np.ndarray:
    """(n,) whether a node at `xy` has closed up on one that was mapped well away from it."""
    pairs = nearby.tree(xy).query_pairs(ONE_CHANNEL, output_type="ndarray")
    pairs = pairs[norm(graph.xy[pairs[:, 0]] - graph.xy[pairs[:, 1]]) > MAPPED_APART]
    return graph.mask(pairs)
