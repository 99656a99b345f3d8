"""The bare earth: hills, with streams and roads cut into them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from pgsnakes._synthetic.grid import Grid
from pgsnakes._synthetic.objects import Road, Stream

REACH = 15.0
"""How far from a road's edge its earthworks may extend."""
BANK_SLOPE = 1 / 1.5
CAMBER = 0.025
GRADING_LENGTH = 12.0
"""A road's profile ignores bumps shorter than about this, which is what leaves cuts and fills."""
KERB_HEIGHT, PAVEMENT_WIDTH = 0.12, 1.5
DITCH_DEPTH, DITCH_WIDTH, SHOULDER_WIDTH = 0.45, 2.4, 0.6


@dataclass(frozen=True)
class Nearest:
    """For each cell, the line whose edge is closest."""

    index: np.ndarray
    outside: np.ndarray
    """Metres beyond that edge: negative within the line's width, infinite far from all lines."""
    foot: np.ndarray
    """(rows, columns, 2): the closest place on its axis."""

    def cover(self, cell: float) -> np.ndarray:
        """The share of each cell that lies within a line's width."""
        return np.clip(0.5 - self.outside / cell, 0, 1)


def nearest(grid: Grid, objects: Sequence[Road | Stream]) -> Nearest:
    centres = grid.centres()
    found = Nearest(np.zeros(grid.shape, int), np.full(grid.shape, np.inf), centres.copy())
    for index, item in enumerate(objects):
        reach = item.width / 2 + REACH
        window = grid.window(item.line.bounds, reach)
        axis = shapely.get_coordinates(item.line.segmentize(grid.cell / 2))
        distance, vertex = KDTree(axis).query(centres[window], distance_upper_bound=reach)
        outside = distance - item.width / 2
        closer = outside < found.outside[window]
        found.index[window][closer] = index
        found.outside[window][closer] = outside[closer]
        found.foot[window][closer] = axis[vertex[closer]]
    return found


def hills(grid: Grid, relief: float, rng: np.random.Generator) -> np.ndarray:
    """Rolling ground whose heights spread by about `relief`, with the hummocks of open land."""
    rolling = grid.noise(320, rng) + 0.22 * grid.noise(110, rng) + 0.03 * grid.noise(35, rng)
    return 200 + relief * rolling + 0.05 * grid.noise(9, rng) + 0.025 * grid.noise(2.5, rng)


def carve_streams(height: np.ndarray, streams: Sequence[Stream], near: Nearest) -> np.ndarray:
    """A channel for each stream, in a shallow valley."""
    if not streams:
        return height
    width, depth = np.array([(stream.width, stream.depth) for stream in streams]).T[:, near.index]
    distance = near.outside + width / 2
    channel = np.cos(np.pi / 2 * np.minimum(distance / (0.75 * width), 1)) ** 2
    valley = np.cos(np.pi / 2 * np.minimum(distance / REACH, 1)) ** 2
    return height - depth * (channel + 0.6 * valley)


def grade_roads(grid: Grid, height: np.ndarray, roads: Sequence[Road], near: Nearest) -> np.ndarray:
    """Level each road across its width, give it its edge, and bank it into the land on both sides."""
    if not roads:
        return height
    profile = ndimage.gaussian_filter(height, GRADING_LENGTH / grid.cell, mode="nearest")
    level = grid.sample(profile, near.foot.reshape(-1, 2)).reshape(grid.shape)
    level = ndimage.gaussian_filter(level, 1.0 / grid.cell, mode="nearest")  # Rounds the seams at junctions.
    edge = np.array([road.edge for road in roads])[near.index]
    kerb, ditch = edge == "kerb", edge == "ditch"
    outside = np.minimum(near.outside, REACH)

    across_ditch = np.clip((outside - SHOULDER_WIDTH) / DITCH_WIDTH, 0, 1)
    section = (
        level
        - CAMBER * np.minimum(outside, 0)
        + kerb * KERB_HEIGHT * (1 - near.cover(grid.cell))
        - ditch * DITCH_DEPTH * np.sin(np.pi * across_ditch) ** 2
    )
    built = kerb * PAVEMENT_WIDTH + ditch * (SHOULDER_WIDTH + DITCH_WIDTH * 0.75)
    bank = BANK_SLOPE * np.maximum(outside - built, 0)
    return np.where(outside < REACH, np.clip(height, section - bank, section + bank), height)
