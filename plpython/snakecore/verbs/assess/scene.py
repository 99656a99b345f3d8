"""Everything that is read from the rasters, once, for both phases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry.chains import Chains
from snakecore.geometry.stations import Stations
from snakecore.model import Feature, Tick, Ties
from snakecore.rasters.source import RasterSource
from snakecore.verbs.assess import assignment, junctions, objections, ridges, tree_rows
from snakecore.verbs.assess.model import ROAD, TREES, Piece
from snakecore.verbs.assess.road_pieces import extract_roads


@dataclass(frozen=True)
class Scene:
    """The roads, and what was found around them."""

    features: Sequence[Feature]
    chains: Chains
    stations: Stations
    parts: list[assignment.Part]
    """Strict ones before tolerant ones, on each line."""
    obstacles: dict[str, np.ndarray]
    """Masks of the stations, by the finding that they raise."""
    seen: np.ndarray
    """(stations,) there is lidar."""
    in_junction: np.ndarray
    """(stations,)"""

    @classmethod
    def of(
        cls,
        features: Sequence[Feature],
        ties: Ties,
        source: RasterSource,
        given: Mapping[str, Sequence[Piece]],
        tick: Tick,
    ) -> "Scene":
        """Pieces of a kind that is `given` are not extracted."""
        chains = Chains.of(features, ties)
        stations = Stations.at_midpoints(chains.lines)
        evidence = EvidenceMap.around(source, stations.xy, ridges.REACH + 2, ["road"], tick)
        pieces = {kind: assignment.distribute(found, stations, tick) for kind, found in given.items()}
        seen = np.ones(len(stations), bool)
        if ROAD not in pieces:
            pieces[ROAD], seen = extract_roads(evidence, stations, tick), np.isfinite(evidence.height(stations.xy))
        if TREES not in pieces:
            pieces[TREES] = tree_rows.extract_rows(source, stations, tick)

        parts: list[assignment.Part] = []
        for line, index in enumerate(chains.lines.feature.tolist()):
            tick()
            if not features[index].underground:
                parts += assignment.project(pieces[ROAD][line] + pieces[TREES][line], stations, line)
        on_ground = np.array([not (feature.underground or feature.on_bridge) for feature in features])[stations.feature]
        obstacles = {
            code: at & on_ground for code, at in objections.obstacles(evidence, source, stations, tick).items()
        }
        seen |= obstacles.get("building", False) | obstacles.get("water", False)
        return cls(features, chains, stations, parts, obstacles, seen, junctions.junction_areas(chains, stations))
