"""Keeping the straights of a map straight, as far as the lidar cannot tell that they are not."""

import numpy as np

from snakecore.geometry.chains import SAME_PLACE, ramps
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.geometry.rebuild import simplify

COLLINEAR = 0.05
"""Metres within which mapped vertices lie on one straight."""


def straightened(graph: Graph, displacement: np.ndarray, tolerance: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, made even along each mapped straight that it bends by less than the (n,) tolerance.

    A straight that fails as a whole is tried from each of its junctions to the next. The (n,) `held` nodes stay.
    """
    lines, is_knot = graph.chains.lines, graph.stop_node < len(graph.chains.knot_xy)
    ends = np.zeros(len(lines.xy), bool)
    ends[lines.first[:-1]] = ends[lines.first[1:] - 1] = True
    corners = lines.measure[simplify(lines.xy, ends, COLLINEAR)]
    for cuts in (np.union1d(corners, graph.stop[is_knot]), corners):
        # The nodes on both sides of a corner belong to its straights, so that the corner itself lies on them.
        first = np.searchsorted(graph.stop, cuts[:-1] + 2 * SAME_PLACE, "right") - 1
        last = np.searchsorted(graph.stop, cuts[1:] - 2 * SAME_PLACE).clip(max=len(graph.stop) - 1)
        is_long = (last - first > 4) & (graph.stop_line[first] == graph.stop_line[last])
        straight, rank = ramps((last - first + 1)[is_long])
        stop = first[is_long][straight] + rank
        node, along = graph.stop_node[stop], graph.stop[stop]
        start, end = (lines.at(each[is_long]) for each in (cuts[:-1], cuts[1:]))
        normal = (normals(end - start) / np.maximum(norm(end - start), 1e-9)[:, None])[straight]
        weight = np.where(held[node], 1e6, 1.0)
        along = along - (np.bincount(straight, weight * along) / np.bincount(straight, weight))[straight]
        is_kept = None
        # Straights that share a node take turns, which soon leaves it on all of them.
        for turn in (1, -1, 1, -1):
            across = dot(displacement[node], normal)
            level = np.bincount(straight, weight * across) / np.bincount(straight, weight)
            slope = np.bincount(straight, weight * across * along) / np.bincount(straight, weight * along**2)
            miss = level[straight] + slope[straight] * along - across
            if is_kept is None:
                is_kept = (np.bincount(straight, np.abs(miss) > tolerance[node]) == 0)[straight] & ~held[node]
            displacement = displacement.copy()
            displacement[node[is_kept][::turn]] += (normal * miss[:, None])[is_kept][::turn]
    return displacement
