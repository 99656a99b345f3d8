"""The solver's fitted numbers. `python -m tools.fit` makes them, from maps with known errors on land left out."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("fitted.json")


@dataclass(frozen=True)
class Fitted:
    """Of one kind of object. Rates and weights are for one station, which stands for 8 m of line."""

    weight: float
    """The power to which a station's likelihood is raised, since neighbours see the same ground."""
    unseen: float
    """The odds of a place that shows nothing."""
    clearest: float
    """The odds at which evidence levels off: being clearer does not make an object the one that is meant."""
    leaving: float
    """The rate at which a line leaves its mapped shape, where all lines around it do."""
    rarest: float
    """The least share of that rate, where none does."""
    returning: float
    """The rate at which it takes that shape up again, when it passes by."""
    turning: float
    """The rate at which a line that has left its shape changes its slope."""
    reach: float
    """Metres by which such a line typically lies off its shape."""
    smoothness: float
    """How strongly such a line prefers a smooth course to the bends of the map."""
    unsure: float
    """What each square metre of the field's variance adds to the share of lines that leave their shape."""
    routes: tuple[float, ...]
    """The weights of the logistic model of whether a route is right."""
    calibration: tuple[float, ...]
    """The weights of the logistic correction of all probabilities."""

    def odds(self, log_odds: np.ndarray) -> np.ndarray:
        """The likelihood of a station, from the evidence at a place."""
        return np.float32(self.unseen) + 1 / (np.exp(-log_odds) + np.float32(1 / self.clearest))


@cache
def shipped(kind: str) -> Fitted:
    numbers = json.loads(FILE.read_text("utf-8"))
    return Fitted(**numbers[kind], routes=tuple(numbers["routes"]), calibration=tuple(numbers["calibration"]))
