"""Fits a perceptron to labelled cues, by Adam on the cross entropy."""

import json
from contextlib import AbstractContextManager
from itertools import pairwise
from unittest import mock

import numpy as np
from scipy.special import expit

from snakecore.evidence.streams_model import Perceptron

BATCH = 512
RATE = 0.01


def train(
    cues: np.ndarray, label: np.ndarray, weight: np.ndarray, hidden: tuple[int, ...], steps: int, decay: float
) -> Perceptron:
    """From (cues, n), and (n,) labels from 0 to 1 that are drawn in proportion to `weight`."""
    rng = np.random.default_rng(0)
    mean, spread = cues.mean(axis=1), cues.std(axis=1) + np.float32(1e-3)
    rows = ((cues.T - mean) / spread).astype(np.float32)
    sizes = pairwise((len(cues), *hidden, 1))
    model = Perceptron(
        tuple(rng.normal(0, inputs**-0.5, (outputs, inputs + 1)).astype("f4") for inputs, outputs in sizes)
    )
    moments = [np.zeros((2, *layer.shape), "f4") for layer in model.layers]
    for step, batch in enumerate(rng.choice(len(label), (steps, BATCH), p=weight / weight.sum())):
        *inputs, output = model.activations(rows[batch].T)
        error = (expit(output) - label[batch]).astype("f4") / BATCH
        rate = RATE * min(step / 200, 1 - step / steps)
        for layer, values, (first, second) in list(zip(model.layers, inputs, moments, strict=True))[::-1]:
            gradient = np.column_stack([error @ values.T + decay * layer[:, :-1], error.sum(axis=1)])
            error = (layer[:, :-1].T @ error) * (values > 0)
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient**2 - second)
            layer -= rate * first / (np.sqrt(second) + 1e-8)
    first_layer = model.layers[0]
    first_layer[:, :-1] /= spread
    first_layer[:, -1] -= first_layer[:, :-1] @ mean
    return model


def using(**models: Perceptron) -> AbstractContextManager:
    """Within it, the solver takes these models in place of the shipped ones of the same names."""
    return mock.patch.object(Perceptron, "named", models.__getitem__)


def save(model: Perceptron, name: str) -> None:
    layers = (",\n  ".join(json.dumps(row) for row in layer.astype(float).round(4).tolist()) for layer in model.layers)
    Perceptron.path(name).write_text("[[" + "],\n [".join(layers) + "]]\n")
    Perceptron.named.cache_clear()
