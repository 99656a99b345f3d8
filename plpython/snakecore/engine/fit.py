"""The stages that take a network from the map to the lidar: evidence, candidates, decision, snake."""

from dataclasses import dataclass

import numpy as np

from snakecore.engine import settling
from snakecore.engine.decision import Candidate, decide
from snakecore.engine.parameters import Fitted
from snakecore.engine.reading import Reader
from snakecore.engine.tracing import find_courses
from snakecore.evidence import corridors, strips
from snakecore.evidence.detector import Detector
from snakecore.evidence.roads import RoadDetector
from snakecore.evidence.streams import StreamDetector
from snakecore.geometry.graph import Graph, dot, limited, norm, normals
from snakecore.geometry.regions import gaussian_weights
from snakecore.geometry.spikes import without_kinks
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import RasterSource
from snakecore.rasters.split import split_if_coarser
from snakecore.settings import Settings

DETECTORS: dict[str, type[Detector]] = {"road": RoadDetector, "stream": StreamDetector}
SPACING = strips.SPACING
"""Metres between the nodes of the graph that `fit_network` takes."""
BACKGROUND_SPACING = 20.0
"""Metres between the nodes at which the background is measured."""
BESIDE = 8.0
"""The sigma in metres with which an unseen line takes on the moves of those beside it."""
SHOWN = 0.7
"""The log odds, averaged along the line, from which the lidar shows the object."""


@dataclass(frozen=True)
class Attributes:
    """What the layer says of each feature."""

    underground: np.ndarray
    on_bridge: np.ndarray
    half_width: np.ndarray
    """NaN if none is stated."""
    size: np.ndarray
    """As `road_model.size_of` gives it."""
    accuracy: np.ndarray
    """The RMS error in metres, or NaN."""

    @property
    def off_ground(self) -> np.ndarray:
        return self.underground | self.on_bridge


@dataclass(frozen=True)
class Fit:
    """Where each node ended, and what the lidar shows there."""

    displacement: np.ndarray
    """(n, 2)"""
    regional: np.ndarray
    """(n, 2) the smooth field that the lines around it suggest."""
    confidence: np.ndarray
    """(n,) the probability that the object runs within 4 m."""
    runner_up: Candidate
    half_width: np.ndarray
    """(n,) NaN without a ribbon."""
    seen: np.ndarray
    """(n,) the node looked for evidence, and there is lidar."""
    log_odds: np.ndarray
    """(n,) the evidence on the line, averaged along it."""
    held_back: np.ndarray
    """(n,) metres across the line by which a fixed node next to it kept it from its object."""
    image_energy: np.ndarray
    """(n,)"""
    blocked: np.ndarray
    """(n,) 1 inside a building."""
    height: np.ndarray
    """(n,) of the terrain."""

    @property
    def found(self) -> np.ndarray:
        """(n,) the lidar shows the object here."""
        return self.log_odds > SHOWN


def fit_network(
    graph: Graph,
    takes_part: np.ndarray,
    attributes: Attributes,
    source: RasterSource,
    settings: Settings,
    fitted: Fitted,
    tick: Tick,
) -> Fit:
    """Of a graph with nodes `SPACING` apart. Those that are not in (n,) `takes_part` only follow their neighbours."""
    sampled = takes_part & (graph.degree > 0) & graph.on(~attributes.underground) & ~graph.fixed
    if not sampled.any():
        return _unmoved(graph, source, tick)
    reader, background = open_reader(graph, takes_part, attributes, source, settings, fitted, tick)
    courses = find_courses(graph, reader, attributes.accuracy[reader.strokes.feature(graph)], settings.search_radius)
    candidates = courses.candidates() if settings.search else courses.candidates()[:1]
    decision = decide(graph, candidates, graph.fixed | ~takes_part, courses.harm)
    chosen = decision.displacement if settings.guard else candidates[-1].displacement
    chosen = _with_unseen_networks(graph, chosen, sampled)
    start = settling.held(graph, settling.rounded(graph, chosen))

    def clarity(displacement: np.ndarray) -> np.ndarray:
        return np.clip(courses.log_odds(displacement) / (2 * SHOWN), 0, 1)

    belief = courses.belief if fitted.model else None
    snake = settling.Settling(
        graph,
        sampled,
        attributes.on_bridge,
        attributes.half_width,
        reader.detector,
        background,
        belief,
        source,
        settings,
        tick,
    )
    is_placed = (norm(start - decision.wanted) > 1) | (courses.in_detour & (decision.chosen > 1))
    settled = snake.run(start, clarity(start) * ~is_placed if settings.guard else np.ones(len(graph)))
    displacement = settled.displacement
    if settings.guard:
        displacement = settling.worthwhile(
            graph, start, settled, courses.log_odds(displacement) * (decision.confidence > 0.5), decision.chosen
        )
        smooth = settling.held(graph, courses.displaced * (decision.chosen > 0).any())
        displacement = settling.untangled(graph, without_kinks(graph, displacement, ~graph.fixed), smooth)
    displacement = _without_slight_moves(
        graph, settling.held(graph, limited(displacement, settings.search_radius)), settings
    )

    xy, (confidence, runner_up) = graph.xy + displacement, courses.verdict(decision.runner_up, displacement)
    return Fit(
        displacement,
        courses.displaced,
        confidence,
        runner_up,
        settled.half_width,
        settled.seen,
        courses.log_odds(displacement),
        _held_back(graph, decision.wanted, displacement),
        settled.image_energy,
        reader.detector.blocked(xy),
        reader.detector.height(xy),
    )


