"""Fits the model that gives each candidate course its probability, on true networks that were drawn badly."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from benchmarks.streams.landscapes import Landscape, drawn_badly, network, stations
from benchmarks.streams.training import train
from snakecore.engine.fit import SPACING, fit_network
from snakecore.engine.parameters import fitted_for
from snakecore.evidence.streams_model import Perceptron
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import attributes_of
from snakecore.verbs.network.channels import choice, weighing
from snakecore.verbs.network.streams import router_for

STARTS = (
    (0, 0),
    (15, 8),
    (0, 4),
    (25, 12),
    (0, 8),
    (8, 0),
    (0, 12),
    (15, 0),
    (8, 6),
    (0, 14),
    (20, 4),
    (30, 8),
    (0, 10),
)
"""Metres over which a line is smoothed, and the RMS of the field that then moves it."""
SLIDE = 25.0
"""Metres by which confluences are misplaced in half of the smoothed maps."""
WRONG = (1.0, 5.0)
"""Metres from the truth between which a course goes from right to wrong."""
EVERY = 4
Examples = tuple[str, np.ndarray, np.ndarray, np.ndarray]


def examples(land: Landscape, sigma: float, rms: float, seed: int, weight: float = 1.0) -> Examples:
    """The landscape's name, (cues, n), and (n,) labels and weights."""
    settings, lines = (
        Settings.parse("stream", 30, {}),
        drawn_badly(land.lines, sigma, rms, seed, SLIDE * (seed % 2) * (sigma > 0)),
    )
    features, ties = network(lines)
    coarse, attributes, source = Graph.of(Chains.of(features, ties), SPACING), attributes_of(features), land.source
    everywhere = np.ones(len(coarse), bool)
    shared = fit_network(coarse, everywhere, attributes, source, settings, fitted_for("stream", source), _no_tick)
    router = router_for(coarse, shared, everywhere, attributes, source, settings, _no_tick)
    graph, moves = router.graph, choice.courses(router)
    cues = weighing.cues(router, moves, coarse.carry(shared.confidence, graph))

    # Where the reference lies beside a true line, as in a river that the line follows along its bank, it is the truth.
    truth = stations(land.lines, 1.0)
    distance, nearest = KDTree(land.reference).query(truth)
    truth = np.where(((distance > 2) & (distance < land.slack))[:, None], land.reference[nearest], truth)
    labels = []
    for move in moves:
        xy = graph.xy + move
        error = KDTree(truth).query(xy)[0]
        # A course that cuts a bend is wrong by the depth of the bend, however near it passes to the truth.
        missed, node = KDTree(xy).query(truth)
        np.maximum.at(error, node, missed)
        error = np.maximum(error, router.smooth(error, 3.0))
        labels.append(np.interp(error - 0.04 * land.width, WRONG, (1, 0))[::EVERY])
    label = np.concatenate(labels)
    # A true line is less certain where the terrain does not show it.
    shown = distance[KDTree(truth).query(graph.xy[::EVERY])[1]] < 3 + land.slack
    return (
        land.name,
        np.hstack([each[:, ::EVERY] for each in cues]),
        label,
        np.tile(weight * np.where(shown, 1, 0.25), len(moves)),
    )


def _no_tick() -> None:
    pass


def real_examples(land: Landscape) -> list[Examples]:
    """From every start, and from some at a smaller scale, which tightens the bends."""
    # A short landscape counts for more than its length, since it is a whole kind of terrain.
    weight = min((10_000 / shapely.length(land.lines).sum()) ** 0.5, 2)
    shown = [(land, start) for start in STARTS] + [(land.scaled(0.6, 0.6), start) for start in STARTS[1::2]]
    return [examples(each, *start, 100 + seed, weight) for seed, (each, start) in enumerate(shown)]


def synthetic_examples(lands: Sequence[Landscape]) -> list[Examples]:
    seeds = range(2 * len(lands))
    return [examples(lands[seed // 2], *STARTS[seed % len(STARTS)], 200 + seed, 1.5) for seed in seeds]


def fit(shown: Sequence[Examples], left_out: str | None = None) -> Perceptron:
    _, cues, labels, weights = zip(*(each for each in shown if each[0] != left_out), strict=True)
    return train(np.hstack(cues), np.concatenate(labels), np.concatenate(weights), (16,), steps=6000, decay=2e-3)
