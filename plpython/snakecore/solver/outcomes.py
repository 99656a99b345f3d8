"""From what an adaptation found at each node to an outcome for each feature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.geometry.graph import Graph, norm
from snakecore.model import Line, Outcome
from snakecore.solver.decision import Candidate
from snakecore.solver.flags import Doubts, place_flags

VECTOR_SPACING = 20.0
"""Metres of line between shift vectors."""
LEAST_FOUND = 0.25
"""A feature of which the lidar shows a smaller share is not found, since chance shows as much."""
LEAST_COVERAGE = 0.25
"""A feature that was not found is `no_data` unless this share of it has lidar."""
FLAGGED_TRUST = 0.4
"""The most that a shift vector in a flagged place is trusted, which keeps it out of a rubber sheet by default."""


@dataclass(frozen=True)
class Findings:
    """For each node."""

    displacement: np.ndarray
    """(n, 2)"""
    confidence: np.ndarray
    """(n,) the probability that the object runs within 4 m."""
    found: np.ndarray
    """(n,) the lidar shows the object."""
    lacking: np.ndarray
    """(n,) neither its own evidence nor that of its neighbours speaks for it."""
    covered: np.ndarray
    """(n,) there is lidar."""
    width: np.ndarray
    """(n,) the full width of the object, or NaN."""
    proposal: Candidate | None = None
    """As `proposals.proposed` gives it."""
    counted: np.ndarray | None = None
    """(n,) the nodes that stand for the object, if not all do: a cut across a river is no bank."""


def outcomes(
    graph: Graph, findings: Findings, doubts: Doubts, own: np.ndarray, lines: Sequence[Line]
) -> list[Outcome | None]:
    """One for each of the (features,) `own`, and None for the others. `lines` are all lines as rebuilt."""
    displacement, stop = findings.displacement, graph.stop_node
    flags, doubted = place_flags(graph, displacement, doubts, findings.proposal, findings.confidence)
    counted = np.ones(len(graph)) if findings.counted is None else findings.counted + 1e-9
    length = graph.length_by_feature(counted)

    def share(values: np.ndarray) -> np.ndarray:
        return graph.length_by_feature(values * counted) / length

    found = share(findings.found)
    missing = (found < LEAST_FOUND) & (share(findings.lacking) > 0.5)
    covered, confidence = share(findings.covered) >= LEAST_COVERAGE, share(findings.confidence).clip(0, 1)
    shift = graph.largest_by_feature(norm(displacement))
    features = np.arange(len(own) + 1)
    first_line, first_stop = (
        np.searchsorted(graph.chains.lines.feature, features),
        np.searchsorted(graph.stop_feature, features),
    )
    trust = np.minimum(findings.confidence[stop], np.where(doubted, FLAGGED_TRUST, 1))
    vectors, widths = (
        _vectors(graph, displacement, trust, len(own)),
        np.where(findings.found, findings.width, np.nan)[stop],
    )

    result: list[Outcome | None] = [None] * len(own)
    for index in np.flatnonzero(own).tolist():
        own_flags, width = tuple(flags.get(index, ())), widths[first_stop[index] : first_stop[index + 1]]
        width = np.sort(width[width > 0])
        result[index] = Outcome(
            lines=tuple(lines[first_line[index] : first_line[index + 1]]) if shift[index] > 0 else None,
            status=("not_found" if covered[index] else "no_data")
            if missing[index]
            else "review"
            if own_flags
            else "ok",
            confidence=float(confidence[index]),
            shift=float(shift[index]),
            width=float(width[len(width) // 2]) if len(width) else None,
            flags=own_flags,
            vectors=vectors[index],
            found=float(found[index]),
        )
    return result


def _vectors(graph: Graph, displacement: np.ndarray, trust: np.ndarray, count: int) -> list[np.ndarray]:
    """Each feature's shift vectors: at its knots, and at intervals between them."""
    stop = np.arange(len(graph.stop))
    is_knot = graph.stop_node < len(graph.chains.knot_xy)
    since_knot = stop - np.maximum.accumulate(np.where(is_knot, stop, 0))
    chosen = since_knot % max(round(VECTOR_SPACING / graph.spacing), 1) == 0
    node = graph.stop_node[chosen]
    rows = np.column_stack([graph.xy[node], displacement[node], trust[chosen]])
    return np.split(rows, np.searchsorted(graph.stop_feature[chosen], np.arange(1, count)))
