"""The fitted models of banks: logistic regressions on named cues. `python -m tools.fit` writes them."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

Cues = Mapping[str, np.ndarray]
"""One (n,) array for each cue, by name."""

WEIGHTS_FILE = Path(__file__).with_suffix(".json")


@cache
def weights() -> dict[str, dict[str, float]]:
    """For each model, the weight of each cue and the `intercept`."""
    return json.loads(WEIGHTS_FILE.read_text())


def log_odds(model: str, cues: Cues) -> np.ndarray:
    """(n,) by the model `edge`, that a water's edge is real, or by `bank`, that it is the bank which the map means."""
    weight = weights()[model]
    return weight["intercept"] + np.array([weight[name] for name in cues]) @ np.array(list(cues.values()))
