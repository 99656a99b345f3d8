"""Whether streams run downhill the way that they are drawn."""

import numpy as np
from scipy import ndimage
from scipy.optimize import isotonic_regression

from snakecore.geometry.graph import Graph

RISE = 0.5
"""Metres of climb that neither the terrain model's noise nor plants in a ditch explain."""
LONGER_THAN_A_CULVERT = 30.0
"""Metres of line. A shorter hump is a road over an unmapped culvert, which the terrain model shows as a dam."""


def against_the_flow(graph: Graph, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two (s,) arrays in metres, 0 where all is well: the rise of a line drawn upstream, and that of an uphill stretch.

    `height` (n,) is NaN where it tells nothing of the water.
    """
    reversed_by, uphill_by = np.zeros((2, len(graph.stop)))
    usable = np.flatnonzero(np.isfinite(height[graph.stop_node]))
    window = max(round(LONGER_THAN_A_CULVERT / graph.spacing), 1) | 1
    for stops in np.split(usable, np.flatnonzero(np.diff(graph.stop_line[usable])) + 1):
        bed = height[graph.stop_node[stops]]
        if len(bed) < 3 or np.ptp(bed) < RISE:
            continue
        bed = ndimage.grey_opening(bed, size=min(window, (len(bed) // 2) | 1), mode="nearest")
        falling, rising = (isotonic_regression(bed, increasing=up).x for up in (False, True))
        if rising[-1] - rising[0] > RISE and np.abs(bed - rising).sum() < np.abs(bed - falling).sum() / 2:
            reversed_by[stops] = rising[-1] - rising[0]
        else:
            climb = bed - np.minimum.accumulate(ndimage.median_filter(bed, size=3, mode="nearest"))
            uphill_by[stops] = np.where(climb > RISE, climb, 0)
    return reversed_by, uphill_by
