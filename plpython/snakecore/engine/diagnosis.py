"""Doubts about a result. `snakes.flag_kinds` gives each code's cause and the action that it asks for."""

from dataclasses import dataclass

import numpy as np

from snakecore.engine import flow, thesis
from snakecore.engine.fit import Fit
from snakecore.evidence.corridors import support
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, dot, norm, normals
from snakecore.settings import Settings

VOUCHED = 22.0
"""Metres of line beyond a found stretch that it vouches for,"""
OVERHANG = 16.0
"""and towards a free end."""
FAINT = 1.5
"""The significance that suffices where the whole neighbourhood fits the lidar."""
CLEAR_MARGIN = 50.0
"""Metres of supported line by which the search's answer must beat any other."""
STEEPEST_ROAD = 0.3
WIDTH_FACTOR = 2.5
"""A ribbon takes in verges and pavements, so only a width this many times off the stated one is another road."""
STRAIN = 0.15
"""The internal energy of a line turned or stretched by some 20 degrees. Eq. 29 alone would doubt every network."""
GOOD_COMPANY = 0.55
"""Where less of a neighbourhood is found, the lines that moved to a match may have met it by chance."""
FAR = 3.0
"""Metres of error that put a line beside its road."""


@dataclass(frozen=True)
class Doubt:
    """One kind of doubt, at each stop of the graph."""

    code: str
    raised: np.ndarray
    """(s,) bool"""
    value: np.ndarray | None = None
    """(s,) a flag reports the largest."""
    least: float = 0.0
    """Metres of line that it must cover."""


@dataclass(frozen=True)
class Attributes:
    """What the layer says of each node."""

    half_width: np.ndarray
    underground: np.ndarray
    on_bridge: np.ndarray


def unsupported(graph: Graph, fit: Fit, attributes: Attributes) -> np.ndarray:
    """(n,) nodes for which neither their own evidence nor that of their neighbours speaks."""
    found = fit.verdict.found | (fit.verdict.agreed & fit.seen & (fit.verdict.significance > FAINT))
    # Evidence carries through a tunnel or over a bridge as if it had no length.
    distance = graph.distance_to(found, VOUCHED, skip=attributes.underground | attributes.on_bridge)
    too_far = (distance > np.where(graph.degree < 2, OVERHANG, VOUCHED)) & ~graph.fixed
    run = graph.runs(~found & (graph.degree <= 2) & ~graph.fixed)
    return np.bincount(run, too_far)[run] > 0


def doubts(graph: Graph, fit: Fit, attributes: Attributes, lacking: np.ndarray, settings: Settings) -> list[Doubt]:
    """The gravest first. `lacking` is what `unsupported` gave."""
    stop, displacement, found = graph.stop_node, fit.displacement, fit.verdict.found
    internal = thesis.internal_energy(graph, displacement)
    outlier = thesis.high_image_energy(fit.image_energy, fit.seen)
    strained = thesis.strained(graph, fit.image_energy, internal, fit.seen)
    if settings.diagnosis == "thesis":
        return [Doubt("weak_evidence", outlier[stop]), Doubt("strained", strained[stop])]

    def at(code: str, raised: np.ndarray, value: np.ndarray | None = None, least: float = 0.0) -> Doubt:
        return Doubt(code, raised[stop], None if value is None else value[stop], least)

    crossing = graph.edges[conflicts.new_crossings(graph, displacement)]
    own = graph.feature[crossing[:, 0, 0]] == graph.feature[crossing[:, 1, 0]]
    shift, on_ground = norm(displacement), ~(attributes.underground | attributes.on_bridge)
    width_factor = np.exp(np.abs(graph.smooth(np.log(fit.half_width / attributes.half_width), found * 1.0, 12.0)))
    off_pin = _off_pins(graph, fit)
    return [
        at("self_crossing", _mask(graph, crossing[own])),
        at("new_crossing", _mask(graph, crossing[~own])),
        at("collapsed", _mask(graph, conflicts.collapsed(graph, displacement, fit.seen | graph.fixed)), least=12.0),
        at("search_limit", found & (shift > settings.search_radius - min(2.0, settings.search_radius / 10)), shift),
        at("in_building", (fit.blocked > 0.75) & on_ground, least=8.0),
        at("held_back", off_pin > FAR, off_pin),
        at("detour", fit.verdict.detour > 0, fit.verdict.detour),
        at("no_lidar", lacking & ~fit.seen & np.isnan(fit.height)),
        at("no_evidence", lacking & (fit.seen | np.isfinite(fit.height))),
        at("lone_match", found & (shift > FAR) & (fit.verdict.company < GOOD_COMPANY), shift, least=12.0),
        at("ambiguous", found & (fit.margin < CLEAR_MARGIN), least=12.0),
        *(_flow_doubts(graph, fit, on_ground) if settings.kind == "stream" else [_steep(graph, fit, on_ground)]),
        at("width_mismatch", found & (width_factor > WIDTH_FACTOR), 2 * fit.half_width, least=24.0),
        at("reshaped", fit.verdict.reshaped > FAR, fit.verdict.reshaped),
        at("strained", strained & (internal[graph.neighbours].max(axis=1) > STRAIN)),
        at("weak_evidence", outlier & (fit.image_energy > 0) & on_ground, least=16.0),
    ]


def trust(fit: Fit, lacking: np.ndarray) -> np.ndarray:
    """(n,) from 0 to 1, before any doubt is counted."""
    clear = support(fit.verdict.significance * 1.5).clip(0.3) * (1 - 0.5 * np.exp(-fit.margin / CLEAR_MARGIN))
    return np.where(lacking, 0.25 * fit.verdict.agreed, clear)


def _mask(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    return np.bincount(nodes.ravel(), minlength=len(graph)) > 0


def _off_pins(graph: Graph, fit: Fit) -> np.ndarray:
    """(n,) at the nodes next to a fixed junction, how far across the line the lidar would move its first stretch."""
    distance = graph.distance_to(graph.fixed, 30.0)
    across = np.abs(dot(fit.displacement, normals(graph.tangents(graph.xy))))
    wanted = graph.smooth(across, 1.0 * (fit.verdict.found & (distance <= 30.0)), 16.0)
    return np.where((distance > 0) & (distance <= 1.5 * graph.spacing), wanted, 0)


def _steep(graph: Graph, fit: Fit, on_ground: np.ndarray) -> Doubt:
    behind, ahead = graph.neighbours.T
    height = np.where(on_ground, fit.height, np.nan)
    grade = np.abs(height[ahead] - height[behind]) / np.maximum(2 * graph.share, graph.spacing)
    return Doubt("too_steep", grade[graph.stop_node] > STEEPEST_ROAD, 100 * grade[graph.stop_node], least=12.0)


def _flow_doubts(graph: Graph, fit: Fit, on_ground: np.ndarray) -> list[Doubt]:
    reversed_by, uphill_by = flow.against_the_flow(graph, np.where(on_ground & fit.verdict.found, fit.height, np.nan))
    return [Doubt("against_flow", reversed_by > 0, reversed_by), Doubt("uphill", uphill_by > 0, uphill_by, least=12.0)]
