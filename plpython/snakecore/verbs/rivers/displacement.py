"""The mapped shape, displaced: the solver's shift and its error field, fed with the water's edges."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from snakecore.evidence.water_edges import WaterEdges
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.geometry.regions import Neighbourhoods
from snakecore.model import Tick
from snakecore.solver import field as error_field
from snakecore.solver import shift
from snakecore.solver.stations import blur
from snakecore.verbs.rivers.course import PARALLEL
from snakecore.verbs.rivers.matching import BATCH_NODES, match
from snakecore.verbs.rivers.outline import Outline

STATION_SPACING = 12.0
"""Metres between the stations of the search, which count as independent."""
STRIP = 2.0
"""Metres along the bank, to either side of a station, in which edges count for it."""
EDGE_ODDS, SHAPE_ERROR, UNSEEN_SHARE = 25.0, 1.5, 0.3
"""The likelihood of a station: the odds for a bank on a clear edge, the sigma in metres by which a right shape misses
that edge, and the share of banks that show none."""
NEARER_SHORE = 15.0
"""Metres over which those odds fall by a factor of e for a line, which would otherwise take the far bank as readily."""
OFFSET_VARIANCE = 0.7
"""Square metres, of the move of a bank on a clear edge. Neighbours share their errors, so it is more than each has."""
CARRY = (30.0, 120.0)
"""Metres from the nearest bank that was found between which an outline ceases to be carried along."""
FITTING_SHARE = (0.35, 0.6)
"""The share of the banks nearby that a displacement must bring onto edges, from which it begins to count and counts
fully. Below that the mapped shape is wrong, and the search has only laid one bank on a shore."""


@dataclass(frozen=True)
class Start:
    """Where the search for the free course begins."""

    outline: Outline
    """For lines, with the water on the side that was found."""
    displacement: np.ndarray
    """(n, 2)"""


def find_start(outline: Outline, edges: WaterEdges, radius: float, tick: Tick) -> Start:
    """With a radius of 0 there is no search."""
    graph, steering = outline.graph, outline.searching & ~outline.on_ends
    stride = max(round(STATION_SPACING / graph.spacing), 1)
    stations = np.concatenate([np.empty(0, int), *(path[::stride] for path in outline.paths)])
    stations, moves = stations[steering[stations]], np.zeros_like(graph.xy)
    if not (len(stations) and len(edges.likely)):
        return Start(outline, moves)

    def searched(outline: Outline, moves: np.ndarray, sided: bool) -> np.ndarray:
        return _field(outline, stations, _odds(outline, stations, moves, edges, radius, sided, tick), radius, tick)

    if radius:
        moves = searched(outline, moves, not outline.is_lines)
    if outline.is_lines:
        gap, point = edges.tree.query(graph.xy + moves)
        point = edges.likely[point]
        outline = outline.with_water_at(edges.landward[point] * (edges.probability[point] / (3 + gap))[:, None])
    # A cross section through the mapped place misses a bend that has moved along the bank, so the search is repeated.
    if moves.any():
        moves = searched(outline, moves, True)
    if not moves.any():
        return Start(outline, moves)
    matches = match(outline, steering, moves, edges, radius, tick)
    on, (reached, landward), weight = matches.edge >= 0, np.zeros((2, len(graph), 2)), np.zeros(len(graph))
    point = edges.point(matches.edge[on], matches.station[on])
    reached[on], landward[on] = edges.at(matches.edge[on], matches.station[on]) - graph.xy[on], edges.landward[point]
    weight[on] = edges.probability[point]
    field = fit_field(outline, reached, landward, weight, tick)
    around, fits = Neighbourhoods(graph.xy), np.abs(dot(reached - field, landward)) < 2 * SHAPE_ERROR
    share = around.total(fits * weight) / np.maximum(around.total(weight), 1e-9)
    return Start(outline, field * np.interp(graph.smooth(share, graph.share, 15.0), FITTING_SHARE, (0, 1))[:, None])


def fit_field(outline: Outline, moves: np.ndarray, landward: np.ndarray, weight: np.ndarray, tick: Tick) -> np.ndarray:
    """The smooth (n, 2) field that best explains the (n, 2) moves across the shores.

    A node counts by its (n,) `weight`, and only as far as the shore runs the way of the mapped bank.
    """
    graph, mapped = outline.graph, outline.landward(outline.graph.xy, 2)
    weight = weight**2 * dot(landward, mapped).clip(0) ** 8
    nodes = np.flatnonzero(weight > 0.01)[:: max(round(STATION_SPACING / 2 / graph.spacing), 1)]
    if not len(nodes):
        return np.zeros_like(moves)
    across, variance = dot(moves, landward)[nodes], OFFSET_VARIANCE / weight[nodes]
    field = error_field.field_through(graph.xy, landward, nodes, across, variance, tick)
    return field * _carried(graph, weight > weight.max() / 4)[:, None]


def guided(graph: Graph, displacement: np.ndarray, found: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The (n, 2) displacement, but far from the (n,) banks that were found, that of the lines around."""
    around, known = Neighbourhoods(np.r_[shared[:, :2], graph.xy]), len(shared)
    values = np.pad(np.column_stack([np.ones(known), shared[:, 2:]]), ((0, len(graph)), (0, 0)))
    sums = np.column_stack([around.total(each)[known:] for each in values.T])
    move = graph.smooth(sums[:, 1:] / (sums[:, :1] + 1e-9), sums[:, 0] + 1e-9, CARRY[0])
    share = graph.smooth(np.minimum(sums[:, 0], 1), graph.share, CARRY[0]) * (1 - _carried(graph, found))
    share *= np.interp(norm(move), (SHAPE_ERROR / 2, SHAPE_ERROR), (0, 1))
    return displacement + share[:, None] * (move - displacement)


