"""The fitted model of roads: from a strip of lidar, the log odds that the middle of a road lies at each offset."""

from functools import cache
from pathlib import Path

import numpy as np

from snakecore.errors import InputError
from snakecore.evidence.convnet import ConvNet
from snakecore.evidence.roads import MODEL_INPUTS

WEIGHTS = Path(__file__).with_name("road_model.json")
FORMAT = 1
"""Of the inputs and the layers. Users store tuned models, so a change to either needs a new number and a conversion."""
ANY, NARROW, ORDINARY, WIDE, BROAD = SIZES = range(5)
"""What is known of a road's size. The model has an output for any road, and a correction for each other size."""
WIDTHS = (4.0, 9.0, 18.0)
"""The metres of width from which a road is ordinary, wide, and so broad that its line lies between two carriageways."""
LANE = 3.25
"""Metres."""
MISSTATED = 2.0
"""The log odds against a road that has another size than the layer states."""
BROAD_EXCESS = 5.0
"""The log odds that the model gives anywhere on a broad road. Only what exceeds them marks its middle."""
_CLASSES = {
    NARROW: "track path footway cycleway bridleway steps",
    ORDINARY: "district county municipal tertiary residential unclassified service living_street pedestrian",
    WIDE: "motorway trunk federal primary",
}
_SIZE_OF_CLASS = {name: size for size, names in _CLASSES.items() for name in names.split()}


@cache
def shipped_model() -> ConvNet:
    return ConvNet.from_json(WEIGHTS.read_text("utf-8"))


def tuned_model(version: int, weights: str) -> ConvNet:
    """A model as `pgsnakes learn` has stored it. It must have the form of the shipped one."""
    try:
        model = ConvNet.from_json(weights)
    except (ValueError, KeyError, TypeError):
        model = ConvNet([])
    forms = ([(x.step, x.weights.shape, x.bias.shape) for x in each.layers] for each in (model, shipped_model()))
    is_finite = all(np.isfinite(x.weights).all() and np.isfinite(x.bias).all() for x in model.layers)
    if version != FORMAT or next(forms) != next(forms) or not is_finite:
        raise InputError(
            "the survey's tuned model of roads cannot be read",
            detail=f"Its row in snakes.road_models has format {version}, and weights that do not fit format {FORMAT}.",
            hint="Run pgsnakes learn again, or go back to the shipped model with pgsnakes learn --forget.",
        )
    return model


def size_of(road_class: str | None, lanes: float | None, width: float | None) -> int:
    """A stated width goes before the number of lanes, and that before a class of ATKIS or OpenStreetMap."""
    stated = [value for value in (width, lanes and lanes * LANE) if value and 0.5 <= value <= 60]
    if stated:
        return NARROW + sum(stated[0] >= least for least in WIDTHS)
    return _SIZE_OF_CLASS.get((road_class or "").strip().lower(), ANY)


def as_grid(inputs: np.ndarray) -> np.ndarray:
    """(rows, across, inputs) as the model takes it: each cell holds two samples, which halves its work."""
    pairs = inputs.T.reshape(len(MODEL_INPUTS), -1, 2, len(inputs))
    return pairs.transpose(2, 0, 1, 3).reshape(2 * len(MODEL_INPUTS), -1, len(inputs)).T


def log_odds(outputs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(rows, offsets) from the model's (rows, cells, 2 * sizes) outputs, for roads of these (rows,) sizes."""
    by_size = outputs.reshape(len(outputs), -1, len(SIZES))
    return by_size[..., ANY] + by_size[np.arange(len(size)), :, size] * (size != ANY)[:, None]


def evidence(outputs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The same for a layer that may be wrong about the sizes."""
    if not size.any():
        return outputs[..., ANY :: len(SIZES)].reshape(len(outputs), -1)
    excess = np.float32(BROAD_EXCESS) * (size == BROAD)[:, None]
    return np.maximum(
        log_odds(outputs, size) - excess, log_odds(outputs, 0 * size) - excess / 3 - np.float32(MISSTATED)
    )
