"""The stages that take outlines from the map to the lidar: search, twin snakes, guard, and the cuts last."""

from dataclasses import dataclass, replace

import numpy as np

from snakecore.engine.snake import Shape
from snakecore.geometry.chains import interpolate
from snakecore.geometry.graph import Graph, dot, norm
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.verbs.rivers import guard
from snakecore.verbs.rivers.outline import Edge, Outline
from snakecore.verbs.rivers.search import Found, search
from snakecore.verbs.rivers.settings import RiverSettings
from snakecore.verbs.rivers.twins import Profiles, Twins

PASSES = 3
"""Each takes its sections at right angles to the banks that the last one found."""
END_SUPPORT, END_REACH = 0.5, 4.0
"""A shore this clear, and within these metres of the field, makes an end a bank. One farther off may be a bridge."""
YIELDING = 15.0
"""Metres of bank over which it gives way to a corner that is held."""


@dataclass(frozen=True)
class Fit:
    """For each node: where it ended, and what the lidar shows there."""

    displacement: np.ndarray
    """(n, 2)"""
    bank: np.ndarray
    """(n,) it is free to move, and on no cut."""
    seen: np.ndarray
    """(n,) there is lidar."""
    found: np.ndarray
    support: np.ndarray
    rivalry: np.ndarray
    held_back: np.ndarray
    """(n,) metres by which a fixed polygon kept it from where the lidar would have it."""
    pinned: np.ndarray
    """(n, 2) whether each coordinate must stay."""


def fit_banks(
    outline: Outline, held: np.ndarray, hidden: np.ndarray, source: RasterSource, settings: RiverSettings, tick: Tick
) -> Fit:
    """`held` (n,) are nodes that must stay, besides those of fixed polygons; `hidden` (n,) are under ground."""
    graph, shape = outline.graph, Shape(outline.graph)
    looks = outline.on_shore & ~graph.fixed & ~hidden
    ends = [edge for edge in outline.edges if edge.is_end]
    steers, start = looks & ~outline.on(ends), Found.still(len(graph))
    if settings.search:
        start = search(outline, steers, source, settings.search_radius, tick)

    # A first look tells cuts from banks. Left in, a cut would feel the banks near its corners and drag them along.
    glance = _measure(Twins(outline, shape, looks, source, settings, tick), start, steers, 1)
    cuts = _cuts(outline, glance)
    seen, bank = np.isfinite(glance.support), looks & ~outline.on(cuts, corners=False)
    banks = _measure(Twins(replace(outline, cuts=cuts), shape, bank, source, settings, tick), start, steers, PASSES)
    found, wanted = banks.found, banks.measured
    found &= ~outline.on(ends, corners=False) | (norm(wanted - banks.field) < END_REACH)
    tick()
    if settings.guard:
        wanted = banks.field + guard.bend(graph, shape, wanted - banks.field, banks.profiles, found, ~bank)
    # An edge on dry land is a bank that was not found. So is any edge, if there is no bank to go by.
    bank |= looks & outline.on([cut for cut in cuts if glance.profiles.dry[cut.nodes].mean() > 0.5])
    bank |= looks & ~graph.on(graph.length_by_feature(found) > 0) & ~outline.on(ends)

    tick()
    pinned = np.repeat((graph.fixed | held)[:, None], 2, axis=1)
    wanted = _within_frames(outline, shape, outline.without_spikes(wanted), cuts, pinned)
    slight = graph.largest_by_feature(norm(wanted)) < max(settings.min_shift, 1e-6)
    pinned[graph.on(slight)] = True
    stays = pinned[:, 0] & pinned[:, 1]
    displacement = _yielded(graph, shape, wanted, -wanted, stays)
    displacement = straightened(outline, cuts, guard.limited(displacement * ~pinned, settings.search_radius))
    held_back = np.abs(dot(wanted - displacement, banks.profiles.landward)) * found
    return Fit(displacement, bank, seen, found, np.nan_to_num(banks.support), start.rivalry, held_back, pinned)


@dataclass(frozen=True)
class _Banks:
    """What the snakes made of each node."""

    measured: np.ndarray
    profiles: Profiles
    support: np.ndarray
    found: np.ndarray
    parallel: np.ndarray
    """From 0 to 1, how little the bank has turned."""
    field: np.ndarray


