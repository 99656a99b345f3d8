"""Where the borders of ribbons meet at a junction (thesis Eq. 17 and Fig. 10)."""

import numpy as np

from snakecore.geometry.graph import Graph

LONGEST_MITRE = 4.0
"""In half widths. Eq. 17 grows without bound as two arms close up."""


def corners(graph: Graph, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One corner between each two neighbouring arms of each junction.

    Returns its junction, the (n, 2) direction of the bisector, and its distance in half widths, 1 / sin(θ / 2).
    """
    arms = np.concatenate([graph.edges, graph.edges[:, ::-1]])
    arms = arms[graph.degree[arms[:, 0]] > 2]
    east, north = (xy[arms[:, 1]] - xy[arms[:, 0]]).T
    angle = np.arctan2(north, east)
    order = np.lexsort((angle, arms[:, 0]))
    node, angle = arms[order, 0], angle[order]
    first = np.searchsorted(node, node)
    following = first + (np.arange(len(node)) - first + 1) % graph.degree[node]
    theta = (angle[following] - angle) % (2 * np.pi)
    bisector = angle + theta / 2
    distance = 1 / np.maximum(np.sin(theta / 2), 1 / LONGEST_MITRE)
    return node, np.column_stack([np.cos(bisector), np.sin(bisector)]), distance
