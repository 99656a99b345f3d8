"""The one decision of every adaptation: which candidate course each stretch takes, by least expected loss.

A course loses 1 for each metre of it that is wrong, and its *harm* more where the line was right before it moved.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.solver.membrane import spread

HARM = 2.0
"""The usual harm: spoiling a right line costs three times as much as leaving a wrong one."""
MOVES = (4.2, 5.0, 6.5, 8.0)
"""A greater harm takes effect over the first two metres, since a shorter move leaves a line at worst on the verge of
its road. Over the last two it grows once more by as much: so far off, a line that was right is on another object."""
APART = (2.0, 5.0)
"""Metres across the line between which two courses go from being the same answer to being different ones."""
SWITCH_COST = 1.0
"""Metres of wrong line that it costs to pass from one course to another, for each metre between them."""
APART_SWITCH_COST = 3.0
"""The same in addition between different answers, since the line is on neither while it eases from one to the other."""
EASING_SLOPE = 0.25
"""The largest change of displacement, per metre of line, with which one course leads into another."""
RIVAL_SIGMA = 12.0
"""Metres of line over which the runner-up is picked, so that it does not flit between candidates."""
_FLOW_UNIT = 1e-3
"""Losses are rounded to this, since scipy's maximum flow takes integers."""


@dataclass(frozen=True)
class Candidate:
    """One course for the whole network."""

    displacement: np.ndarray
    """(n, 2) from the mapped nodes."""
    probability: np.ndarray
    """(n,) that the object runs within 4 m of each displaced node."""
    imprecision: np.ndarray | float = 0.0
    """(n,) a further, small loss, which settles between candidates that are the same answer."""


@dataclass(frozen=True)
class Caution:
    """What it costs to leave the course that is trusted."""

    trusted: Candidate
    harm: float = HARM
    """For each metre that this spoils."""
    hidden: np.ndarray | float = 0.0
    """(n,) the least probability that another answer spoils it."""


@dataclass(frozen=True)
class Decision:
    """For each node."""

    chosen: np.ndarray
    """(n,) the index of its candidate."""
    displacement: np.ndarray
    """(n, 2) the chosen candidates, eased into each other."""
    wanted: np.ndarray
    """(n, 2) the same before that easing."""
    confidence: np.ndarray
    """(n,) the probability of the chosen candidate."""
    runner_up: Candidate
    """The likeliest candidate that is a different answer. Its probability is 0 where there is none."""


