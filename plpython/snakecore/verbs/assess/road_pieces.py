"""Extracts pieces of road from the lidar in the corridor of each line, strictly and tolerantly."""

from dataclasses import dataclass

import numpy as np

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry.stations import Stations
from snakecore.model import Tick
from snakecore.rasters.sampling import batches
from snakecore.solver.stations import blur
from snakecore.verbs.assess import ridges
from snakecore.verbs.assess.model import ROAD, Piece

PATH_REACH = 6
"""Stations each way over which the log odds are averaged."""
DRIFT_PRICE = 1.0
"""The log odds that a path gives up at one station to move by one offset."""


@dataclass(frozen=True)
class Sensitivity:
    least: float
    """The log odds that a piece keeps up throughout."""
    mean: float
    """And on average."""
    proof: float
    """Metres times log odds above `least` that it must gather."""


STRICT = Sensitivity(2.0, 2.5, 15.0)
TOLERANT = Sensitivity(0.0, 0.5, 3.0)


def extract_roads(evidence: EvidenceMap, stations: Stations, tick: Tick) -> list[list[Piece]]:
    """The pieces of each line."""
    offsets = ridges.OFFSETS
    # Offsets lie closer than cells, so the steps between those are smoothed away.
    smoothing, strength = blur(len(offsets), 1.5).T, np.empty((len(offsets), len(stations)), np.float32)
    for batch in batches(np.arange(len(stations)), len(offsets), tick):
        near = np.arange(max(batch[0] - PATH_REACH, 0), min(batch[-1] + PATH_REACH + 1, len(stations)))
        cells, _ = evidence.across(stations.xy[near], stations.normal[near], offsets, np.zeros_like(near))
        log_odds = smoothing @ (cells @ blend(stations.tangent[near]))[..., 0].T.clip(-3)
        means = ridges.along_paths(log_odds, stations.line[near], PATH_REACH, DRIFT_PRICE)
        strength[:, batch] = means[:, batch - near[0]]
    peaks = ridges.peaks(strength)
    pieces: list[list[Piece]] = [[] for _ in stations.lines.feature]
    column, station = np.nonzero(peaks & (strength > TOLERANT.least))
    if not len(station):
        return pieces
    widths = np.zeros_like(strength)
    widths[column, station] = evidence.width(ridges.Ridge(station, column).xy(stations), "road")
    for sensitivity in (STRICT, TOLERANT):
        for ridge in ridges.ridges(peaks & (strength > sensitivity.least), stations):
            tick()
            along = strength[ridge.column, ridge.station]
            proof = (along - sensitivity.least) @ stations.share[ridge.station]
            if proof >= sensitivity.proof and along.sum() >= sensitivity.mean * len(along):
                width = float(np.sort(widths[ridge.column, ridge.station])[len(along) // 2])
                piece = Piece(ROAD, ridge.xy(stations), width, sensitivity is STRICT)
                pieces[stations.line[ridge.station[0]]].append(piece)
    return pieces
