"""Extracts pieces of road from the lidar in the corridor of each line, strictly and tolerantly."""

from dataclasses import dataclass

import numpy as np

from snakecore.engine.parameters import Fitted
from snakecore.evidence import corridors
from snakecore.evidence.detector import zero_gaps
from snakecore.evidence.ribbon import Template
from snakecore.evidence.roads import RoadDetector
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.stations import Stations
from snakecore.model import Tick
from snakecore.verbs.assess import ridges, road_odds
from snakecore.verbs.assess.model import ROAD, Piece

HALF_WIDTHS = np.array([1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0])
BACKGROUND_SPACING = 12.0
PATH_REACH = 4
"""Stations each way over which significance is averaged."""
DRIFT_PRICE = 1.0
"""The significance that a path gives up at one station to move by one offset."""
SOFTENING = 4.0
"""Above this significance one glaring spot counts only logarithmically."""
MODEL_WEIGHT = 0.5
"""The significance that one unit of the fitted model's log odds adds to the template's. Chosen on the real sites, each
read with a model that had not seen its landscape."""
NEUTRAL_LOG_ODDS = -0.6
"""The log odds at which the fitted model neither adds to the significance nor takes from it. Chosen together with
`MODEL_WEIGHT`."""


@dataclass(frozen=True)
class Sensitivity:
    least: float
    """The significance that a piece keeps up throughout."""
    mean: float
    """And on average."""
    proof: float
    """Metres times significance above `least` that it must gather."""


STRICT = Sensitivity(2.0, 2.5, 15.0)
TOLERANT = Sensitivity(0.7, 1.2, 7.0)


def extract_roads(
    detector: RoadDetector, fitted: Fitted, chains: Chains, stations: Stations, tick: Tick
) -> tuple[list[list[Piece]], np.ndarray]:
    """The pieces of each line, and (stations,) where there is lidar."""
    background = _background(detector, chains, stations, tick)
    significance, half_width, seen = _ribbons(detector, stations, background, tick)
    log_odds = road_odds.log_odds(detector, fitted, chains, stations, background, tick)
    evidence = np.arcsinh(significance / SOFTENING) * SOFTENING + (log_odds - NEUTRAL_LOG_ODDS) * MODEL_WEIGHT
    strength = ridges.along_paths(evidence, stations, PATH_REACH, DRIFT_PRICE, tick)
    peaks = ridges.peaks(strength)
    pieces: list[list[Piece]] = [[] for _ in stations.lines.feature]
    for sensitivity in (STRICT, TOLERANT):
        for ridge in ridges.ridges(peaks & (strength > sensitivity.least), stations):
            tick()
            along = strength[ridge.column, ridge.station]
            proof = (along - sensitivity.least) @ stations.share[ridge.station]
            if proof >= sensitivity.proof and along.mean() >= sensitivity.mean:
                width = 2 * float(np.median(half_width[ridge.column, ridge.station]))
                piece = Piece(ROAD, ridge.xy(stations), width, sensitivity is STRICT)
                pieces[stations.line[ridge.station[0]]].append(piece)
    return pieces, seen


def _background(detector: RoadDetector, chains: Chains, stations: Stations, tick: Tick) -> corridors.Background:
    graph = Graph.of(chains, BACKGROUND_SPACING)
    background = corridors.measure_background(detector, graph, graph.xy, np.arange(len(graph)), tick)
    return corridors.Background(graph.along(background.values, stations.measure))


def _ribbons(
    detector: RoadDetector, stations: Stations, background: corridors.Background, tick: Tick
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(offsets, stations) the significance and half width of the best ribbon, and (stations,) where there is lidar."""
    template = Template(ridges.STEP, ridges.REACH, HALF_WIDTHS, detector.flank)
    across, along = template.across, np.array([-0.5, 0.5]) * corridors.ROW_STEP
    significance, half_width = np.empty((2, len(template.offsets), len(stations)), np.float32)
    seen = np.empty(len(stations), bool)
    for batch in corridors.batches(np.arange(len(stations)), 2 * len(across), tick):
        rows = np.arange(max(batch[0] - 1, 0), min(batch[-1] + 2, len(stations)))
        places = detector.atlas.patches(stations.xy[rows], stations.tangent[rows], across, along)
        cues = detector.cues(detector.read(places.linear, stations.tangent[rows]), background.cues[..., rows])[:, :, 0]
        behind, here, ahead = (cues.take(stations.step(batch, count) - rows[0], axis=-1) for count in (-1, 0, 1))
        found = detector.respond((behind + here + ahead) * np.float32(1 / 3), template)
        by_width = zero_gaps(background.significance(np.stack(list(found.by_width)), batch))
        free = ~found.unseen * (1 if found.blocked is None else 1 - found.blocked)
        significance[:, batch], half_width[:, batch] = by_width.max(axis=0) * free, HALF_WIDTHS[by_width.argmax(axis=0)]
        seen[batch] = ~found.unseen[len(template.offsets) // 2]
    return significance, half_width, seen
