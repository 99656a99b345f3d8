"""What the solver asks of a kind of object, and what a layer says of its features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry.graph import Graph
from snakecore.model import Feature, Guide


@dataclass(frozen=True)
class Kind:
    name: str
    output: Callable[[Feature], str]
    """The output of the evidence model that shows a feature."""
    spacing: float
    """Metres between the nodes of its snake."""
    stiffness: float
    """Metres of line over which that snake smooths a course that it redraws."""
    longest_gap: float
    """Metres without evidence beyond which the router is not asked. If it is infinite, a gap needs no clear ends."""
    hidden: float = 0.0
    """The least probability that a line is right where it is, however clearly an object shows beside it."""
    prominence: Callable[[Feature], int] = lambda _: 0
    """1 for a feature that the lidar must show, and -1 for one that it often does not."""
    middle: Callable[[Graph, EvidenceMap, np.ndarray], tuple[np.ndarray, np.ndarray]] = lambda _, __, xy: (
        xy * 0,
        xy[:, 0] * 0,
    )
    """Its own evidence for nodes at (n, 2) places: the step to the object's middle, and how far it counts (0 to 1)."""


@dataclass(frozen=True)
class Attributes:
    """For each feature."""

    underground: np.ndarray
    on_bridge: np.ndarray
    width: np.ndarray
    """NaN if none is stated."""
    accuracy: np.ndarray
    """The RMS error in metres, or NaN."""
    newer: np.ndarray
    """It dates from after the flight."""
    outputs: Sequence[str]
    """Those of the evidence model that any feature needs."""
    output: np.ndarray
    """An index into those."""
    shores: Sequence[np.ndarray] = ()
    """The (n, 2) lines on which the banks among the guides were found."""

    @classmethod
    def of(cls, features: Sequence[Feature], kind: Kind, guides: Sequence[tuple[Guide, str]] = ()) -> "Attributes":
        """The `guides` follow the features, each with its output. Those outputs come last too."""
        names, others = [kind.output(feature) for feature in features], [output for _, output in guides]
        outputs = [*sorted({*names}), *sorted({*others} - {*names})]
        features = [*features, *(guide.feature for guide, _ in guides)]
        return cls(
            np.array([feature.underground for feature in features], bool),
            np.array([feature.on_bridge for feature in features], bool),
            np.array([feature.width if feature.width and feature.width > 0 else np.nan for feature in features]),
            np.array([np.nan if feature.accuracy is None else feature.accuracy for feature in features]),
            np.array([feature.newer for feature in features], bool),
            outputs,
            np.array([outputs.index(name) for name in names + others]),
            [guide.found for guide, _ in guides if guide.found is not None],
        )

    @property
    def off_ground(self) -> np.ndarray:
        return self.underground | self.on_bridge
