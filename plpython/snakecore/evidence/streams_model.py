"""The small fitted models of streams. `python -m benchmarks.streams SITES --write` writes their weights."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Perceptron:
    """Layers of rectified linear units, and a last linear one that gives log odds."""

    layers: tuple[np.ndarray, ...]
    """Each is (outputs, inputs + 1), with the biases in the last column."""

    @staticmethod
    def path(name: str) -> Path:
        return Path(__file__).with_name(f"streams_{name}.json")

    @staticmethod
    @cache
    def named(name: str) -> "Perceptron":
        layers = json.loads(Perceptron.path(name).read_text())
        return Perceptron(tuple(np.array(layer, np.float32) for layer in layers))

    def activations(self, cues: np.ndarray) -> list[np.ndarray]:
        """The (inputs, n) cues, and the output of each layer for them."""
        values = [cues.astype(np.float32, copy=False)]
        for layer in self.layers:
            output = layer[:, :-1] @ values[-1]
            output += layer[:, -1:]
            values.append(output if layer is self.layers[-1] else np.maximum(output, 0, out=output))
        return values

    def __call__(self, cues: np.ndarray) -> np.ndarray:
        """(n,) log odds."""
        return self.activations(cues)[-1][0]
