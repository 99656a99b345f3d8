"""Adapts the lines of one block of work: features and their junctions in, an outcome for each feature out."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from snakecore.allocator import keep_memory_warm
from snakecore.engine import diagnosis
from snakecore.engine.fit import SPACING, Attributes, fit_network
from snakecore.engine.outcomes import Findings, outcomes
from snakecore.engine.parameters import Fitted, fitted_for
from snakecore.evidence.road_model import size_of
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.rebuild import rebuild
from snakecore.model import Feature, Outcome, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

CONTEXT_REACH = 250.0
"""Metres from the block's own features beyond which another block's lines are not looked for."""


def adapt_lines(
    features: Sequence[Feature],
    ties: Ties,
    source: RasterSource,
    settings: Settings,
    tick: Tick = lambda: None,
    fitted: Fitted | None = None,
) -> list[Outcome | None]:
    """An outcome for each feature, or None for one that is fixed or only context. `fitted` is by default the
    survey's."""
    own = np.array([not (feature.fixed or feature.context) for feature in features], bool)
    if not own.any():
        return [None] * len(features)
    keep_memory_warm()
    graph, attributes = Graph.of(Chains.of(features, ties), SPACING), attributes_of(features)
    owned = KDTree(graph.xy[graph.on(own)])

    def takes_part(nodes: Graph) -> np.ndarray:
        chosen = nodes.on(own)
        chosen[~chosen] = np.isfinite(owned.query(nodes.xy[~chosen], distance_upper_bound=CONTEXT_REACH)[0])
        return chosen

    fit = fit_network(
        graph, takes_part(graph), attributes, source, settings, fitted or fitted_for(settings.kind, source), tick
    )
    tick()
    if is_stream := settings.kind == "stream":
        from snakecore.verbs.network import streams  # Roads are spared a sixth of a second of imports.
    if is_stream and streams.follows_channels(settings):
        graph, fit, doubts, lacking = streams.follow(graph, fit, takes_part(graph), attributes, source, settings, tick)
    else:
        lacking = diagnosis.unsupported(graph, fit, attributes)
        doubts = diagnosis.doubts(graph, fit, attributes, lacking, settings)
    findings = Findings(
        fit.displacement, fit.confidence, fit.found, lacking, np.isfinite(fit.height), 2 * fit.half_width, fit.runner_up
    )
    lines = rebuild(graph, fit.displacement, settings.shape_tolerance)
    result = outcomes(graph, findings, doubts, own, lines)
    if is_stream:
        return streams.with_ordinates(graph, fit, attributes, lines, result, source, settings, tick)
    return result


def attributes_of(features: Sequence[Feature]) -> Attributes:
    return Attributes(
        underground=np.array([feature.underground for feature in features], bool),
        on_bridge=np.array([feature.on_bridge for feature in features], bool),
        half_width=np.array(
            [feature.width / 2 if feature.width and feature.width > 0 else np.nan for feature in features]
        ),
        size=np.array([size_of(feature.road_class, feature.lanes, feature.width) for feature in features]),
        accuracy=np.array([np.nan if feature.accuracy is None else feature.accuracy for feature in features]),
    )
