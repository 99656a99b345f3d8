"""Each quick routine against the plain one that defines it."""

import numpy as np
import pytest
from networks import graph_of, line
from scipy.spatial import KDTree

from snakecore.engine.membrane import Membrane, spread
from snakecore.engine.profiles import Profiles
from snakecore.engine.snake import Shape
from snakecore.geometry.strokes import Strokes
from snakecore.geometry.subdivision import subdivided
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.running import running
from snakecore.rasters.source import ArraySource, Tile
from snakecore.verbs.network.channels.course import distances
from snakecore.verbs.network.channels.surroundings import Surroundings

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


def test_profiles_are_read_alike_place_by_place_and_in_runs():
    values, first = np.random.default_rng(0).normal(size=(5, 12)).astype("f4"), np.array([-90, -8.3, -2.5, 3.7, 40])
    profiles, offsets = Profiles(np.zeros((5, 2)), np.zeros((5, 2)), values), first[:, None] + np.arange(9)
    expected = np.array([np.interp(at, profiles.offsets, row) for at, row in zip(offsets, values, strict=True)])
    assert profiles.at(offsets) == pytest.approx(expected, abs=0.01)
    assert profiles.run(first, 9) == pytest.approx(expected, abs=1e-5)
    widest = [[row[max(at - 2, 0) : at + 3].max() for at in range(12)] for row in values]
    assert profiles.widened(2).values.tolist() == widest


def rough_ground(cell):
    heights = np.random.default_rng(0).normal(size=(150, 150)).astype("f4")
    return ArraySource({"dtm": Tile(1000, 5000, cell, cell, heights)})


@pytest.mark.parametrize("kind", ["nearest", "linear"])
def test_relief_is_that_of_filtered_heights_also_across_pages(kind):
    source, xy = rough_ground(1), np.random.default_rng(1).uniform((1005, 4855), (1145, 4995), (2000, 2))
    atlas, here = Atlas.around(source, xy, 1), source.rasters["dtm"].values
    east, west, north, south = (np.roll(here, step, axis) for step, axis in ((-1, 1), (1, 1), (1, 0), (-1, 0)))
    filtered = east - west, north - south, np.abs(east + west - 2 * here) + np.abs(north + south - 2 * here)
    images = [atlas.read(ArraySource({"dtm": Tile(1000, 5000, 1, 1, each)}), "dtm", int) for each in filtered]
    sample = getattr(atlas.points(xy), kind)
    np.testing.assert_allclose(sample.relief(atlas.read(source, "dtm", int)), sample(*images), atol=1e-5)


def test_surroundings_hold_every_cell_within_reach_and_its_nearest_point():
    points = np.random.default_rng(0).uniform((1050, 4800), (1200, 4950), (40, 2))
    atlas = Atlas.around(rough_ground(2), points, 30)
    near = Surroundings.of(atlas, points, 15, lambda: None)
    xy = np.mgrid[1001:1300:2, 4701:5000:2].reshape(2, -1).T
    distance, nearest = KDTree(points).query(xy)
    places = near.places(xy[distance < 15])
    assert sorted(places) == near.within(15).tolist()
    assert near.distance(places) == pytest.approx(distance[distance < 15], abs=1e-3)
    assert np.array_equal(near.nearest(places), nearest[distance < 15])


def test_distances_are_not_interpolated_from_one_line_to_the_next():
    graph = graph_of([line((0, 0), (50, 0)), line((0, 100), (50, 100))], spacing=1.0)
    aside = np.where(graph.xy[:, 1] > 50, 9.0, 2.0)
    (found,) = distances(graph, (graph.xy + aside[:, None] * [0, 1])[None], graph.xy)
    assert found == pytest.approx(aside)
