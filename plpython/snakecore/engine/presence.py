"""Whether the object is there at all. The best path always scores something, so it must beat what chance gives."""

from dataclasses import dataclass

import numpy as np

from snakecore.geometry.graph import Graph

CHANCE = 2.0
"""The significance that a search keeps up for a while in terrain that has no such object."""
CEILING = 5.0
"""No single spot counts for more."""
SIGMA = 12.0
"""Metres of line over which significance is averaged."""
CONVINCING = 80.0
"""Metres times significance above chance that prove a stretch, however far the search went for it."""
PER_METRE_STRAYED = 12.0
"""What a stretch must show for each metre beyond the first that it lies from where it was expected."""
ALONE = 25.0
"""What it must show even in the mapped place, if nothing around it is proven."""
LEAST_SHARE = 0.3
"""A feature is found when this share of what the lidar covers is,"""
ENOUGH_LENGTH = 200.0
"""or this many metres."""


@dataclass(frozen=True)
class Stretches:
    """Runs of nodes between junctions that score above chance."""

    graph: Graph
    seen: np.ndarray
    """(n,) nodes that have a score."""
    significance: np.ndarray
    """(n,) averaged along the line."""
    run: np.ndarray
    """(n,) a label for each run."""
    excess: np.ndarray
    """(n,) the whole run's metres times significance above chance; 0 outside the runs."""

    @classmethod
    def of(cls, graph: Graph, significance: np.ndarray, seen: np.ndarray) -> "Stretches":
        average = graph.smooth(np.clip(significance, -1, CEILING), seen * graph.share, SIGMA)
        above = seen & (average > CHANCE)
        run = graph.runs(above)
        return cls(graph, seen, average, run, np.bincount(run, above * graph.share * (average - CHANCE))[run])

    def convincing(self) -> np.ndarray:
        """(n,) nodes that need no help from their neighbours."""
        return self._in_found_features(self.excess > CONVINCING)

    def found(self, strayed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """(n,) nodes whose evidence pays for the (n,) metres that they lie from where they were expected.

        `expected` (n,) is 1 where proven or fixed lines nearby set that expectation, and 0 where only the map does.
        """
        share = self.graph.share
        mean = (np.bincount(self.run, share * strayed) / np.bincount(self.run, share))[self.run]
        needed = np.maximum(mean - 1, 0) * PER_METRE_STRAYED + (1 - expected) * ALONE
        return self._in_found_features(self.excess > np.minimum(needed, CONVINCING))

    def _in_found_features(self, chosen: np.ndarray) -> np.ndarray:
        """Drops the scraps that chance leaves on a long line."""
        found, seen = self.graph.length_by_feature(chosen), self.graph.length_by_feature(self.seen)
        return chosen & self.graph.on(found >= np.minimum(LEAST_SHARE * seen, ENOUGH_LENGTH))
