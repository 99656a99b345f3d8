"""What goes into an assessment and what comes out. Coordinates and lengths are metres."""

from dataclasses import dataclass

import numpy as np

from snakecore.model import Flag
from snakecore.verbs.assess.combination import Belief
from snakecore.verbs.assess.uncertainty import MAPPED_WIDTH_SIGMA, Uncertainty

ROAD, TREES = "road", "tree_row"
"""The kinds of piece."""


@dataclass(frozen=True)
class Criteria:
    """What a road must meet."""

    tolerance: float = 3.0
    """How far its line may lie from the road's axis."""
    min_coverage: float = 0.8
    """The share of it that evidence must cover."""
    combination: str = "dempster"
    """Which combination of the evidence decides: `dempster` or `probability`."""

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(modelling=self.tolerance, width_sigma=MAPPED_WIDTH_SIGMA)


@dataclass(frozen=True)
class Piece:
    """An extracted object: a stretch of road, or a row of trees."""

    kind: str
    xy: np.ndarray
    """(n, 2) its axis, n >= 2."""
    width: float | None = None
    strict: bool = True
    """Otherwise only the tolerant extraction found it."""


@dataclass(frozen=True)
class Evidence:
    """What the part of a piece that runs along a road says about it."""

    kind: str
    xy: np.ndarray
    """(n, 2)"""
    geometry: float
    """The probability that shape and orientation agree."""
    topology: float
    """The probability that it lies where it should, and is as wide."""
    coverage: float
    """The share of the road that it runs along."""


@dataclass(frozen=True)
class Assessment:
    """The result for one road."""

    accepted: bool
    reason: str
    """A code that docs/flags.md explains."""
    phase: int
    belief: Belief
    coverage: float
    evidence: tuple[Evidence, ...] = ()
    findings: tuple[Flag, ...] = ()
    """Of a rejected road: the stretches that speak against it or have no evidence, each with its length."""
