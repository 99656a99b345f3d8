"""Gradient descent on the model of roads.

The loss is that of a softmax over the offsets across a strip and one more answer, "no road". The weights are kept
mirror-symmetric, across and along, so the model cannot prefer a side or a direction.

The model has a few thousand weights and one kind of layer, so its gradient is written out here. A deep learning library
would add a download of gigabytes, and a second implementation of the model that had to agree with the server's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from pgsnakes._learning.examples import REACH, Examples
from snakecore.evidence import road_model, strips
from snakecore.evidence.convnet import ConvNet, Layer
from snakecore.evidence.roads import MODEL_INPUTS

CHANNELS = 24
STEPS = ((0, 1), (0, 1), (1, 0), (0, 2), (2, 0), (0, 3), (0, 4))
"""Rows and cells between the taps of each hidden layer. They add up to `strips.LEAD` and half of `strips.BORDER`."""
WINDOWS, WINDOW_ROWS = 14, 10
"""A batch has that many pieces of strip, each with that many judged rows."""
NO_ROAD = np.log(8.0)
"""The logit of "no road". Outputs of 0 then give it the share that it has among the examples, about a seventh."""
SHARPENING = 0.5
"""How far the model's own answer narrows down where, within its error, a labelled road lies."""
WEIGHT_DECAY = 0.05
_MOMENTA = (0.9, 0.99)


def new_model(rng: np.random.Generator) -> ConvNet:
    """Random weights. Each inner layer starts near the identity, which lets a deep and narrow model learn quickly."""
    layers: list[Layer] = []
    inputs = 2 * len(MODEL_INPUTS)
    for step in STEPS:
        weights = rng.normal(0, np.sqrt(1 / inputs) * (0.35 if layers else 1.2), (3, inputs, CHANNELS))
        weights[1] += np.eye(CHANNELS) * 0.8 if layers else 0
        layers.append(Layer(step, weights.astype(np.float32), np.zeros(CHANNELS, np.float32)))
        inputs = CHANNELS
    outputs = 2 * len(road_model.SIZES)
    layers.append(Layer((0, 0), rng.normal(0, 0.02, (1, CHANNELS, outputs)).astype("f4"), np.zeros(outputs, "f4")))
    return ConvNet(_symmetric(layers))


def train(
    model: ConvNet,
    pools: Sequence[Examples],
    shares: Sequence[float],
    steps: int,
    rate: float,
    rng: np.random.Generator,
    progress: Callable[[], None] = lambda: None,
) -> ConvNet:
    """The model after AdamW with a cosine schedule. Each piece of strip comes from a pool with that share."""
    model = ConvNet([replace(layer, weights=layer.weights.copy(), bias=layer.bias.copy()) for layer in model.layers])
    values = [array for layer in model.layers for array in (layer.weights, layer.bias)]
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    for step in range(1, steps + 1):
        progress()
        gradients = _symmetric(gradient(model, _batch(pools, shares, rng))[1])
        pace = rate * min(step / 50, 1) * (1 + np.cos(np.pi * step / steps)) / 2
        slopes = [array for layer in gradients for array in (layer.weights, layer.bias)]
        for value, slope, mean, square in zip(values, slopes, means, squares, strict=True):
            mean += (1 - _MOMENTA[0]) * (slope - mean)
            square += (1 - _MOMENTA[1]) * (slope**2 - square)
            scale = np.sqrt(square / (1 - _MOMENTA[1] ** step)) + 1e-8
            value -= pace * (mean / (1 - _MOMENTA[0] ** step) / scale + WEIGHT_DECAY * value * (value.ndim > 1))
    return model


