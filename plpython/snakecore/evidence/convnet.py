"""A small convolutional network on a grid of rows and columns, as plain arrays.

The grid is held as one flat list of cells, column after column, so that a neighbour is a fixed number of cells away
and each tap of a filter is one matrix product without a copy. What wraps round the end of a column lands in a margin
that is cut off.
"""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Layer:
    """A filter of one tap, or of three that lie `step` rows and columns apart. All but the last end in a ReLU."""

    step: tuple[int, int]
    weights: np.ndarray
    """(taps, inputs, outputs) float32"""
    bias: np.ndarray
    """(outputs,) float32"""

    def taps(self, rows: int, cells: int) -> list[slice]:
        """Where each tap reads in a flat grid. The layer's output lacks one step at each end."""
        stride = self.step[0] + self.step[1] * rows
        return [slice(tap * stride, cells - (2 - tap) * stride) for tap in range(len(self.weights))]

    def apply(self, cells: np.ndarray, rows: int) -> np.ndarray:
        """(outputs, m) from (inputs, n) cells, without the ReLU."""
        first, *others = self.taps(rows, cells.shape[1])
        result = self.weights[0].T @ cells[:, first]
        for tap, weights in zip(others, self.weights[1:], strict=True):
            result += weights.T @ cells[:, tap]
        result += self.bias[:, None]
        return result


@dataclass(frozen=True)
class ConvNet:
    layers: Sequence[Layer]

    @classmethod
    def from_json(cls, text: str) -> "ConvNet":
        layers = json.loads(text)["layers"]
        return cls([Layer(tuple(x["step"]), np.array(x["weights"], "f4"), np.array(x["bias"], "f4")) for x in layers])

    def to_json(self, about: str) -> str:
        """Plain arrays, rounded to what matters, with a sentence on where they come from."""
        layers = [
            json.dumps(
                {
                    "step": x.step,
                    "weights": x.weights.astype(float).round(4).tolist(),
                    "bias": x.bias.astype(float).round(4).tolist(),
                },
                separators=(",", ":"),
            )
            for x in self.layers
        ]
        return f'{{"about": {json.dumps(about)},\n"layers": [\n' + ",\n".join(layers) + "\n]}\n"

    @property
    def margin(self) -> tuple[int, int]:
        """The rows and columns to each side that an output depends on."""
        return sum(layer.step[0] for layer in self.layers), sum(layer.step[1] for layer in self.layers)

    def activations(self, grid: np.ndarray) -> Iterator[np.ndarray]:
        """The (channels, cells) input and the output of each layer, for a (rows, columns, inputs) grid."""
        cells = np.ascontiguousarray(grid.T, np.float32).reshape(grid.shape[-1], -1)
        zeros = np.zeros(cells.shape[1], np.float32)  # numpy compares two arrays faster than an array and a number.
        yield cells
        for layer in self.layers:
            cells = layer.apply(cells, len(grid))
            yield cells if layer is self.layers[-1] else np.maximum(cells, zeros[: cells.shape[1]], out=cells)

    def inner(self, output: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The flat output for a grid of that shape, as a view (rows, columns, outputs) without the margins."""
        rows, columns = (size - 2 * margin for size, margin in zip(shape, self.margin, strict=False))
        strides = (output.strides[1], shape[0] * output.strides[1], output.strides[0])
        return np.lib.stride_tricks.as_strided(output, (rows, columns, len(output)), strides)

    def __call__(self, grid: np.ndarray) -> np.ndarray:
        """(rows, columns, outputs) for all but the margins of a (rows, columns, inputs) grid."""
        return self.inner(deque(self.activations(grid), maxlen=1)[0], grid.shape)
