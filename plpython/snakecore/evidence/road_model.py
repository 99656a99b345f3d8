"""The fitted model of roads: from a strip of lidar, the log odds that the middle of a road lies at each offset."""

from functools import cache
from pathlib import Path

import numpy as np

from snakecore.evidence.convnet import ConvNet
from snakecore.evidence.roads import MODEL_INPUTS

WEIGHTS = Path(__file__).with_name("road_model.json")
ANY, NARROW, ORDINARY, WIDE = SIZES = range(4)
"""What is known of a road's size. The model has an output for any road, and a correction for each other size."""
NARROW_BELOW, WIDE_FROM = 4.0, 9.0
"""Metres of width."""
LANE = 3.25
"""Metres."""
_CLASSES = {
    NARROW: "track path footway cycleway bridleway steps",
    ORDINARY: "district county municipal tertiary residential unclassified service living_street pedestrian",
    WIDE: "motorway trunk federal primary",
}
_SIZE_OF_CLASS = {name: size for size, names in _CLASSES.items() for name in names.split()}


@cache
def shipped_model() -> ConvNet:
    return ConvNet.from_json(WEIGHTS.read_text("utf-8"))


def size_of(road_class: str | None, lanes: float | None, width: float | None) -> int:
    """A stated width goes before the number of lanes, and that before a class of ATKIS or OpenStreetMap."""
    stated = [value for value in (width, lanes and lanes * LANE) if value and 0.5 <= value <= 60]
    if stated:
        return NARROW if stated[0] < NARROW_BELOW else WIDE if stated[0] >= WIDE_FROM else ORDINARY
    return _SIZE_OF_CLASS.get((road_class or "").strip().lower(), ANY)


def as_grid(inputs: np.ndarray) -> np.ndarray:
    """(rows, across, inputs) as the model takes it: each cell holds two samples, which halves its work."""
    return inputs.reshape(len(inputs), -1, 2 * len(MODEL_INPUTS))


def log_odds(outputs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(rows, offsets) from the model's (rows, cells, 2 * sizes) outputs, for roads of these (rows,) sizes."""
    by_size = outputs.reshape(len(outputs), -1, len(SIZES))
    return by_size[..., ANY] + by_size[np.arange(len(size)), :, size] * (size != ANY)[:, None]
