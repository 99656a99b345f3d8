"""What keeps a run from making good data worse.

A free snake follows every wobble of the lidar, and chance where there is nothing. So its result counts only as a
measurement. The map first moves as a whole, by the smooth field that the measurements agree on; a stretch then bends
to its own measurement only if the object is really there, is no other line's, and fits clearly better.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.energies.evidence import support
from snakecore.energies.sections import Sections
from snakecore.evaluation.presence import Stretches
from snakecore.network import conflicts
from snakecore.network.graph import Graph, dot, norm
from snakecore.solvers.regions import Neighbourhoods

STIFF_CHANCE = 0.9
"""The significance that chance gives a whole neighbourhood that moves as one."""
AGREEMENT = 200.0
"""Metres times significance above that which prove the neighbourhood's move, though no single line may be clear."""
CARRY = (30.0, 120.0)
"""Metres from the nearest evidence over which a line without any ceases to be carried along."""
PIN_REACH = 30.0
"""Metres of line over which it ceases towards a junction that is fixed."""
BETTER = (0.08, 0.2)
"""The share of its significance that a stretch must gain to begin to bend, and to bend all the way."""
BETTER_SIGMA = 20.0
HOLD = 0.2
"""The spring that keeps a stretch on the field when bending would not pay,"""
LEASH = 1e-3
"""and that which leads one without evidence back to it, over some tens of metres."""


@dataclass(frozen=True)
class Verdict:
    """For each node."""

    field: np.ndarray
    """(n, 2) the displacement that its surroundings require."""
    found: np.ndarray
    """(n,) the lidar shows the object here."""
    agreed: np.ndarray
    """(n,) the neighbourhood as a whole fits the lidar."""
    significance: np.ndarray
    """(n,) averaged along the line."""
    bend: np.ndarray
    """(n,) from 0 to 1, how far it may follow its own evidence."""
    anchor: np.ndarray
    """(n,) the spring towards the field."""


def judge(
    graph: Graph, sections: Sections, measured: np.ndarray, regional: np.ndarray, origin: tuple[float, float]
) -> Verdict:
    """From the (n, 2) displacements of the free snake and of the stiff search."""
    seen, normal = sections.seen, sections.normal
    significance = sections.significance(graph.xy + measured) * (1 - sections.blocked(graph.xy + measured))
    pairs = conflicts.collapsed(graph, measured, seen | graph.fixed)
    intruding = np.zeros(len(graph), bool)
    intruding[conflicts.intruders(graph, pairs, graph.smooth(norm(measured - regional), graph.share, 12.0))] = True
    significance[intruding] = 0
    stretches = Stretches.of(graph, significance, seen)

    around = Neighbourhoods(graph.xy, origin)
    say = graph.share * (seen & ~intruding) * support(stretches.significance).clip(0.05) ** 2
    field = around.fit(measured, normal, say, regional)
    on_field = sections.significance(graph.xy + field)
    agreed = around.total(graph.share * seen * (np.clip(on_field, -1, 3) - STIFF_CHANCE)) > AGREEMENT
    proven = stretches.convincing() | (agreed & seen)
    if (say * ~proven).any():
        field = around.fit(measured, normal, say * proven, field)
    field *= _carried(graph, proven)[:, None]

    strayed = np.abs(dot(measured - field, normal))
    found = stretches.found(strayed) & ~intruding
    gain = np.maximum(significance - sections.significance(graph.xy + field), 0) / np.maximum(significance, 3)
    bend = _ramp(graph.smooth(gain.clip(0, 0.5), found * graph.share, BETTER_SIGMA), *BETTER)
    field *= np.where(found, 1, _ramp(graph.distance_to(graph.fixed, PIN_REACH), 0, PIN_REACH))[:, None]
    return Verdict(field, found, agreed, stretches.significance, bend * found, LEASH + HOLD * found * (1 - bend) ** 2)


def _carried(graph: Graph, proven: np.ndarray) -> np.ndarray:
    distance = np.zeros(len(graph))
    distance[~proven], _ = KDTree(graph.xy[proven]).query(graph.xy[~proven], distance_upper_bound=CARRY[1])
    return 1 - _ramp(distance, *CARRY)


def _ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """Rises smoothly from 0 to 1."""
    share = np.clip((values - start) / (end - start), 0, 1)
    return share * share * (3 - 2 * share)
