"""The choice among candidate courses, on a synthetic straight line."""

import numpy as np

from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.model import Feature, Ties
from snakecore.solver.decision import Candidate, decide

NO_TIES = Ties(*(np.zeros(0, int),) * 3, np.zeros(0))
GRAPH = Graph.of(Chains.of([Feature((np.array([(0.0, 0.0), (400.0, 0.0)]),))], NO_TIES), 4.0)
X = GRAPH.xy[:, 0]


def course(north, probability):
    return Candidate(np.column_stack([0 * X, north + 0 * X]), probability + 0 * X)


def test_a_likelier_move_is_only_proposed_if_the_line_may_well_be_right():
    decision = decide(GRAPH, [course(0, 0.3), course(10, 0.6)])
    assert not decision.displacement.any()
    assert np.allclose(decision.confidence, 0.3)
    assert np.allclose(decision.runner_up.probability, 0.6)
    assert np.allclose(decision.runner_up.displacement, (0, 10))


def test_a_clear_move_is_made():
    decision = decide(GRAPH, [course(0, 0.1), course(10, 0.8)])
    assert np.allclose(decision.displacement, (0, 10))
    assert np.allclose(decision.confidence, 0.8)


def test_a_move_eases_into_a_stretch_that_stays_exactly():
    right = X < 200
    decision = decide(GRAPH, [course(0, np.where(right, 0.9, 0.05)), course(10, np.where(right, 0.05, 0.9))])
    north = decision.displacement[np.argsort(X), 1]
    assert not decision.displacement[right].any()
    assert north[-1] == 10
    assert np.abs(np.diff(north)).max() <= 4 * 0.26


def test_a_short_stretch_does_not_jump_on_its_own():
    spot = np.abs(X - 200) < 6
    decision = decide(GRAPH, [course(0, np.where(spot, 0.05, 0.9)), course(10, np.where(spot, 0.9, 0.05))])
    assert not decision.displacement.any()
