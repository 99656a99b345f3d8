"""A pin says "it is this road". It is an observation for the field and the courses, and what they leave is eased in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.geometry.ruler import Ruler
from snakecore.geometry.straights import COLLINEAR
from snakecore.geometry.stretches import EASE_RANGE, SLOPES, ease_length
from snakecore.model import Feature
from snakecore.solver.decision import ease

SLOPE, REACH = SLOPES[0], EASE_RANGE[1]
"""A pin tells at most of as much line as an operator's decision eases over."""
BEYOND_GAP = 30.0
"""Metres of clear line that a pin in a gap of the evidence still moves."""
SNAP = 10.0
"""Metres from a free end or a corner within which a pin may mean that."""


def with_feet(features: Sequence[Feature], graph: Graph, displacement: np.ndarray, shows: np.ndarray) -> list[Feature]:
    """From the (n, 2) displacement that was found without pins, and the (n,) nodes at which that course shows.

    A pin stands for the nearest place on it. It reaches the farther the more it corrects, but one in a gap tells only
    of that gap: the map may cut a bend there.
    """
    to_clear = graph.distance_to(shows, REACH).clip(max=REACH)[:, None]
    lines, result = graph.chains.lines, list(features)
    measure = np.union1d(graph.stop, lines.measure)
    line, mapped = lines.line_at(measure), lines.at(measure)
    xy, is_end = (
        mapped + graph.along(displacement, measure),
        np.isin(measure, graph.stop[graph.degree[graph.stop_node] == 1]),
    )
    behind, ahead = (lines.at(measure + step) - mapped for step in (-0.4, 0.4))
    is_corner = np.isin(measure, lines.measure) & (dot(behind, ahead) > -0.7 * norm(behind) * norm(ahead))
    is_corner[np.searchsorted(measure, lines.measure[np.r_[lines.first[:-1], lines.first[1:] - 1]])] = False
    for index, feature in enumerate(features):
        feet = []
        for pin in np.array(feature.pins):
            options = []
            for own in (line == number for number in np.flatnonzero(lines.feature == index)):
                ruler, gap = Ruler(xy[own], 1.0), norm(xy[own] - pin)
                (along,), (away,) = ruler.project(pin[None])
                is_meant = (gap < SNAP) & (is_end[own] | (is_corner[own] & (gap < 1.6 * away)))
                is_meant &= gap <= np.min([norm(xy[own] - other) for other in feature.pins], axis=0)
                along = ruler.along[np.where(is_meant, gap, np.inf).argmin()] if is_meant.any() else along
                options.append((away, np.interp(along, ruler.along, measure[own])))
            away, foot = min(options)
            clear = graph.along(to_clear, np.array([foot]))[0, 0]
            reach = min(2 * ease_length(away), clear + BEYOND_GAP if clear else REACH, REACH)
            feet.append((*lines.at(np.array([foot]))[0].tolist(), reach))
        if feet:
            result[index] = replace(feature, feet=tuple(feet))
    return result


def nearest(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Each node's distance to a pin as a share of that pin's reach, up to 1, and the pin's (n, 2) displacement."""
    share, move = np.ones(len(graph)), np.zeros((len(graph), 2))
    for node, reach in zip(graph.pin_nodes, graph.chains.pins[:, 3], strict=True):
        own = graph.distance_to((np.arange(len(graph)) == node) & ~graph.fixed, reach) / reach
        move[own < share], share = graph.pinned_to[node], np.minimum(own, share)
    return share, move


def through(graph: Graph, displacement: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, taken through the pins. A straight goes over whole, and the rest follows gently."""
    pinned = np.isfinite(graph.pinned_to[:, 0])
    if not pinned.any():
        return displacement
    is_straight = (
        np.abs(dot(graph.xy - graph.xy[graph.neighbours[:, 0]], normals(graph.tangents(graph.xy)))) < COLLINEAR / 10
    )
    reach = graph.chains.pins[:, 3].max()
    run = graph.runs(is_straight & (graph.degree <= 2) & ~graph.fixed)
    count, length = np.bincount(run, pinned)[run], np.bincount(run, graph.share)[run]
    for nodes, label in (((count > 0) & (length < 3 * reach), run), (pinned, np.arange(len(graph)))):
        miss = np.nan_to_num(graph.pinned_to - displacement)
        mean = (
            np.column_stack([np.bincount(label, each) for each in miss.T])
            / np.maximum(np.bincount(label, pinned), 1)[:, None]
        )
        displacement = ease(
            graph, displacement, nodes | pinned | graph.fixed, mean[label], max(SLOPE, norm(miss).max() / reach)
        )
    return displacement
