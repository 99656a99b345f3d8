"""Telling the user of height grids that load well and would still give poor results."""

import numpy as np

from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.inputs import Notify
from snakecore.rasters.zeros import filling

LOWEST, HIGHEST = -500.0, 9000.0
"""Metres. No land lies beyond, so such a height is a nodata value that its file does not declare."""

COARSEST_CELL = 2.5
"""Metres."""

DISAGREEMENT, DISAGREEING_PART = 1.0, 0.02
"""Two tiles are not of one surface if they differ by more than these metres in more than this part of their overlap."""

ENOUGH_CELLS = 1000


class HeightCheck:
    """Looks at the tiles of one layer, and gives each kind of notice once."""

    def __init__(self, layer: str, notify: Notify) -> None:
        self._layer, self._notify = layer, notify
        self._said: set[str] = set()

    def cell(self, metres: float) -> None:
        if self._layer == "dtm" and metres > COARSEST_CELL:
            self._notify(f"The dtm has cells of {metres:.3g} m. Roads and streams show only in 2 m or finer.")

    def clear_filling(self, file: TileFile, cells: np.ndarray) -> None:
        """Make zeros that stand for no data NaN."""
        if (zero := filling(cells)) is not None:
            cells[zero] = np.nan
            self._once("zeros", f"Cells of 0 in {file} lie far from the heights around them: taken to be nodata.")

    def steps(self, file: TileFile, cells: np.ndarray) -> None:
        sample = cells[::4, ::4]
        sample = sample[~np.isnan(sample)]
        if sample.size >= ENOUGH_CELLS and np.ptp(sample) > 0 and (sample == np.rint(sample)).all():
            self._once(
                "steps",
                f"The heights in {file} are whole metres, which hides most roads. Is it a hillshade, or in another "
                "unit (--height-unit)?",
            )

    def overlap(self, file: TileFile, earlier: np.ndarray, later: np.ndarray) -> None:
        difference = np.abs(later - earlier)
        shared = np.count_nonzero(~np.isnan(difference))
        if shared >= ENOUGH_CELLS and np.count_nonzero(difference > DISAGREEMENT) > DISAGREEING_PART * shared:
            self._once(
                "overlap",
                f"{file} covers an earlier tile of the {self._layer} with other heights, and replaces them. "
                "Are terrain and surface models mixed?",
            )

    def _once(self, kind: str, notice: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._notify(notice)
