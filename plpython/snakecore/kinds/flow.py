"""Whether streams run downhill the way that they are drawn."""

import numpy as np
import scipy  # Its modules load on first use, which spares a run on roads.

from snakecore.geometry.graph import Graph
from snakecore.rasters.running import running

LONGEST_CULVERT = 120.0
"""Metres. A longer rise is no obstacle in the channel, but a wrong course or direction."""
RISE = 0.5
"""Metres of climb that neither the terrain model's noise nor plants in a ditch explain."""
LONGER_THAN_A_CULVERT = 30.0
"""Metres of line. A shorter hump is a road over an unmapped culvert, which the terrain model shows as a dam."""


def against_the_flow(graph: Graph, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two (n,) arrays in metres, 0 where all is well: the rise of a line drawn upstream, and that of an uphill stretch.

    `height` (n,) is NaN where it tells nothing of the water.
    """
    reversed_by, uphill_by = np.zeros((2, len(graph)))
    usable = np.flatnonzero(np.isfinite(height[graph.stop_node]))
    window = max(round(LONGER_THAN_A_CULVERT / graph.spacing), 1) | 1
    for stops in np.split(usable, np.flatnonzero(np.diff(graph.stop_line[usable])) + 1):
        bed = height[graph.stop_node[stops]]
        if len(bed) < 3 or np.ptp(bed) < RISE:
            continue
        bed = scipy.ndimage.grey_opening(bed, size=min(window, (len(bed) // 2) | 1), mode="nearest")
        falling, rising = (scipy.optimize.isotonic_regression(bed, increasing=up).x for up in (False, True))
        if rising[-1] - rising[0] > RISE and np.abs(bed - rising).sum() < np.abs(bed - falling).sum() / 2:
            reversed_by[graph.stop_node[stops[1:-1]]] = rising[-1] - rising[0]
        else:
            rise = bed - np.minimum.accumulate(scipy.ndimage.median_filter(bed, size=3, mode="nearest"))
            uphill_by[graph.stop_node[stops]] = np.where(rise > RISE, rise, 0)
    return reversed_by, uphill_by


def climb(height: np.ndarray, along: np.ndarray) -> np.ndarray:
    """(n,) how far a profile lies above the water that stands on both sides of it. It is 0 on any steady slope."""
    known = np.isfinite(height)
    if known.sum() < 3:
        return np.zeros(len(height))
    even = np.arange(0, along[-1] + 1, 1.0)
    size = int(LONGEST_CULVERT) | 1
    bed = scipy.ndimage.median_filter(np.interp(even, along[known], height[known]), 5, mode="nearest")
    padded = bed.take(np.arange(1 - size, len(bed) + size - 1), mode="clip")
    level = running(running(padded, size, np.minimum), size, np.maximum)
    return np.fmax(height - np.interp(along, even, level), 0)
