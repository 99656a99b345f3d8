"""Doubts about a result. `snakes.flag_kinds` gives each code's cause and the action that it asks for."""

import numpy as np

from snakecore.engine import thesis
from snakecore.engine.fit import Attributes, Fit
from snakecore.engine.flags import Doubt
from snakecore.evidence.road_model import BROAD
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, norm
from snakecore.geometry.spikes import spikes
from snakecore.settings import Settings

VOUCHED = 22.0
"""Metres of line beyond a found stretch that need no evidence of their own."""
OVERHANG = 16.0
"""The same towards a free end."""
DOUBTFUL = 0.88
"""The confidence below which an operator is asked."""
RIVAL = 0.1
"""The probability from which the runner-up is worth proposing."""
LONGEST_DETOUR = 100.0
"""Metres. A longer rival is another road."""
STEEPEST_ROAD = 0.3
"""As a tangent."""
WIDTH_FACTOR = 2.5
"""A ribbon takes in verges and pavements, so only a width this many times off the stated one is another road."""
FAR = 3.0
"""Metres of error that put a line beside its road."""


def unsupported(graph: Graph, fit: Fit, attributes: Attributes) -> np.ndarray:
    """(n,) nodes for which neither their own evidence nor that of their neighbours speaks."""
    found = fit.found | (fit.seen & (fit.log_odds > 0) & (fit.confidence > 0.95))
    # Evidence carries through a tunnel or over a bridge as if it had no length.
    distance = graph.distance_to(found, VOUCHED, skip=graph.on(attributes.off_ground))
    too_far = (distance > np.where(graph.degree < 2, OVERHANG, VOUCHED)) & ~graph.fixed
    run = graph.runs(~found & (graph.degree <= 2) & ~graph.fixed)
    return np.bincount(run, too_far)[run] > 0


def doubts(graph: Graph, fit: Fit, attributes: Attributes, lacking: np.ndarray, settings: Settings) -> list[Doubt]:
    """The gravest first. `lacking` is what `unsupported` gave."""
    stop, displacement, found = graph.stop_node, fit.displacement, fit.found
    if settings.diagnosis == "thesis":
        internal = thesis.internal_energy(graph, displacement)
        return [
            Doubt("weak_evidence", thesis.high_image_energy(fit.image_energy, fit.seen)[stop]),
            Doubt("strained", thesis.strained(graph, fit.image_energy, internal, fit.seen)[stop]),
        ]

    def at(code: str, raised: np.ndarray, value: np.ndarray | None = None, least: float = 0.0) -> Doubt:
        return Doubt(code, raised[stop], None if value is None else value[stop], least)

    crossing = graph.edges[conflicts.new_crossings(graph, displacement)]
    own = graph.feature[crossing[:, 0, 0]] == graph.feature[crossing[:, 1, 0]]
    shift, on_ground = norm(displacement), ~graph.on(attributes.off_ground)
    stated = np.where(attributes.size == BROAD, np.nan, attributes.half_width)[graph.feature]
    width_factor = np.exp(np.abs(graph.smooth(np.log(fit.half_width / stated), found * 1.0, 12.0)))
    spike = norm(spikes(graph, displacement))
    doubtful = (fit.confidence < DOUBTFUL) & ~graph.fixed
    rivalled, gap = doubtful & (fit.runner_up.probability > RIVAL), norm(fit.runner_up.displacement - displacement)
    run = graph.runs(doubtful | lacking)
    is_gap = (np.bincount(run, graph.share) < LONGEST_DETOUR) & (
        np.bincount(run, lacking & ((graph.degree < 2) | ~fit.seen)) == 0
    )
    is_detour = (norm(fit.runner_up.displacement - fit.regional) > FAR) & is_gap[run]
    return [
        at("self_crossing", graph.mask(crossing[own])),
        at("new_crossing", graph.mask(crossing[~own])),
        at("collapsed", graph.mask(conflicts.collapsed(graph, displacement, fit.seen | graph.fixed)), least=12.0),
        at("search_limit", found & (shift > settings.search_radius - min(2.0, settings.search_radius / 10)), shift),
        at("held_back", fit.held_back > FAR, fit.held_back),
        at("in_building", (fit.blocked > 0.75) & on_ground & ~graph.fixed, least=8.0),
        at("spike", spike > 0.5, spike),
        at("no_lidar", lacking & ~fit.seen & np.isnan(fit.height)),
        at("width_mismatch", found & (width_factor > WIDTH_FACTOR), 2 * fit.half_width, least=24.0),
        at("detour", rivalled & is_detour & (norm(displacement - fit.regional) < FAR), gap, least=8.0),
        at("no_evidence", lacking & (fit.seen | np.isfinite(fit.height))),
        at("ambiguous", rivalled, gap, least=8.0),
        at("lone_match", doubtful & (shift > FAR), shift, least=12.0),
        *(_flow_doubts(graph, fit, on_ground) if settings.kind == "stream" else [_steep(graph, fit, on_ground)]),
        at("weak_evidence", doubtful, least=12.0),
    ]


def _steep(graph: Graph, fit: Fit, on_ground: np.ndarray) -> Doubt:
    behind, ahead = graph.neighbours.T
    height = np.where(on_ground, fit.height, np.nan)
    grade = np.abs(height[ahead] - height[behind]) / np.maximum(2 * graph.share, graph.spacing)
    return Doubt("too_steep", grade[graph.stop_node] > STEEPEST_ROAD, 100 * grade[graph.stop_node], least=12.0)


def _flow_doubts(graph: Graph, fit: Fit, on_ground: np.ndarray) -> list[Doubt]:
    from snakecore.engine import flow  # Roads are spared its slow imports.

    reversed_by, uphill_by = flow.against_the_flow(graph, np.where(on_ground & fit.found, fit.height, np.nan))
    return [Doubt("against_flow", reversed_by > 0, reversed_by), Doubt("uphill", uphill_by > 0, uphill_by, least=12.0)]
