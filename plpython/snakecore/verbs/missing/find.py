"""The lines that a layer lacks within one box: candidates are rated, and the likely stretches are joined up."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from snakecore.geometry import nearby
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import arc_length
from snakecore.geometry.rebuild import simplify
from snakecore.model import Feature, Tick
from snakecore.settings import Settings
from snakecore.solver.decision import best_subset
from snakecore.verbs.missing import joining
from snakecore.verbs.missing.candidates import Candidates

FITTED = Path(__file__).with_name("fitted.json")
SELECTION = (-1.0, 25.0)
"""The log odds above which a node gains, and the metres at a gain of 1 that it takes for a stretch to begin or end."""
ALONGSIDE = {"road": 10.0, "stream": 6.0}
"""Metres within which a second line is taken for a verge or a bank of the first."""

Weights = Mapping[str, Sequence[float]]
"""Of the two logistic models of one kind: that of `nodes`, and that of `stretches`."""


@cache
def shipped(kind: str) -> Weights:
    return json.loads(FITTED.read_text("utf-8"))[kind]


@dataclass(frozen=True)
class Missing:
    xyz: np.ndarray
    """(n, 3) from junction to junction. Z is that of the lowest ground nearby, which tells how water runs."""
    confidence: float
    """The expected share of it that runs within 4 m of a real object."""


def find_missing(
    found: Candidates, features: Sequence[Feature], weights: Weights, least_confidence: float, tick: Tick
) -> list[Missing]:
    """`features` are the lines of the layer, and as `context` those that were turned down."""
    known = joining.Known.of(features, found.evidence)
    lines, cues = stretches(found, known, weights)
    confidence = scipy.special.expit(cues @ weights["stretches"]) if lines else np.empty(0)
    order = np.argsort(-confidence, kind="stable")[: (confidence >= least_confidence).sum()]
    if not len(order):
        return []
    lines = list(joining.extended([lines[index] for index in order], known, found.evidence, tick))
    return [Missing(_finished(xy, found), confidence[order[index]]) for index, xy in joining.noded(lines, known, tick)]


def stretches(found: Candidates, known: joining.Known, weights: Weights) -> tuple[list[np.ndarray], np.ndarray]:
    """The (n, 2) points of each likely stretch that the layer lacks, and (stretches, cues) for its logistic model."""
    graph, odds = found.graph, found.cues @ weights["nodes"]
    gain, ending = (odds - SELECTION[0]).clip(-2, 3) * graph.share, np.full(len(graph.edges), SELECTION[1])
    gain[found.is_on_plateau] = -4 * graph.spacing
    gain[graph.degree < 2] -= SELECTION[1]
    chosen = np.flatnonzero(best_subset(graph, gain, ending))
    rank = np.argsort(np.argsort(-graph.length_by_feature(gain.clip(0)), kind="stable"))[graph.feature[chosen]]
    reach, tangent = ALONGSIDE[found.evidence.outputs[0]], graph.tangents(found.xy)[chosen]
    gain[chosen[joining.are_duplicates(found.xy[chosen], tangent, rank, reach, known)]] = -4 * graph.spacing
    is_kept = best_subset(graph, gain, ending)[graph.stop_node]
    stops = np.flatnonzero(is_kept)
    runs = np.split(graph.stop_node[stops], np.flatnonzero(np.diff(stops + graph.stop_line[stops]) > 1) + 1)
    if not (runs := [nodes for nodes in runs if len(nodes) > 1]):
        return [], np.empty(0)
    lines = [_evenly(found.xy[nodes]) for nodes in runs]
    owner = np.repeat(np.arange(len(lines) + 1), [*map(len, lines), known.joins.sum()])
    tree = nearby.tree(np.concatenate([*lines, known.xy[known.joins]]))
    joined = [
        sum((owner[near] != index).any() for near in tree.query_ball_point(line[[0, -1]], joining.GAPS[0]))
        for index, line in enumerate(lines)
    ]
    means = [(1, odds[nodes].mean(), np.log(min(graph.share[nodes].sum(), 400) / 100)) for nodes in runs]
    return lines, np.column_stack([means, joined])


def _evenly(xy: np.ndarray) -> np.ndarray:
    along = arc_length(xy)
    return interpolate(np.linspace(0, along[-1], int(along[-1] / joining.STEP) + 2), along, xy)


def _finished(xy: np.ndarray, found: Candidates) -> np.ndarray:
    """(m, 3) with no more vertices than its shape needs."""
    xy = xy[simplify(xy, np.isin(np.arange(len(xy)), [0, len(xy) - 1]), Settings.shape_tolerance)]
    around = np.argwhere(np.ones((9, 9))) - 4.0
    heights = [np.fmin.reduce(found.evidence.height(xy[:, None] + step * around), axis=1) for step in (1, 8)]
    return np.column_stack([xy, np.nan_to_num(np.where(np.isnan(heights[0]), heights[1], heights[0]))])
