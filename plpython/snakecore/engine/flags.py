"""From doubts at single nodes to one flag for each place, with the course that was held back there."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.engine.decision import Candidate
from snakecore.geometry.graph import Graph, norm
from snakecore.model import Flag

ONE_PLACE = 15.0
"""Metres of line between two doubts that an operator takes in at one look."""
WHOLE_LINE = frozenset({"against_flow"})
"""Doubts about a line and not about a place on it. They hide no other."""
WORTH_PROPOSING = 0.1
"""The probability from which the runner-up becomes a place's proposal."""
PROPOSAL_SLOPE = 0.6
"""How steeply, at most, a proposal leaves the line at an end of its stretch."""


@dataclass(frozen=True)
class Doubt:
    """One kind of doubt, at each stop of the graph."""

    code: str
    raised: np.ndarray
    """(s,) bool"""
    value: np.ndarray | None = None
    """(s,) a flag reports the largest."""
    least: float = 0.0
    """Metres of line that it must cover."""


def place_flags(
    graph: Graph, displacement: np.ndarray, doubts: Sequence[Doubt], runner_up: Candidate | None = None
) -> tuple[dict[int, list[Flag]], np.ndarray]:
    """Each feature's flags, and (s,) which stops they cover. The first of the doubts at one place names it."""
    flags: dict[int, list[Flag]] = defaultdict(list)
    covered, xy = np.zeros(len(graph.stop), bool), graph.xy + displacement
    for group in ([d for d in doubts if d.code in WHOLE_LINE], [d for d in doubts if d.code not in WHOLE_LINE]):
        if not group:
            continue
        is_local = group[0].code not in WHOLE_LINE
        raised = np.array([_long_enough(graph, doubt) for doubt in group])
        stops = np.flatnonzero(raised.any(axis=0))
        reach = max(ONE_PLACE, 1.5 * graph.spacing) if is_local else np.inf
        apart = (np.diff(graph.stop_line[stops]) != 0) | (np.diff(graph.stop[stops]) > reach)
        for place in np.split(stops, np.flatnonzero(apart) + 1) if len(stops) else []:
            gravest = int(raised[:, place].any(axis=1).argmax())
            doubt, span, proposal = group[gravest], slice(place[0], place[-1] + 1), None
            value = None if doubt.value is None else float(doubt.value[place[raised[gravest, place]]].max())
            if is_local and runner_up is not None:
                span, proposal = _proposal(graph, displacement, runner_up, span)
            flags[int(graph.stop_feature[place[0]])].append(
                Flag(doubt.code, xy[graph.stop_node[span]], value, proposal)
            )
            covered[span] |= is_local
    return flags, covered


def _long_enough(graph: Graph, doubt: Doubt) -> np.ndarray:
    if not (doubt.least and doubt.raised.any()):
        return doubt.raised
    run = np.cumsum(np.r_[True, ~doubt.raised[1:] | ~doubt.raised[:-1] | (np.diff(graph.stop_line) != 0)])
    return doubt.raised & (np.bincount(run, graph.stop_share)[run] >= doubt.least * 0.9)


def _proposal(
    graph: Graph, displacement: np.ndarray, runner_up: Candidate, span: slice
) -> tuple[slice, np.ndarray | None]:
    """The stops of a place, with one more at each end if it has a proposal, and that proposal's (m, 2) course."""
    node = graph.stop_node[span]
    if np.mean(runner_up.probability[node] > WORTH_PROPOSING) < 0.3:
        return span, None
    line = graph.stop_line[span.start]
    first, end = np.searchsorted(graph.stop_line, [line, line + 1]).tolist()
    span = slice(max(span.start - 1, first), min(span.stop + 1, end))
    node, along = graph.stop_node[span], graph.stop[span]
    has_rival = runner_up.probability[node] > WORTH_PROPOSING / 2
    change = (runner_up.displacement - displacement)[node]
    change = np.column_stack([np.interp(along, along[has_rival], part[has_rival]) for part in change.T])
    is_held = graph.fixed[node] | np.isfinite(graph.pinned_to[node, 0])
    is_held[[0, -1]] |= np.array([span.start > first, span.stop < end]) | ~has_rival[[0, -1]]
    room = PROPOSAL_SLOPE * np.abs(along[:, None] - along[is_held]).min(axis=1, initial=np.inf)
    change *= np.minimum(room / np.maximum(norm(change), 1e-9), 1)[:, None]
    return span, (graph.xy + displacement)[node] + change if norm(change).max() > 1 else None
