"""Stations: places along lines, at which something is measured or gathered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snakecore.geometry.chains import Lines, ramps
from snakecore.geometry.graph import Graph, norm, normals

SPACING = 2.0
"""Metres between stations, at most."""
CHORD = 3.0
"""Metres behind and ahead of a station between which the direction of its line is taken."""


@dataclass(frozen=True)
class Stations:
    """They run line after line. Unlike a node, a junction is a station of every line that passes it."""

    lines: Lines
    line: np.ndarray
    """(n,) the index of each station's line."""
    measure: np.ndarray
    """(n,) metres along the lines, as `Lines.at` takes them."""
    share: np.ndarray
    """(n,) the metres of line that each station stands for."""

    @classmethod
    def at_stops(cls, graph: Graph) -> "Stations":
        """One for each time that a line passes a node of a graph, so also at its ends and junctions."""
        return cls(graph.chains.lines, graph.stop_line, graph.stop, graph.stop_share)

    @classmethod
    def at_midpoints(cls, lines: Lines) -> "Stations":
        """One in the middle of each of the equal intervals into which a line is cut."""
        start, end = lines.measure[lines.first[:-1]], lines.measure[lines.first[1:] - 1]
        counts = np.maximum(np.ceil((end - start) / SPACING - 1e-6).astype(int), 1)
        line, rank = ramps(counts)
        share = ((end - start) / counts)[line]
        return cls(lines, line, start[line] + (rank + 0.5) * share, share)

    def __len__(self) -> int:
        return len(self.line)

    @cached_property
    def xy(self) -> np.ndarray:
        """(n, 2) as mapped."""
        return self.lines.at(self.measure)

    @cached_property
    def first(self) -> np.ndarray:
        """(lines + 1,) each line's first station."""
        return np.searchsorted(self.line, np.arange(len(self.lines.first)))

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last station of each station's line."""
        return self.first[self.line], self.first[self.line + 1] - 1

    @cached_property
    def tangent(self) -> np.ndarray:
        """(n, 2) unit vectors along the lines as mapped."""
        lines = self.lines
        start, end = lines.measure[lines.first[self.line]], lines.measure[lines.first[self.line + 1] - 1]
        return _unit(
            lines.at(np.minimum(self.measure + CHORD, end)) - lines.at(np.maximum(self.measure - CHORD, start))
        )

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
        return self.lines.at(np.append(measure - share / 2, measure[-1] + share / 2))

    def of_line(self, line: int) -> slice:
        return slice(self.first[line], self.first[line + 1])

    def step(self, chosen: np.ndarray, count: int) -> np.ndarray:
        """The stations `count` ahead of the chosen ones, stopping at the ends of their lines."""
        return np.clip(chosen + count, self.ends[0][chosen], self.ends[1][chosen])

    def metres_by_feature(self, chosen: np.ndarray) -> np.ndarray:
        """(features,) the length that the (n,) mask covers."""
        return np.bincount(self.feature, chosen * self.share)

    def runs(self, chosen: np.ndarray) -> list[slice]:
        """The unbroken stretches of a line that the (n,) mask covers."""
        joined = chosen[1:] & chosen[:-1] & (self.line[1:] == self.line[:-1])
        starts, ends = np.flatnonzero(chosen & ~np.r_[False, joined]), np.flatnonzero(chosen & ~np.r_[joined, False])
        return [slice(start, end + 1) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]

    def window(self, reach: int, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """(rows, 2 * reach + 1) the stations around each, held at the ends of its line, and which are not held."""
        wanted = np.arange(len(self))[rows, None] + np.arange(-reach, reach + 1)
        index = np.clip(wanted, self.ends[0][rows, None], self.ends[1][rows, None])
        return index, index == wanted

    def median(self, values: np.ndarray, reach: int) -> np.ndarray:
        """The running median of (n,) values, without NaN."""
        index, real = self.window(reach)
        return median(np.where(real, values[index], np.nan))

    def slope(self, values: np.ndarray, reach: int = 1) -> np.ndarray:
        """The change of (n,) values per metre, between the stations `reach` behind and ahead."""
        behind, ahead = self.window(reach)[0][:, [0, -1]].T
        return (values[ahead] - values[behind]) / np.maximum(self.measure[ahead] - self.measure[behind], 1e-9)

    def tangents(self, xy: np.ndarray, reach: int = 2) -> np.ndarray:
        """(n, 2) unit vectors along the lines when the stations are at `xy`."""
        return _unit(np.column_stack([self.slope(column, reach) for column in xy.T]))


def _unit(chord: np.ndarray) -> np.ndarray:
    """(n, 2) vectors scaled to length 1. Those without a length point east."""
    length = norm(chord)[:, None]
    return np.where(length > 1e-9, chord / np.maximum(length, 1e-9), [1.0, 0.0])


def spans(chosen: np.ndarray) -> list[list[int]]:
    """The start and the stop of each run of true values."""
    padded = np.concatenate([[False], chosen, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).tolist()


def median(values: np.ndarray) -> np.ndarray:
    """Of the last axis, without NaN; NaN if there is nothing else. Many times faster than `np.nanmedian`."""
    ordered = np.sort(values, axis=-1)
    count = (ordered == ordered).sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, rank, -1)[..., 0] for rank in (np.maximum(count - 1, 0) // 2, count // 2))
    return (low + high) / 2
