"""What the terrain says of the corridors of a network."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from snakecore.evidence.bridges.bridge import Bridge
from snakecore.evidence.bridges.candidates import Structures
from snakecore.evidence.bridges.detect import detect
from snakecore.evidence.bridges.energy import SLOPE
from snakecore.evidence.streams_axis import CELL, Terrain, axis_log_odds, share_margins
from snakecore.geometry.graph import Graph, arc_length
from snakecore.model import Tick
from snakecore.rasters.running import running
from snakecore.rasters.source import RasterSource
from snakecore.settings import Settings
from snakecore.verbs.network.channels import reaches
from snakecore.verbs.network.channels.reaches import Corridor

LOG_ODDS = (-7.0, 3.0)
"""Below the first a cell is surely land, and above the second surely a channel."""
UNKNOWN = -4.0
"""The log odds of ordinary ground, which stand in where there is no lidar."""
WIDEST_HALF = 36.0
"""Metres from the middle of the widest water to the top of its bank."""
NO_CHANNEL = -2.5
"""The log odds below which a course is not in a channel."""
CLEAR_CHANNEL = -0.5
"""The log odds above which it is."""
DAM = 0.6
"""Metres that a course must climb for the obstacle to be a road's fill or a deck, and not plants or noise."""
BUILDING = 6.0
"""The log odds that a building speaks against a channel, at the option `mu` of 1."""
UNDERPASS = -2.6
"""The log odds below the middle of a known deck: just too low to count as a channel that shows."""
LONGEST_CULVERT = 120.0
"""Metres. A longer rise is no obstacle in the channel, but a wrong course or direction."""


@dataclass(frozen=True)
class Ground:
    terrain: Terrain
    corridors: list[Corridor]
    radius: float
    """Metres from the mapped lines that the corridors reach."""
    image: np.ndarray
    """On the terrain's atlas: the log odds of a channel's axis."""
    buildings: np.ndarray | None
    """A mask on the same atlas."""

    @classmethod
    def around(
        cls, graph: Graph, skipped: np.ndarray, source: RasterSource, settings: Settings, tick: Tick
    ) -> "Ground":
        """Around all lines but those between `skipped` nodes."""
        radius = settings.search_radius
        parts = reaches.split(graph, skipped, radius)
        places = np.concatenate([graph.xy[:1], *(graph.xy[nodes[reaches.thinned(len(nodes), 8)]] for nodes in parts)])
        terrain = Terrain.around(source, places, radius + WIDEST_HALF / 2, tick)
        corridors = reaches.corridors(graph, parts, terrain.atlas, radius, tick)
        wanted = np.zeros(terrain.height.size, bool)
        for corridor in corridors:
            wanted[corridor.index] = True
        index = np.flatnonzero(wanted)
        image = np.full(terrain.height.shape, UNKNOWN, np.float32)
        image.ravel()[index] = np.nan_to_num(axis_log_odds(terrain, index, tick), nan=UNKNOWN).clip(*LOG_ODDS)
        buildings = None
        if "buildings" in source.layers and settings.mu > 0:
            buildings = np.nan_to_num(terrain.atlas.read(source, "buildings", tick)) > 0.5
            image[buildings] = np.maximum(np.minimum(image[buildings], 0) - BUILDING * settings.mu, LOG_ODDS[0])
        if settings.nu > 0 and isinstance(source, Structures):
            _open_underpasses(image, corridors, _decks(places, source, radius, tick), settings.nu)
        share_margins(terrain.atlas, image, np.arange(len(image) - 1), 1)
        return cls(terrain, corridors, max(radius, 2 * CELL), image, buildings)

    def built_on(self, xy: np.ndarray) -> np.ndarray:
        """(n,) 1 inside a building."""
        return np.zeros(len(xy)) if self.buildings is None else self.terrain.atlas.points(xy).linear(self.buildings)[0]

    def log_odds(self, xy: np.ndarray) -> np.ndarray:
        """At (..., 2) places."""
        return self.terrain.atlas.points(xy).linear(self.image)[0]


@dataclass(frozen=True)
class Profile:
    """What lies under each node of a course."""

    xy: np.ndarray
    log_odds: np.ndarray
    height: np.ndarray
    """NaN without lidar."""
    climb: np.ndarray
    """Metres above the water on both sides along the reach."""

    @classmethod
    def of(cls, xy: np.ndarray, ground: Ground) -> "Profile":
        height, rise = ground.terrain.at(xy), np.zeros(len(xy))
        for corridor in ground.corridors:
            rise[corridor.nodes] = climb(height[corridor.nodes], arc_length(xy[corridor.nodes]))
        return cls(xy, ground.log_odds(xy), height, rise)


def _decks(places: np.ndarray, source: RasterSource, radius: float, tick: Tick) -> list[Bridge]:
    """The survey's bridges within `radius` of the (n, 2) places whose decks are part of the terrain model."""
    assert isinstance(source, Structures)
    tree = KDTree(places)
    near = [
        each
        for each in source.bridges(np.r_[tree.mins - radius, tree.maxes + radius])
        if tree.query(each.xy)[0] <= radius
    ]
    return [bridge for bridge in detect(near, source, radius, tick) if bridge and bridge.surface == "dtm"]


def _open_underpasses(image: np.ndarray, corridors: list[Corridor], decks: list[Bridge], weight: float) -> None:
    """E_bridge (thesis Eq. 19): below a deck, the distance from the middle of its span stands in for the terrain."""
    for bridge, corridor in product(decks, corridors):
        along, left = bridge.local(corridor.xy).T
        below = (np.abs(along) <= bridge.length / 2) & (np.abs(left) <= bridge.width / 2 + CELL)
        off_centre = np.abs(along - bridge.skew * left)[below]
        image.ravel()[corridor.index[below]] = (UNDERPASS - SLOPE * weight * off_centre).clip(*LOG_ODDS)


def climb(height: np.ndarray, along: np.ndarray) -> np.ndarray:
    """(n,) how far a profile lies above the water that stands on both sides of it. It is 0 on any steady slope."""
    known = np.isfinite(height)
    if known.sum() < 3:
        return np.zeros(len(height))
    even = np.arange(0, along[-1] + 1, 1.0)
    size = int(LONGEST_CULVERT) | 1
    bed = ndimage.median_filter(np.interp(even, along[known], height[known]), 5, mode="nearest")
    padded = bed.take(np.arange(1 - size, len(bed) + size - 1), mode="clip")
    level = running(running(padded, size, np.minimum), size, np.maximum)
    return np.fmax(height - np.interp(along, even, level), 0)
