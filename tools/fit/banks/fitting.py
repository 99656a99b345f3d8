"""Fits the models `edge` and `bank` by logistic regression. Each landscape has the same weight."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit, log_expit

from snakecore.evidence import water_models
from snakecore.evidence.water_edges import find_edges
from snakecore.verbs.rivers.course import OVERSHOOT
from snakecore.verbs.rivers.fit import fit_banks
from snakecore.verbs.rivers.outline import Outline
from snakecore.verbs.rivers.settings import RiverSettings
from tools.fit.banks.cases import Case
from tools.fit.banks.solver import as_polygon

RIDGE = 1e-4
"""The penalty on the squared weights, against a mean log loss."""
SYNTHETIC_WEIGHT = 3.0
"""How many real landscapes the synthetic scenes count for, since they hold kinds of water that no site has."""
STRAYED = 8.0
"""Metres from its true place at which a node of a right shape is off its bank, even if it lies on a shore."""
FOR = {
    *("width", "rise", "brightening", "climb", "length", "rise_nearby", "width_nearby"),
    *("edge", "found_nearby", "unbroken", "far_from_break", "twin_agrees", "edge_without_twin"),
}
EITHER = {"void", "nodata"}
"""The cues that can only speak for a bank, and those of either sign. All others can only speak against one. With so
few landscapes, this keeps a weight from taking the wrong sign in order to correct another."""
NOWHERE = np.empty((0, 2))


@dataclass(frozen=True)
class Examples:
    landscape: str
    cues: water_models.Cues
    label: np.ndarray
    """(n,) 1, 0, or NaN where the truth does not say."""


def edge_examples(case: Case) -> Examples:
    """A point of an edge is real within 3 m of a shore, and false from 7 m."""
    edges, _ = find_edges(case.source, _outline(case).graph.xy, case.radius + OVERSHOOT, lambda: None)
    label = _label(edges.xy, case, 3.0, 7.0)
    # The references do not have every body of water, and a known void is one.
    return Examples(case.landscape, edges.cues, np.where((edges.cues["void"] > 0.5) & (label == 0), np.nan, label))


def bank_examples(case: Case) -> Examples:
    """A node is on its bank within 2.5 m of it, and off from 4 m."""
    fit = fit_banks(_outline(case), case.source, RiverSettings.of(case.radius, {}), lambda: None)
    limits = (2.5, 4.0)
    if "voids" in case.source.layers:
        # Only a map that is mostly right can tell a boat from the bank, so in others a boat counts for nothing.
        limits = (1.2, 1.5) if case.shift is not None or case.kind == "outdated" else (2.5, 9.0)
    label = _label(fit.outline.graph.xy + fit.measured.displacement, case, *limits)
    if case.shift is not None:
        error = np.hypot(*(fit.measured.displacement + case.shift).T)
        label = np.where(error > STRAYED, 0, np.where(error < limits[0], 1, label))
    return Examples(case.landscape, fit.courses.cues, np.where(fit.measured.point < 0, np.nan, label))


MODELS: dict[str, Callable[[Case], Examples]] = {"edge": edge_examples, "bank": bank_examples}
"""In the order of fitting: the examples of `bank` depend on the weights of `edge`."""


def regress(examples: Sequence[Examples]) -> dict[str, float]:
    names, cases = list(examples[0].cues), Counter(each.landscape for each in examples)
    design = np.concatenate([np.column_stack([np.ones(len(each.label)), *each.cues.values()]) for each in examples])
    label = np.concatenate([each.label for each in examples])
    # A case with few examples, such as dry land with few edges, is not made up to the weight of the others.
    share = [
        (SYNTHETIC_WEIGHT if each.landscape == "synthetic" else 1) / cases[each.landscape] / max(len(each.label), 300)
        for each in examples
    ]
    weight = np.repeat(share, [len(each.label) for each in examples])
    design, label, weight = (each[np.isfinite(label)] for each in (design, label, weight))
    weight /= weight.sum()

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        odds, ridge = design @ coefficients, RIDGE * np.r_[0, coefficients[1:]]
        value = ridge @ coefficients - weight @ log_expit(odds * (2 * label - 1))
        return value, 2 * ridge + (weight * (expit(odds) - label)) @ design

    bounds = [
        (None, None),
        *((0, None) if name in FOR else (None, None) if name in EITHER else (None, 0) for name in names),
    ]
    fitted = minimize(loss, np.zeros(len(names) + 1), jac=True, method="L-BFGS-B", bounds=bounds).x
    return dict(zip(["intercept", *names], fitted.round(2).tolist(), strict=True))


def fit(cases: Sequence[Case]) -> dict[str, dict[str, dict[str, float]]]:
    """Writes the weights. Returns, for each landscape, those that are fitted without it."""
    left_out: dict[str, dict[str, dict[str, float]]] = {case.landscape: {} for case in cases}
    for model, examples_of in MODELS.items():
        examples = [examples_of(case) for case in cases if _teaches(case, model)]
        water_models.weights()[model] = regress(examples)
        for landscape, weights in left_out.items():
            weights[model] = regress([each for each in examples if each.landscape != landscape])
    water_models.WEIGHTS_FILE.write_text(json.dumps(water_models.weights(), indent=1) + "\n")
    return left_out


def _teaches(case: Case, model: str) -> bool:
    """The edges do not depend on the map, so one case of each land will do. To `bank` a shifted map is a right one."""
    if model == "bank":
        return case.kind != "right" or case.landscape != "synthetic"
    return case.kind in ("right", "as mapped") or (case.kind == "dry" and case.landscape != "synthetic")


def _outline(case: Case) -> Outline:
    return Outline.of([as_polygon(each) for each in case.mapped], NOWHERE, NOWHERE, RiverSettings().spacing)


def _label(xy: np.ndarray, case: Case, near: float, far: float) -> np.ndarray:
    distance, to_other = (KDTree(shore).query(xy)[0] for shore in (case.shore, case.other_shores))
    unknown = (to_other < (10 if case.landscape == "synthetic" else 30)) | (
        (to_other <= distance) & (case.kind != "dry")
    )
    return np.where(distance < near, 1.0, np.where((distance > far) & ~unknown, 0.0, np.nan))
