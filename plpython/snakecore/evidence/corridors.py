"""The background of a line's own corridor, against which a template's response is judged.

*Significance* is a template's response in standard deviations above the corridor's median response.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from snakecore.evidence.detector import Detector, robust_level
from snakecore.evidence.ribbon import Template
from snakecore.geometry.graph import Graph
from snakecore.model import Tick

ROW_STEP = 3.0
"""Metres between cross sections."""
ROWS = 4
"""Cross sections that are averaged into one response."""
CORRIDOR = 30.0
"""The background is taken from this far to either side."""
BATCH_SAMPLES = 60_000
"""Samples handled at once: enough to hide Python's overhead, and few enough to stay in the processor's cache."""


def reach(detector: type[Detector], radius: float) -> float:
    """How far from a node the rasters are read."""
    return max(radius, CORRIDOR) + detector.half_widths[-1] + detector.flank + ROW_STEP * ROWS


@dataclass(frozen=True)
class Background:
    """What is ordinary around each node: (n, 2 * cues + 2) levels and spreads of the cues, then of the response."""

    values: np.ndarray

    @property
    def cues(self) -> np.ndarray:
        """(2, cues, n)"""
        return self.values[:, :-2].T.reshape(2, -1, len(self.values))

    def at(self, nodes: np.ndarray) -> "Background":
        return Background(self.values[nodes])

    def significance(self, response: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Of a response (..., nodes)."""
        level, spread = self.values[nodes, -2:].T.astype(np.float32)
        return (response - level) / spread


def measure_background(detector: Detector, graph: Graph, xy: np.ndarray, nodes: np.ndarray, tick: Tick) -> Background:
    """What is ordinary around all nodes of a graph when they lie at `xy`, from the corridors of some of them."""
    tangent = graph.tangents(xy)
    cue_background = _cue_background(detector, graph, xy, nodes, tangent, tick)
    template = Template(1.0, CORRIDOR, np.array(detector.half_widths), detector.flank)
    along, stats = (np.arange(ROWS + 1) - ROWS / 2) * ROW_STEP, np.full((len(graph), 2), np.nan)
    for batch in batches(nodes, len(along) * len(template.across), tick):
        places = detector.atlas.patches(xy[batch], tangent[batch], template.across, along)
        cues = detector.cues(detector.read(places.nearest, tangent[batch]), cue_background[..., batch])
        found = detector.respond(cues.mean(axis=2), template)
        best = np.where(found.unseen, np.nan, reduce(np.fmax, found.by_width))
        stats[batch] = np.column_stack(robust_level(best.T))
    stats = _spread_along(graph, stats)
    stats[:, 1] = detector.spread(stats[:, 1])
    return Background(np.column_stack([cue_background.reshape(-1, len(graph)).T, stats]))


def batches(nodes: np.ndarray, samples_each: int, tick: Tick) -> Iterator[np.ndarray]:
    size = max(BATCH_SAMPLES // samples_each, 1)
    for start in range(0, len(nodes), size):
        tick()
        yield nodes[start : start + size]


def _cue_background(
    detector: Detector, graph: Graph, xy: np.ndarray, nodes: np.ndarray, tangent: np.ndarray, tick: Tick
) -> np.ndarray:
    """(2, cues, n) the level and spread of each cue in the corridor."""
    across, along = np.arange(-CORRIDOR, CORRIDOR + 1, 2.0), (np.arange(ROWS + 1) - ROWS / 2) * ROW_STEP
    parts = []
    for batch in batches(nodes, len(across) * len(along), tick):
        places = detector.atlas.patches(xy[batch], tangent[batch], across, along)
        cues = detector.cues(detector.read(places.nearest, tangent[batch]), None)
        parts.append(robust_level(cues.reshape(len(cues), -1, len(batch)).transpose(0, 2, 1)))
    found = np.concatenate(parts, axis=-1).reshape(-1, len(nodes))
    values = np.full((len(graph), len(found)), np.nan)
    values[nodes] = found.T
    return _spread_along(graph, values).T.reshape(2, -1, len(graph))


def _spread_along(graph: Graph, values: np.ndarray) -> np.ndarray:
    """Each column's mean over the nearby nodes that have one, or 0."""
    known = np.isfinite(values)
    sums = graph.smooth(np.hstack([np.where(known, values, 0), known]), np.ones(len(graph)), CORRIDOR)
    total, weight = np.hsplit(sums, 2)
    return total / np.maximum(weight, 1e-12)
