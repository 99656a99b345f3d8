"""The papers' methods, and the mathematics under all of them."""

import numpy as np
import pytest

from pgsnakes._synthetic.objects import House
from pgsnakes._synthetic.scene import render
from snakecore.errors import InputError
from snakecore.geometry.junctions import corners
from snakecore.settings import Settings
from snakecore.solver.snake import Shape
from tests.support.networks import BEND, SIDE, STRAIGHT, adapt, error, graph_of, junction_scene, line, moved

NO_IMAGE = {"method": "thesis", "kappa": 0, "max_iterations": 50}


def test_the_matrix_is_pentadiagonal_inside_a_line_and_smooths_nothing_across_a_junction():
    graph = graph_of([line((0, 0), (6, 0)), line((0, 0), (0, 6)), line((0, 0), (-6, 0))], spacing=1.0)
    shape, x = Shape(graph), graph.xy[:, 0]
    arm = [np.flatnonzero((graph.xy == (step, 0)).all(axis=1))[0] for step in range(7)]
    assert shape.stretching.toarray()[arm[3], arm] == pytest.approx([0, 0, -1, 2, -1, 0, 0])
    assert shape.bending.toarray()[arm[3], arm] == pytest.approx([0, 1, -4, 6, -4, 1, 0])
    assert shape.bending.toarray()[arm[0], arm] == pytest.approx([3, -2, 1, 0, 0, 0, 0]), (
        "Eq. 15, summed over three arms"
    )
    assert shape.bending @ np.abs(x) == pytest.approx(0 * x)


def test_ribbon_borders_meet_on_the_bisectors():
    graph = graph_of([line((0, 0), (20, 0)), line((0, 0), (0, 20)), line((0, 0), (-20, 0))])
    _, direction, distance = corners(graph, graph.xy)
    assert direction * distance[:, None] == pytest.approx(np.array([(1, 1), (-1, 1), (0, -1)]))


def test_without_an_image_the_rigid_shape_stays_and_lower_initial_weights_generalise_it():
    source = junction_scene().source()
    assert adapt([BEND], source, **NO_IMAGE).outcomes[0].lines is None
    assert adapt([BEND], source, **NO_IMAGE, beta=500, beta0=0).lines[0].length < BEND.length - 0.3


def test_the_classic_energy_straightens_a_line_but_its_ends_do_not_creep_inwards():
    wavy = line((0, 0), (40, 0), (70, 8), (100, -8), (130, 0), (170, 0))
    (after,) = adapt([wavy], junction_scene().source(), **NO_IMAGE, internal="classic").lines
    assert np.ptp(np.array(after.coords)[:, 1]) < 3
    assert np.array(after.coords)[[0, -1], 0] == pytest.approx([0, 170], abs=0.3)


@pytest.mark.parametrize("energy", ["thesis", "slope", "dtm_std", "dsm_std", "dsm"])
def test_each_energy_of_the_papers_draws_a_nearby_line_to_the_road(energy):
    mapped = moved([BEND, SIDE], 1.5, 2)
    result = adapt(mapped, junction_scene().source(), method="thesis", energy=energy)
    assert error(result.lines[0], BEND) < 0.6 < 1.5 < error(mapped[0], BEND)


def test_the_ribbon_centres_a_line_better_than_a_plain_snake():
    source, mapped = junction_scene().source("dtm", "intensity"), moved([BEND], 0, 2)
    with_ribbon, without = (adapt(mapped, source, method="thesis", a=0, ribbon=ribbon) for ribbon in (True, False))
    assert error(with_ribbon.lines[0], BEND) < error(without.lines[0], BEND) < 1.8
    assert without.outcomes[0].width is None


@pytest.mark.parametrize("options", [{"search": False}, {"method": "thesis"}, {"method": "2009"}])
def test_only_the_search_captures_a_distant_road(options):
    source, mapped = junction_scene().source(), moved([BEND], 0, -22)
    assert error(adapt(mapped, source, **options).lines[0], BEND) > 8
    assert error(adapt(mapped, source, **{**options, "search": True}).lines[0], BEND) < 3


def test_buildings_repel_a_plain_snake():
    house = House(STRAIGHT.buffer(8, single_sided=True))
    source = render(houses=[house], bounds=(-50, -50, 350, 50), relief=0, noise=0, cell=1.0).source("dtm", "buildings")
    repelled, blind = (
        adapt(moved([STRAIGHT], 0, 2), source, method="thesis", ribbon=False, a=0, mu=mu) for mu in (1, 0)
    )
    assert not repelled.lines[0].intersects(house.footprint)
    assert blind.outcomes[0].lines is None


def test_an_energy_that_needs_a_missing_layer_says_so():
    with pytest.raises(InputError, match="needs a DSM"):
        adapt([BEND], junction_scene().source("dtm"), method="2009")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ribon": True}, 'Did you mean "ribbon"'),
        ({"alpha": -1}, "from 0 to"),
        ({"alpha": "1"}, "a number"),
        ({"gamma": float("nan")}, "a number"),
        ({"search": 1}, "true or false"),
        ({"method": ["thesis"]}, "one of"),
        ({"kind": "road"}, "The options are"),
    ],
)
def test_senseless_options_are_refused_with_a_remedy(options, words):
    with pytest.raises(InputError) as caught:
        Settings.parse("road", 30, options)
    assert words in caught.value.hint


def test_a_limit_on_steps_does_not_choose_the_papers_snake():
    assert Settings.parse("road", None, {"max_iterations": 15, "t_stop": 1}).is_standard
    assert not Settings.parse("road", None, {"alpha": 15}).is_standard
