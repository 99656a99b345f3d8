"""A small convolutional network on a grid of rows and columns, as plain arrays.

The grid is held as one flat list of cells, so that a neighbour is a fixed number of cells away and each tap of a
filter is one matrix product without a copy. What wraps round the end of a row lands in a margin that is cut off.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import sgemm


@dataclass(frozen=True)
class Layer:
    """A filter of one tap, or of three that lie `step` rows and columns apart. All but the last end in a ReLU."""

    step: tuple[int, int]
    weights: np.ndarray
    """(taps, inputs, outputs) float32"""
    bias: np.ndarray
    """(outputs,) float32"""

    def stride(self, columns: int) -> int:
        """The cells between two taps in a flat grid."""
        return self.step[0] * columns + self.step[1]

    def apply(self, cells: np.ndarray, columns: int) -> np.ndarray:
        """Of (n, inputs) cells. The result lacks `stride` cells at each end."""
        stride = self.stride(columns)
        result = np.empty((len(cells) - 2 * stride, len(self.bias)), np.float32)
        result[:] = self.bias
        for tap, weights in enumerate(self.weights):
            add_product(result, cells[tap * stride : tap * stride + len(result)], weights)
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

    def activations(self, grid: np.ndarray) -> list[np.ndarray]:
        """The flat input and the flat output of each layer, for a (rows, columns, inputs) grid."""
        flat = [np.ascontiguousarray(grid, np.float32).reshape(-1, grid.shape[-1])]
        for layer in self.layers:
            flat.append(layer.apply(flat[-1], grid.shape[1]))
            if layer is not self.layers[-1]:
                np.maximum(flat[-1], 0, out=flat[-1])
        return flat

    def inner(self, output: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The flat output for a grid of that shape, as a view (rows, columns, outputs) without the margins."""
        rows, columns = (size - 2 * margin for size, margin in zip(shape, self.margin, strict=False))
        strides = (shape[1] * output.strides[0], *output.strides)
        return np.lib.stride_tricks.as_strided(output, (rows, columns, output.shape[1]), strides)

    def __call__(self, grid: np.ndarray) -> np.ndarray:
        """(rows, columns, outputs) for all but the margins of a (rows, columns, inputs) grid."""
        return self.inner(self.activations(grid)[-1], grid.shape)


def add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """`total += left @ right` without a temporary, for contiguous float32 `total` and `left`."""
    sgemm(1.0, right.T, left.T, 1.0, total.T, overwrite_c=True)