def decide(
    graph: Graph,
    candidates: Sequence[Candidate],
    unjudged: np.ndarray | None = None,
    caution: Caution | None = None,
) -> Decision:
    """The first candidate is the line as it stands. It wins a tie, and at every fixed node.

    It also wins at the (n,) `unjudged` nodes, which have no say in what their neighbours choose: those ease into them.
    Without a `caution`, it is the trusted course too.
    """
    unjudged = np.zeros(len(graph), bool) if unjudged is None else unjudged
    stays, is_judged = graph.fixed | unjudged, ~unjudged[graph.edges].any(axis=1)
    moves = np.stack([candidate.displacement for candidate in candidates])
    probability = np.stack([candidate.probability for candidate in candidates])
    node, chosen = np.arange(len(graph)), np.zeros(len(graph), int)
    # The probability of spoiling the line lies between two bounds, and nears the upper one as the courses part.
    caution = caution or Caution(candidates[0])
    base, harm = caution.trusted, caution.harm
    least = np.maximum(base.probability - probability, 0)
    most = np.maximum(np.minimum(base.probability, 1 - probability), caution.hidden)
    metres = np.linalg.norm(moves - base.displacement, axis=2)
    harms = np.interp(metres, MOVES, (min(HARM, harm), harm, harm, max(harm, harm**2 / 3)))
    loss = 1 - probability + harms * (least + (most - least) * apartness(graph, moves, base.displacement))
    loss = (loss + np.stack([np.broadcast_to(each.imprecision, len(graph)) for each in candidates])) * graph.share
    switching = np.zeros((len(moves), *loss.shape))
    for index in range(1, len(moves)):
        price = SWITCH_COST + APART_SWITCH_COST * apartness(graph, moves[:index], moves[index])
        switching[index, :index] = switching[:index, index] = price * np.linalg.norm(
            moves[:index] - moves[index], axis=2
        )
    a, b = graph.edges.T

    def cost(first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
        return (switching[first, second, a] + switching[first, second, b]) * (is_judged / 2)

    # Each candidate in turn takes the nodes that it is best for: an expansion move of Boykov, Veksler and Zabih.
    for index in range(1, len(moves)):
        now, a_takes, b_takes = cost(chosen[a], chosen[b]), cost(index, chosen[b]), cost(chosen[a], index)
        saved = np.bincount(np.r_[a, b], np.r_[now + b_takes - a_takes, now + a_takes - b_takes] / 2, len(graph))
        gain = np.where(stays, -np.inf, loss[chosen, node] - loss[index] + saved)
        chosen = np.where(best_subset(graph, gain, np.maximum(a_takes + b_takes - now, 0) / 2), index, chosen)
    displacement = _eased_switches(graph, moves, chosen)
    rivalry = probability * (apartness(graph, moves, displacement) > 0.5) * ~graph.fixed
    rival = graph.smooth(rivalry.T, graph.share, RIVAL_SIGMA).argmax(axis=1)
    runner_up = Candidate(
        np.where(rivalry[rival, node, None] > 0, moves[rival, node], displacement), rivalry[rival, node]
    )
    return Decision(chosen, displacement, moves[chosen, node], probability[chosen, node], runner_up)


def apartness(graph: Graph, moves: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(k, n) from 0 to 1: how far each of (k, n, 2) displacements is another answer than the (n, 2) reference."""
    normal = normals(graph.tangents(graph.xy + reference))
    across = [
        np.where(graph.degree > 2, norm(move - reference), np.abs(dot(move - reference, normal))) for move in moves
    ]
    return ((np.array(across) - APART[0]) / (APART[1] - APART[0])).clip(0, 1)


def best_subset(graph: Graph, gain: np.ndarray, boundary_cost: np.ndarray) -> np.ndarray:
    """(n,) the nodes with the largest sum of (n,) gains, less the (e,) cost of each edge that leaves them.

    It is a minimum cut. Of equally good subsets it is the smallest.
    """
    count, node = len(graph), np.arange(len(graph))
    source, sink = count, count + 1
    if not (gain >= _FLOW_UNIT).any():
        return np.zeros(count, bool)
    rows = np.r_[np.where(gain > 0, source, node), graph.edges.ravel()]
    columns = np.r_[np.where(gain > 0, node, sink), graph.edges[:, ::-1].ravel()]
    units = np.minimum(np.r_[np.abs(gain), np.repeat(boundary_cost, 2)] / _FLOW_UNIT, 1e6).astype(np.int32)
    capacity = csr_array((units, (rows.astype(np.int32), columns.astype(np.int32))), (count + 2, count + 2))
    residual = capacity - maximum_flow(capacity, source, sink).flow
    residual.eliminate_zeros()
    inside = np.zeros(count + 2, bool)
    inside[breadth_first_order(residual, source, return_predecessors=False)] = True
    return inside[:count]


def ease(
    graph: Graph, displacement: np.ndarray, nodes: np.ndarray, correction: np.ndarray, slope: float = EASING_SLOPE
) -> np.ndarray:
    """The (n, 2) displacement plus a correction that is given at the chosen nodes, and fades linearly along the lines.

    A correction of c metres has faded after about c / `slope` metres. Chosen nodes without one stay.
    """
    given = correction * nodes[:, None]
    if not given.any():
        return displacement
    most = slope * graph.range_left(np.maximum(norm(given) / slope, 1.5 * graph.spacing) * given.any(axis=1))
    carried = spread(graph, given, nodes | (most == 0))
    # Between two corrections the membrane would carry both all the way.
    return displacement + given + carried * np.minimum(most / np.maximum(norm(carried), 1e-12), 1)[:, None]


def _eased_switches(graph: Graph, moves: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Where two candidates meet, the later one gives way, so that a stretch which stays does not move at all."""
    node = np.arange(len(graph))
    displacement = moves[chosen, node]
    for index in np.unique(chosen)[1:]:
        arms = np.concatenate([graph.edges, graph.edges[:, ::-1]])
        border = arms[(chosen[arms[:, 0]] < index) & (chosen[arms[:, 1]] == index), 0]
        correction = np.zeros_like(displacement)
        correction[border] = (displacement - moves[index])[border]
        displacement = np.where(
            (chosen == index)[:, None], ease(graph, moves[index], chosen != index, correction), displacement
        )
    return displacement
