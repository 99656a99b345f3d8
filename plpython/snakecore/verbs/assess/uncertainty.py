"""How well the place of each kind of object is known (section 3.2.1). Lengths are metres."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

QUANTILE = 2.5758
"""The quantile of the normal distribution for a two-sided error probability of 1 %."""


@dataclass(frozen=True)
class Uncertainty:
    """The components of Table 3.1: radii of uniform distributions, and sigmas of normal ones."""

    modelling: float = 0.0
    mapping: float = 0.0
    abstraction: float = 0.0
    abstraction_sigma: float = 0.0
    measurement_sigma: float = 0.0
    width_sigma: float = 0.0

    @property
    def radii(self) -> tuple[float, ...]:
        return tuple(radius for radius in (self.modelling, self.mapping, self.abstraction) if radius > 0)

    @property
    def axis_sigma(self) -> float:
        """Of a point on the axis. Modelling and mapping shift the whole object, which leaves its shape alone."""
        return float(np.sqrt(self.abstraction_sigma**2 + self.abstraction**2 / 3 + self.measurement_sigma**2))

    @property
    def border_sigma(self) -> float:
        """The normal part of Eq. 3.6, for a border derived from axis and width."""
        return float(np.sqrt(self.abstraction_sigma**2 + self.measurement_sigma**2 + self.width_sigma**2 / 4))


MAPPED_WIDTH_SIGMA = 1.0
"""Metres of standard deviation of a width that the map states (Gerke, Table 4.1)."""
ROAD_PIECE = Uncertainty(measurement_sigma=1.1, width_sigma=1.5)
"""The uncertainty of an extracted piece of road, in metres (Gerke, Table 4.2)."""
TREE_ROW = Uncertainty(abstraction=0.75, abstraction_sigma=1.0, measurement_sigma=0.5, width_sigma=0.25)
"""The uncertainty of a row of trees, in metres (Gerke, Table 4.3), without the lean that a photograph adds."""


def agreement(difference: np.ndarray | float, sigma: np.ndarray | float, allowance: float = 0.0) -> np.ndarray:
    """The probability that a difference is zero, give or take an allowance (Eq. 3.10, 3.12 and 3.18)."""
    bound, statistic = QUANTILE + allowance / sigma, difference / sigma
    return ndtr(bound - statistic) - ndtr(-bound - statistic)
