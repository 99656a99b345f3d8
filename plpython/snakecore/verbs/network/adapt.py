"""Adapts the lines of one block of work: features and their junctions in, an outcome for each feature out."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from snakecore.allocator import keep_memory_warm
from snakecore.engine import diagnosis
from snakecore.engine.fit import Fit, fit_network
from snakecore.engine.flags import place_flags
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph, norm
from snakecore.geometry.rebuild import rebuild
from snakecore.model import Feature, Outcome, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings

CONTEXT_REACH = 250.0
"""Metres from the block's own features beyond which another block's lines are not looked for."""
VECTOR_SPACING = 20.0
"""Metres of line between shift vectors."""
LEAST_COVERAGE = 0.25
"""A feature that was not found is `no_data` unless this share of it has lidar."""


def adapt_lines(
    features: Sequence[Feature], ties: Ties, source: RasterSource, settings: Settings, tick: Tick = lambda: None
) -> list[Outcome | None]:
    """An outcome for each feature, or None for one that is fixed or only context."""
    own = np.array([not (feature.fixed or feature.context) for feature in features], bool)
    if not own.any():
        return [None] * len(features)
    keep_memory_warm()
    graph = Graph.of(Chains.of(features, ties), settings.spacing)
    above_ground = np.array([not feature.underground for feature in features])
    owned = KDTree(graph.xy[graph.on(own)])

    def looks(nodes: Graph) -> np.ndarray:
        chosen = (nodes.degree > 0) & (nodes.degree <= 2) & ~nodes.fixed & nodes.on(above_ground)
        others = chosen & ~nodes.on(own)
        chosen[others] = np.isfinite(owned.query(nodes.xy[others], distance_upper_bound=CONTEXT_REACH)[0])
        return chosen

    stated = np.array([feature.width or np.nan for feature in features])[graph.feature] / 2
    attributes = diagnosis.Attributes(
        half_width=np.where(stated > 0, stated, np.nan),
        underground=graph.on(~above_ground),
        on_bridge=graph.on(np.array([feature.on_bridge for feature in features])),
    )
    seed = np.where(stated > 0, stated, settings.w_initial or np.nan)
    fit = fit_network(graph, looks, seed, attributes.on_bridge, source, settings, tick)
    tick()
    return _outcomes(graph, fit, attributes, own, settings)


def _outcomes(
    graph: Graph, fit: Fit, attributes: diagnosis.Attributes, own: np.ndarray, settings: Settings
) -> list[Outcome | None]:
    xy, found = graph.xy + fit.displacement, fit.verdict.found
    lacking = diagnosis.unsupported(graph, fit, attributes)
    flags, doubted = place_flags(graph, xy, diagnosis.doubts(graph, fit, attributes, lacking, settings))
    trust = diagnosis.trust(fit, lacking)[graph.stop_node] * np.where(doubted, 0.4, 1)

    length = graph.length_by_feature(np.ones(len(graph)))
    found_length = graph.length_by_feature(found)
    missing = (found_length < 1e-6) & (graph.length_by_feature(lacking) > length / 2)
    covered = graph.length_by_feature(np.isfinite(fit.height)) >= LEAST_COVERAGE * length
    width = 2 * graph.length_by_feature(np.where(found, fit.half_width, 0)) / np.maximum(found_length, 1e-9)
    confidence = np.bincount(graph.stop_feature, trust * graph.stop_share) / length
    shift = graph.largest_by_feature(norm(fit.displacement))
    lines = rebuild(graph, fit.displacement, settings.shape_tolerance)
    first_line = np.searchsorted(graph.chains.lines.feature, np.arange(len(own) + 1))
    vectors = _vectors(graph, fit, trust, len(own))

    outcomes: list[Outcome | None] = [None] * len(own)
    for index in np.flatnonzero(own).tolist():
        own_flags = tuple(flags.get(index, ()))
        status = ("not_found" if covered[index] else "no_data") if missing[index] else "review" if own_flags else "ok"
        outcomes[index] = Outcome(
            lines=tuple(lines[first_line[index] : first_line[index + 1]]) if shift[index] > 0 else None,
            status=status,
            confidence=float(confidence[index]) * (1.0 if status == "ok" else 0.7),
            shift=float(shift[index]),
            width=float(width[index]) if width[index] > 0 else None,
            flags=own_flags,
            vectors=vectors[index],
        )
    return outcomes


def _vectors(graph: Graph, fit: Fit, trust: np.ndarray, count: int) -> list[np.ndarray]:
    """Each feature's shift vectors: at its knots, and at intervals between them."""
    stop = np.arange(len(graph.stop))
    is_knot = graph.stop_node < len(graph.chains.knot_xy)
    since_knot = stop - np.maximum.accumulate(np.where(is_knot, stop, 0))
    chosen = since_knot % max(round(VECTOR_SPACING / graph.spacing), 1) == 0
    node = graph.stop_node[chosen]
    rows = np.column_stack([graph.xy[node], fit.displacement[node], trust[chosen]])
    return np.split(rows, np.searchsorted(graph.stop_feature[chosen], np.arange(1, count)))
