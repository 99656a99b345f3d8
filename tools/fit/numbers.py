"""Fitting the numbers of `snakecore.solver.fitted`: first the chain's, then the two logistic models."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.settings import Settings
from snakecore.solver.belief import RIGHT, believe
from snakecore.solver.courses import Courses
from snakecore.solver.fit import find_courses
from snakecore.solver.fitted import Fitted
from snakecore.solver.kind import Attributes
from snakecore.solver.routes import distance
from snakecore.verbs.network.adapt import KINDS
from tools.fit.errors import ties_of
from tools.fit.sites import sites
from tools.fit.trials import ModelSource, Trial, kept_model, real_trial, winding_trials

START = dict.fromkeys(KINDS, Fitted(0.8, 0.1, 50, 0.15, 0.01, 0.2, 0.5, 5, 0.2, 0.02, (0,) * 12, (0,) * 12))
ERRORS = ("right", "shift 11", "warp 7", "sketch 5 7", "bulges 18", "smoothed 18 5")
OFF_THEIR_OBJECTS = ("quebec", "sinsinawa", "molndal-river")
"""Sites whose lines are no truth."""
FACTORS = (2.0, 1.5, 1.3)
"""By which each number is tried larger and smaller, in each round of the search."""


def fit_numbers(root: Path, work: Path) -> dict[str, object]:
    """The content of `fitted.json`. Each kind has a chain of its own, and both share the logistic models."""
    chains, found = {}, []
    for kind in KINDS:
        trials = []
        for name, site in sites(root).items():
            if site.kind == kind and name not in OFF_THEIR_OBJECTS:
                source = ModelSource(site.source(work).rasters, kept_model(work, f"fold-{site.fold}"))
                errors = ERRORS[:3:2] if len(site.lines) > 500 else ERRORS  # A large site takes long.
                trials += [real_trial(name, site, source, error, seed) for seed, error in enumerate(errors)]
        chains[kind] = _searched(START[kind], (_chain_loss(trial, _courses(trial, START[kind])) for trial in trials))
        trials += winding_trials(kind, kept_model(work, "synthetic"), 40)
        found += [(trial, _courses(trial, chains[kind])) for trial in trials]
    routes = _logistic([_route_examples(*each) for each in found])
    examples = [_examples(trial, replace(each, fitted=replace(each.fitted, routes=routes))) for trial, each in found]
    numbers = {
        kind: {name: x for name, x in asdict(each).items() if not isinstance(x, tuple)} for kind, each in chains.items()
    }
    return numbers | {"routes": routes, "calibration": _logistic(examples)}


def _courses(trial: Trial, fitted: Fitted) -> Courses:
    kind = KINDS[trial.kind][0]
    graph, attributes = (
        Graph.of(Chains.of(trial.features, ties_of(trial.mapped)), kind.spacing),
        Attributes.of(trial.features, kind),
    )
    everywhere, settings = np.ones(len(graph), bool), Settings(kind.name)
    courses = find_courses(graph, everywhere, attributes, kind, trial.source, settings, fitted, lambda: None)
    assert courses
    return courses


def _chain_loss(trial: Trial, courses: Courses) -> Callable[[Fitted], float]:
    """Minus the mean logarithm of the probability that the belief gives to each station's own true line."""
    stations, field, evidence = courses.placing.stations, courses.placing.field, courses.placing.evidence
    places = (stations.xy + field.displacement)[:, None] + stations.normal[:, None] * courses.belief.offsets[:, None]
    (metres, feature), own = trial.nearest(places), stations.strokes.feature(stations.graph)
    is_own = (
        feature[..., None] == np.column_stack([own[stations.strokes.step(n)] for n in range(-3, 4)])[:, None]
    ).any(axis=2)
    is_right = is_own * np.interp(metres, (RIGHT - 1.5, RIGHT + 0.5), (1, 0))

    def loss(fitted: Fitted) -> float:
        belief = believe(stations, evidence, fitted, field.displacement, field.sigma, lambda: None)
        return float(-np.log((belief.probability * is_right).sum(axis=1) + 0.03).mean())

    return loss


