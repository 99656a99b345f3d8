"""Finds rows of trees in the canopy heights: crown tops in a line, with open land on at least one side."""

import numpy as np

from snakecore.geometry.stations import Stations
from snakecore.model import Tick
from snakecore.rasters import filters
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.sampling import batches
from snakecore.rasters.source import RasterSource
from snakecore.verbs.assess import ridges
from snakecore.verbs.assess.model import TREES, Piece

LOWEST_TREE = 3.0
CROWN_RADIUS = 3.0
TOP = 0.9
"""A crown's top is what reaches this share of the greatest height within its radius."""
ROW, CANOPY, FLANK = 1.5, 6.0, 2.0
"""Half widths of the band that holds a row's tops and of that with its crowns, and the width of their flanks."""
AVERAGING = 6
"""Stations each way over which crowns are averaged, which bridges the space between two trees."""
LEAST_TOPS = 0.2
"""By this share the band has more tops than either flank."""
OPEN = 0.25
"""The share of canopy below which land counts as open."""
SHORTEST_ROW = 30.0
"""Metres of the shortest row of trees: more than the averaging makes of a single tree."""


def extract_rows(source: RasterSource, stations: Stations, tick: Tick) -> list[list[Piece]]:
    """For each line. A survey without a DSM has none."""
    rows: list[list[Piece]] = [[] for _ in stations.lines.feature]
    if "dsm" not in source.layers:
        return rows
    atlas = Atlas.around(source, stations.xy, ridges.REACH + 2 * CANOPY, CROWN_RADIUS + 1)
    images = _canopy(atlas, source, tick)
    # The samples lie half a step off the offsets, so that bands hold whole ones.
    reach = ridges.REACH + CANOPY + FLANK
    everyone, across = np.arange(len(stations)), np.arange(ridges.STEP / 2 - reach, reach, ridges.STEP)
    sections = np.empty((2, len(across), len(stations)), np.float32)
    for batch in batches(everyone, len(across), tick):
        places = atlas.patches(stations.xy[batch], stations.tangent[batch], across, np.zeros(1))
        sections[..., batch] = np.array(places.nearest(*images))[:, :, 0]

    def band(section: np.ndarray, start: float, end: float) -> np.ndarray:
        """(offsets, stations) the mean between so many metres to the left of each offset."""
        aside = across - ridges.OFFSETS[:, None]
        return ((aside > start) & (aside < end)).astype(np.float32) @ section * np.float32(ridges.STEP / (end - start))

    def flanks(section: np.ndarray, half: float) -> tuple[np.ndarray, np.ndarray]:
        return band(section, -half - FLANK, -half), band(section, half, half + FLANK)

    strength = np.empty((len(ridges.OFFSETS), len(stations)), np.float32)
    for batch in batches(everyone, len(across), tick):
        tops, canopy = ridges.averaged(sections, stations, batch, AVERAGING)
        is_open = np.minimum(*flanks(canopy, CANOPY)) < OPEN
        strength[:, batch] = (band(tops, -ROW, ROW) - np.maximum(*flanks(tops, 2 * ROW))) * is_open
    for ridge in ridges.ridges(ridges.peaks(strength) & (strength > LEAST_TOPS), stations):
        if stations.share[ridge.station].sum() >= SHORTEST_ROW:
            rows[stations.line[ridge.station[0]]].append(Piece(TREES, ridge.xy(stations)))
    return rows


def _canopy(atlas: Atlas, source: RasterSource, tick: Tick) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the crowns' tops and of all canopy."""
    height = np.nan_to_num(atlas.read(source, "dsm", tick) - atlas.read(source, "dtm", tick))
    if "trees" in source.layers:
        height *= atlas.read_mask(source, "trees", tick)
    elif "buildings" in source.layers:
        height *= ~atlas.read_mask(source, "buildings", tick)
    height = filters.mean(height, 1)
    canopy = height > LOWEST_TREE
    return canopy & (
        height >= TOP * filters.window(height, max(round(CROWN_RADIUS / atlas.cell), 1), np.maximum)
    ), canopy
