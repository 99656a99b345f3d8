"""More nodes for the stretches of a graph that are about to grow."""

from dataclasses import replace

import numpy as np

from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import Graph


def subdivided(
    graph: Graph, pairs: np.ndarray, pieces: np.ndarray, length: np.ndarray
) -> tuple[Graph, np.ndarray, np.ndarray]:
    """The graph with the edge between each of the (k, 2) pairs of nodes cut into (k,) pieces.

    The pieces count as `length` (k,) metres together. The old nodes keep their numbers. Also returns, for each new
    node, its pair and the fraction of the way from that pair's first node.
    """
    pair, rank = ramps(pieces - 1)
    if not len(pair):
        return graph, pair, np.empty(0)
    first_new = len(graph) + np.cumsum(pieces - 1) - (pieces - 1)

    # Each line that passes between a pair, in either direction, gets a stop at each new node.
    step = np.flatnonzero(np.diff(graph.stop_line) == 0)
    passed = _pair_of(pairs, np.column_stack([graph.stop_node[step], graph.stop_node[step + 1]]))
    step, passed = step[passed >= 0], passed[passed >= 0]
    which, place = ramps(pieces[passed] - 1)
    step, passed = step[which], passed[which]
    measure = graph.stop[step] + (graph.stop[step + 1] - graph.stop[step]) * (place + 1) / pieces[passed]
    node = first_new[passed] + np.where(graph.stop_node[step] == pairs[passed, 0], place, pieces[passed] - 2 - place)
    xy = np.concatenate([graph.xy, np.empty((len(pair), 2))])
    xy[node] = graph.chains.lines.at(measure)
    stop, stop_node = np.r_[graph.stop, measure], np.r_[graph.stop_node, node]
    order = np.argsort(stop, kind="stable")

    cut = _pair_of(pairs, graph.edges)
    backwards = np.zeros(len(pairs), bool)
    backwards[cut[cut >= 0]] = graph.edges[cut >= 0, 0] != pairs[cut[cut >= 0], 0]
    own, piece = ramps(pieces)
    behind = np.where(piece == 0, pairs[own, 0], first_new[own] + piece - 1)
    ahead = np.where(piece == pieces[own] - 1, pairs[own, 1], first_new[own] + piece)
    new_edges = np.where(backwards[own, None], np.column_stack([ahead, behind]), np.column_stack([behind, ahead]))
    edges = np.concatenate([graph.edges[cut < 0], new_edges])
    edge_length = np.r_[graph.edge_length[cut < 0], (length / pieces)[own]]
    fine = replace(graph, xy=xy, edges=edges, edge_length=edge_length, stop=stop[order], stop_node=stop_node[order])
    return fine, pair, (rank + 1) / pieces[pair]


def _pair_of(pairs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted pair of nodes, its index among `pairs` in either order, or -1."""
    known, keys = (np.sort(each, axis=1) @ np.array([1 << 32, 1]) for each in (pairs, wanted))
    order = np.argsort(known)
    found = order[np.searchsorted(known, keys, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[found] == keys, found, -1)