def gradient(model: ConvNet, batch: Examples) -> tuple[float, list[Layer]]:
    """The mean loss on some rows, and its gradient in the form of the model's layers."""
    flat = list(model.activations(batch.grid))
    inner = batch.rows(np.arange(strips.LEAD, len(batch.grid) - strips.LEAD))
    losses, slope = _losses(road_model.log_odds(model.inner(flat[-1], batch.grid.shape), inner.size), inner)
    count = max(np.count_nonzero(~np.isnan(inner.offset)), 1)
    outputs = np.eye(len(road_model.SIZES), dtype=np.float32)[inner.size]
    outputs[:, road_model.ANY] = 1
    later = np.zeros_like(flat[-1])
    model.inner(later, batch.grid.shape)[:] = (slope[..., None] * outputs[:, None] / count).reshape(
        len(slope), -1, len(later)
    )
    gradients: list[Layer] = []
    for layer, cells in zip(reversed(model.layers), reversed(flat[:-1]), strict=True):
        taps = layer.taps(len(batch.grid), cells.shape[1])
        gradients.insert(0, Layer(layer.step, np.stack([cells[:, tap] @ later.T for tap in taps]), later.sum(axis=1)))
        if cells is not flat[0]:
            earlier = np.zeros_like(cells)
            for tap, weights in zip(taps, layer.weights, strict=True):
                earlier[:, tap] += weights @ later
            later = np.multiply(earlier, cells > 0, out=earlier)
    return float(losses.sum() / count), gradients


def row_losses(model: ConvNet, examples: Examples) -> np.ndarray:
    """The loss of each row that shows a road: minus the logarithm of the probability that the model gives its place."""
    losses = []
    for start in range(0, len(examples.grid) - 2 * strips.LEAD, 256):
        grid = examples.grid[start : start + 256 + 2 * strips.LEAD]
        inner = examples.rows(start + np.arange(strips.LEAD, len(grid) - strips.LEAD))
        losses.append(_losses(road_model.log_odds(model(grid), inner.size), inner)[0][np.isfinite(inner.offset)])
    return np.concatenate([np.empty(0), *losses])


def _losses(logits: np.ndarray, rows: Examples) -> tuple[np.ndarray, np.ndarray]:
    """The (r,) losses, and their (r, offsets) derivatives by the logits."""
    on_road, known = np.isfinite(rows.offset), ~np.isnan(rows.offset)
    near = -0.5 * ((strips.offsets(REACH) - np.where(on_road, rows.offset, 0)[:, None]) / rows.sigma[:, None]) ** 2
    answer = softmax(np.column_stack([np.where(rows.counted, logits, -30), np.full(len(logits), NO_ROAD)]), axis=1)
    hit = np.where(on_road, (answer[:, :-1] * np.exp(near)).sum(axis=1), answer[:, -1])
    target = softmax(near + SHARPENING * logits, axis=1) * on_road[:, None]
    return -np.log(hit + 1e-9) * known, (answer[:, :-1] - target) * known[:, None]


def _batch(pools: Sequence[Examples], shares: Sequence[float], rng: np.random.Generator) -> Examples:
    length, parts = WINDOW_ROWS + 2 * strips.LEAD, []
    for pool, count in zip(pools, rng.multinomial(WINDOWS, np.divide(shares, np.sum(shares))), strict=True):
        if count:
            parts.append(
                pool.rows((rng.integers(len(pool.grid) - length + 1, size=(count, 1)) + np.arange(length)).ravel())
            )
    batch = Examples.joined(parts)
    rank = np.arange(len(batch.grid)) % length
    offset = np.where((rank >= strips.LEAD) & (rank < length - strips.LEAD), batch.offset, np.nan)
    # Half of the roads are shown without their size, as in a layer that does not state it.
    return replace(batch, offset=offset, size=batch.size * (rng.random(WINDOWS) < 0.5).repeat(length))


def _symmetric(layers: Sequence[Layer]) -> list[Layer]:
    """The nearest layers that commute with mirroring. A mirror across the strip reverses the order of hidden
    channels."""
    result = []
    for index, layer in enumerate(layers):
        weights = (layer.weights + layer.weights[::-1]) / 2 if layer.step[0] else layer.weights
        if index == 0:
            signs = np.tile(np.r_[-1, np.ones(len(MODEL_INPUTS) - 1)], 2)[:, None]
            mirrored = np.roll(weights[::-1], len(MODEL_INPUTS), axis=1) * signs
        else:
            mirrored = weights[::-1, ::-1]
        outputs = np.arange(len(layer.bias))
        outputs = np.roll(outputs, len(outputs) // 2) if index == len(layers) - 1 else outputs[::-1]
        halves = ((weights + mirrored[..., outputs]) / 2, (layer.bias + layer.bias[outputs]) / 2)
        result.append(Layer(layer.step, *(half.astype(np.float32) for half in halves)))
    return result
