"""Whether a piece lies where the model wants it: inside the road, or at a distance beside it (section 3.4.3).

A signed distance between two borders falls into one of three classes: below, within or above a wanted range.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from snakecore.verbs.assess.uncertainty import Uncertainty, agreement

BELOW, WITHIN, ABOVE = range(3)
EXTENT = 100.0
"""Metres of the largest possible distance. It cancels between a class's density and its prior."""
GRID = np.linspace(-1.5 * EXTENT, 1.5 * EXTENT, 3001)
STEP = GRID[1] - GRID[0]


@dataclass(frozen=True)
class DistanceClasses:
    densities: np.ndarray
    """(3, GRID) of a measured distance in each class."""
    priors: np.ndarray
    """(3,)"""

    def likelihoods(self, distance: np.ndarray | float) -> np.ndarray:
        """(3, ...)"""
        return np.array([np.interp(distance, GRID, density) for density in self.densities])

    def posteriors(self, distance: np.ndarray | float) -> np.ndarray:
        return posteriors(self.likelihoods(np.clip(distance, -EXTENT, EXTENT)), self.priors)


@lru_cache(maxsize=8)
def distance_classes(road: Uncertainty, piece: Uncertainty, least: float = 0.0, most: float = 0.0) -> DistanceClasses:
    """Each class's range, convolved with every uncertainty of both objects (Eq. 3.13 to 3.17)."""
    sigma = np.hypot(road.border_sigma, piece.border_sigma)
    densities, spans = [], []
    for low, high in ((-EXTENT, least), (least - STEP / 2, most + STEP / 2), (most, EXTENT)):
        density = (ndtr((GRID - low) / sigma) - ndtr((GRID - high) / sigma)) / (high - low)
        for radius in road.radii + piece.radii:
            taps = 2 * round(radius / STEP) + 1
            density = np.convolve(density, np.full(taps, 1 / taps), "same")
        densities.append(density)
        spans.append(np.ptp(np.searchsorted(np.cumsum(density) * STEP, [0.005, 0.995])))
    return DistanceClasses(np.array(densities), np.array(spans) / np.sum(spans))


def posteriors(likelihoods: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """Eq. 2.6."""
    return (likelihoods.T * priors).T / (priors @ likelihoods)


def contains(smallest: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Table 3.2: the road contains, covers or equals the piece. From the posteriors of the two extreme distances."""
    return smallest[BELOW] * (largest[BELOW] + largest[WITHIN]) + smallest[WITHIN] * largest[WITHIN]


def disjoint(smallest: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Table 3.2: the piece keeps within the wanted range of distances."""
    return smallest[WITHIN] * largest[WITHIN]


def same_width(difference: np.ndarray | float, road: Uncertainty, piece: Uncertainty) -> np.ndarray:
    """Eq. 3.18."""
    return agreement(difference, np.hypot(road.width_sigma, piece.width_sigma))
