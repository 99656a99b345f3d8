"""The ribbon template: the mean of a cue over a band and over the flank on either side of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Template:
    """Ribbons of several widths, centred at each of a row of offsets from a line. Lengths are metres."""

    step: float
    """Between the samples of a cross section."""
    reach: float
    """The largest offset."""
    half_widths: np.ndarray
    flank: float

    @property
    def offsets(self) -> np.ndarray:
        count = round(self.reach / self.step)
        return np.arange(-count, count + 1) * self.step

    @property
    def across(self) -> np.ndarray:
        """Where to sample a cross section: half a step off the offsets, so that bands hold whole samples."""
        count = round(self.reach / self.step) + self._border
        return (np.arange(-count, count) + 0.5) * self.step

    @property
    def _border(self) -> int:
        return round(self.half_widths[-1] / self.step) + round(self.flank / self.step)

    def bands(self, section: np.ndarray) -> "Bands":
        """The means of a cue sampled as (across, ...)."""
        return Bands(self, section)


class Bands:
    """Means of one cue, each (offsets, ...). NaN spoils only the bands that hold it."""

    def __init__(self, template: Template, section: np.ndarray):
        self._step, self._border, self._count = template.step, template._border, len(template.offsets)
        self._flank = round(template.flank / template.step)
        self._sums = {1: section}

    @cached_property
    def _flanks(self) -> np.ndarray:
        return self._sum(self._flank) * np.float32(1 / self._flank)

    def inside(self, half_width: float) -> np.ndarray:
        half = round(half_width / self._step)
        return self._from(self._sum(2 * half), -half) * np.float32(0.5 / half)

    def sides(self, half_width: float) -> tuple[np.ndarray, np.ndarray]:
        """The right and the left flank."""
        half = round(half_width / self._step)
        return self._from(self._flanks, -half - self._flank), self._from(self._flanks, half)

    def flanks(self, half_width: float) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the higher flank."""
        right, left = self.sides(half_width)
        return np.minimum(left, right), np.maximum(left, right)

    def _from(self, sums: np.ndarray, start: int) -> np.ndarray:
        return sums[self._border + start : self._border + start + self._count]

    def _sum(self, count: int) -> np.ndarray:
        """Running sums of `count` samples, built from two shorter ones."""
        if count not in self._sums:
            first = max(known for known in self._sums if known < count)
            a, b = self._sums[first], self._sum(count - first)
            self._sums[count] = a[: len(b) - first] + b[first:]
        return self._sums[count]
