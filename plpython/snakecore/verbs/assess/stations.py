"""Evenly spaced places along every line, at which evidence is gathered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snakecore.geometry.chains import Lines, ramps
from snakecore.geometry.graph import norm, normals

SPACING = 2.0
"""Metres between stations, at most."""
CHORD = 3.0
"""A station's direction is that from this far behind it to this far ahead."""


@dataclass(frozen=True)
class Stations:
    """Each stands in the middle of its share of a line. They run line after line."""

    lines: Lines
    line: np.ndarray
    """(n,)"""
    first: np.ndarray
    """(lines + 1,) each line's first station."""
    measure: np.ndarray
    """(n,)"""
    share: np.ndarray
    """(n,) metres."""
    xy: np.ndarray
    """(n, 2)"""
    tangent: np.ndarray
    """(n, 2)"""

    @classmethod
    def of(cls, lines: Lines) -> "Stations":
        start, end = lines.measure[lines.first[:-1]], lines.measure[lines.first[1:] - 1]
        counts = np.maximum(np.ceil((end - start) / SPACING - 1e-6).astype(int), 1)
        line, rank = ramps(counts)
        share = ((end - start) / counts)[line]
        measure = start[line] + (rank + 0.5) * share
        chord = lines.at(np.minimum(measure + CHORD, end[line])) - lines.at(np.maximum(measure - CHORD, start[line]))
        length = norm(chord)[:, None]
        tangent = np.where(length > 0, chord / np.maximum(length, 1e-12), [1.0, 0.0])
        return cls(lines, line, np.r_[0, np.cumsum(counts)], measure, share, lines.at(measure), tangent)

    def __len__(self) -> int:
        return len(self.line)

    @cached_property
    def normal(self) -> np.ndarray:
        return normals(self.tangent)

    @cached_property
    def feature(self) -> np.ndarray:
        return self.lines.feature[self.line]

    @cached_property
    def length(self) -> np.ndarray:
        """(features,) never quite 0."""
        return np.maximum(self.metres_by_feature(np.ones(len(self))), 1e-9)

    def stretch(self, run: slice) -> np.ndarray:
        """(n, 2) the piece of line that a run of stations stands for."""
        measure, share = self.measure[run], self.share[run.start]
        return self.lines.at(np.r_[measure - share / 2, measure[-1] + share / 2])

    def of_line(self, line: int) -> slice:
        return slice(self.first[line], self.first[line + 1])

    def step(self, chosen: np.ndarray, count: int) -> np.ndarray:
        """The stations `count` ahead of the chosen ones, stopping at the ends of their lines."""
        line = self.line[chosen]
        return np.clip(chosen + count, self.first[line], self.first[line + 1] - 1)

    def metres_by_feature(self, chosen: np.ndarray) -> np.ndarray:
        """(features,) the length that the (n,) mask covers."""
        return np.bincount(self.feature, chosen * self.share)

    def runs(self, chosen: np.ndarray) -> list[slice]:
        """The unbroken stretches of a line that the (n,) mask covers."""
        joined = chosen[1:] & chosen[:-1] & (self.line[1:] == self.line[:-1])
        starts, ends = np.flatnonzero(chosen & ~np.r_[False, joined]), np.flatnonzero(chosen & ~np.r_[joined, False])
        return [slice(start, end + 1) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]
