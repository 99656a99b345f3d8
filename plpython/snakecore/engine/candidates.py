"""The courses among which the decision chooses, and what is believed of its choice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.engine import courses, field
from snakecore.engine.belief import Belief
from snakecore.engine.decision import RIVAL_SIGMA, Candidate, apartness
from snakecore.engine.detours import Detour
from snakecore.geometry.graph import Graph, norm

IMPRECISION = 0.02
"""The loss of a line for each square metre by which it misses the middle of its object."""
MOST_IMPRECISE = 3.0
"""Metres. A larger miss is a matter of probability and not of precision."""
WORTH_MOVING = (0.0, 0.7, 1.2)
"""Metres RMS by which a line must come nearer to the middle to stay, to be displaced, and to take a free course."""
BY_CHANCE = (0.35, 0.65)
"""Over these calibrated probabilities, a free course stops being suspected of chance: on any ground it finds
something."""
MISLEADING = 0.15
"""The share of the harm that it costs to move a line from one wrong place to another, which only misleads."""


@dataclass(frozen=True)
class Courses:
    """The displacements (n, 2) that a network may take besides staying, and what is believed of any."""

    graph: Graph
    displaced: np.ndarray
    """The mapped shape, moved by a smooth field."""
    free: np.ndarray
    """That, except where the lidar shows another shape."""
    belief: Belief
    detours: Sequence[Detour]
    """They are part of `free`, and lie beyond what the belief knows."""
    harm: float

    def probability(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) that the object runs within 4 m of each displaced node. Nodes that take no part are believed if they
        stay."""
        unjudged = np.where(displacement.any(axis=1), 0.0, 1.0)
        result = self.belief.strokes.at_nodes(self.belief.probability(self._places(displacement)), unjudged)
        for detour in self.detours:
            passes = detour.passes((self.graph.xy + displacement)[detour.nodes])
            result[detour.nodes] += detour.probability * (passes - result[detour.nodes])
        return result

    def log_odds(self, displacement: np.ndarray) -> np.ndarray:
        """(n,) the evidence at the displaced nodes, averaged over some 25 m of line."""
        strokes, values = self.belief.strokes, self.belief.log_odds(self._places(displacement))
        result = strokes.at_nodes(strokes.mean(values.clip(-1.5, 3), 3), np.zeros(len(self.graph)))
        for detour in self.detours:
            result[detour.nodes[detour.passes((self.graph.xy + displacement)[detour.nodes])]] = detour.log_odds
        return result

    @property
    def in_detour(self) -> np.ndarray:
        """(n,)"""
        chosen = np.zeros(len(self.graph), bool)
        for detour in self.detours:
            chosen[detour.nodes] = True
        return chosen

    def candidates(self) -> list[Candidate]:
        """Stay, the displaced shape, and the free course."""
        graph, strokes, evidence = self.graph, self.belief.strokes, self.belief.evidence
        middle, weight = field.nearest_peaks(strokes, evidence, self._places(self.free), 1.5)
        middle += evidence.offset_of(self._places(self.free))
        weight *= ~self.in_detour[strokes.node]
        result: list[Candidate] = []
        for move, worth in zip((0 * self.free, self.displaced, self.free), WORTH_MOVING, strict=True):
            miss = weight * np.minimum((middle - evidence.offset_of(self._places(move))) ** 2, MOST_IMPRECISE**2)
            loss = IMPRECISION * (strokes.at_nodes(miss, np.zeros(len(graph))) + worth**2)
            probability = self.probability(move)
            loss += MISLEADING * self.harm * np.minimum(norm(move), 1) * np.clip(1 - 2 * probability, 0, 1)
            if move is self.free and self.belief.calibration is not None:
                loss += np.interp(probability, BY_CHANCE, (1, 0))
            result.append(Candidate(move, probability, loss))
        return result

    def verdict(self, among_candidates: Candidate, displacement: np.ndarray) -> tuple[np.ndarray, Candidate]:
        """The (n,) confidence in the (n, 2) displacement, and the likeliest other answer.

        That is a candidate, or a rival road alongside. Each was judged alone, so the two may have to share.
        """
        graph, belief, confidence = self.graph, self.belief, self.probability(displacement)
        rival = self.rival(displacement)
        probability = self.probability(rival) * ~graph.fixed * (apartness(graph, rival[None], displacement)[0] > 0.5)
        if belief.calibration is None:
            probability = np.minimum(probability, 1 - confidence)
        total = np.maximum(confidence + probability, 1)
        confidence, probability = confidence / total, probability / total
        better = graph.smooth(probability - among_candidates.probability, graph.share, RIVAL_SIGMA) > 0.02
        return confidence, Candidate(
            np.where(better[:, None], rival, among_candidates.displacement),
            np.where(better, probability, among_candidates.probability),
        )

    def rival(self, displacement: np.ndarray) -> np.ndarray:
        """The (n, 2) displacement to the likeliest other road alongside."""
        offset = self.belief.rival_offset(self._places(displacement))
        return displacement + courses.joined(self.graph, self.belief.strokes, self.belief.evidence.normal, offset)

    def _places(self, displacement: np.ndarray) -> np.ndarray:
        return self.belief.mapped + displacement[self.belief.strokes.node]
