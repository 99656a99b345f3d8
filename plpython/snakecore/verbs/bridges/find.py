"""Finds the bridges of one block of roads."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from snakecore.evidence.bridges.bridge import Bridge
from snakecore.evidence.bridges.candidates import Candidate, candidates
from snakecore.evidence.bridges.detect import detect
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.model import Feature, Tick, Ties
from snakecore.rasters.source import RasterSource

_SPACING = 4.0
"""Metres between the nodes at which crossings are looked for."""
_ONE_PLACE = 15.0
"""Metres within which candidates that show no bridge are reported once."""


def find_bridges(
    roads: Sequence[Feature], ties: Ties, crossings: list[Candidate], source: RasterSource, radius: float, tick: Tick
) -> list[tuple[Candidate, Bridge | None]]:
    """Each candidate that is nearest to one of the block's own roads, with the bridge that the lidar shows there."""
    graph = Graph.of(Chains.of([Feature(road.parts) for road in roads], ties), _SPACING)
    on_bridge, underground = np.array([(road.on_bridge, road.underground) for road in roads]).T
    places = candidates(graph, source, graph.on(on_bridge), ~graph.on(underground), radius)
    nearest = KDTree(graph.xy).query(np.reshape([place.xy for place in places], (-1, 2)))[1]
    places = [place for place, node in zip(places, nearest, strict=True) if not roads[graph.feature[node]].context]
    places += crossings

    kept: list[tuple[Candidate, Bridge | None]] = []
    for place, bridge in zip(places, detect(places, source, radius, tick), strict=True):
        if not any(found is bridge and (bridge or np.hypot(*(place.xy - at.xy)) < _ONE_PLACE) for at, found in kept):
            kept.append((place, bridge))
    return kept
