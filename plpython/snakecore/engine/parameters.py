"""All that the engine has learnt from data. `python -m benchmarks.fit_roads` fits it and writes its files."""

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Protocol, runtime_checkable

from snakecore.evidence.convnet import ConvNet
from snakecore.evidence.road_model import shipped_model
from snakecore.rasters.source import RasterSource

PARAMETERS = Path(__file__).with_name("parameters.json")
CALIBRATION = Path(__file__).with_name("calibration.json")


@dataclass(frozen=True)
class Parameters:
    """The numbers that weigh the evidence against the map."""

    model_weight: float
    """Of the fitted model's log odds in the evidence."""
    template_weight: float
    """Of the template's significance in the evidence."""
    template_chance: float
    """The significance at which the template speaks neither for nor against."""
    ceiling: float
    """The log odds at which evidence levels off, so that a clearer road next door offers a line little."""
    fair: float
    """The mean log odds from which a line already lies on a fair road."""
    levelling: float
    """The share of its lead that a clearer road alongside then loses."""
    unseen_share: float
    """Of the places on a real object, those that do not show it."""
    hidden_share: float
    """The same on a line's own shape, where a long gap in the evidence is no reason to leave it."""
    search_weight: float
    """What one station counts for in the search. Neighbours see the same ground, so it is well below 1."""
    suppleness: float
    """How readily the smooth field bends."""
    course_weight: float
    """What one station counts for along a free course."""
    shape_sigma: float
    """Metres by which a right shape may miss the middle of its object."""
    wrong_share: float
    """Of the length of a map, the share that leaves its shape, before the lidar is looked at."""
    straying: float
    """The log odds, at each station, against each metre by which a free course leaves the shape."""
    harm: float
    """What spoiling a right line costs in the decision, beyond the 1 of any wrong line."""


@dataclass(frozen=True)
class Fitted:
    parameters: Parameters
    model: ConvNet | None
    """From the lidar to evidence. Streams have the template alone."""
    calibration: ConvNet | None
    """From `Belief.predictors` to a correction of the log odds that a course is right."""


@runtime_checkable
class Tuned(Protocol):
    """A survey on whose land the model of roads may have been tuned."""

    def road_model(self) -> ConvNet | None:
        """The tuned model, if so."""


def fitted_for(kind: str, source: RasterSource) -> Fitted:
    """For `road` or `stream`, with the survey's own model where it has one."""
    fitted = shipped(kind)
    tuned = source.road_model() if fitted.model and isinstance(source, Tuned) else None
    return replace(fitted, model=tuned) if tuned else fitted


@cache
def shipped(kind: str) -> Fitted:
    parameters = Parameters(**json.loads(PARAMETERS.read_text("utf-8"))[kind])
    if kind != "road":
        return Fitted(parameters, None, None)
    return Fitted(parameters, shipped_model(), ConvNet.from_json(CALIBRATION.read_text("utf-8")))
