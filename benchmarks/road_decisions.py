"""Fits the engine's parameters and the correction of its probabilities, on cases whose land the evidence has not
seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import shapely
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit

from benchmarks.road_cases import Case
from snakecore.engine.belief import RIGHT
from snakecore.engine.candidates import Courses
from snakecore.engine.decision import decide
from snakecore.engine.fit import SPACING, open_reader
from snakecore.engine.parameters import Fitted, Parameters
from snakecore.engine.tracing import find_courses
from snakecore.evidence.convnet import ConvNet, Layer
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph, norm
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import attributes_of

ADDED = {"template_chance": 1.0, "fair": 0.5, "levelling": 0.2}
"""The first step of the parameters that change by addition. The others change by a factor."""
FACTOR = 1.4
HARM = 5.0
"""What a metre that was made worse counts in the loss, beyond the 1 of being wrong."""
CLEAR_GAIN = 0.01
HIDDEN_UNITS = 12
RIDGE = 6e-4
"""The weight of the correction's squared weights, against its mean log loss."""


class Trial:
    """One case, with its lidar read."""

    def __init__(self, case: Case, fitted: Fitted):
        features, ties = case.network
        self.case, self.graph = case, Graph.of(Chains.of(features, ties), SPACING)
        everywhere = np.ones(len(self.graph), bool)
        self.reader, _ = open_reader(
            self.graph, everywhere, attributes_of(features), case.source, Settings(), fitted, lambda: None
        )
        self.node, self._feature = self.reader.strokes.node, self.reader.strokes.feature(self.graph)
        self._truth = KDTree(np.concatenate([np.empty((0, 3)), *_true_places(case)]))

    def courses(self, parameters: Parameters, calibration: ConvNet | None = None) -> Courses:
        reader = replace(self.reader, fitted=Fitted(parameters, self.reader.fitted.model, calibration))
        return find_courses(self.graph, reader, np.full(len(self.node), np.nan), Settings().search_radius)

    def errors(self, displacement: np.ndarray) -> np.ndarray:
        """(s,) metres from each displaced station to its road, and at most 50."""
        places = np.column_stack([(self.graph.xy + displacement)[self.node], 1e3 * self._feature])
        return np.minimum(self._truth.query(places, distance_upper_bound=50)[0], 50)

    def loss(self, parameters: Parameters, calibration: ConvNet | None = None) -> float:
        """The wrong and the harmed share, a little for imprecision, and a little for a wrong confidence."""
        courses = self.courses(parameters, calibration)
        moved = decide(self.graph, courses.candidates(), harm=courses.harm).displacement
        before, after = self.errors(0 * moved), self.errors(moved)
        harmed = (after > RIGHT) & ((after > before + 2) | ((before == 50) & (norm(moved)[self.node] > RIGHT)))
        confidence = courses.probability(moved)[self.node].clip(0.02, 0.98)
        surprise = -np.log(np.where(after > RIGHT, 1 - confidence, confidence))
        return float(np.mean((after > RIGHT) + HARM * harmed + 0.03 * np.minimum(after, RIGHT) + 0.1 * surprise))


def mean_loss(trials: Sequence[Trial], parameters: Parameters, calibration: ConvNet | None = None) -> float:
    return float(
        np.average([trial.loss(parameters, calibration) for trial in trials], weights=[t.case.weight for t in trials])
    )


def fit_parameters(
    trials: Sequence[Trial], start: Parameters, calibration: ConvNet | None, report: Callable[[str], None]
) -> Parameters:
    """One sweep of coordinate descent, which takes a step only if it gains a clear share of the loss."""
    best, least = start, mean_loss(trials, start, calibration)
    report(f"Loss at the start: {least:.4f}")
    for name in [entry.name for entry in fields(Parameters)]:
        for sign in (1, -1):
            value = getattr(best, name)
            value = value + sign * ADDED[name] if name in ADDED else value * FACTOR**sign
            tried = replace(best, **{name: float(f"{value:.3g}")})
            if (loss := mean_loss(trials, tried, calibration)) < least * (1 - CLEAR_GAIN):
                best, least = tried, loss
                report(f"{name} = {value:.3g}: {least:.4f}")
                break
    return best


@dataclass(frozen=True)
class Samples:
    """Courses at stations, and whether each was right."""

    predictors: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    landscape: np.ndarray

    @classmethod
    def of(cls, trial: Trial, parameters: Parameters) -> "Samples":
        courses, rows = trial.courses(parameters), []
        moves = (0 * courses.free, courses.displaced, courses.free, courses.rival(courses.free))
        for index, move in enumerate(moves):
            predictors = courses.belief.predictors((trial.graph.xy + move)[trial.node])
            is_new = norm(move - moves[index - 1])[trial.node] > 1 if index else np.ones(len(trial.node), bool)
            rows.append(np.column_stack([predictors, trial.errors(move) <= RIGHT])[is_new][:: (4, 4, 2, 6)[index]])
        table = np.concatenate(rows).astype(np.float32)
        weight = np.full(len(table), trial.case.weight / len(trial.node))
        return cls(table[:, :-1], table[:, -1], weight, np.full(len(table), trial.case.landscape))

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*(np.concatenate([getattr(part, entry.name) for part in parts]) for entry in fields(cls)))

    def without(self, landscape: str) -> "Samples":
        return Samples(*(getattr(self, entry.name)[self.landscape != landscape] for entry in fields(self)))


def fit_calibration(samples: Samples, rng: np.random.Generator) -> ConvNet:
    """A network of one hidden layer, by L-BFGS on the weighted log loss."""
    x, weight = (
        np.column_stack([samples.predictors, np.ones(len(samples.right), np.float32)]),
        samples.weight / samples.weight.sum(),
    )

    def unpacked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values = values.astype(np.float32)
        return values[: -HIDDEN_UNITS - 1].reshape(-1, HIDDEN_UNITS), values[-HIDDEN_UNITS - 1 : -1], values[-1:]

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        first, second, bias = unpacked(values)
        hidden = np.maximum(x @ first, 0)
        log_odds = 3 * x[:, 0] + hidden @ second + bias
        slope = (weight * (expit(log_odds) - samples.right)).astype(np.float32)
        gradient = np.r_[((x.T @ (slope[:, None] * (hidden > 0))) * second).ravel(), slope @ hidden, slope.sum()]
        loss = weight @ (np.logaddexp(0, log_odds) - samples.right * log_odds)
        return float(loss + RIDGE * values @ values), gradient + 2 * RIDGE * values

    start = rng.normal(0, 0.2, (x.shape[1] + 1) * HIDDEN_UNITS + 1)
    first, second, bias = unpacked(minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 250}).x)
    return ConvNet([Layer((0, 0), first[None, :-1].copy(), first[-1]), Layer((0, 0), second[None, :, None], bias)])


def _true_places(case: Case) -> list[np.ndarray]:
    """For each line, (n, 3) places on its road and on the first metres of those that continue it, and its number."""
    roads = [
        shapely.get_coordinates(line.segmentize(1)) if line is not None else np.empty((0, 2)) for line in case.truth
    ]
    everything = np.concatenate(roads)
    tree, result = KDTree(everything), []
    for index, road in enumerate(roads):
        if len(road):
            xy = np.concatenate(
                [road, everything[np.concatenate(tree.query_ball_point(road[[0, -1]], 12)).astype(int)]]
            )
            result.append(np.column_stack([xy, np.full(len(xy), 1e3 * index)]))
    return result
