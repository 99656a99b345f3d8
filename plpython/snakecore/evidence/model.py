"""The evidence model: a small U-Net that gives, for each cell and direction, the log odds that an object runs there.

It runs on square pages, each of which knows its neighbours, so its cost follows the ground that is wanted. An output
depends on no more than the eight pages around its own.
"""

import base64
import json
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from snakecore.errors import InputError
from snakecore.evidence.inputs import INPUTS, PATCH
from snakecore.model import Tick

Weights = Mapping[str, np.ndarray]
"""For each layer a float32 matrix (inputs + 1, outputs), whose last row is the bias."""

WEIGHTS = Path(__file__).with_name("model.json")
FORMAT = 2
"""Of a tuned model as users store it: the layers `road` and `road_out`, on top of the shipped ones."""
PAGE = 32
"""Cells along the side of a page."""
DIRECTIONS = 8
"""Evenly over half a turn, counterclockwise from the east."""
OUTPUTS = {"road": ("road", "path", "street", "motorway"), "stream": ("stream",)}
"""What the model tells of each kind: any road, and those up to 4 m wide, up to 16 m, and wider."""
FINE, COARSE, HIDDEN = 32, 48, 16
"""Channels at steps of 4, 8 and 2 cells."""
SHAPES = {
    "patch": (INPUTS, 2 * FINE),
    "squeeze": (2 * FINE, FINE),
    "near": (9 * FINE, FINE),
    "down": (4 * FINE, COARSE),
    "wide": (9 * COARSE, COARSE),
    "wider": (9 * COARSE, COARSE),
    "up": (COARSE, 4 * FINE),
    "merge": (9 * FINE, FINE),
    **dict.fromkeys(OUTPUTS, (FINE, 4 * HIDDEN)),
    **{f"{kind}_out": (HIDDEN, len(names) * 4 * DIRECTIONS) for kind, names in OUTPUTS.items()},
    "width": (FINE, FINE),
    "width_out": (FINE, len(OUTPUTS)),
}
BATCH = 24
"""Pages that go through a layer together: so few that they stay in the processor's cache."""


@cache
def shipped() -> Weights:
    return from_json(WEIGHTS.read_text("utf-8"))


def to_json(weights: Weights) -> str:
    """Each layer as little-endian half floats in base 64."""
    return json.dumps({name: base64.b64encode(x.astype("<f2").data).decode() for name, x in weights.items()}, indent=0)


def from_json(text: str) -> Weights:
    return {
        name: np.frombuffer(base64.b64decode(data), "<f2")
        .astype(np.float32)
        .reshape(SHAPES[name][0] + 1, SHAPES[name][1])
        for name, data in json.loads(text).items()
    }


def tuned(version: int, text: str) -> Weights:
    """The shipped model with the layers that `pgsnakes learn` has stored."""
    try:
        layers = from_json(text)
    except (ValueError, KeyError, TypeError, AttributeError):
        layers = {}
    if (
        version != FORMAT
        or set(layers) != {"road", "road_out"}
        or not all(np.isfinite(x).all() for x in layers.values())
    ):
        raise InputError(
            "the survey's tuned model of roads cannot be read",
            detail=f"Its row in snakes.road_models has format {version}, and weights that do not fit format {FORMAT}.",
            hint="Run pgsnakes learn again, or go back to the shipped model with pgsnakes learn --forget.",
        )
    return {**shipped(), **layers}


