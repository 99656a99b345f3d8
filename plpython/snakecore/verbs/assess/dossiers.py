"""Gathers all that speaks for and against each road, at one sensitivity of the extraction."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from snakecore.model import Tick
from snakecore.verbs.assess import assignment, junctions
from snakecore.verbs.assess.combination import Belief, Hint, combine
from snakecore.verbs.assess.model import ROAD, TREES, Criteria, Evidence
from snakecore.verbs.assess.objections import Objection, objections, unmapped_beside
from snakecore.verbs.assess.scene import Scene

LONGEST_GAP = 15.0
"""Metres without evidence that can hide a wrong bend, however well the rest is covered."""
LEAST_EVIDENCE = 6.0
"""Metres of evidence that a road needs at least."""


@dataclass
class Dossier:
    """Of one road."""

    evidence: list[Evidence] = field(default_factory=list)
    objections: list[Objection] = field(default_factory=list)

    def belief(self, kinds: tuple[str, ...]) -> Belief:
        """From the objections and these kinds of evidence (Eq. 3.20)."""
        hints = [Hint(item.geometry, item.topology * item.coverage) for item in self.evidence if item.kind in kinds]
        return combine(hints + [objection.hint for objection in self.objections])


class Dossiers:
    """Of the wanted roads, from the strict pieces or from all."""

    def __init__(self, scene: Scene, criteria: Criteria, strict: bool, wanted: np.ndarray, tick: Tick):
        self._scene, self._criteria = scene, criteria
        stations = scene.stations
        self.roads = [Dossier() for _ in scene.features]
        self._covered = {kind: np.zeros(len(stations), bool) for kind in (ROAD, TREES)}
        self._offset = np.full(len(stations), np.nan)
        parts = [part for part in scene.parts if wanted[stations.feature[part.station[0]]]]
        alike = defaultdict(list)
        for whole in parts:
            tick()
            if (whole.piece.strict or not strict) and not self._covered[whole.piece.kind][whole.station].all():
                for part, index, share in self._enter(whole):
                    alike[part.piece.kind, len(part.xy)].append((part, index, share))
        for (kind, _), entries in alike.items():
            tick()
            widths = [scene.features[index].width for _, index, _ in entries]
            weights = assignment.weigh([part for part, _, _ in entries], widths, criteria).tolist()
            for (part, index, share), (shape, place) in zip(entries, weights, strict=True):
                self.roads[index].evidence.append(Evidence(kind, part.xy, shape, place, share))
        for objection in self._objections(parts):
            self.roads[stations.feature[objection.stations.start]].objections.append(objection)

    def covered(self, kinds: tuple[str, ...]) -> np.ndarray:
        """(stations,) where evidence of these kinds lies."""
        return np.any([self._covered[kind] for kind in kinds], axis=0)

    def gaps(self, kinds: tuple[str, ...]) -> np.ndarray:
        """(stations,) where it should lie and does not."""
        return ~self.covered(kinds) & ~self._scene.in_junction

    def confirmed(self, kinds: tuple[str, ...]) -> np.ndarray:
        """(features,) whether evidence of these kinds covers enough of the road, and outweighs what is against it."""
        stations, gaps = self._scene.stations, self.gaps(kinds)
        covered = stations.metres_by_feature(self.covered(kinds))
        needed = self._criteria.min_coverage * (covered + stations.metres_by_feature(gaps))
        enough = covered >= np.maximum(needed, LEAST_EVIDENCE) - 1e-6
        for run in stations.runs(gaps):
            enough[stations.feature[run.start]] &= stations.share[run].sum() <= LONGEST_GAP
        return enough & [road.belief(kinds).confirms(self._criteria.combination) for road in self.roads]

    def refuted(self) -> np.ndarray:
        """(features,) whether more speaks against the road than for it."""
        return np.array([road.belief((ROAD,)).refutes(self._criteria.combination) for road in self.roads])

    def _enter(self, whole: assignment.Part) -> Iterator[tuple[assignment.Part, int, float]]:
        """What of it counts, each with its feature and the share of that which it adds."""
        stations, taken = self._scene.stations, self._covered[whole.piece.kind]
        index = stations.feature[whole.station[0]]
        width = self._scene.features[index].width
        for part in assignment.fitting(whole, width, self._criteria):
            # A stretch counts once, however many pieces lie on it.
            along = part.stations
            fresh = along[~taken[along]]
            if len(fresh):
                taken[fresh] = True
                if part.piece.kind == ROAD:
                    self._offset[part.station] = part.offset
                yield part, index, float(stations.share[fresh].sum() / stations.length[index])

    def _objections(self, parts: list[assignment.Part]) -> Iterator[Objection]:
        scene, tolerance = self._scene, self._criteria.tolerance
        for code, found in scene.obstacles.items():
            # Wet asphalt returns no echo and a track may be steep, so only a building outranks a piece of road.
            yield from objections(code, found if code == "building" else found & ~self._covered[ROAD], scene.stations)
        clear = [part for part in parts if part.piece.kind == ROAD and part.piece.strict]
        beside = unmapped_beside(clear, scene.stations, tolerance) * self.gaps((ROAD,))
        yield from objections("road_beside", beside, scene.stations)
        yield from junctions.missed_junctions(scene.chains, scene.stations, self._offset, tolerance)
