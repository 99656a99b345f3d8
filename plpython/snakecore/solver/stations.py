"""The lines of a block as stations 8 m apart, and what the evidence map shows across them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry import nearby
from snakecore.geometry.chains import ramps
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.geometry.strokes import Strokes
from snakecore.solver import pins
from snakecore.solver.fitted import Fitted

SPACING = 8.0
"""Metres between stations. The model sees much the same ground at closer ones."""
PIECE = 3
"""Stations that move together when the field is fitted."""
PIN_ODDS = 50.0
"""By how much an operator's pin raises the likelihood of its place."""
SHAPE_ERRORS = (1.0, 2.5, 5.0)
"""The sigmas in metres by which a mapped shape may miss its object: a good one, a fair one and a sketch."""


@dataclass(frozen=True)
class Stations:
    """The stations of all strokes that take part. Arrays have a row for each."""

    graph: Graph
    strokes: Strokes
    output: np.ndarray
    """Which of the evidence map's outputs it looks at."""
    looks: np.ndarray
    """It is on the ground, and may move."""
    limit: np.ndarray
    """Metres that it may move at most."""
    start: np.ndarray
    """(2,) the shift from which that limit counts."""

    @cached_property
    def xy(self) -> np.ndarray:
        return self.graph.xy[self.strokes.node]

    @cached_property
    def tangent(self) -> np.ndarray:
        return self.strokes.tangents(self.xy)

    @cached_property
    def normal(self) -> np.ndarray:
        return normals(self.tangent)

    @cached_property
    def share(self) -> np.ndarray:
        """The part of a full station that it stands for."""
        return self.strokes.shares(self.xy) / SPACING

    @cached_property
    def pinned_to(self) -> np.ndarray:
        """(s, 2) the displacement that takes it to an operator's pin, or NaN."""
        return self.graph.pinned_to[self.strokes.node]

    @cached_property
    def _nearest_pin(self) -> tuple[np.ndarray, ...]:
        return tuple(each[self.strokes.node] for each in pins.nearest(self.graph))

    @cached_property
    def piece(self) -> np.ndarray:
        return np.cumsum(ramps(np.diff(self.strokes.first))[1] % PIECE == 0) - 1

    @cached_property
    def middles(self) -> np.ndarray:
        """(pieces,) the middle station of each."""
        counts = np.bincount(self.piece)
        return np.cumsum(counts) - counts + (counts - 1) // 2

    @cached_property
    def is_crowded(self) -> np.ndarray:
        """Another line runs beside it, within about twice the largest error of shape."""
        a, b = nearby.tree(self.xy).query_pairs(2.3 * SHAPE_ERRORS[-1], output_type="ndarray").T
        beside = (np.abs(dot(self.xy[a] - self.xy[b], self.normal[a])) > 4) & (
            np.abs(dot(self.normal[a], self.normal[b])) > 0.9
        )
        return np.bincount(np.r_[a[beside], b[beside]], minlength=len(self.xy)) > 0

    @cached_property
    def offsets(self) -> np.ndarray:
        """A metre apart, and an even number of them to each side."""
        reach = 2 * int(np.ceil(self.limit.max() / 2)) + 2
        return np.arange(-reach, reach + 1, dtype=np.float32)

    def odds(self, evidence: EvidenceMap, fitted: Fitted, displacement: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """(s, turns, offsets) across the displaced stations, for courses that are turned left by these radians."""
        cells, _ = evidence.across(self.xy + displacement, self.normal, self.offsets, self.output)
        odds = fitted.odds(blend(self.tangent, turns).transpose(0, 2, 1) @ cells.transpose(0, 2, 1).astype(np.float32))
        move = (displacement - self.start).astype(np.float32)
        room = np.sqrt(np.maximum((self.limit + 1) ** 2 - dot(move, self.tangent) ** 2, 0))
        beyond = np.abs(self.offsets + dot(move, self.normal)[:, None]) > (room * self.looks - ~self.looks)[:, None]
        np.copyto(odds, np.float32(fitted.unseen), where=beyond[:, None])
        # The farther from a pin, the more the error of the map may differ from that at the pin.
        share, pin = self._nearest_pin
        near = np.flatnonzero(share < 1)
        miss = self.offsets - dot((pin - displacement)[near], self.normal[near])[:, None]
        sigma, doubt = 1 + pins.SLOPE * pins.REACH * share[near, None], share[near, None] ** 6 + 1e-6
        odds[near] *= (doubt + (1 - doubt) * np.exp(-np.minimum((miss / sigma) ** 2 / 2, 30)) * PIN_ODDS / sigma)[
            :, None
        ]
        return odds

    def pieces(self, evidence: EvidenceMap, fitted: Fitted, displacement: np.ndarray) -> np.ndarray:
        """Implements `field.Reader`."""
        odds = self.odds(evidence, fitted, displacement[self.piece], np.zeros(1))[:, 0]
        by_scale = np.log(odds @ np.stack([blur(len(self.offsets), sigma) for sigma in SHAPE_ERRORS]))
        # Under a wide blur, two lines side by side would both seem to fit the one object between them.
        by_scale[1:, self.is_crowded] = by_scale[0, self.is_crowded]
        by_scale *= (fitted.weight * self.share).astype(np.float32)[:, None]
        pieces = np.add.reduceat(by_scale, np.flatnonzero(np.diff(self.piece, prepend=-1)), axis=1)
        # And what shows there is as likely the other's object.
        crowded = np.exp(pieces[:, self.is_crowded[self.middles]])
        pieces[:, self.is_crowded[self.middles]] = np.log(crowded + crowded.mean(axis=2, keepdims=True))
        return pieces


@cache
def blur(count: int, sigma: float) -> np.ndarray:
    """(count, count) float32: a row of values times this matrix is that row under a Gaussian filter."""
    weights = np.exp(-np.minimum((np.arange(count)[:, None] - np.arange(count)) ** 2 / (2 * sigma**2), 30))
    return (weights / weights.sum(axis=0)).astype(np.float32)