def _measure(twins: Twins, start: Found, steers: np.ndarray, passes: int) -> _Banks:
    outline, graph = twins.outline, twins.outline.graph
    first = graph.smooth(start.displacement, 1.0 * outline.on_shore, 4.0)
    measured, profiles = twins.run(np.where(outline.on_shore[:, None], first, start.regional), start.regional, passes)
    support, found = guard.presence(outline, twins.looks, measured, profiles)
    if passes > 1:
        found &= guard.corroborated(graph, np.isfinite(support), found, twins.source.origin, twins.tick)
    parallel = dot(profiles.landward, outline.landward(graph.xy, 2)).clip(0) ** 8
    say = np.nan_to_num(support) * (found & steers) * parallel
    field = guard.field(graph, measured, profiles.landward, say, twins.source.origin, twins.tick)
    return _Banks(measured, profiles, support, found, parallel, guard.limited(field, twins.settings.search_radius))


def _cuts(outline: Outline, banks: _Banks) -> list[Edge]:
    """The edges that are no banks: the lidar shows none along them, and they face none."""
    twin, found, cuts = outline.across[1], banks.found & (banks.parallel > 0.5), []
    strayed = np.abs(dot(banks.measured - banks.field, banks.profiles.landward))
    for edge in outline.edges:
        inner = edge.nodes[1:-1]
        if edge.is_end:
            is_bank = np.mean(found[inner] & (banks.support[inner] > END_SUPPORT) & (strayed[inner] < END_REACH)) > 0.7
        else:
            is_bank = np.mean(found[inner] | ((twin[inner] >= 0) & found[twin[inner]])) > 0.4
        cuts += [] if is_bank else [edge]
    return cuts


def straightened(outline: Outline, cuts: list[Edge], displacement: np.ndarray) -> np.ndarray:
    """Cuts stay straight between their corners, and so does each segment of a seam."""
    graph, result = outline.graph, displacement.copy()
    for cut in cuts:
        along = norm(graph.xy[cut.nodes] - graph.xy[cut.nodes[0]])
        given = (graph.degree[cut.nodes] > 2) | graph.fixed[cut.nodes] | ~norm(displacement[cut.nodes]).astype(bool)
        given[[0, -1]] = True
        result[cut.nodes] = interpolate(along, along[given], result[cut.nodes[given]])
    knot = graph.stop_node < len(graph.chains.knot_xy)
    inside = ~knot & ~outline.on_shore[graph.stop_node]
    result[graph.stop_node[inside]] = interpolate(graph.stop[inside], graph.stop[knot], result[graph.stop_node[knot]])
    return result


def _within_frames(
    outline: Outline, shape: Shape, displacement: np.ndarray, cuts: list[Edge], pinned: np.ndarray
) -> np.ndarray:
    """A cut along a grid line stays on it, where the next tile begins. The banks slide along themselves to meet it.

    Marks the coordinates in `pinned`.
    """
    graph, correction = outline.graph, np.zeros_like(displacement)
    known = np.zeros(len(graph), bool)
    xy = graph.xy + displacement
    for cut in cuts:
        if cut.axis is None:
            continue
        pinned[cut.nodes, cut.axis] = known[cut.nodes] = True
        for corner in cut.nodes[[0, -1]]:
            side = int(outline.neighbours[corner, 0] in cut.nodes)
            bank = xy[outline.neighbours[outline.neighbours[corner, side], side]] - xy[corner]
            if abs(bank[cut.axis]) > 0.3 * np.hypot(*bank):
                correction[corner] = -displacement[corner, cut.axis] * bank / bank[cut.axis]
            else:
                correction[corner, cut.axis] = -displacement[corner, cut.axis]
    return _yielded(graph, shape, displacement, correction, known)


def _yielded(
    graph: Graph, shape: Shape, displacement: np.ndarray, correction: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The displacement with a correction that is given at some nodes, and fades along the outline."""
    correction = correction * known[:, None]
    fade = max(YIELDING, 1.5 * norm(correction).max())
    far = ~np.isfinite(graph.distance_to(norm(correction) > 0, 3 * fade))
    return displacement + guard.spread(graph, shape.stretching, correction, known | far, fade)
