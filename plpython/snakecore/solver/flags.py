"""From doubts at single nodes to one flag for each place, with the course that was held back there."""

from collections import defaultdict

import numpy as np

from snakecore.geometry.graph import Graph
from snakecore.geometry.rebuild import TOO_CLOSE, rebuild
from snakecore.model import Flag, Line
from snakecore.solver.decision import Candidate

ONE_PLACE = 15.0
"""Metres of line between two doubts that an operator takes in at one look."""
APART = ("against_flow", "lone_match", "culvert", "weir")
"""Doubts about a whole line, and things that were found on it. They hide no other, and no other hides them."""
LOOK = (3.0, 0.25)
"""What an operator's look costs, in metres of wrong line: for each place, and for each metre of it."""
PROPOSAL_TOLERANCE = 0.3
"""Metres within which a proposal follows its course."""
SHORTEST = {
    "far_off": 0,
    "no_match": 0,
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
    "detour": 0,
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
    graph: Graph,
    displacement: np.ndarray,
    doubts: Doubts,
    proposal: Candidate | None = None,
    confidence: np.ndarray | float = 0.0,
) -> tuple[dict[int, list[Flag]], np.ndarray]:
    """Each feature's flags, and (s,) the stops at which they doubt the result.

    The gravest of the doubts at one place names it. A `reshaped` place is flagged for its size alone.
    """
    flags: dict[int, list[Flag]] = defaultdict(list)
    covered, xy = np.zeros(len(graph.stop), bool), graph.xy + displacement
    local = sorted(set(doubts) - set(APART), key=list(SHORTEST).index)
    offered = np.zeros(len(graph), bool) if proposal is None else proposal.probability > 0
    courses = rebuild(graph, proposal.displacement, PROPOSAL_TOLERANCE) if proposal and offered.any() else []
    # A flag says that something is amiss, also where the confidence does not.
    wrong = np.maximum(1 - confidence, LOOK[1]) * graph.share
    for codes in (*([code] for code in APART if code in doubts), local):
        is_local = codes is local
        raised = np.array([_long_enough(graph, doubts[code][0][graph.stop_node], SHORTEST[code]) for code in codes])
        is_flagged = graph.mask(graph.stop_node[raised.any(axis=0)])
        # A place has all of its proposal, and so has each line that the proposal moves at a junction.
        run = graph.runs(offered)
        is_proposed = offered & (np.bincount(run, is_flagged) > 0)[run] & is_local
        is_proposed[graph.edges[is_proposed[graph.edges].any(axis=1)]] = True
        run = graph.runs(is_flagged | is_proposed)
        gain, has_proposal = np.bincount(run, wrong)[run], is_proposed[graph.stop_node]
        stops = np.flatnonzero(raised.any(axis=0) | has_proposal)
        apart = (np.diff(graph.stop_line[stops]) != 0) | (
            np.diff(graph.stop[stops]) > max(ONE_PLACE, 1.5 * graph.spacing)
        )
        apart |= codes in (["culvert"], ["weir"])  # Each is a point.
        if "no_lidar" in codes:  # Its extent must be exact, since a later survey may fill it.
            apart |= np.diff(raised[codes.index("no_lidar"), stops])
        for place in np.split(stops, np.flatnonzero(apart) + 1) if len(stops) else []:
            span, node = slice(place[0], place[-1] + 1), graph.stop_node[place]
            own = raised[:, place].any(axis=1)
            # Without a doubt of its own, a line is in the place only for the proposal.
            if not (own.any() or offered[node[graph.degree[node] <= 2]].any()):
                continue
            code = codes[int(own.argmax())] if own.any() else "ambiguous"
            is_raised, values = doubts[code]
            value = None if values is None else float(values[node[is_raised[node] | ~is_raised[node].any()]].max())
            course = None
            if proposal and len(place) > 1 and (offered & is_proposed)[node].any() and code != "no_lidar":
                course = _course(graph, courses, proposal.displacement, span)
            is_finding = code in APART and code != "lone_match"
            flag = Flag(code, xy[graph.stop_node[span]], value, course, float(gain[node].max()) * (not is_finding))
            flags[int(graph.stop_feature[place[0]])].append(flag)
            covered[span] |= is_local and flag.code != "reshaped"
    return flags, covered


def _long_enough(graph: Graph, raised: np.ndarray, least: float) -> np.ndarray:
    """(s,) the raised stops that lie in a run of at least so many metres."""
    if not (least and raised.any()):
        return raised
    run = np.cumsum(np.r_[True, ~raised[1:] | ~raised[:-1] | (np.diff(graph.stop_line) != 0)])
    return raised & (np.bincount(run, graph.stop_share)[run] >= least * 0.9)


def _course(graph: Graph, courses: list[Line], displacement: np.ndarray, span: slice) -> np.ndarray:
    """(m, 2) the vertices of the displaced line between the first and the last of some stops."""
    lines, number, ends = graph.chains.lines, graph.stop_line[span.start], [span.start, span.stop - 1]
    line, (first, last) = courses[number], (graph.xy + displacement)[graph.stop_node[ends]]
    measure = np.interp(lines.first[number] + line.position, np.arange(len(lines.xy)), lines.measure)
    start, end = graph.stop[ends]
    return np.vstack([first, line.xy[(measure > start + TOO_CLOSE) & (measure < end - TOO_CLOSE)], last])
