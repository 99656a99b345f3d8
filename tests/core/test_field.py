"""The error field and the chain across a line, against what dense algebra and summing all paths give."""

import itertools

import numpy as np
import pytest

from snakecore.geometry.strokes import Strokes
from snakecore.solver import belief
from snakecore.solver.field import fit_field
from snakecore.solver.fitted import shipped
from snakecore.solver.lattice import Lattice, Observations


@pytest.mark.parametrize("size", [(50, 50), (900, 300), (200, 1100)])
def test_the_lattice_gives_the_mean_and_the_variance_of_a_dense_solution(size):
    rng = np.random.default_rng(0)
    xy, angle = rng.uniform(0, size, (60, 2)), rng.uniform(0, np.pi, 60)
    lattice = Lattice(xy)
    (knot, weights), count = lattice.basis(xy), len(lattice.knots)
    knot, weights = (
        np.r_[np.arange(count).repeat(2), knot],
        np.vstack([lattice.innovations().repeat(2, axis=0), weights]),
    )
    direction = np.vstack([np.tile(np.eye(2), (count, 1)), np.column_stack([np.cos(angle), np.sin(angle)])])
    precision, values = rng.uniform(0.1, 2, len(knot)), rng.normal(size=(len(knot), 1))
    design = np.zeros((len(knot), count, 2))
    np.add.at(design, (np.arange(len(knot))[:, None], lattice.windows[knot]), weights[:, :, None] * direction[:, None])
    design = design.reshape(len(knot), -1)
    covariance = design @ np.linalg.solve(design.T * precision @ design, design.T)
    solved = Observations(lattice, knot, weights, direction).solve(precision, values)
    assert solved.fitted == pytest.approx(covariance * precision @ values)
    assert solved.variance == pytest.approx(np.diag(covariance))


@pytest.mark.parametrize("amplitude", [0, 7])
def test_a_piece_that_shows_nothing_follows_the_others_and_is_less_sure(amplitude):
    rng, offsets = np.random.default_rng(1), np.arange(-30, 31)
    xy, angle = rng.uniform(0, 1000, (900, 2)), rng.uniform(0, np.pi, 900)
    normal, truth = np.column_stack([np.cos(angle), np.sin(angle)]), amplitude * np.sin(xy[:, ::-1] / 130)
    is_blank = np.hypot(*(xy - 500).T) < 90

    def read(displacement):
        miss = offsets - ((truth - displacement) * normal).sum(axis=1)[:, None]
        return np.float32(3 * np.exp(-0.5 * (miss / 1.5) ** 2) * ~is_blank[:, None])[None]

    field = fit_field(xy, normal, np.arange(len(xy)), read, np.zeros(2), lambda: None)
    error = np.hypot(*(field.displacement - truth).T)
    assert np.median(error) < 0.1 + 0.1 * amplitude and error[is_blank].max() < 0.1 + 0.3 * amplitude
    assert field.sigma[is_blank].mean() > field.sigma[~is_blank].mean()
    assert (field.amplitude.mean() > 1) == (amplitude > 0)


def test_the_chain_gives_what_summing_all_paths_does():
    rng, offsets, count = np.random.default_rng(0), np.float32([-2, 0, 2]), 3
    heading = np.array([0, 0.2, 0.1])
    tangent = np.column_stack([np.cos(heading), np.sin(heading)])
    chain = belief._Chain(Strokes(np.arange(count), np.array([0, count])), tangent, offsets, shipped("road"))
    on_shape, beside, rate = (
        rng.random(count, "f4"),
        rng.random((count, len(belief.SLOPES), 3), "f4"),
        np.full(count, 0.3),
    )
    emission, leaves = np.column_stack([beside.reshape(count, -1), on_shape]), 0.3 * shipped("road").leaving
    steps = []
    for turn in chain._turn:
        moves = np.einsum("kl,luv->kulv", turn, chain._glide).reshape(beside[0].size, -1)
        steps.append(
            np.block([[moves, chain._exit.reshape(-1, 1)], [leaves * chain._entry.ravel() @ moves, 1 - leaves]])
        )
    expected, first = np.zeros(emission.shape), np.r_[0.3 * chain._first.ravel(), 1]
    for path in itertools.product(range(emission.shape[1]), repeat=count):
        chance = first[path[0]] * steps[0][path[:2]] * steps[1][path[1:]]
        expected[range(count), path] += chance * emission[range(count), path].prod()
    expected /= expected.sum(axis=1, keepdims=True)
    kept, left = chain.posterior(on_shape, beside, rate)
    assert kept == pytest.approx(expected[:, -1], abs=1e-5)
    assert left == pytest.approx(expected[:, :-1].reshape(beside.shape).sum(axis=1), abs=1e-5)