def open_reader(
    graph: Graph,
    takes_part: np.ndarray,
    attributes: Attributes,
    source: RasterSource,
    settings: Settings,
    fitted: Fitted,
    tick: Tick,
) -> tuple[Reader, corridors.Background]:
    """Reads the lidar under the lines that may move. Also returns the background of each node."""
    free = takes_part & ~graph.fixed
    free[graph.edges[free[graph.edges].any(axis=1)]] = True
    whole = Strokes.of(graph)
    strokes, _ = whole.part(free[whole.node])
    kind = DETECTORS[settings.kind]
    lidar = split_if_coarser(source, kind.coarsest_cell)
    reach = max(corridors.reach(kind, settings.search_radius), settings.search_radius + strips.BORDER + 8)
    detector = kind(Atlas.around(lidar, graph.xy[strokes.node], reach, kind.filter_reach), lidar, settings, tick)

    coarse = Graph.of(graph.chains, BACKGROUND_SPACING)
    nodes = np.flatnonzero((graph.carry(1.0 * free, coarse) > 0) & (coarse.degree <= 2))
    measured = corridors.measure_background(detector, coarse, coarse.xy, nodes, tick)
    background, feature = corridors.Background(coarse.carry(measured.values, graph)), strokes.feature(graph)
    reader = Reader(
        detector,
        fitted,
        strokes,
        background.at(strokes.node),
        attributes.size[feature],
        attributes.off_ground[feature],
        tick,
    )
    return reader, background


def _with_unseen_networks(graph: Graph, displacement: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """A network without (n,) `sampled` nodes stays, as a lone tunnel does, unless it runs beside some, as a median
    does."""
    part = graph.runs(np.ones(len(graph), bool))
    unseen, result = np.flatnonzero(np.bincount(part, sampled)[part] == 0), displacement.copy()
    if len(unseen):
        weights = gaussian_weights(graph.xy[unseen], graph.xy[sampled], BESIDE)
        total = weights.sum(axis=1)
        is_beside = np.bincount(part[unseen], total == 0)[part[unseen]] == 0
        result[unseen] = weights @ displacement[sampled] * (is_beside / np.maximum(total, 1e-12))[:, None]
    return result


def _without_slight_moves(graph: Graph, displacement: np.ndarray, settings: Settings) -> np.ndarray:
    """A feature that would move less than `min_shift` stays as it is, unless it has a pin to meet."""
    size = np.where(np.nan_to_num(graph.pinned_to).any(axis=1), np.inf, norm(displacement))
    still = graph.on(graph.largest_by_feature(size) < max(settings.min_shift, 1e-6))
    return displacement * ~(still | graph.fixed)[:, None]


def _held_back(graph: Graph, wanted: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    beside_fixed = np.isfinite(graph.distance_to(graph.fixed, 1.5 * graph.spacing)) & ~graph.fixed
    return np.abs(dot(wanted - displacement, normals(graph.tangents(graph.xy)))) * beside_fixed


def _unmoved(graph: Graph, source: RasterSource, tick: Tick) -> Fit:
    """When nothing can look for evidence, as in a network that is all underground."""
    atlas = Atlas.around(source, graph.xy, 0.0)
    (height,) = atlas.points(graph.xy).linear(atlas.read(source, "dtm", tick))
    moves, zero = settling.held(graph, np.zeros((len(graph), 2))), np.zeros(len(graph))
    return Fit(
        moves,
        0 * moves,
        1.0 * graph.fixed,
        Candidate(moves, zero),
        zero + np.nan,
        zero > 0,
        zero,
        zero,
        zero,
        zero,
        height,
    )
