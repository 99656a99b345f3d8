"""A smooth height for every node of a network: on the ground, on the deck of a bridge, and through a tunnel."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from snakecore.geometry.chains import components
from snakecore.geometry.graph import Graph
from snakecore.model import Tick
from snakecore.solver.snake import Shape, Snake

SMOOTHING = 2.5
"""Metres: waves in the profile shorter than about six times this are taken for noise."""
TENSION = 0.02
"""Keeps a span over a long gap from swinging out with the grades at its ends."""
OUTLIER = 0.2
"""Metres off the profile at which a height has a quarter of its weight."""
CLIFF = 0.35
"""No road has this grade: the terrain model leaves the road here."""
LONGEST_DIP, LONGEST_HUMP = 200.0, 50.0
"""Metres of a valley under a bridge, and of a bridge over an underpass."""
LEAST_HUMP = 1.2
"""Metres: the height of a car. Lower humps are steps and arches."""
DECK = (-0.5, 2.5)
"""Metres below and above the span between its ends within which a surface is the deck."""


def visible_layer(
    graph: Graph, dtm: np.ndarray, dsm: np.ndarray, on_bridge: np.ndarray, underground: np.ndarray, tick: Tick
) -> np.ndarray:
    """(n,) the raster that shows the road at each node: "dtm", "dsm" on a deck that the DTM lacks, or ""."""
    dip, hump, cliff = _interruptions(graph, dtm)
    covered = underground | (hump & ~on_bridge)
    raised = on_bridge | dip | np.isnan(dtm)
    if not (raised | covered).any():
        return np.full(len(graph), "dtm")
    # A mapped bridge often stops short of the gap that it spans.
    run = graph.runs(raised | covered | cliff)
    raised |= cliff & np.isin(run, run[raised & np.isfinite(dtm)])
    covered |= cliff & np.isin(run, run[covered])
    raised &= ~covered
    near = np.isfinite(graph.distance_to(raised | covered, 10 * SMOOTHING))
    span = smooth_heights(graph, np.where(raised | covered, np.nan, dtm), tick, wanted=near)

    run = graph.runs(raised)
    layer = np.where(raised | covered, "", "dtm")
    for name, height in (("dsm", dsm), ("dtm", dtm)):
        above = height - span
        fits = raised & np.where(np.isnan(span), name == "dtm", (above > DECK[0]) & (above < DECK[1]))
        sunk = raised & (above <= DECK[0])
        layer[fits & (np.bincount(run, sunk) <= 0.2 * np.bincount(run))[run]] = name
    return layer


def known_heights(graph: Graph, centrelines: Sequence[np.ndarray]) -> np.ndarray:
    """(n,) the heights that junctions have from the (m, 3) centrelines of earlier blocks and runs, or NaN."""
    height = np.full(len(graph), np.nan)
    if centrelines:
        chains, vertices = graph.chains, np.concatenate(centrelines)
        distance, nearest = KDTree(vertices[:, :2]).query(chains.lines.at(chains.cut), distance_upper_bound=1e-4)
        met = np.isfinite(distance)
        height[chains.cut_knot[met]] = vertices[nearest[met], 2]
    return height


def smooth_heights(
    graph: Graph, observed: np.ndarray, tick: Tick, pinned: np.ndarray | None = None, wanted: np.ndarray | None = None
) -> np.ndarray:
    """(n,) a robust smoothing spline through the heights that are not NaN, which meets the `pinned` ones exactly.

    It is NaN for a part of the network that has no height at all. Nodes that are not `wanted` keep what is observed.
    """
    pinned = np.full(len(graph), np.nan) if pinned is None else pinned
    is_pinned = np.isfinite(pinned)
    observed = np.where(is_pinned, pinned, observed)
    part = components(len(graph), graph.edges)
    known = np.isfinite(observed)
    solvable = np.bincount(part, known)[part] > 0
    base = (np.bincount(part, np.nan_to_num(observed)) / np.maximum(np.bincount(part, known), 1))[part]
    target = np.nan_to_num(observed - base)

    # Tension acts only across gaps; elsewhere it would flatten the ends of a climbing line.
    shape, unseen = Shape(graph), diags_array(1.0 * ~known)
    stiffness = SMOOTHING**4 * (_bending(graph, shape) + TENSION * unseen @ shape.stretching)
    weight = np.where(known, np.maximum(graph.share, 0.1), 1.0 * ~solvable)
    trust, height = np.ones(len(graph)), target.copy()
    free = np.arange(len(graph)) if wanted is None else np.flatnonzero(wanted)
    for _ in range(5):
        tick()
        pull, rows = np.where(is_pinned, 1e9, weight * trust)[free], stiffness[free]
        height[free] = 0
        snake = Snake(rows[:, free], pull + 1e-12, np.zeros(len(free), bool))
        height[free] = snake.step(target[free, None], -(rows @ height)[:, None])[:, 0]
        trust = 1 / (1 + ((height - target) / OUTLIER) ** 2) ** 2
        if not (doubted := known & (trust <= 0.9)).any():
            break
        # Only around the outliers does the next round change anything.
        free = np.intersect1d(
            free, np.flatnonzero(np.isfinite(graph.distance_to(doubted | ~known, 10 * SMOOTHING))), True
        )
    return np.where(is_pinned, pinned, np.where(solvable, height + base, np.nan))


def is_supported(graph: Graph, seen: np.ndarray, on_structure: np.ndarray) -> np.ndarray:
    """(n,) whether a height can be told: the road is seen nearby, or at both ends of a structure or a short gap."""
    run = graph.runs(~seen)
    ends = np.bincount(run[graph.edges[seen[graph.edges].sum(axis=1) == 1]].ravel(), minlength=len(graph))
    unexplained = np.bincount(run, graph.share * ~on_structure, len(graph))
    return ((ends >= 2) & (unexplained <= LONGEST_DIP))[run] | np.isfinite(graph.distance_to(seen, 2 * SMOOTHING))


def _bending(graph: Graph, shape: Shape) -> csr_array:
    """The snake's bending, and that of each line through the junctions that it passes."""
    line, node = graph.stop_line, graph.stop_node
    stop = 1 + np.flatnonzero((line[:-2] == line[2:]) & (graph.degree[node[1:-1]] > 2))
    behind, ahead = (np.maximum(np.abs(graph.stop[stop + side] - graph.stop[stop]), 0.5) for side in (-1, 1))
    values = np.column_stack([1 / behind, -1 / behind - 1 / ahead, 1 / ahead]) / np.sqrt((behind + ahead) / 2)[:, None]
    columns = node[stop[:, None] + np.array([-1, 0, 1])]
    turns = csr_array((values.ravel(), (np.repeat(np.arange(len(stop)), 3), columns.ravel())), (len(stop), len(graph)))
    return shape.bending + turns.T @ turns


def _interruptions(graph: Graph, dtm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n,) each: nodes in a dip between cliffs, on a hump between cliffs, and on any cliff."""
    start, end = graph.edges.T
    steep = np.abs(dtm[end] - dtm[start]) > CLIFF * np.maximum(graph.edge_length, 1)
    cliff = np.bincount(graph.edges[steep].ravel(), minlength=len(graph)) > 0
    piece = components(len(graph), graph.edges[~steep])
    upper, lower = np.where(dtm[start] > dtm[end], graph.edges.T, graph.edges.T[::-1])[:, steep]
    rises, falls = (np.bincount(piece[side], minlength=piece.max() + 1) for side in (lower, upper))
    length = np.bincount(piece, graph.share)
    dip = (rises >= 2) & (falls == 0) & (length <= LONGEST_DIP)
    # The pieces on a cliff are single nodes, so its whole height is that of its run.
    run = graph.runs(cliff)
    drop = np.bincount(run[upper], dtm[upper] - dtm[lower], len(graph))[run[upper]]
    high = np.bincount(piece[upper], drop >= LEAST_HUMP, len(length))
    hump = (high >= 2) & (rises == 0) & (length <= LONGEST_HUMP)
    return dip[piece], hump[piece] & ~dip[piece], cliff
