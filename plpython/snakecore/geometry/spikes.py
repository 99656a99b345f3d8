"""Sharp turns: those that a displacement would add to a line, and spikes that the line had already."""

import numpy as np

from snakecore.geometry.graph import Graph, dot, norm, normals

ADDED_TURN = np.radians(50)
"""The most that a displacement may add to the turn at one node."""
SMOOTHING_ITERATIONS = 30
SPIKE_DEPTH = 3.0
"""Metres to the side of a line that otherwise runs straight on."""
SPIKE_NODES = 3
"""To either side of a spike's tip, the nodes within which it must have returned to the line."""
STRAY_TURN = np.radians(35)
"""The least turn at a stray vertex."""
STRAIGHT_ON = 0.8
"""The cosine of the angle, 37 degrees, between the line before and after a spike."""


def turns(graph: Graph, xy: np.ndarray) -> np.ndarray:
    """(n,) radians by which the line turns at each node when they lie at `xy`; 0 at ends and junctions."""
    behind, ahead = xy - xy[graph.neighbours[:, 0]], xy[graph.neighbours[:, 1]] - xy
    return np.abs(np.arctan2(dot(normals(behind), ahead), dot(behind, ahead))) * (graph.degree == 2)


def without_kinks(graph: Graph, displacement: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, smoothed wherever it adds a sharp turn. Only the (n,) `free` nodes change."""
    allowed, result = turns(graph, graph.xy) + ADDED_TURN, displacement.copy()
    behind, ahead = graph.neighbours.T
    for _ in range(SMOOTHING_ITERATIONS):
        kinked = turns(graph, graph.xy + result) > allowed
        if not kinked.any():
            break
        near = (kinked | kinked[behind] | kinked[ahead]) & free & (graph.degree == 2)
        result[near] += ((result[behind] + result[ahead]) / 2 - result)[near] / 2
    return result


def spikes(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """(n, 2) the move that would take each node of a spike back onto the displaced line, and 0 for all others."""
    xy, reach, count = (graph.xy + displacement)[graph.stop_node], SPIKE_NODES, len(graph.stop)
    correction = np.zeros_like(displacement)
    tip = np.flatnonzero(turns(graph, graph.xy + displacement)[graph.stop_node] > ADDED_TURN)
    tip = tip[(tip > reach) & (tip < count - reach - 1)]
    tip = tip[graph.stop_line[tip - reach - 1] == graph.stop_line[tip + reach + 1]]
    before, chord, after = (
        xy[tip + b] - xy[tip + a] for a, b in ((-reach - 1, -reach), (-reach, reach), (reach, reach + 1))
    )
    unit = chord / np.maximum(norm(chord), 1e-9)[:, None]
    runs_on = (dot(before, unit) > STRAIGHT_ON * norm(before)) & (dot(after, unit) > STRAIGHT_ON * norm(after))
    is_deep = np.abs(dot(xy[tip] - xy[tip - reach], normals(unit))) > SPIKE_DEPTH
    for stop in tip[runs_on & is_deep].tolist():
        own = slice(stop - reach, stop + reach + 1)
        correction[graph.stop_node[own]] = np.linspace(xy[own][0], xy[own][-1], 2 * reach + 1) - xy[own]
    return correction * ((graph.degree == 2) & ~graph.fixed)[:, None]


def stray_vertices(graph: Graph, displacement: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mapped vertices at which a line darts to one side, so that it turns the other way at both their neighbours.

    Returns the (k,) node at each, and once displaced its (k, 2) place, and that of its foot between the neighbours.
    """
    measure = graph.chains.lines.measure
    stop = np.searchsorted(graph.stop, measure).clip(0, len(graph.stop) - 1)
    xy, line = graph.chains.lines.at(measure), graph.stop_line[stop]
    step = np.diff(xy, axis=0)
    turn = np.r_[0, np.arctan2(dot(normals(step[:-1]), step[1:]), dot(step[:-1], step[1:])), 0]
    tip = np.arange(2, len(xy) - 2)
    darts = (np.abs(turn[tip]) > STRAY_TURN) & (turn[tip] * turn[tip - 1] < 0) & (turn[tip] * turn[tip + 1] < 0)
    tip = tip[darts & (line[tip - 2] == line[tip + 2])]

    def foot(places: np.ndarray) -> np.ndarray:
        chord = places[tip + 1] - places[tip - 1]
        across = normals(chord) / np.maximum(norm(chord), 1e-9)[:, None]
        return places[tip] - across * dot(places[tip] - places[tip - 1], across)[:, None]

    tip = tip[norm(xy[tip] - foot(xy)) > SPIKE_DEPTH]
    moved = xy + graph.along(displacement, measure)
    return graph.stop_node[stop[tip]], moved[tip], foot(moved)
