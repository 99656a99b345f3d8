"""A bridge, and heights in its frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Heights = Callable[[np.ndarray], np.ndarray]
"""Gives the heights at (..., 2) places."""


@dataclass(frozen=True)
class Bridge:
    centre: np.ndarray
    """(2,)"""
    direction: np.ndarray
    """(2,) a unit vector along the deck."""
    length: float
    width: float
    height: float = np.nan
    """Of the deck at its centre."""
    clearance: float = np.nan
    """From there down to the ground beside it."""
    correlation: float = np.nan
    skew: float = 0.0
    """Metres that the valley shifts along the deck for each metre to the left."""
    surface: str = "dtm"
    """The raster that has the deck."""

    @property
    def frame(self) -> np.ndarray:
        """(2, 2) unit vectors along the deck and to its left."""
        return np.array([self.direction, [-self.direction[1], self.direction[0]]])

    def local(self, xy: np.ndarray) -> np.ndarray:
        """(..., 2) places as metres along and to the left of the centre."""
        return (xy - self.centre) @ self.frame.T

    def distance(self, xy: np.ndarray) -> float:
        """From the deck to a place."""
        return float(np.hypot(*np.maximum(np.abs(self.local(xy)) - [self.length / 2, self.width / 2], 0)))


def samples(extent: float, step: float) -> np.ndarray:
    """Offsets from minus to plus `extent`."""
    return np.arange(-round(extent / step), round(extent / step) + 1) * step


def grid(heights: Heights, bridge: Bridge, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """(along, across) heights in the frame of a bridge, whose second axis follows the valley."""
    along, across = np.meshgrid(along, across, indexing="ij")
    return heights(bridge.centre + np.stack([along + bridge.skew * across, across], axis=-1) @ bridge.frame)
