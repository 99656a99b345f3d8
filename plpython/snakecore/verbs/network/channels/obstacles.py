"""The places where water passes something built: through a fill, under a deck, or over a weir."""

import numpy as np
from scipy import ndimage

from snakecore.geometry.graph import arc_length
from snakecore.verbs.network.channels.course import runs
from snakecore.verbs.network.channels.ground import CLEAR_CHANNEL, DAM, LONGEST_CULVERT, NO_CHANNEL, Profile

APPROACH = 20.0
"""Metres before and after an obstacle within which the channel must show."""
WEIR_DROP = 0.6
"""Metres that the water must fall within `WEIR_LENGTH`."""
WEIR_LENGTH = 8
POOL_LENGTH = 30
"""Metres above and below a weir, over which together the water falls less than a third as far as at the weir."""


def culverts(profile: Profile, nodes: np.ndarray) -> list[slice]:
    """The stretches of a reach that climb out of the channel over a dam, and come down into it again."""
    along, log_odds, climb = arc_length(profile.xy[nodes]), profile.log_odds[nodes], profile.climb[nodes]
    channel, found = along[log_odds > CLEAR_CHANNEL], []
    for start, stop in runs((climb > DAM / 2) & (log_odds < CLEAR_CHANNEL)):
        span = slice(max(start - 1, 0), stop + 1)
        first, last = along[span][[0, -1]]
        is_dam = climb[span].max() > DAM and log_odds[span].min() < NO_CHANNEL and last - first < LONGEST_CULVERT
        if is_dam and all(
            (np.abs(channel - middle) <= APPROACH / 2).any() for middle in (first - APPROACH / 2, last + APPROACH / 2)
        ):
            found.append(span)
    return found


def weirs(profile: Profile, nodes: np.ndarray) -> list[tuple[int, float]]:
    """The node and the drop of each step between two nearly level stretches of channel."""
    along, bed = arc_length(profile.xy[nodes]), profile.height[nodes] - profile.climb[nodes]
    known, half = np.isfinite(bed), WEIR_LENGTH // 2
    if known.sum() < 2 * POOL_LENGTH:
        return []
    even = np.arange(along[-1])
    level = np.pad(np.interp(even, along[known], bed[known]), half + POOL_LENGTH, constant_values=np.nan)
    far_above, above, below, far_below = (
        level[offset:][: len(even)] for offset in np.cumsum([0, POOL_LENGTH, WEIR_LENGTH, POOL_LENGTH])
    )
    drop, pools = above - below, np.abs(far_above - above) + np.abs(below - far_below)
    in_channel = np.interp(even, along, (profile.log_odds[nodes] > NO_CHANNEL) & (profile.climb[nodes] < DAM)) > 0.5
    is_step = (drop > WEIR_DROP) & (pools < drop / 3) & (ndimage.uniform_filter1d(1.0 * in_channel, POOL_LENGTH) > 0.7)
    return [
        (int(nodes[np.searchsorted(along, (start + stop - 1) / 2)]), float(drop[start:stop].max()))
        for start, stop in runs(is_step)
    ]
