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
from snakecore.verbs.assess.ribbon import Template

LOWEST_TREE = 3.0
CROWN_RADIUS = 3.0
TOP = 0.9
"""A crown's top is what reaches this share of the greatest height within its radius."""
ROW, CANOPY = 1.5, 6.0
"""Half widths of the band that holds a row's tops, and of the band that holds its crowns."""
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
    template = Template(ridges.STEP, ridges.REACH, np.array([ROW, CANOPY]), 2.0)
    everyone, across = np.arange(len(stations)), template.across
    sections = np.empty((2, len(across), len(stations)), np.float32)
    for batch in batches(everyone, len(across), tick):
        places = atlas.patches(stations.xy[batch], stations.tangent[batch], across, np.zeros(1))
        sections[..., batch] = np.array(places.nearest(*images))[:, :, 0]
    strength = np.empty((len(template.offsets), len(stations)), np.float32)
    for batch in batches(everyone, len(across), tick):
        tops, canopy = map(template.bands, ridges.averaged(sections, stations, batch, AVERAGING))
        strength[:, batch] = (tops.inside(ROW) - tops.flanks(2 * ROW)[1]) * (canopy.flanks(CANOPY)[0] < OPEN)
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
