"""Points sorted into squares on disk, so that memory follows the window being gridded and not the delivery."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path

import numpy as np

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.grid import Bounds, Window

SQUARE = 64.0
"""Side of a square in metres."""

STEP = SQUARE / 2**16
"""Metres per unit of a stored coordinate: just under a millimetre."""

STRAYS = 3
"""So few points in a square do not show that the scanner looked there."""

POINT = np.dtype(
    [
        ("east", "u2"),  # from the square's top left corner, in steps
        ("south", "u2"),
        ("z", "f4"),  # metres
        ("sweep", "u4"),  # the part of one flight strip that lies in one file
        ("intensity", "u2"),
        ("kind", "u1"),  # a `Kind`, or until it is settled the number of a doubtful LAS class
        ("echo", "u1"),
    ]
)

Square = tuple[int, int]
"""Row and column."""


class Kind(IntEnum):
    """What an echo came from."""

    GROUND = 0
    DECK = 1
    WATER = 2
    BUILDING = 3
    VEGETATION = 4
    OTHER = 5
    NOISE = 6


class Echo(IntEnum):
    """An echo's place among those of its pulse."""

    ONLY = 0
    LAST = 1
    EARLIER = 2


class PointStore:
    """One file of `POINT` records for each square that has any. `add` discards those of squares not `wanted`."""

    def __init__(self, folder: Path, wanted: Callable[[Square], bool] = lambda _: True) -> None:
        self._folder, self._wanted = folder, wanted
        self._folder.mkdir()
        self.squares: set[Square] = set()

    def add(self, x: np.ndarray, y: np.ndarray, points: np.ndarray) -> np.ndarray:
        """File `points` under their coordinates in metres, which are written into them. Returns the strays' indices."""
        east, south = np.floor(x / STEP).astype(np.int64), np.floor(y / -STEP).astype(np.int64)
        points["east"], points["south"] = east, south  # keeps the low 16 bits
        rows, columns = south >> 16, east >> 16
        key = (rows - rows.min()) * (np.ptp(columns) + 1) + (columns - columns.min())
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")  # a radix sort on small keys
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        for first, part in zip(order[starts], np.split(points.take(order), starts[1:]), strict=True):
            if self._wanted(square := (int(rows[first]), int(columns[first]))):
                self.append(square, part)
        sizes = np.diff(starts, append=len(points))
        return order[np.repeat(sizes <= STRAYS, sizes)]

    def append(self, square: Square, points: np.ndarray) -> None:
        try:
            with self._path(square).open("ab") as file:
                file.write(points.data)
        except OSError as error:
            raise UserError(
                f"cannot write scratch files in {self._folder.parent}: {error.strerror}",
                f"Gridding needs {POINT.itemsize} bytes a point. Set TMPDIR to a larger disk, or --add in parts.",
            ) from error
        self.squares.add(square)

    def replace(self, square: Square, points: np.ndarray) -> None:
        self._path(square).unlink()
        self.squares.remove(square)
        if len(points):
            self.append(square, points)

    def read(self, square: Square) -> np.ndarray:
        return np.fromfile(self._path(square), POINT)

    def meeting(self, bounds: Bounds) -> list[Square]:
        """The squares with points that meet `bounds`."""
        near = ((square.row, square.column) for square in Window.around(bounds, SQUARE).split(1))
        return [square for square in near if square in self.squares]

    def in_window(self, window: Window, cell: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Square by square: the points inside, and their fractional rows and columns in `window`."""
        for square in self.meeting(window.bounds(cell)):
            points = self.read(square)
            rows, columns = position(square, points, window, cell)
            inside = (rows >= 0) & (rows < window.rows) & (columns >= 0) & (columns < window.columns)
            if not inside.all():
                points, rows, columns = points.compress(inside), rows[inside], columns[inside]
            yield points, rows, columns

    def _path(self, square: Square) -> Path:
        return self._folder / f"{square[0]}_{square[1]}"


def position(square: Square, points: np.ndarray, window: Window, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Fractional rows and columns in `window` of the points of one square."""
    rows = points["south"] * (STEP / cell) + ((square[0] * SQUARE + STEP / 2) / cell - window.row)
    columns = points["east"] * (STEP / cell) + ((square[1] * SQUARE + STEP / 2) / cell - window.column)
    return rows, columns


def cell_index(rows: np.ndarray, columns: np.ndarray, window: Window) -> np.ndarray:
    """Index into the flattened cells of `window`."""
    return rows.astype(np.intp) * window.columns + columns.astype(np.intp)
