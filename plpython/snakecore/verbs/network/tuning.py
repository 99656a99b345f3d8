"""Tuning the last two layers of the model of roads on a user's map and survey.

The map may be metres off, so it is first adapted with the shipped model. What that is sure of becomes the labels. They
include the roads that it could not see, and only carried along with their neighbours: those are what there is to learn.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax, softmax

from snakecore.evidence import model
from snakecore.evidence.map import UNIT, blend
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph, normals
from snakecore.kinds.road import ROAD
from snakecore.model import Feature, Tick, Ties
from snakecore.rasters.source import RasterSource, Tile
from snakecore.settings import Settings
from snakecore.solver.fit import find_courses, fit_network
from snakecore.solver.fitted import shipped
from snakecore.solver.kind import Attributes

SURE = 0.75
"""The confidence from which an adapted line becomes a label."""
OFFSETS = np.arange(-20.0, 21.0)
"""Metres across a label among which the model must find it."""
LABEL_SIGMA = 1.2
"""Metres by which a label may be off."""
LEAST_KM, MOST_KM = 2.0, 60.0
"""Of labelled road. Less cannot show a gain, and more only takes longer."""
SQUARE, HELD_BACK = 150.0, 4
"""The land is cut into squares of that many metres, and one in so many is held back."""
STEPS, BATCH, RATE = 500, 48, 8e-3
"""Of Adam: its steps, the stations of each, and its first rate."""
KEEPING = 0.05
"""The weight of the squared change of the log odds beside the roads, which keeps what the shipped model knows."""
LEAST_GAIN = 1.03
"""How many times likelier the tuned model must find the roads that were held back, even two standard errors down."""
_ALIKE = 25
"""Consecutive stations that count as one trial for that standard error."""
_TARGET = softmax(-0.5 * (OFFSETS / LABEL_SIGMA) ** 2).astype(np.float32)

Land = tuple[Sequence[Feature], Ties, RasterSource]
Examples = Sequence[np.ndarray]
"""For n stations: (n, offsets, 32) features, (n, offsets) cells in the patches, (n, outputs, directions) shares."""


@dataclass(frozen=True)
class Tuning:
    km: float
    """Of road that was sure enough to tune on."""
    held_back_km: float
    gain: float = 1.0
    """How many times likelier the tuned model finds the roads that were held back, as a geometric mean."""
    model: "model.Weights | None" = None
    """The tuned layers. None unless the gain is clear."""

    @property
    def had_enough(self) -> bool:
        return self.km + self.held_back_km >= LEAST_KM and min(self.km, self.held_back_km) >= LEAST_KM / 10


def shipped_layers() -> model.Weights:
    return {name: model.shipped()[name] for name in ("road", "road_out")}


def tune(
    blocks: Iterable[Land], progress: Callable[[float], None] = lambda _: None, tick: Tick = lambda: None
) -> Tuning:
    """`progress` is told the share of the fitting that each step does."""
    pools: tuple[list[Examples], list[Examples]] = ([], [])
    km = np.zeros(2)
    for features, ties, source in blocks:
        for held_back, examples in enumerate(_examples(features, ties, _Untuned(source), tick)):
            km[held_back] += len(examples[0]) * ROAD.spacing / 1000
            pools[held_back].append(examples)
        if km.sum() >= MOST_KM:
            break
    result = Tuning(float(km[0]), float(km[1]))
    if not result.had_enough:
        return result
    lessons, exam = ([np.concatenate(parts) for parts in zip(*pool, strict=True)] for pool in pools)
    rng, first = np.random.default_rng(0), shipped_layers()
    layers = {name: values.copy() for name, values in first.items()}
    moments = {name: np.zeros((2, *values.shape), np.float32) for name, values in first.items()}
    for step in range(1, STEPS + 1):
        tick()
        progress(1 / STEPS)
        chosen = rng.integers(len(lessons[0]), size=BATCH)
        batch = [each[chosen] for each in lessons]
        for name, slope in gradient(layers, batch, log_odds(first, batch)[0])[1].items():
            moments[name] += [0.1 * (slope - moments[name][0]), 0.01 * (slope**2 - moments[name][1])]
            mean, square = moments[name][0] / (1 - 0.9**step), moments[name][1] / (1 - 0.99**step)
            layers[name] -= RATE * (1 - step / STEPS) * mean / (np.sqrt(square) + 1e-6)

    before, after = (log_softmax(log_odds(each, exam)[0], axis=1) @ _TARGET for each in (first, layers))
    trials = (after - before)[: len(after) // _ALIKE * _ALIKE].reshape(-1, _ALIKE).mean(axis=1)
    is_clear = len(trials) > 2 and trials.mean() - 2 * trials.std(ddof=1) / np.sqrt(len(trials)) > np.log(LEAST_GAIN)
    return replace(result, gain=float(np.exp((after - before).mean())), model=layers if is_clear else None)


def log_odds(layers: model.Weights, examples: Examples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n, offsets), and for the gradient the (n, offsets, 17) inputs and weights that give each."""
    features, cell, shares = examples
    hidden = model.relu(model.dense(layers["road"], features.astype(np.float32))).reshape(*cell.shape, 4, model.HIDDEN)
    hidden = np.insert(np.take_along_axis(hidden, (cell // 4)[..., None, None], 2)[:, :, 0], model.HIDDEN, 1, axis=2)
    last = np.einsum("hocd,nod->nch", layers["road_out"].reshape(model.HIDDEN + 1, -1, 4, model.DIRECTIONS), shares)
    last = np.take_along_axis(last, (cell % 4)[..., None], 1)
    return (hidden * last).sum(axis=2), hidden, last


def gradient(layers: model.Weights, examples: Examples, earlier: np.ndarray) -> tuple[float, model.Weights]:
    """The mean loss of a softmax across each station, and its gradient. `earlier` are the shipped model's log odds."""
    (features, cell, shares), (odds, hidden, last) = examples, log_odds(layers, examples)
    change = (odds - earlier) * (np.abs(OFFSETS) > 3 * LABEL_SIGMA)
    loss = KEEPING * (change**2).mean() - (log_softmax(odds, axis=1) @ _TARGET).mean()
    slope = ((softmax(odds, axis=1) - _TARGET + 2 * KEEPING * change / len(OFFSETS)) / len(odds))[..., None]
    choice = np.eye(4, dtype=np.float32)
    by_last = np.einsum("nhc,nod->hocd", (slope * hidden).transpose(0, 2, 1) @ choice[cell % 4], shares)
    by_hidden = (choice[cell // 4][..., None] * (slope * last * (hidden > 0))[:, :, None, :-1]).reshape(cell.size, -1)
    inputs = np.insert(features.reshape(cell.size, -1).astype(np.float32), model.FINE, 1, axis=1)
    return float(loss), {"road": inputs.T @ by_hidden, "road_out": by_last.reshape(len(by_last), -1)}


class _Untuned:
    """A survey without the model that it may have."""

    def __init__(self, source: RasterSource):
        self.layers, self.origin, self.cell, self._source = source.layers, source.origin, source.cell, source

    def tiles(self, layer: str, boxes: np.ndarray) -> Iterable[Tile]:
        return self._source.tiles(layer, boxes)


def _examples(features: Sequence[Feature], ties: Ties, source: RasterSource, tick: Tick) -> Iterator[Examples]:
    """The block's own roads where the shipped model is sure of them: first those to tune on, then the others."""
    graph, attributes = Graph.of(Chains.of(features, ties), ROAD.spacing), Attributes.of(features, ROAD)
    everywhere = np.ones(len(graph), bool)
    if courses := find_courses(graph, everywhere, attributes, ROAD, source, Settings(), shipped("road"), tick):
        fit, own = (
            fit_network(courses, everywhere, 0),
            np.array([not (each.context or each.fixed) for each in features]),
        )
        is_sure = graph.on(own & ~attributes.off_ground) & (graph.degree == 2) & (fit.confidence > SURE)
        is_sure &= np.isfinite(fit.evidence.height(fit.xy))
        is_held_back, tangent = np.floor(fit.xy / SQUARE) @ [1, 2] % HELD_BACK == 0, graph.tangents(fit.xy)
        output = np.array(attributes.outputs)[attributes.output[graph.feature], None] == model.OUTPUTS["road"]
        for chosen in (is_sure & ~is_held_back, is_sure & is_held_back):
            seen, cell = fit.evidence.features(
                fit.xy[chosen, None] + normals(tangent[chosen])[:, None] * OFFSETS[:, None]
            )
            yield (
                seen.astype(np.float16),
                cell,
                output[chosen, :, None] * blend(tangent[chosen]).transpose(0, 2, 1) / UNIT,
            )