def _field(outline: Outline, stations: np.ndarray, odds: np.ndarray, radius: float, tick: Tick) -> np.ndarray:
    """(n, 2) from the (stations, offsets) odds of a bank, a metre apart across the mapped one."""
    xy, (count, size) = outline.graph.xy, odds.shape
    normal = outline.landward(xy, 3)
    table = np.log(UNSEEN_SHARE + odds @ np.stack([blur(size, sigma) for sigma in (SHAPE_ERROR / 2, SHAPE_ERROR, 4.0)]))
    tried, score = shift.shifts(radius), 0
    for station in range(0, count, count // 400 + 1):
        score += table[1, station].take(np.rint(tried @ normal[stations[station]]).astype(int) + size // 2, mode="clip")
    peak = shift.best_peak(np.asarray(score), radius, normal[stations])

    def read(displacement: np.ndarray) -> np.ndarray:
        at = (dot(displacement, normal[stations])[:, None] + np.arange(size)).clip(0, size - 1.001)
        below, above = (table[:, np.arange(count)[:, None], at.astype(int) + step] for step in (0, 1))
        return below + (above - below) * np.float32(at % 1)

    return error_field.fit_field(xy, normal, stations, read, peak.shift, tick).displacement


def _carried(graph: Graph, found: np.ndarray) -> np.ndarray:
    distance, _ = KDTree(graph.xy[found]).query(graph.xy, distance_upper_bound=CARRY[1])
    return np.interp(distance, CARRY, (1, 0))


def _odds(
    outline: Outline, stations: np.ndarray, moves: np.ndarray, edges: WaterEdges, radius: float, sided: bool, tick: Tick
) -> np.ndarray:
    """(stations, offsets) a metre apart across the bank at each station, once that is displaced by its (n, 2) move.

    Unless it is `sided`, the water may lie on either side.
    """
    landward, half = outline.landward(outline.graph.xy, 3)[stations], int(radius) + 4
    along = normals(landward)
    centre = outline.graph.xy[stations] + along * dot(moves[stations], along)[:, None]
    odds = np.full((len(stations), 2 * half + 1), 1e-3, np.float32)
    for batch in np.split(np.arange(len(stations)), range(BATCH_NODES, len(stations), BATCH_NODES)):
        tick()
        pairs = KDTree(centre[batch]).sparse_distance_matrix(edges.tree, half - 1, output_type="ndarray")
        station, point = batch[pairs["i"]], edges.likely[pairs["j"]]
        gap, cosine = edges.xy[point] - centre[station], dot(edges.landward[point], landward[station])
        cosine = cosine if sided else np.abs(cosine)
        own = (np.abs(dot(gap, along[station])) < STRIP) & (cosine > PARALLEL)
        cell = np.rint(dot(gap, landward[station]) + half).astype(int)
        np.maximum.at(odds, (station[own], cell[own]), EDGE_ODDS * edges.probability[point[own]].astype(np.float32))
    if not sided:
        odds *= np.exp(-np.abs(np.arange(2 * half + 1, dtype=np.float32) - half) / np.float32(NEARER_SHORE))
    return odds
