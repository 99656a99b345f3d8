"""The evidence for a line at every place that it might move to, against the background of its own corridor.

*Significance* is a template's response in standard deviations above the corridor's median response.
*Support* is significance squeezed to below 1: once a line lies on a clear road, a clearer one next door gains little.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from snakecore.evidence.detector import Detector, robust_level
from snakecore.evidence.ribbon import Template
from snakecore.geometry.graph import Graph, normals
from snakecore.geometry.labels import Labels
from snakecore.model import Tick

ROW_STEP = 3.0
"""Metres between cross sections."""
ROWS = 4
"""Cross sections that are averaged into one response. Responses overlap by half."""
CORRIDOR = 30.0
"""The background is taken from this far to either side."""
CLEAR = 3.0
"""The significance about which support levels off."""
LEAST_SUPPORT = -0.2
"""Unlikely ground speaks against a line only a little: maps have tunnels, steps and errors."""
BLOCKED_COST = 0.7
"""A building speaks against it nearly as much as a clear road speaks for it."""
BATCH_SAMPLES = 250_000
"""Samples handled at once: enough to hide Python's overhead, and few enough to stay in the processor's cache."""


def support(significance: np.ndarray) -> np.ndarray:
    return np.tanh(significance * np.float32(1 / CLEAR)).clip(LEAST_SUPPORT, 1)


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

    def significance(self, response: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Of a response (..., nodes)."""
        level, spread = self.values[nodes, -2:].T.astype(np.float32)
        return (response - level) / spread


def survey_corridors(
    detector: Detector, graph: Graph, nodes: np.ndarray, labels: Labels, tick: Tick
) -> tuple[Background, np.ndarray]:
    """The background of all nodes, and (len(nodes), labels, labels) the support for each displacement of these."""
    tangent = graph.tangents(graph.xy)
    cue_background = _cue_background(detector, graph, nodes, tangent, tick)
    extent = max(labels.reach, CORRIDOR) + labels.step / 2
    template = Template(1.0, np.ceil(extent), np.array(detector.half_widths), detector.flank)
    half = 2 * round(labels.reach / (2 * ROW_STEP)) + ROWS // 2
    along = np.arange(-half, half + 1) * ROW_STEP
    responses, stats = [], np.full((len(graph), 2), np.nan)
    for batch in batches(nodes, len(along) * len(template.across), tick):
        places = detector.atlas.patches(graph.xy[batch], tangent[batch], template.across, along)
        cues = detector.cues(places.nearest, tangent[batch], cue_background[..., batch])
        pairs = cues[:, :, ::2] + cues[:, :, 1::2]
        found = detector.respond((pairs[:, :, 1:] + pairs[:, :, :-1]) * np.float32(1 / ROWS), template)
        best = reduce(np.fmax, found.by_width)
        best[found.unseen] = np.nan
        middle = best[np.abs(template.offsets) <= CORRIDOR][::2, ::2]
        stats[batch] = np.column_stack(robust_level(middle.reshape(-1, len(batch)).T))
        responses.append((batch, best, found.blocked))
    stats = _spread_along(graph, stats)
    stats[:, 1] = detector.spread(stats[:, 1])
    background = Background(np.column_stack([cue_background.reshape(-1, len(graph)).T, stats]))
    volume, done = np.empty((len(nodes), labels.size, labels.size), np.float32), 0
    for batch, best, blocked in responses:
        tick()
        score = support(background.significance(best, batch))
        if blocked is not None:
            score -= blocked * (score + np.float32(BLOCKED_COST))
        volume[done : done + len(batch)] = _by_displacement(_fill_along(score), tangent[batch], labels)
        done += len(batch)
    return background, volume


def batches(nodes: np.ndarray, samples_each: int, tick: Tick) -> Iterator[np.ndarray]:
    size = max(BATCH_SAMPLES // samples_each, 1)
    for start in range(0, len(nodes), size):
        tick()
        yield nodes[start : start + size]


def _cue_background(detector: Detector, graph: Graph, nodes: np.ndarray, tangent: np.ndarray, tick: Tick) -> np.ndarray:
    """(2, cues, n) the level and spread of each cue in the corridor."""
    across, along = np.arange(-CORRIDOR, CORRIDOR + 1, 2.0), (np.arange(ROWS + 1) - ROWS / 2) * ROW_STEP
    parts = []
    for batch in batches(nodes, len(across) * len(along), tick):
        places = detector.atlas.patches(graph.xy[batch], tangent[batch], across, along)
        cues = detector.cues(places.nearest, tangent[batch], None)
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


def _fill_along(score: np.ndarray) -> np.ndarray:
    """Gives unseen places of (offsets, along, n) their offset's mean, so no line gains by sliding out of a gap."""
    unseen = np.isnan(score)
    if not unseen.any():
        return score
    score[unseen] = 0
    mean = score.sum(axis=1, keepdims=True) / np.maximum((~unseen).sum(axis=1, keepdims=True), 1)
    return np.where(unseen, mean.astype(np.float32), score)


def _by_displacement(score: np.ndarray, tangent: np.ndarray, labels: Labels) -> np.ndarray:
    """Turns (offsets, along, n) in each node's own frame into (n, north, east)."""
    score[1:-1] = np.maximum(score[1:-1], (np.maximum(score[2:], score[:-2]) + score[1:-1]) * np.float32(0.5))
    offsets, rows, count = score.shape
    ahead, aside = tangent.astype(np.float32) / np.float32(2 * ROW_STEP), normals(tangent).astype(np.float32)
    index = (aside @ labels.vectors + np.float32(offsets / 2)).astype(np.int32).clip(0, offsets - 1)
    index *= rows
    index += (ahead @ labels.vectors + np.float32(rows / 2)).astype(np.int32)
    index *= count
    index += np.arange(count, dtype=np.int32)[:, None]
    return score.take(index, mode="wrap").reshape(count, labels.size, labels.size)
