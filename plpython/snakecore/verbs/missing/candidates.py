"""Traced lines, set by the snake, with what tells a road or a stream from a terrace, a furrow or a wash floor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph, dot, normals
from snakecore.geometry.lines import ties_of
from snakecore.kinds.road import ROAD
from snakecore.kinds.stream import STREAM
from snakecore.model import Feature, Tick
from snakecore.rasters.source import RasterSource
from snakecore.solver.membrane import smoothed
from snakecore.solver.settling import settle
from snakecore.verbs.missing.tracing import trace

SCALES = (12.0, 60.0)
"""Metres of line over which the cues are averaged."""


def separate(features: Sequence[Feature], spacing: float) -> Graph:
    """Of lines without junctions."""
    return Graph.of(Chains.of(features, ties_of([])), spacing)


@dataclass(frozen=True)
class Candidates:
    evidence: EvidenceMap
    """Its first output is the kind that is sought, and its second the other kind."""
    graph: Graph
    xy: np.ndarray
    """(n, 2) of the nodes."""

    @classmethod
    def within(cls, box: np.ndarray, source: RasterSource, name: str, tick: Tick) -> "Candidates | None":
        kind, other = (ROAD, STREAM) if name == ROAD.name else (STREAM, ROAD)
        places = np.stack(np.meshgrid(*(np.arange(low, high + 16, 16) for low, high in box.reshape(2, 2).T)), axis=2)
        evidence = EvidenceMap.around(source, places.reshape(-1, 2), 0.0, [kind.name, other.name], tick)
        if not (
            lines := [Feature((np.r_[xy[:1], (xy[1:] + xy[:-1]) / 2, xy[-1:]],)) for xy in trace(evidence, box, tick)]
        ):
            return None
        graph = separate(lines, kind.spacing)
        all_, none = np.ones(len(graph)), np.zeros(len(graph), int)
        settled = settle(graph, evidence, none, 0 * graph.xy, all_, all_, none > 0, kind, tick)
        return cls(evidence, graph, graph.xy + settled.displacement)

    @cached_property
    def _levels(self) -> np.ndarray:
        """(3, n) the log odds on the line, those of the other kind, and the higher of the means on its two sides."""
        tangent, evidence = self.graph.tangents(self.xy), self.evidence
        along, offsets = blend(tangent), np.r_[6:25:2, -6:-25:-2] * 1.0
        level, rival = ((evidence.at(self.xy, output)[:, None] @ along)[:, 0, 0].clip(-3, 8) for output in (0, 1))
        beside = evidence.across(self.xy, normals(tangent), offsets, np.zeros(len(self.xy), int))[0] @ along
        return np.array([level, rival, beside.clip(0, 8).reshape(len(level), 2, -1).mean(axis=2).max(axis=1)])

    @cached_property
    def is_on_plateau(self) -> np.ndarray:
        """(n,) as much shows beside the line as on it, as on a lake or under a glasshouse."""
        level, _, beside = smoothed(self.graph, self._levels.T, np.ones(len(self.xy)), SCALES[0]).T
        return beside > np.maximum(0.6 * level, 1)

    @cached_property
    def cues(self) -> np.ndarray:
        """(n, cues) for the logistic model of whether the object runs at a node."""
        graph, xy, all_ = self.graph, self.xy, np.ones(len(self.xy))
        tangent, (behind, ahead) = graph.tangents(xy), graph.neighbours.T
        across = normals(tangent)[:, None] * np.array([0, 5, -5, 13, -13])[:, None]
        height = self.evidence.height(xy[:, None] + across).astype(float)
        banks = smoothed(graph, np.nan_to_num(height[:, 1:] - height[:, :1]), all_, SCALES[0]).reshape(-1, 2, 2)
        rise, risen = np.nan_to_num([height[ahead, 0] - height[:, 0], height[:, 0] - height[behind, 0]])
        local = [
            *self._levels,
            *np.arcsinh(banks.min(axis=2) / 0.05).T,
            np.log(np.abs(rise - risen) + 0.005),
            np.arcsinh(np.abs(rise + risen) / graph.spacing / 0.04),
            np.arcsinh(np.abs(dot(tangent[ahead] - tangent[behind], normals(tangent))) / 0.1),
        ]
        near, far = smoothed(graph, local[0], all_, SCALES[0]), smoothed(graph, np.transpose(local), all_, SCALES[1])
        length = np.minimum(graph.length_by_feature(all_), 400)[graph.feature]
        return np.column_stack([all_, near, far, np.log(length / 100)])
