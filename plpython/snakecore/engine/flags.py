"""From doubts at single nodes to one flag for each place."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from snakecore.engine.diagnosis import Doubt
from snakecore.geometry.graph import Graph
from snakecore.model import Flag

ONE_PLACE = 15.0
"""Metres of line between two doubts that an operator takes in at one look."""
WHOLE_LINE = frozenset({"against_flow"})
"""Doubts about a line and not about a place on it. They hide no other."""


def place_flags(graph: Graph, xy: np.ndarray, doubts: Sequence[Doubt]) -> tuple[dict[int, list[Flag]], np.ndarray]:
    """Each feature's flags, and (s,) which stops they cover. The first of the doubts at one place names it."""
    flags: dict[int, list[Flag]] = defaultdict(list)
    covered = np.zeros(len(graph.stop), bool)
    for group in ([d for d in doubts if d.code in WHOLE_LINE], [d for d in doubts if d.code not in WHOLE_LINE]):
        if not group:
            continue
        raised = np.array([_long_enough(graph, doubt) for doubt in group])
        stops = np.flatnonzero(raised.any(axis=0))
        reach = np.inf if group[0].code in WHOLE_LINE else ONE_PLACE
        apart = (np.diff(graph.stop_line[stops]) != 0) | (np.diff(graph.stop[stops]) > max(reach, 1.5 * graph.spacing))
        for place in np.split(stops, np.flatnonzero(apart) + 1) if len(stops) else []:
            gravest = int(raised[:, place].any(axis=1).argmax())
            doubt, span = group[gravest], slice(place[0], place[-1] + 1)
            value = None if doubt.value is None else float(doubt.value[place[raised[gravest, place]]].max())
            flags[int(graph.stop_feature[place[0]])].append(Flag(doubt.code, xy[graph.stop_node[span]], value))
            covered[span] |= doubt.code not in WHOLE_LINE
    return flags, covered


def _long_enough(graph: Graph, doubt: Doubt) -> np.ndarray:
    run = np.cumsum(np.r_[True, ~doubt.raised[1:] | ~doubt.raised[:-1] | (np.diff(graph.stop_line) != 0)])
    return doubt.raised & (np.bincount(run, graph.stop_share)[run] >= doubt.least * 0.9)
