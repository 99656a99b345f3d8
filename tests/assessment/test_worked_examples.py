"""The worked examples of Gerke (2006), as far as their inputs are printed, and the tests that they rest on."""

import numpy as np
import pytest

from snakecore.verbs.assess import geometry, topology
from snakecore.verbs.assess.combination import Hint, combine
from snakecore.verbs.assess.connections import on_shortest_paths
from snakecore.verbs.assess.model import Criteria
from snakecore.verbs.assess.uncertainty import ROAD_PIECE, Uncertainty


def posteriors(likelihoods, priors):
    return topology.posteriors(np.array(likelihoods), np.array(priors))


def test_a_road_piece_is_contained_as_in_example_1_of_3_4_3():
    smallest = posteriors([0.012, 0.025, 0.008], [0.47, 0.06, 0.47])
    largest = posteriors([0.009, 0.116, 0.011], [0.47, 0.06, 0.47])
    assert smallest == pytest.approx([0.517, 0.138, 0.345], abs=1e-3)
    assert largest == pytest.approx([0.259, 0.425, 0.316], abs=1e-3)
    placed = topology.contains(smallest, largest)
    width = topology.same_width(6 - 3, Uncertainty(width_sigma=2), Uncertainty(width_sigma=1))
    assert (placed, width, placed * width) == pytest.approx((0.413, 0.89, 0.368), abs=2e-3)


def test_the_densities_of_example_1_follow_from_the_uncertainty_model():
    """The figure with the parameters is not printed. One sigma gives both densities of the middle class."""
    classes = topology.distance_classes(Uncertainty(modelling=3), Uncertainty(measurement_sigma=1.9))
    assert [classes.likelihoods(at)[topology.WITHIN] for at in (-5, 2)] == pytest.approx([0.025, 0.116], abs=1e-3)
    assert classes.priors == pytest.approx([0.47, 0.06, 0.47], abs=0.01)


def test_a_row_of_trees_is_disjoint_as_in_example_2_of_3_4_3():
    smallest = posteriors([0.010, 0.034, 0.007], [0.48, 0.13, 0.39])
    largest = posteriors([0.010, 0.045, 0.008], [0.48, 0.13, 0.39])
    # The likelihoods are printed to one or two digits, and the posteriors were not computed from those.
    assert smallest == pytest.approx([0.419, 0.354, 0.227], abs=0.02)
    assert largest == pytest.approx([0.344, 0.419, 0.237], abs=0.02)
    assert topology.disjoint(smallest, largest) == pytest.approx(0.148, abs=0.01)
    printed = np.array([[0.419, 0.354, 0.227], [0.344, 0.419, 0.237]])
    assert topology.disjoint(*printed) == pytest.approx(0.148, abs=1e-3)


@pytest.mark.parametrize(
    ("hints", "probabilities", "supports", "confirmed"),
    [
        ([(0.990, 0.141), (0.988, 0.015)], (0.154, 0.002), (0.152, 0.002), (True, True)),
        ([(0.416, 0.093), (0.005, 0.037)], (0.0386, 0.0907), (0.0373, 0.0874), (False, False)),
        ([(0.129, 0.070), (0.990, 0.020), (0.355, 0.086)], (0.0593, 0.1167), (0.0541, 0.1094), (False, False)),
        ([(0.191, 0.152), (0.990, 0.097)], (0.125, 0.124), (0.112, 0.113), (True, False)),
    ],
    ids=["table 4.4", "table 4.5", "table 4.6", "table 4.7, where the two rules disagree"],
)
def test_evidence_combines_as_in_4_3_2(hints, probabilities, supports, confirmed):
    for ordered in (hints, hints[::-1]):
        belief = combine(Hint(*hint) for hint in ordered)
        assert (belief.probability_for, belief.probability_against) == pytest.approx(probabilities, abs=6e-4)
        assert (belief.support, 1 - belief.plausibility) == pytest.approx(supports, abs=6e-4)
        assert (belief.confirms("probability"), belief.confirms("dempster")) == confirmed


def test_a_piece_fits_less_the_farther_it_sticks_out():
    classes = topology.distance_classes(Criteria().uncertainty, ROAD_PIECE)
    fits = [topology.contains(classes.posteriors(-out), classes.posteriors(out)) for out in (0, 3, 5, 9)]
    assert fits == sorted(fits, reverse=True)
    assert fits[-1] < 0.01 < 0.3 < fits[0]


def test_line_moments_are_those_of_the_integral():
    moments = geometry.line_moments((np.arange(2000) + 0.5) / 2000 * (3 + 2j))
    assert moments == pytest.approx(3.0**geometry.P * 2.0**geometry.Q / (geometry.P + geometry.Q + 1), rel=1e-5)


def test_shape_and_orientation_are_told_apart():
    x = np.linspace(-30, 30, 31)
    straight, bend = np.column_stack([x, 0 * x]), np.column_stack([x, 8 * np.cos(x / 20)])
    turned = bend @ [[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]] + 100
    noisy = bend + np.random.default_rng(0).normal(0, 0.3, bend.shape)
    for other, shape, orientation in ((noisy, True, True), (turned, True, False), (straight, False, True)):
        assert (geometry.same_shape(bend, other, 1.1) > 0.5) == shape
        assert (geometry.same_orientation(bend, other, 1.1) > 0.5) == orientation


def test_only_the_shortest_connection_between_accepted_edges_is_needed():
    edges = {
        "accepted": (0, 1, 50),
        "accepted too": (3, 4, 50),
        "first half": (1, 2, 40),
        "second half": (3, 2, 40),
        "longer twin": (2, 1, 45),
        "detour": (1, 3, 90),
        "dead end": (2, 5, 10),
        "loop": (1, 1, 10),
    }
    table = np.array(list(edges.values()))
    used = on_shortest_paths(table[:, :2], table[:, 2] * 1.0, np.arange(len(edges)) < 2, lambda: None)
    assert [name for name, on_path in zip(edges, used, strict=True) if on_path] == ["first half", "second half"]