def _searched(fitted: Fitted, each_loss: Iterable[Callable[[Fitted], float]]) -> Fitted:
    """By a pattern search. Every trial counts alike, however long its lines."""
    losses = list(each_loss)
    least = np.mean([loss(fitted) for loss in losses])
    for factor in FACTORS:
        for name, value in asdict(fitted).items():
            for step in () if isinstance(value, tuple) else (factor, 1 / factor):
                tried = replace(fitted, **{name: round(value * step, 5)})
                is_valid = max(tried.leaving, tried.returning, tried.turning) <= 0.9
                if is_valid and (total := np.mean([loss(tried) for loss in losses])) < least - 2e-4:
                    fitted, least = tried, total
                    break
        print(f"loss {least:.4f}: {fitted}", flush=True)
    return fitted


def _route_examples(trial: Trial, courses: Courses) -> np.ndarray:
    """For each route: its cues, the share of it that is right where it departs, and a weight.

    Synthetic ones count twice, since the real sites have few bends that a map could cut.
    """
    routes, graph = courses.routes, courses.graph
    on = routes.number >= 0
    pairs = [(routes.displacement, each)[::step] for each in (courses.field, courses.free) for step in (1, -1)]
    apart = np.max([distance(graph, *pair, on) for pair in pairs], axis=0)
    is_right, metres = (
        trial.nearest((graph.xy + routes.displacement)[on])[0] < RIGHT,
        (apart > RIGHT - 1) * graph.share[on],
    )
    right, total = (np.bincount(routes.number[on], each * metres, len(routes.cues)) for each in (is_right, 1))
    return np.column_stack(
        [routes.cues, right / np.maximum(total, 1e-9), np.sqrt(total / 4) * (1 + (trial.name == "synthetic"))]
    )


def _examples(trial: Trial, courses: Courses) -> np.ndarray:
    """For nodes of each distinct course: its cues, whether it is right, and a weight."""
    graph, rows = courses.graph, []
    moves = [0 * courses.field, courses.field, courses.free]
    _, left, right, *_ = courses.rivals(courses.free)
    moves.append(np.where((left.probability > right.probability)[:, None], left.displacement, right.displacement))
    for number, move in enumerate(moves):
        is_new = np.all([np.hypot(*(move - other).T) > 2 for other in moves[:number]], axis=0) & courses.looks
        is_new &= np.arange(len(graph)) % (len(graph) // 1500 + 1) == 0
        # The places that a stroke's normal finds by chance on another line do not count as right.
        metres, feature = trial.nearest((graph.xy + move)[is_new])
        near_junction = np.isfinite(graph.distance_to(graph.degree != 2, 16.0))[is_new]
        is_right = (metres < RIGHT) & ((feature == graph.feature[is_new]) | near_junction)
        weight = (len(graph) // 1500 + 1) / len(graph) * (30 if trial.name == "synthetic" else 200)
        rows.append(np.column_stack([courses.cues(move)[is_new], is_right, np.full(len(is_right), weight)]))
    return np.concatenate(rows)


def _logistic(examples: Sequence[np.ndarray]) -> tuple[float, ...]:
    """The weights, with a slight ridge, from rows of cues, a label from 0 to 1, and a weight."""
    rows = np.concatenate(examples)
    cues, label, weight = rows[:, :-2], rows[:, -2], rows[:, -1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = cues @ weights
        total = weight @ (np.logaddexp(0, odds) - label * odds) + 0.25 * weights @ weights
        return total, cues.T @ (weight * (expit(odds) - label)) + 0.5 * weights

    return tuple(minimize(loss, np.zeros(cues.shape[1]), jac=True, method="L-BFGS-B").x.round(3).tolist())
