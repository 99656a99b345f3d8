"""What is expected of a road before it is measured."""

from dataclasses import dataclass

LANE = 3.0
"""Metres of width that each stated lane stands for."""
PAVED, UNPAVED = 0.09, 0.13
"""The steepest cross slope. Design rules allow 8 % in a curve, and the rest is for noise."""


@dataclass(frozen=True)
class Prior:
    """It guides the choice between surfaces, and never becomes the result."""

    width: float = 3.5
    """The l of Eq. 4, in metres."""
    steepest: float = PAVED
    """The limit of Eq. 1, as a tangent."""


_CLASSES = {
    "motorway trunk": Prior(10.0),
    "federal primary": Prior(7.0),
    "state secondary": Prior(6.0),
    "district county tertiary": Prior(5.5),
    "municipal residential unclassified": Prior(4.0),
    "track": Prior(3.0, UNPAVED),
    "path footway cycleway bridleway steps": Prior(1.5, UNPAVED),
}
BY_CLASS = {name: prior for names, prior in _CLASSES.items() for name in names.split()}
"""The prior for each class of `load-atkis` and each highway value of OpenStreetMap."""


def prior(road_class: str | None, lanes: float | None, width: float | None) -> Prior:
    """A stated width goes before the number of lanes, and that before the class. Absurd values are passed over."""
    usual = BY_CLASS.get((road_class or "").strip().lower(), Prior())
    stated = [value for value in (width, lanes and lanes * LANE) if value and 0.5 <= value <= 50]
    return Prior(stated[0], usual.steepest) if stated else usual