def features(
    weights: Weights, read: Callable[[slice], np.ndarray], neighbours: np.ndarray, wanted: int, tick: Tick
) -> np.ndarray:
    """(wanted, 8, 8, 32) what the model makes of the first pages, for all kinds alike.

    `read` gives the inputs of some pages. `neighbours` is (pages, 3, 3), with `pages` for a neighbour that is absent.
    """

    def layer(result: np.ndarray, count: int, apply: Callable[[slice], np.ndarray]) -> np.ndarray:
        for start in range(0, count, BATCH):
            tick()
            pages = slice(start, min(start + BATCH, count))
            result[pages] = apply(pages)
        return result

    def convolved(name: str, image: np.ndarray, pages: slice) -> np.ndarray:
        return relu(dense(weights[name], _windows(image, neighbours[pages])))

    # Fresh memory costs as much as a layer does, so two images of each size serve for all.
    count, side = len(neighbours), PAGE // PATCH
    first, fine = (np.zeros((count + 1, side, side, FINE), np.float32) for _ in range(2))
    down, wide = (np.zeros((count + 1, side // 2, side // 2, COARSE), np.float32) for _ in range(2))
    layer(first, count, lambda at: dense(weights["squeeze"], relu(dense(weights["patch"], read(at)))))
    layer(fine, count, lambda at: convolved("near", first, at))
    layer(down, count, lambda at: relu(dense(weights["down"], _folded(fine[at]))))
    layer(wide, count, lambda at: down[at] + convolved("wide", down, at))
    layer(fine, count, lambda at: fine[at] + unfolded(dense(weights["up"], wide[at] + convolved("wider", wide, at))))
    return layer(first, wanted, lambda at: convolved("merge", fine, at))[:wanted]


def log_odds(weights: Weights, patches: np.ndarray, output: str, scale: float = 1.0) -> np.ndarray:
    """(..., 16, 8) for (..., 32) features: the cells of each patch by quarter and then by cell, and the directions."""
    kind = next(kind for kind, names in OUTPUTS.items() if output in names)
    hidden = relu(dense(weights[kind], patches)).reshape(-1, HIDDEN)
    last = np.split(weights[f"{kind}_out"], len(OUTPUTS[kind]), axis=1)[OUTPUTS[kind].index(output)]
    return dense(last * np.float32(scale), hidden).reshape(*patches.shape[:-1], PATCH**2, DIRECTIONS)


def widths(weights: Weights, patches: np.ndarray, kind: str) -> np.ndarray:
    """(...,) the width in cells of an object of that kind that runs through a patch with these (..., 32) features."""
    return np.exp(dense(weights["width_out"], relu(dense(weights["width"], patches)))[..., list(OUTPUTS).index(kind)])


def dense(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One layer on the last axis. Inputs that `values` lacks at the end count as 0."""
    result = values.reshape(-1, values.shape[-1]) @ matrix[: values.shape[-1]]
    result += matrix[-1]
    return result.reshape(*values.shape[:-1], -1)


def relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, np.zeros_like(values), out=values)  # Two arrays compare faster than one and a number.


def unfolded(image: np.ndarray) -> np.ndarray:
    """(pages, 2 side, 2 side, n) from (pages, side, side, 4 n)."""
    pages, side = image.shape[:2]
    return image.reshape(pages, side, side, 2, -1).transpose(0, 1, 3, 2, 4).reshape(pages, 2 * side, 2 * side, -1)


def _folded(image: np.ndarray) -> np.ndarray:
    pages, side = len(image), image.shape[1] // 2
    return image.reshape(pages, side, 2, side, -1).transpose(0, 1, 3, 2, 4).reshape(pages, side, side, -1)


def _windows(image: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """(pages, side, side, 9 n) the 3 x 3 cells around each cell of the pages with these neighbours."""
    side, channels = image.shape[2:]
    page, cell = _border(side)
    padded = image.reshape(-1, channels).take(neighbours.reshape(-1, 9)[:, page] * side**2 + cell, axis=0)
    strides = (*padded.strides[:3], padded.strides[1], padded.strides[3])
    windows = np.lib.stride_tricks.as_strided(padded, (len(padded), side, side, 3, 3 * channels), strides)
    return windows.reshape(len(padded), side, side, -1)


@cache
def _border(side: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of a page with a border of one cell: the neighbour that holds it, and its index there."""
    page, cell = np.divmod(np.arange(side - 1, 2 * side + 1), side)
    return 3 * page[:, None] + page, side * cell[:, None] + cell
