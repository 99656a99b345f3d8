"""The second stage for streams. The mapped line says which channel is meant, and the terrain says where it runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snakecore.engine.fit import SHOWN, Attributes, Fit
from snakecore.engine.flags import Doubt
from snakecore.engine.tracing import ACCURACY_SIGMAS
from snakecore.geometry.graph import Graph, norm
from snakecore.model import Line, Outcome, Tick
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.verbs.network.channels import centring, choice, free, ordinates, weighing
from snakecore.verbs.network.channels.course import SPACING
from snakecore.verbs.network.channels.doubts import diagnose
from snakecore.verbs.network.channels.ground import Ground

CHANNEL_SHOWN = -1.5
"""The log odds of an axis, averaged along the line, from which the lidar shows a channel."""


def follows_channels(settings: Settings) -> bool:
    """The papers' methods, and a run without its search or its guard, keep the mapped shape."""
    return settings.energy == "template" and settings.diagnosis == "full" and settings.search and settings.guard


def router_for(
    coarse: Graph,
    fit: Fit,
    takes_part: np.ndarray,
    attributes: Attributes,
    source: RasterSource,
    settings: Settings,
    tick: Tick,
) -> free.Router:
    """On a finer sampling of the graph of the shared fit, whose (n,) nodes `takes_part` look at the lidar."""
    graph = Graph.of(coarse.chains, SPACING)
    shaped = coarse.carry(fit.displacement, graph)
    held = graph.fixed | np.isfinite(graph.pinned_to[:, 0]) | (coarse.carry(1.0 * takes_part, graph) < 0.5)
    # On the way to a distant pin, a line is beyond its corridor.
    held |= norm(shaped) > settings.search_radius + 1e-6
    ground = Ground.around(graph, held | graph.on(attributes.underground), source, settings, tick)
    return free.Router(graph, ground, shaped, held, tick)


def follow(
    coarse: Graph,
    fit: Fit,
    takes_part: np.ndarray,
    attributes: Attributes,
    source: RasterSource,
    settings: Settings,
    tick: Tick,
) -> tuple[Graph, Fit, list[Doubt], np.ndarray]:
    """A finer graph, the fit on it, its doubts, and (n,) the nodes for which no evidence speaks."""
    router = router_for(coarse, fit, takes_part, attributes, source, settings, tick)
    graph, ground, smooth = router.graph, router.ground, router.smooth
    moves = choice.courses(router)
    confidence, shared_log_odds = (coarse.carry(values, graph) for values in (fit.confidence, fit.log_odds))
    probability = weighing.probabilities(router, moves, confidence)
    limit = np.nan_to_num(ACCURACY_SIGMAS * attributes.accuracy[graph.feature] + 1, nan=np.inf)
    if "intensity" in source.layers and settings.b > 0:
        # Where only its darkness shows the water, the shared fit has seen more than the heights do.
        dark = (shared_log_odds > SHOWN) & (
            smooth(ground.log_odds(graph.xy + moves[weighing.BOLD]), 12.0) < CHANNEL_SHOWN
        )
        probability[:, dark] = np.minimum(probability, 1 - confidence)[:, dark]
        probability[weighing.SHAPED, dark] = confidence[dark]
    decision = choice.choose(router, moves, probability, limit)
    size = np.where(np.nan_to_num(graph.pinned_to).any(axis=1), np.inf, norm(decision.displacement))
    displacement = decision.displacement * ~graph.on(graph.largest_by_feature(size) < settings.min_shift)[:, None]
    tick()

    xy = graph.xy + displacement
    height, log_odds = ground.terrain.at(xy), smooth(ground.log_odds(xy), 12.0) - CHANNEL_SHOWN + SHOWN
    # The shared fit also sees dark water in the intensity, and narrow ditches in a fine grid.
    as_shaped = norm(displacement - router.shaped) < 2
    log_odds = np.where(as_shaped, np.maximum(log_odds, shared_log_odds), log_odds)
    water = centring.half_widths(ground, xy, graph, smooth)
    ribbon = np.where(as_shaped, coarse.carry(fit.half_width, graph), np.nan)
    followed = replace(
        fit,
        displacement=displacement,
        regional=router.regional,
        confidence=np.where(router.held | graph.on(attributes.underground), confidence, decision.confidence),
        runner_up=decision.runner_up,
        half_width=np.where(np.isnan(ribbon) | (water > centring.WIDE[1]), water, ribbon)
        if settings.ribbon
        else water * np.nan,
        seen=np.isfinite(height),
        log_odds=log_odds,
        held_back=coarse.carry(fit.held_back, graph),
        image_energy=-log_odds,
        blocked=ground.built_on(xy),
        height=height,
    )
    return graph, followed, *diagnose(graph, followed, attributes, ground)


def with_ordinates(
    graph: Graph,
    fit: Fit,
    attributes: Attributes,
    lines: Sequence[Line],
    outcomes: Sequence[Outcome | None],
    source: RasterSource,
    settings: Settings,
    tick: Tick,
) -> list[Outcome | None]:
    """The outcomes with sound Z and M, given all `lines` of the graph as rebuilt."""
    height = None
    if settings.heights:
        visible = np.isfinite(fit.height) & ~graph.on(attributes.off_ground)
        height = ordinates.bed_heights(graph, fit.displacement, visible, fit.found, source, tick)
    first = np.searchsorted(graph.chains.lines.feature, np.arange(len(outcomes) + 1)).tolist()
    result = list(outcomes)
    for index, outcome in enumerate(outcomes):
        if outcome and (outcome.lines or settings.heights):
            tick()
            numbers = range(first[index], first[index + 1])
            result[index] = replace(
                outcome, lines=tuple(ordinates.finished(graph, n, lines[n], height) for n in numbers)
            )
    return result
