"""Harm that a displacement does between lines: two of them on one road, and crossings that the map did not have."""

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.geometry.spikes import turns

ONE_ROAD = 3.0
"""Metres within which two parallel lines claim the same ribbon."""
CLOSING = 1.5
"""Metres by which they must have closed up; lines that were mapped close together may stay so."""
PARALLEL = 0.85
"""The cosine above which two lines run side by side."""
SAME_CROSSING = 20.0
"""Metres that a mapped crossing may slide along its lines and still be that crossing."""


def collapsed(graph: Graph, displacement: np.ndarray, among: np.ndarray) -> np.ndarray:
    """(k, 2) pairs of the chosen nodes that ran side by side and have closed up on each other, or changed sides."""
    nodes = np.flatnonzero(among & (graph.degree <= 2) & (graph.degree > 0))
    xy = graph.xy + displacement
    pairs = nodes[nearby.tree(xy[nodes]).query_pairs(np.hypot(ONE_ROAD, 0.6 * graph.spacing), output_type="ndarray")]
    a, b = pairs.T
    tangent, mapped = graph.tangents(xy), graph.tangents(graph.xy)
    before = dot(graph.xy[b] - graph.xy[a], normals(mapped[a]))
    now = dot(xy[b] - xy[a], normals(tangent[a])) * np.sign(before)
    closed = (now < np.minimum(ONE_ROAD, 0.6 * np.abs(before))) & (np.abs(before) - now > CLOSING)
    parallel = np.abs(dot(tangent[a], tangent[b])) > PARALLEL
    in_line = (graph.neighbours[a][:, :, None] == np.column_stack([b, graph.neighbours[b]])[:, None]).any(axis=(1, 2))
    # The two legs of a corner close up on each other when it is straightened.
    in_line |= (graph.feature[a] == graph.feature[b]) & (np.abs(a - b) * graph.spacing < 5 * ONE_ROAD)
    return pairs[closed & parallel & ~in_line]


def intruders(graph: Graph, pairs: np.ndarray, strayed: np.ndarray) -> np.ndarray:
    """Of each pair of nodes, the one that is free and has strayed farther, by the (n,) metres given."""
    distance = np.where(graph.fixed, -1, strayed)[pairs]
    return np.unique(pairs[np.arange(len(pairs)), distance.argmax(axis=1)])


def new_crossings(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """(k, 2) pairs of edges that cross only after the displacement. An edge that has folded back pairs with itself."""
    start, end = graph.edges.T
    xy = graph.xy + displacement
    # An edge of a hairpin may point backwards too, but then the line bends gently at both its ends.
    is_corner = (turns(graph, xy) > np.pi / 2) | (graph.degree != 2)
    is_backwards = dot(xy[end] - xy[start], graph.xy[end] - graph.xy[start]) < 0
    folded = np.flatnonzero(is_backwards & (is_corner[start] | is_corner[end]))
    return np.concatenate([added_crossings(graph, displacement), np.column_stack([folded, folded])])


def added_crossings(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """The same without the folds, for lines that may turn back on their map, as a meander does."""
    pairs = crossings(graph.edges, graph.xy + displacement)
    pairs = pairs[displacement[graph.edges[pairs]].any(axis=(1, 2, 3))]
    if not len(pairs):
        return pairs
    middle = graph.xy[graph.edges].mean(axis=1)
    # The map's own crossings are looked for only near those.
    places = nearby.tree(middle[pairs].mean(axis=1))
    near = np.flatnonzero(np.isfinite(places.query(middle, distance_upper_bound=SAME_CROSSING + graph.spacing)[0]))
    mapped = middle[near[crossings(graph.edges[near], graph.xy)]].mean(axis=1)
    distance, same = places.query(mapped)
    return np.delete(pairs, same[distance <= SAME_CROSSING], axis=0)


def crossings(edges: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(k, 2) pairs of edges that cross and share no node."""
    start, step = xy[edges[:, 0]], xy[edges[:, 1]] - xy[edges[:, 0]]
    pairs = nearby.tree(start + step / 2).query_pairs(norm(step).max(initial=0), output_type="ndarray")
    (a, b), (c, d) = (edges.take(each, axis=0).T for each in pairs.T)
    pairs = pairs[(a != c) & (a != d) & (b != c) & (b != d)]

    def straddles(line: np.ndarray, other: np.ndarray) -> np.ndarray:
        side, offset = normals(step[line]), start[other] - start[line]
        return (dot(offset, side) > 0) != (dot(offset + step[other], side) > 0)

    return pairs[straddles(*pairs.T) & straddles(*pairs.T[::-1])]
