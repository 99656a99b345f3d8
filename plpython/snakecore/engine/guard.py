"""What keeps a run from making good data worse.

A free snake follows every wobble of the lidar, and chance where there is nothing. So its result counts only as a
measurement. The map first moves as a whole, by the smooth field that the measurements agree on; a stretch then bends
to its own measurement only if the object is really there, is no other line's, and fits clearly better.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.engine.presence import SIGMA, Stretches
from snakecore.engine.search import Found
from snakecore.evidence.corridors import support
from snakecore.evidence.sections import Sections
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, norm
from snakecore.geometry.regions import Neighbourhoods

STIFF_CHANCE = 0.9
"""The significance that chance gives a whole neighbourhood that moves as one."""
AGREEMENT = 200.0
"""Metres times significance above that which prove the neighbourhood's move, though no single line may be clear."""
CARRY = (30.0, 120.0)
"""Metres from the nearest evidence over which a line without any ceases to be carried along."""
PIN_REACH = 30.0
"""Metres of line over which it ceases towards a junction that is fixed."""
WORTH_MOVING = (0.01, 0.03)
"""The share of its significance that a neighbourhood must gain to begin to move, and to move all the way."""
WORTH_BENDING = (0.04, 0.2)
"""A stretch bends as far as it gains the first share, if it gains the second somewhere. A second run finds none."""
SHARP = 4.5
"""Beyond this significance a metre grid places a line so well that a smaller share suffices."""
BENDING_SIGMA = 20.0
"""Metres of line over which that gain is averaged."""
ASTRAY = 2.0
"""Metres from the field at which a detour begins."""
DEEP_DETOUR = (5.0, 8.0)
"""Metres from a trusted shape over which the length that a detour must have grows from nothing"""
LONG_DETOUR = 100.0
"""to this."""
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
    detour: np.ndarray
    """(n,) how far to the side the lidar suggests a detour that is left to an operator, or 0."""
    company: np.ndarray
    """(n,) the share of the lines around it that were found."""
    reshaped: np.ndarray
    """(n,) how far it left the field, where the mapped shape is trusted."""


def judge(
    graph: Graph, sections: Sections, measured: np.ndarray, searched: Found, origin: tuple[float, float]
) -> Verdict:
    """From the (n, 2) displacement of the free snake."""
    seen, normal, regional = sections.seen, sections.normal, searched.regional
    significance = sections.significance(graph.xy + measured) * (1 - sections.blocked(graph.xy + measured))
    pairs = conflicts.collapsed(graph, measured, seen | graph.fixed)
    intruding = np.zeros(len(graph), bool)
    intruding[conflicts.intruders(graph, pairs, graph.smooth(norm(measured - regional), graph.share, 12.0))] = True
    significance[intruding] = 0
    stretches = Stretches.of(graph, significance, seen)

    around = Neighbourhoods(graph.xy, origin)
    say = graph.share * (seen & ~intruding) * support(stretches.significance).clip(0.05) ** 2
    field = around.fit(measured, normal, say, regional)
    on_field = np.clip(sections.significance(graph.xy + field), -1, 3)
    on_field = np.where(sections.blocked(graph.xy + measured) > 0.75, -3, on_field)
    agreed = around.total(graph.share * seen * (on_field - STIFF_CHANCE)) > AGREEMENT
    proven = stretches.convincing() | (agreed & seen)
    if (say * ~proven).any():
        field = around.fit(measured, normal, say * proven, field)
        # A stretch that came to the same move as its proven neighbours, with no say in theirs, has proved itself too.
        echo = stretches.found(np.abs(dot(measured - field, normal)), np.zeros(len(graph)))
        proven |= echo & (around.total(graph.share * proven) > 0) & (norm(field) > ASTRAY)
    carried = _carried(graph, proven)
    field *= carried[:, None]

    yardstick = np.clip(significance, 3, SHARP * max(sections.cell, 1) ** 2)

    def gain_over(displacement: np.ndarray) -> np.ndarray:
        """The share of the measured significance that is lost there."""
        return (significance - sections.significance(graph.xy + displacement)) / yardstick

    worth = around.total(say * proven * (gain_over(field * 0) - gain_over(field)))
    moving = _ramp(worth / np.maximum(around.total(say * proven), 1e-9), *WORTH_MOVING)
    # Between a part that gains and one that loses, the ramp is passed within a node or two, which would kink the line.
    field *= graph.smooth(moving, graph.share, SIGMA)[:, None]
    strayed = np.abs(dot(measured - field, normal))
    to_pin = graph.distance_to(graph.fixed, PIN_REACH)
    found = stretches.found(strayed, np.where(np.isfinite(to_pin), 1, carried)) & ~intruding
    detour = _doubtful_detours(graph, strayed * found, field, gain_over(field), searched.trust)
    found &= detour == 0
    gain = graph.smooth(gain_over(field).clip(0, 0.5), found * graph.share, BENDING_SIGMA)
    run = graph.runs(gain > WORTH_BENDING[0])
    bend = graph.smooth(1.0 * (np.bincount(run, found & (gain > WORTH_BENDING[1]))[run] > 0), graph.share, 4.0)
    company = around.total(graph.share * found) / np.maximum(around.total(graph.share * seen), 1e-9)
    field *= np.where(found, 1, _ramp(to_pin, 0, PIN_REACH))[:, None]
    return Verdict(
        field,
        found,
        agreed,
        stretches.significance,
        bend * found,
        LEASH + HOLD * found * (1 - bend) ** 2,
        detour,
        company,
        strayed * bend * found * (searched.trust > 0.5),
    )


def _doubtful_detours(
    graph: Graph, strayed: np.ndarray, field: np.ndarray, gain: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    """(n,) the depth of detours that are too short for it. In a good map they are mostly underpasses and the like."""
    away = strayed > ASTRAY
    run = graph.runs(away)

    def largest(values: np.ndarray) -> np.ndarray:
        result = np.full(len(graph), -np.inf)
        np.maximum.at(result, run, values)
        return result[run]

    # Where the field itself changes, the line does not come back to where it left: that is a step and no detour.
    step = np.hypot(*(largest(axis) + largest(-axis) for axis in field.T))
    depth = largest(strayed * away) - np.maximum(step - ASTRAY, 0)
    worth = np.bincount(run, graph.share * gain.clip(0, 1))[run]
    return np.where(worth < np.interp(depth, DEEP_DETOUR, [0, LONG_DETOUR]) * np.minimum(2 * trust, 1), depth, 0)


def _carried(graph: Graph, proven: np.ndarray) -> np.ndarray:
    distance = np.zeros(len(graph))
    distance[~proven], _ = KDTree(graph.xy[proven]).query(graph.xy[~proven], distance_upper_bound=CARRY[1])
    return 1 - _ramp(distance, *CARRY)


def _ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """Rises smoothly from 0 to 1."""
    share = np.clip((values - start) / (end - start), 0, 1)
    return share * share * (3 - 2 * share)
