"""From doubts at single nodes to one flag for each place, with the course that was held back there."""

from collections import defaultdict

import numpy as np

from snakecore.geometry.graph import Graph, norm
from snakecore.model import Flag
from snakecore.solver.decision import Candidate

ONE_PLACE = 15.0
"""Metres of line between two doubts that an operator takes in at one look."""
APART = ("against_flow", "lone_match", "culvert", "weir")
"""Doubts about a whole line, and things that were found on it. They hide no other, and no other hides them."""
WORTH_PROPOSING = 0.1
"""The probability from which the runner-up becomes a place's proposal."""
PROPOSAL_SLOPE = 0.6
"""How steeply, at most, a proposal leaves the line at an end of its stretch."""
SHORTEST = {
    "far_off": 0,
    "self_crossing": 0,
    "new_crossing": 0,
    "bank_tangled": 0,
    "collapsed": 12,
    "search_limit": 0,
    "held_back": 0,
    "in_building": 8,
    "spike": 0,
    "no_lidar": 6,
    "width_mismatch": 24,
    "detour": 8,
    "no_evidence": 0,
    "no_bank": 6,
    "ambiguous": 12,
    "lone_match": 0,
    "reshaped": 0,
    "uphill": 12,
    "too_steep": 12,
    "culvert": 0,
    "weir": 0,
    "river_width": 0,
    "weak_evidence": 12,
    "strained": 0,
    "against_flow": 0,
}
"""The table of doubts, the gravest first, with the metres of line that each must cover to be flagged."""

Doubts = dict[str, tuple[np.ndarray, np.ndarray | None]]
"""By code: (n,) the nodes at which it is raised, and any (n,) values, of which a flag reports the largest."""


def place_flags(
    graph: Graph, displacement: np.ndarray, doubts: Doubts, runner_up: Candidate | None = None
) -> tuple[dict[int, list[Flag]], np.ndarray]:
    """Each feature's flags, and (s,) the stops at which they doubt the result.

    The gravest of the doubts at one place names it. A `reshaped` place is flagged for its size alone.
    """
    flags: dict[int, list[Flag]] = defaultdict(list)
    covered, xy = np.zeros(len(graph.stop), bool), graph.xy + displacement
    local = sorted(set(doubts) - set(APART), key=list(SHORTEST).index)
    for codes in (*([code] for code in APART if code in doubts), local):
        is_local = codes is local
        raised = np.array([_long_enough(graph, doubts[code][0][graph.stop_node], SHORTEST[code]) for code in codes])
        stops = np.flatnonzero(raised.any(axis=0))
        apart = (np.diff(graph.stop_line[stops]) != 0) | (
            np.diff(graph.stop[stops]) > max(ONE_PLACE, 1.5 * graph.spacing)
        )
        if "no_lidar" in codes:  # Its extent must be exact, since a later survey may fill it.
            apart |= np.diff(raised[codes.index("no_lidar"), stops])
        for place in np.split(stops, np.flatnonzero(apart) + 1) if len(stops) else []:
            gravest = int(raised[:, place].any(axis=1).argmax())
            values, span, proposal = doubts[codes[gravest]][1], slice(place[0], place[-1] + 1), None
            value = None if values is None else float(values[graph.stop_node[place[raised[gravest, place]]]].max())
            if is_local and runner_up is not None and codes[gravest] not in ("no_lidar", "spike"):
                span, proposal = _proposal(graph, displacement, runner_up, span)
            flag = Flag(codes[gravest], xy[graph.stop_node[span]], value, proposal)
            flags[int(graph.stop_feature[place[0]])].append(flag)
            covered[span] |= is_local and flag.code != "reshaped"
    return flags, covered


def _long_enough(graph: Graph, raised: np.ndarray, least: float) -> np.ndarray:
    """(s,) the raised stops that lie in a run of at least so many metres."""
    if not (least and raised.any()):
        return raised
    run = np.cumsum(np.r_[True, ~raised[1:] | ~raised[:-1] | (np.diff(graph.stop_line) != 0)])
    return raised & (np.bincount(run, graph.stop_share)[run] >= least * 0.9)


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
