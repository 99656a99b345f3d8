"""Tuning the model of roads on a user's map and survey.

The map may be metres off, so it is first adapted with the shipped model. What that is sure of becomes the labels. They
include the roads that it could not see, and only carried along with their neighbours: those are what there is to learn.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pgsnakes._learning import training
from pgsnakes._learning.examples import Examples, Labels, corridor_examples, examples_of
from snakecore.engine.fit import SPACING, fit_network
from snakecore.engine.parameters import shipped
from snakecore.evidence.convnet import ConvNet
from snakecore.evidence.road_model import shipped_model
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.strokes import Strokes
from snakecore.model import Feature, Ties
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import attributes_of

SURE = 0.75
"""The confidence from which an adapted line becomes a label."""
LABEL_SIGMA = 1.2
"""Metres by which such a label may be off."""
LEAST_KM, MOST_KM = 2.0, 60.0
"""Of labelled road. Less cannot show a gain, and more only takes longer."""
SQUARE, HELD_BACK = 150.0, 4
"""The land is cut into squares of that many metres, and every so-manieth is held back."""
COPIES = 6
"""Of each label, each misplaced in another way."""
REHEARSAL = 0.3
"""The share of synthetic corridors in each batch, which keep the model from forgetting ditches and dikes."""
STEPS_PER_KM, LEARNING_RATE = 40, 1.5e-3
LEAST_GAIN = 1.03
"""How many times likelier the tuned model must find the roads that were held back, even two standard errors down."""
_ALIKE = 25
"""Consecutive stations that count as one trial for that standard error."""

Land = tuple[Sequence[Feature], Ties, RasterSource]


@dataclass(frozen=True)
class Tuning:
    km: float
    """Of road that was sure enough to tune on."""
    held_back_km: float
    gain: float = 1.0
    """How many times likelier the tuned model finds the roads that were held back, as a geometric mean."""
    model: ConvNet | None = None
    """None unless the gain is clear."""

    @property
    def had_enough(self) -> bool:
        return self.km + self.held_back_km >= LEAST_KM and min(self.km, self.held_back_km) >= LEAST_KM / 10


def tune(blocks: Iterable[Land], progress: Callable[[float], None] = lambda _: None, seed: int = 0) -> Tuning:
    """`progress` is told the share of the fitting that each step does."""
    rng, km = np.random.default_rng(seed), np.zeros(2)
    pools: tuple[list[Examples], list[Examples]] = ([], [])
    for features, ties, source in blocks:
        for held_back, labels in _labels(features, ties, source):
            km[held_back] += sum(len(line) for line in labels.lines) * SPACING / 1000
            pools[held_back].extend(examples_of(source, labels, rng) for _ in range(1 if held_back else COPIES))
        if km.sum() >= MOST_KM:
            break
    result = Tuning(float(km[0]), float(km[1]))
    if not result.had_enough:
        return result
    steps = round(STEPS_PER_KM * np.clip(result.km, 5, 30))
    lessons = [Examples.joined(pools[0]), Examples.joined([corridor_examples(rng) for _ in range(steps // 8)])]
    shares = [1 - REHEARSAL, REHEARSAL]
    model = training.train(shipped_model(), lessons, shares, steps, LEARNING_RATE, rng, lambda: progress(1 / steps))

    exam = Examples.joined(pools[1])
    gains = training.row_losses(shipped_model(), exam) - training.row_losses(model, exam)
    trials = gains[: len(gains) // _ALIKE * _ALIKE].reshape(-1, _ALIKE).mean(axis=1)
    is_clear = len(trials) > 2 and trials.mean() - 2 * trials.std(ddof=1) / np.sqrt(len(trials)) > np.log(LEAST_GAIN)
    return replace(result, gain=float(np.exp(gains.sum() / max(len(gains), 1))), model=model if is_clear else None)


def _labels(features: Sequence[Feature], ties: Ties, source: RasterSource) -> Iterator[tuple[int, Labels]]:
    """The block's own roads where the shipped model is sure of them: as 0 those to tune on, and as 1 the others."""
    graph, attributes = Graph.of(Chains.of(features, ties), SPACING), attributes_of(features)
    fit = fit_network(graph, np.ones(len(graph), bool), attributes, source, Settings(), shipped("road"), lambda: None)
    xy, strokes = graph.xy + fit.displacement, Strokes.of(graph)
    own = graph.on(np.array([not (feature.context or feature.fixed) for feature in features]) & ~attributes.off_ground)
    is_sure = own & (fit.confidence > SURE) & np.isfinite(fit.height)
    is_held_back = np.floor(xy / SQUARE) @ [1, 2] % HELD_BACK == 0
    everything = np.split(xy[strokes.node], strokes.first[1:-1])
    for held_back in (0, 1):
        part, _ = strokes.part((is_sure & (is_held_back == held_back))[strokes.node])
        runs = [run for run in np.split(part.node, part.first[1:-1]) if len(run) > 8]
        if runs:
            sizes = [attributes.size[graph.feature[run[len(run) // 2]]] for run in runs]
            yield held_back, Labels([xy[run] for run in runs], sizes, LABEL_SIGMA, everything)
