"""The stages that take a network from the map to the lidar: search, snake, guard."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snakecore.engine import guard
from snakecore.engine.descent import Descent, Energy
from snakecore.engine.search import Found, search
from snakecore.engine.snake import Shape
from snakecore.evidence import corridors, image
from snakecore.evidence.bridges.energy import BridgeEnergy
from snakecore.evidence.detector import Detector
from snakecore.evidence.roads import RoadDetector
from snakecore.evidence.sections import Sections
from snakecore.evidence.streams import StreamDetector
from snakecore.geometry import conflicts
from snakecore.geometry.graph import Graph, norm
from snakecore.geometry.labels import Labels
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import RasterSource
from snakecore.rasters.split import split_if_coarser
from snakecore.settings import Settings

DETECTORS: dict[str, type[Detector]] = {"road": RoadDetector, "stream": StreamDetector}
SEARCH_SPACING = 12.0
"""Metres between the search's nodes."""
PASSES = (1.0, 0.5)
"""Metres between the samples of a cross section. The second pass takes them square to the road that the first found."""
SLACK = 1e-3
"""The spring that keeps a free snake from drifting where nothing holds it."""
UNTANGLE = 12.0
"""Metres of line about a new crossing that go back to the field."""


@dataclass(frozen=True)
class Fit:
    """Where each node ended, and what the lidar shows there."""

    displacement: np.ndarray
    """(n, 2)"""
    half_width: np.ndarray
    """(n,) NaN without a ribbon."""
    seen: np.ndarray
    """(n,) the node looked for evidence, and there is lidar."""
    verdict: guard.Verdict
    margin: np.ndarray
    """(n,) by how many metres of supported line the search's answer beat the best different one."""
    image_energy: np.ndarray
    """(n,)"""
    blocked: np.ndarray
    """(n,) 1 inside a building."""
    height: np.ndarray
    """(n,) of the terrain."""


def fit_network(
    graph: Graph,
    looks: Callable[[Graph], np.ndarray],
    stated: np.ndarray,
    on_bridge: np.ndarray,
    source: RasterSource,
    settings: Settings,
    tick: Tick,
) -> Fit:
    """`looks` tells which nodes of a graph look for evidence, and `stated` (n,) is their half width or NaN."""
    coarse = Graph.of(graph.chains, SEARCH_SPACING)
    coarse_nodes, nodes = np.flatnonzero(looks(coarse)), np.flatnonzero(looks(graph))
    if not (len(nodes) and len(coarse_nodes)):
        return _unmoved(graph, source, tick)
    kind = DETECTORS[settings.kind]
    reach = corridors.reach(kind, settings.search_radius)
    lidar = split_if_coarser(source, kind.coarsest_cell)
    detector = kind(Atlas.around(lidar, coarse.xy[coarse_nodes], reach, kind.filter_reach), lidar, settings, tick)
    labels = Labels(settings.search_radius)
    background, support = corridors.survey_corridors(detector, coarse, coarse_nodes, labels, tick)
    background = corridors.Background(coarse.carry(background.values, graph))
    found = Found.nothing(graph)
    if settings.search:
        found = search(coarse, coarse_nodes, support, labels, kind.loyalty, source.origin, tick).carry(coarse, graph)
    del support
    regional, displacement = found.regional, found.displacement

    descent = Descent(graph, Shape(graph), stated, settings, tick)
    slack = np.full(len(graph), SLACK)
    energy: Energy
    if settings.energy == "template":
        for step in PASSES:
            energy = sections = Sections(detector, graph, graph.xy + displacement, nodes, background, tick, step)
            displacement, half_width = descent.run(energy, displacement, 1.0 * sections.seen, regional, slack)
    else:
        energy = BridgeEnergy(source, graph, nodes, on_bridge, settings, tick)
        displacement, half_width = descent.run(energy, displacement, np.ones(len(graph)), regional, slack * 0)
        sections = Sections(detector, graph, graph.xy + displacement, nodes, background, tick)
    verdict = guard.judge(graph, sections, displacement, found, source.origin)
    if settings.guard:
        displacement = _guarded(descent, energy, displacement, verdict)

    still = graph.largest_by_feature(norm(displacement)) < max(settings.min_shift, 1e-6)
    displacement = displacement * ~(graph.on(still) | graph.fixed)[:, None]
    xy = graph.xy + displacement
    value = energy.value(xy) if isinstance(energy, image.ImageEnergy) else -sections.significance(xy)
    return Fit(
        displacement, half_width, sections.seen, verdict, found.margin, value, detector.blocked(xy), detector.height(xy)
    )


def _unmoved(graph: Graph, source: RasterSource, tick: Tick) -> Fit:
    """When nothing can look for evidence, as in a network that is all underground."""
    atlas = Atlas.around(source, graph.xy, 0.0)
    (height,) = atlas.points(graph.xy).linear(atlas.read(source, "dtm", tick))
    still, zero, no = np.zeros((len(graph), 2)), np.zeros(len(graph)), np.zeros(len(graph), bool)
    return Fit(still, zero + np.nan, no, guard.Verdict(still, no, no, *[zero] * 6), zero, zero, zero, height)


def _guarded(descent: Descent, energy: Energy, measured: np.ndarray, verdict: guard.Verdict) -> np.ndarray:
    """The snake again, pulled only where the verdict allows, and once more if that made lines cross."""
    graph, bend, anchor = descent.graph, verdict.bend, verdict.anchor
    start = np.where(verdict.found[:, None], measured, verdict.field)
    displacement, _ = descent.run(energy, start, bend, verdict.field, anchor)
    ends = graph.edges[conflicts.new_crossings(graph, displacement)].reshape(-1, 4)
    tangled = np.zeros(len(graph), bool)
    tangled[ends[~graph.fixed[ends].any(axis=1)]] = True
    if tangled.any():
        near = np.isfinite(graph.distance_to(tangled, UNTANGLE))
        displacement, _ = descent.run(energy, displacement, bend * ~near, verdict.field, np.where(near, 1.0, anchor))
    return displacement
