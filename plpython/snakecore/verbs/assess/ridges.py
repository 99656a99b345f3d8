"""Follows the ridges of a table (offsets, stations) through the corridor of each line.

Every offset is treated alike, so a line tells where and in which direction to look, and nothing about what is there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from snakecore.geometry.chains import components
from snakecore.geometry.stations import Stations, spans

STEP = 0.5
"""Metres between offsets."""
REACH = 14.0
"""Metres to either side of a line within which roads are looked for."""
OFFSETS = np.arange(-REACH, REACH + STEP / 2, STEP)
DRIFT = 2
"""Offsets by which a path may move from one station to the next: about 27 degrees."""
LINK = 3
"""Offsets within which the peaks of successive stations are one ridge."""
APART = 5
"""Offsets within which only the highest peak counts."""


@dataclass(frozen=True)
class Ridge:
    station: np.ndarray
    """(n,) successive stations of one line."""
    column: np.ndarray
    """(n,) index into the offsets."""

    def xy(self, stations: Stations) -> np.ndarray:
        return stations.xy[self.station] + stations.normal[self.station] * OFFSETS[self.column, None]


def averaged(values: np.ndarray, stations: Stations, chosen: np.ndarray, reach: int) -> np.ndarray:
    """The mean of (..., stations) values over the stations within `reach` of each chosen one."""
    total = values[..., chosen]
    for count in range(1, reach + 1):
        total += values[..., stations.step(chosen, count)] + values[..., stations.step(chosen, -count)]
    return total * np.float32(1 / (2 * reach + 1))


def along_paths(table: np.ndarray, line: np.ndarray, reach: int, price: float) -> np.ndarray:
    """The table's mean along the best path through each cell, `reach` stations each way. A drift has a `price`.

    `line` is that of each station.
    """
    total, cells = table.copy(), np.ones(len(line), np.float32)
    for direction in (-1, 1):
        # The ends of the table count as those of a line.
        is_last, best = np.roll(line, -direction) != line, np.zeros_like(table)
        is_last[-1 if direction > 0 else 0], steps = True, np.zeros_like(cells)
        for _ in range(reach):
            straight = np.roll(best + table, -direction)
            best, steps = straight.copy(), np.where(is_last, 0, np.roll(steps, -direction) + 1)
            for drift in range(1, DRIFT + 1):
                straight -= np.float32(price)
                np.maximum(best[drift:], straight[:-drift], out=best[drift:])
                np.maximum(best[:-drift], straight[drift:], out=best[:-drift])
            best[:, is_last] = 0
        total += best
        cells += steps
    return total / cells


def peaks(table: np.ndarray) -> np.ndarray:
    """Where the table is highest among the nearby offsets. The corridor's edge is no peak."""
    found = table >= maximum_filter1d(table, 2 * APART + 1, axis=0)
    found[1:] &= ~found[:-1]
    found[[0, -1]] = False
    return found


def ridges(chosen: np.ndarray, stations: Stations) -> Iterator[Ridge]:
    """Links the chosen peaks of successive stations."""
    station, column = np.nonzero(chosen.T)
    if not len(station):
        return
    width = len(chosen) + 2 * LINK
    key = station * width + column
    ahead = np.searchsorted(key, key + width - LINK).clip(max=len(key) - 1)
    linked = (np.abs(key[ahead] - key - width) <= LINK) & (stations.line[station[ahead]] == stations.line[station])
    behind = np.flatnonzero(linked)[np.unique(ahead[linked], return_index=True)[1]]
    label = components(len(key), np.column_stack([behind, ahead[behind]]))
    order = np.argsort(label, kind="stable")
    station, column = station[order], column[order]
    for start, stop in spans(np.diff(label[order]) == 0):
        yield Ridge(station[start : stop + 1], column[start : stop + 1])
