"""Each quick routine against the plain one that defines it."""

import numpy as np
import pytest

from snakecore.geometry.strokes import Strokes
from snakecore.geometry.subdivision import subdivided
from snakecore.rasters.running import running
from snakecore.rasters.source import ArraySource, Tile
from snakecore.solver.membrane import Membrane, spread
from snakecore.solver.snake import Shape
from tests.support.networks import graph_of, line

TANGLE = [
    line((0, 0), (40, 0), (41, 0), (90, 5)),
    line((40, 0), (40, 30), (41, 0)),
    line((90, 5), (120, 5), (120, 30), (90, 5)),
    line((200, 0), (230, 0)),
    line((300, 0), (301, 0)),
]
"""Two junctions with no node between them, a loop, a lone line and a scrap."""


def graphs():
    graph = graph_of(TANGLE)
    pairs = graph.edges[[0, 3, 4, 12]]
    return [graph, subdivided(graph, pairs, np.array([2, 4, 3, 5]), np.full(4, 9.0))[0], graph_of(TANGLE[-1:])]


@pytest.mark.parametrize("graph", graphs())
@pytest.mark.parametrize("fixed_share", [0, 0.3])
def test_a_membrane_solves_its_system(graph, fixed_share):
    rng = np.random.default_rng(0)
    force, free = rng.normal(size=(len(graph), 3)), rng.random(len(graph)) >= fixed_share
    system, expected = 50 * Shape(graph).stretching.toarray() + np.diag(graph.share), np.zeros_like(force)
    expected[free] = np.linalg.solve(system[np.ix_(free, free)], force[free])
    assert Membrane(graph, 50, graph.share, ~free).solve(force) == pytest.approx(expected, abs=1e-9)


def test_values_spread_evenly_between_held_nodes():
    graph = graph_of([line((0, 0), (40, 0))])
    held = graph.degree == 1
    values = graph.xy * held[:, None]
    assert values + spread(graph, values, held) == pytest.approx(graph.xy, abs=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3, 7, 12])
@pytest.mark.parametrize("combine", [np.add, np.minimum])
def test_a_running_window(count, combine):
    values = np.random.default_rng(0).normal(size=(50, 2))
    expected = [combine.reduce(values[start::3][:count]) for start in range(50 - 3 * (count - 1))]
    assert running(values, count, combine, 3) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("reach", [1, 25])
def test_a_mean_along_a_stroke_takes_nothing_from_another(reach):
    strokes = Strokes.of(graph_of(TANGLE))
    values, index = np.random.default_rng(0).normal(size=(len(strokes), 2)), np.arange(len(strokes))
    near = (np.abs(index[:, None] - index) <= reach) & (strokes.stroke[:, None] == strokes.stroke)
    assert strokes.mean(values, reach) == pytest.approx(near @ values / near.sum(axis=1, keepdims=True))


def rough_ground(cell):
    heights = np.random.default_rng(0).normal(size=(150, 150)).astype("f4")
    return ArraySource({"dtm": Tile(1000, 5000, cell, cell, heights)})
