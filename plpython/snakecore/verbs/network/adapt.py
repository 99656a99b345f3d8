"""Adapts the lines of one block of work: features and their junctions in, an outcome for each feature out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snakecore.evidence.map import SHORE
from snakecore.geometry import nearby
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.rebuild import rebuild
from snakecore.kinds import ordinates, road, stream
from snakecore.model import Feature, Guide, Outcome, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.solver import doubts, pins, settling
from snakecore.solver.fit import SHOWN, chosen_course, find_courses, fit_network
from snakecore.solver.fitted import Fitted, shipped
from snakecore.solver.kind import Attributes
from snakecore.solver.outcomes import Findings, outcomes
from snakecore.solver.placing import Placer
from snakecore.solver.stations import SPACING

KINDS = {"road": (road.ROAD, road), "stream": (stream.STREAM, stream)}
CONTEXT_REACH = 250.0
"""Metres from the block's own features beyond which another block's lines are not looked for."""


def adapt_lines(
    features: Sequence[Feature],
    ties: Ties,
    source: RasterSource,
    settings: Settings,
    tick: Tick = lambda: None,
    fitted: Fitted | None = None,
    guides: Sequence[Guide] = (),
) -> list[Outcome | None]:
    """An outcome for each feature, or None for one that is fixed or only context."""
    own = np.array([not (feature.fixed or feature.context) for feature in features], bool)
    if not own.any():
        return [None] * len(features)
    kind, module = KINDS[settings.kind]
    features = _with_feet(features, ties, source, settings, tick)
    spacing = kind.spacing if settings.is_standard else Settings.spacing
    guides = guides if settings.is_standard else ()
    graph = Graph.of(Chains.of(features, ties), spacing)
    attributes = Attributes.of(features, kind, _with_outputs(guides))
    guided = Graph.of(Chains.of([*features, *(each.feature for each in guides)], ties), SPACING) if guides else None
    takes_part = graph.on(own)
    if not takes_part.all():
        distance = nearby.tree(graph.xy[takes_part]).query(graph.xy[~takes_part], distance_upper_bound=CONTEXT_REACH)[0]
        takes_part[~takes_part] = np.isfinite(distance)

    courses = find_courses(
        graph, takes_part, attributes, kind, source, settings, fitted or shipped(kind.name), tick, guided
    )
    if courses is None:
        move, nowhere = settling.held(graph, 0 * graph.xy), np.zeros(len(graph), bool)
        findings = Findings(move, 1.0 * graph.fixed, nowhere, ~graph.fixed, ~nowhere, np.full(len(graph), np.nan))
        return outcomes(graph, findings, {}, own, rebuild(graph, move, settings.shape_tolerance))
    if settings.is_standard:
        fit = fit_network(courses, takes_part, settings.min_shift)
        width = module.widths(fit)
    else:
        from snakecore.papers import pipeline  # A default run is spared its imports.

        fit, width, thesis_doubts = pipeline.fit_network(courses, takes_part, source, settings)
    tick()
    height = fit.evidence.height(fit.xy)
    raised, explained = module.doubts(fit, height, ~graph.on(attributes.off_ground))
    lacking, covered = doubts.unsupported(fit, explained), np.isfinite(height) | fit.found
    prominence = np.array([kind.prominence(feature) for feature in features])
    common, proposal = doubts.line_doubts(fit, attributes, prominence, lacking, explained, covered, width)
    raised = thesis_doubts if settings.diagnosis == "thesis" else raised | common
    findings = Findings(fit.displacement, fit.confidence, fit.found, lacking, covered, width, proposal)
    lines = rebuild(graph, fit.displacement, settings.shape_tolerance, fit.redrawn)
    result = outcomes(graph, findings, raised, own, lines)
    if kind is stream.STREAM:
        return ordinates.with_ordinates(fit, attributes, lines, result, source, settings.heights, tick)
    return result


def shared_error(guides: Sequence[Guide], source: RasterSource, tick: Tick) -> np.ndarray:
    """(n, 4) places along the lines of a map, and the error field that they give there. None if they fit nothing."""
    graph = Graph.of(Chains.of([each.feature for each in guides], Ties(*np.empty((4, 0), int))), SPACING)
    placer = Placer(source, Attributes.of([], road.ROAD, _with_outputs(guides)), Settings(), shipped("road"), tick)
    placing = placer.place(graph, graph.degree > 0).shared()
    return np.column_stack([placing.stations.xy, placing.field.displacement])[: None if placing.is_shared else 0]


def _with_outputs(guides: Sequence[Guide]) -> list[tuple[Guide, str]]:
    return [(each, KINDS[each.kind][0].output(each.feature) if each.kind in KINDS else SHORE) for each in guides]


def _with_feet(
    features: Sequence[Feature], ties: Ties, source: RasterSource, settings: Settings, tick: Tick
) -> Sequence[Feature]:
    """An operator has set each pin beside an adapted line, so its surroundings are first solved without it."""
    places = [pin for feature in features if not feature.fixed for pin in feature.pins]
    if not places:
        return features
    kind = KINDS[settings.kind][0]
    graph = Graph.of(Chains.of([replace(feature, pins=()) for feature in features], ties), kind.spacing)
    near = nearby.tree(np.array(places)).query(graph.xy)[0] < 2 * CONTEXT_REACH
    courses = find_courses(graph, near, Attributes.of(features, kind), kind, source, settings, shipped(kind.name), tick)
    if courses is None:
        return pins.with_feet(features, graph, 0 * graph.xy, np.zeros(len(graph), bool))
    move = chosen_course(courses, near)[1]
    shows = graph.smooth(courses.log_odds(move).clip(-2, 4), graph.share, 8.0) > SHOWN[1]
    return pins.with_feet(features, graph, move, shows & courses.is_placed)
