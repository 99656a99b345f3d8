"""The places along each line at which it is measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snakecore.geometry.graph import Graph, norm

SPACING = 2.0
"""Metres between stations."""


@dataclass(frozen=True)
class Stations:
    """The stops of a graph, line after line. Unlike a node, a junction is a station of every line that passes it."""

    graph: Graph

    def __len__(self) -> int:
        return len(self.graph.stop)

    @cached_property
    def xy(self) -> np.ndarray:
        """(s, 2) as mapped."""
        return self.graph.chains.lines.at(self.graph.stop)

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last station of each station's line."""
        line = self.graph.stop_line
        return np.searchsorted(line, line), np.searchsorted(line, line, "right") - 1

    def window(self, reach: int, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """(rows, 2 * reach + 1) the stations around each, held at the ends of its line, and which are not held."""
        wanted = np.arange(len(self))[rows, None] + np.arange(-reach, reach + 1)
        index = np.clip(wanted, self.ends[0][rows, None], self.ends[1][rows, None])
        return index, index == wanted

    def median(self, values: np.ndarray, reach: int) -> np.ndarray:
        """The running median of (s,) values, without NaN."""
        index, real = self.window(reach)
        return median(np.where(real, values[index], np.nan))

    def slope(self, values: np.ndarray, reach: int = 1) -> np.ndarray:
        """The change of (s,) values per metre, between the stations `reach` behind and ahead."""
        behind, ahead = self.window(reach)[0][:, [0, -1]].T
        return (values[ahead] - values[behind]) / np.maximum(self.graph.stop[ahead] - self.graph.stop[behind], 1e-9)

    def tangents(self, xy: np.ndarray, reach: int = 2) -> np.ndarray:
        """(s, 2) unit vectors along the lines when the stations are at `xy`."""
        chord = np.column_stack([self.slope(column, reach) for column in xy.T])
        length = norm(chord)[:, None]
        return np.where(length > 1e-9, chord / np.maximum(length, 1e-9), [1.0, 0.0])


def median(values: np.ndarray) -> np.ndarray:
    """Of the last axis, without NaN; NaN if there is nothing else. Many times faster than `np.nanmedian`."""
    ordered = np.sort(values, axis=-1)
    count = (ordered == ordered).sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, rank, -1)[..., 0] for rank in (np.maximum(count - 1, 0) // 2, count // 2))
    return (low + high) / 2
