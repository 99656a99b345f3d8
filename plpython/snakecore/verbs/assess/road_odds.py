"""What the fitted model of roads says in the corridor of each line."""

import numpy as np

from snakecore.engine.parameters import Fitted
from snakecore.engine.reading import Reader
from snakecore.evidence import road_model, strips
from snakecore.evidence.corridors import Background
from snakecore.evidence.roads import RoadDetector
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.geometry.stations import Stations
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick
from snakecore.verbs.assess import ridges

RASTER_REACH = ridges.REACH + strips.BORDER + 8
"""Metres from a line within which the model reads the rasters. The last 8 are for the rows beyond the line's ends."""


def log_odds(
    detector: RoadDetector, fitted: Fitted, chains: Chains, stations: Stations, background: Background, tick: Tick
) -> np.ndarray:
    """(offsets, stations) the log odds that the middle of a road lies there. `background` is that of each station.

    The model reads cross sections that are farther apart than the stations, so its answers are interpolated.
    """
    rows = Stations.at_stops(Graph.of(chains, strips.SPACING))
    count = len(rows)
    nearest = np.searchsorted(stations.measure, rows.measure).clip(
        stations.first[rows.line], stations.first[rows.line + 1] - 1
    )
    reader = Reader(
        detector,
        fitted,
        Strokes(np.arange(count), rows.first),
        background.at(nearest),
        np.full(count, road_model.ANY),
        np.zeros(count, bool),
        tick,
    )
    profiles = reader.along(rows.xy, int(ridges.REACH))
    offsets = np.arange(-ridges.REACH, ridges.REACH + ridges.STEP / 2, ridges.STEP)
    table = profiles.at(profiles.offset_of(rows.xy)[:, None] + offsets)
    return np.array([np.interp(stations.measure, rows.measure, column) for column in table.T], np.float32)
