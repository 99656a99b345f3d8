"""Evidence against a road, which the thesis lacks: something else is there, or the road is somewhere else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from snakecore.evidence.map import EvidenceMap
from snakecore.geometry.stations import SPACING, Stations
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.source import RasterSource
from snakecore.verbs.assess.assignment import Part
from snakecore.verbs.assess.combination import Hint
from snakecore.verbs.assess.uncertainty import ROAD_PIECE

OBSTACLES = {"buildings": "building", "voids": "water"}
"""The finding that each layer raises."""
CLEARANCE = np.array([-1.0, 0.0, 1.0])
"""Metres to the side at which an obstacle must be too, so that eaves over an alley are none."""
STEEPEST = 0.5
"""The grade of a bank, a ditch or a wall, which no vehicle climbs."""
TELLING = {"steep": 10.0, "building": 6.0, "water": 10.0, "road_beside": 12.0, "junction": 6.0}
"""The metres of each finding that leave a belief of only 1/e in the road."""
CERTAINTY = 0.99
"""The largest belief that one finding can give against a road, since none is beyond doubt."""


@dataclass(frozen=True)
class Objection:
    code: str
    stations: slice
    metres: float

    @property
    def hint(self) -> Hint:
        """Its weight ignores the road's length: one wrong stretch makes a long road as wrong as a short one."""
        return Hint(0.0, CERTAINTY * (1 - float(np.exp(-self.metres / TELLING[self.code]))))


def objections(code: str, certainty: np.ndarray, stations: Stations) -> Iterator[Objection]:
    """One for each run of stations with any certainty, from 0 to 1, by which their metres count."""
    return (Objection(code, run, float(stations.share[run] @ certainty[run])) for run in stations.runs(certainty > 0))


def obstacles(evidence: EvidenceMap, source: RasterSource, stations: Stations, tick: Tick) -> dict[str, np.ndarray]:
    """For each kind of obstacle, the stations that lie in it."""
    atlas, step = Atlas.around(source, stations.xy, SPACING), stations.tangent * (SPACING / 2)
    ahead, behind = (evidence.height(stations.xy + each) for each in (step, -step))
    found = {"steep": np.abs(ahead - behind) > STEEPEST * SPACING}
    places = atlas.patches(stations.xy, stations.tangent, CLEARANCE, np.zeros(1))
    for layer in sorted(OBSTACLES.keys() & source.layers):
        found[OBSTACLES[layer]] = (places.nearest(atlas.read_mask(source, layer, tick))[0] > 0).all(axis=(0, 1))
    return found


def unmapped_beside(parts: Sequence[Part], stations: Stations, tolerance: float) -> np.ndarray:
    """(stations,) how surely one of these parts lies beside each, with no line of the map within the tolerance."""
    found = np.zeros(len(stations))
    if parts:
        xy, station = np.concatenate([part.xy for part in parts]), np.concatenate([part.station for part in parts])
        beyond = KDTree(stations.xy).query(xy)[0] - tolerance
        np.maximum.at(found, station, np.where(beyond > 0, ndtr(beyond / ROAD_PIECE.axis_sigma), 0))
    return found
