"""One coordinate operation for a whole data set.

Left alone, PROJ chooses among the known changes of datum for each point, and chooses anew on the way back. Near the
border between two of them a line then gets a step, and a round trip misses its start by a metre.
"""

from collections.abc import Iterator

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

TRIAL_POINTS = 20
"""At so many points, from the middle of the data to its edge, PROJ is asked for its choice."""


def pinned_transformer(source: CRS, target: CRS, xy: np.ndarray) -> Transformer:
    """The operation that PROJ prefers in the middle of the (n, 2) points, or the next one that can take them all."""
    chooser = Transformer.from_crs(source, target, always_xy=True)
    xy = xy[np.isfinite(np.column_stack(chooser.transform(*xy.T))).all(axis=1)]
    # A datum grid refuses points beyond its edge. If no operation takes all, the caller finds those that are left.
    refusing = None
    for choice in _choices(chooser, xy):
        if np.isfinite(choice.transform(*xy.T)).all():
            return choice
        refusing = refusing or choice
    return refusing or chooser


def inverse(transformer: Transformer, xy: np.ndarray) -> np.ndarray:
    """The (n, 2) points that the transformer takes to `xy`.

    PROJ's own inverse of a Helmert shift is a millimetre off, as the heights are dropped in between. One step mends it.
    """
    first = transformer.transform(xy[:, 0], xy[:, 1], direction="INVERSE", errcheck=True)
    x, y = transformer.transform(*first)
    second = transformer.transform(x, y, direction="INVERSE", errcheck=True)
    return np.column_stack(first) + (np.column_stack(first) - np.column_stack(second))


def _choices(chooser: Transformer, xy: np.ndarray) -> Iterator[Transformer]:
    if not len(xy):
        return
    outwards = np.argsort(np.hypot(*(xy - np.median(xy, axis=0)).T), kind="stable")
    for index in np.unique(np.linspace(0, len(xy) - 1, TRIAL_POINTS).astype(int)):
        chooser.transform(*xy[outwards[index]])
        try:
            yield chooser.get_last_used_operation()
        except ProjError:  # there is only one operation
            return
