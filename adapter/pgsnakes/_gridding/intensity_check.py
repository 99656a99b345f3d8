"""Telling intensity that shows the ground from intensity that would mislead the solver."""

import numpy as np

PATCH = 64
"""Cells along the patches that are judged one by one."""

DIRECTIONS = 18

STREAKED = 0.6
"""The share of a patch's variance, within 15 degrees of one direction, that makes it streaked. Noise has 1/6."""

FEWEST_STREAKED = 4
"""Fewer patches could be a single road or field."""

FLAT = 1e-3
"""The relative spread below which a patch is constant."""

_FREQUENCIES = np.fft.fftfreq(PATCH)[:, None] + 1j * np.fft.rfftfreq(PATCH)
_DIRECTION = np.rint(np.angle(_FREQUENCIES) / np.pi * DIRECTIONS).astype(int).ravel() % DIRECTIONS
_REPEATS = (np.abs(_FREQUENCIES) >= 3 / PATCH).ravel()  # what is wider than this is an edge, not a pattern
_TAPER = np.outer(np.hanning(PATCH), np.hanning(PATCH))


class IntensityCheck:
    """Streaks follow the scanner, so they run the same way in most patches, which roads and furrows do not."""

    def __init__(self) -> None:
        self._varies = False
        self._judged = 0
        self._streaked = np.zeros(DIRECTIONS, int)

    def observe(self, cells: np.ndarray) -> None:
        """Take in a block, with NaN where it has no data."""
        for row in range(0, cells.shape[0], PATCH):
            for column in range(0, cells.shape[1], PATCH):
                patch = cells[row : row + PATCH, column : column + PATCH]
                known = np.isfinite(patch)
                values = patch[known]
                if values.size and np.ptp(values) > FLAT * np.abs(values).max():
                    self._varies = True
                    if patch.shape == _TAPER.shape and values.size > patch.size / 2:
                        self._judge(np.where(known, patch - values.mean(), 0))

    def fault(self) -> str | None:
        """What is wrong with all that was observed, if anything."""
        if not self._varies:
            return "constant"
        if _with_neighbours(self._streaked).max() >= max(self._judged / 2, FEWEST_STREAKED):
            return "streaked"
        return None

    def _judge(self, patch: np.ndarray) -> None:
        power = np.abs(np.fft.rfft2(patch * _TAPER)).ravel() ** 2
        power[:: PATCH // 2 + 1] /= 2  # the first column holds each of its frequencies twice
        wedges = _with_neighbours(np.bincount(_DIRECTION, power * _REPEATS, DIRECTIONS))
        self._judged += 1
        self._streaked[wedges.argmax()] += wedges.max() > STREAKED * power.sum()


def _with_neighbours(bins: np.ndarray) -> np.ndarray:
    return bins + np.roll(bins, 1) + np.roll(bins, -1)
