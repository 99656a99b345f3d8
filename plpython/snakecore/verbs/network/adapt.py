"""Adapts the lines of one block of work: features and their junctions in, an outcome for each feature out."""

from collections.abc import Sequence

import numpy as np

from snakecore.geometry import nearby
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.rebuild import rebuild
from snakecore.kinds import ordinates, road, stream
from snakecore.model import Feature, Guide, Outcome, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.solver import doubts, settling
from snakecore.solver.belief import RIGHT
from snakecore.solver.fit import find_courses, fit_network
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
    guides: Sequence[tuple[Feature, str]] = (),
) -> list[Outcome | None]:
    """An outcome for each feature, or None for one that is fixed or only context.

    `guides` are the lines of the same map that have other kinds. They share the error field, and are not adapted.
    """
    own = np.array([not (feature.fixed or feature.context) for feature in features], bool)
    if not own.any():
        return [None] * len(features)
    kind, module = KINDS[settings.kind]
    spacing = kind.spacing if settings.is_standard else Settings.spacing
    guides = guides if settings.is_standard else ()
    graph = Graph.of(Chains.of(features, ties), spacing)
    attributes = Attributes.of(features, kind, [(feature, KINDS[name][0]) for feature, name in guides])
    guided = Graph.of(Chains.of([*features, *(each for each, _ in guides)], ties), SPACING) if guides else None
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
    raised = (
        thesis_doubts
        if settings.diagnosis == "thesis"
        else raised | doubts.line_doubts(fit, kind, attributes, lacking, explained, covered, width)
    )
    findings = Findings(fit.displacement, fit.confidence, fit.found, lacking, covered, width, fit.runner_up)
    lines = rebuild(graph, fit.displacement, settings.shape_tolerance, fit.redrawn)
    result = outcomes(graph, findings, raised, own, lines)
    if kind is stream.STREAM:
        return ordinates.with_ordinates(fit, attributes, lines, result, source, settings.heights, tick)
    return result


def shared_error(guides: Sequence[tuple[Feature, str]], source: RasterSource, settings: Settings, tick: Tick) -> Guide:
    """The error field of some lines, each with the name of its kind, for the banks of their map."""
    features = [feature for feature, _ in guides]
    attributes = Attributes.of([], road.ROAD, [(feature, KINDS[name][0]) for feature, name in guides])
    graph = Graph.of(Chains.of(features, Ties(*np.empty((4, 0), int))), SPACING)
    placing = Placer(source, attributes, settings, shipped("road"), tick).place(graph, graph.degree > 0)
    is_known = placing.could_show & (placing.field.sigma < RIGHT / 2) & (not placing.is_lost)
    return Guide(placing.stations.xy[is_known], placing.field.displacement[is_known])
