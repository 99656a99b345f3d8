"""Windows on an endless north-up grid, and the blocks of cells that readers hand to storage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

Bounds = tuple[float, float, float, float]
"""Left, bottom, right and top."""

TILE = 128
"""Cells along a stored tile. A road's corridor is about this wide, so little is read in vain."""


@dataclass(frozen=True)
class Lattice:
    """An endless grid in the units of its CRS: the top left corner of cell (0, 0), and the cells' size."""

    left: float
    top: float
    cell_x: float
    cell_y: float

    @staticmethod
    def through(x: float, y: float, cell_x: float, cell_y: float) -> "Lattice":
        """The lattice with a corner at (x, y), counted from its corner nearest the origin so that equal ones agree."""
        left, top = (round(math.remainder(float(at), cell), 7) % cell for at, cell in ((x, cell_x), (y, cell_y)))
        return Lattice(left, top, float(cell_x), float(cell_y))

    def bounds(self, window: "Window") -> Bounds:
        left, top = self.left + window.column * self.cell_x, self.top - window.row * self.cell_y
        return left, top - window.rows * self.cell_y, left + window.columns * self.cell_x, top


@dataclass(frozen=True)
class Window:
    """A range of cells. Rows count southwards."""

    row: int
    column: int
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    def grown(self, cells: int) -> "Window":
        return Window(self.row - cells, self.column - cells, self.rows + 2 * cells, self.columns + 2 * cells)

    def snapped(self, step: int) -> "Window":
        """The smallest window around this one whose edges are multiples of `step`."""
        row, column = self.row // step * step, self.column // step * step
        rows, columns = self.row + self.rows - row, self.column + self.columns - column
        return Window(row, column, -(-rows // step) * step, -(-columns // step) * step)

    def overlap(self, other: "Window") -> "Window | None":
        row, column = max(self.row, other.row), max(self.column, other.column)
        rows = min(self.row + self.rows, other.row + other.rows) - row
        columns = min(self.column + self.columns, other.column + other.columns) - column
        return Window(row, column, rows, columns) if rows > 0 and columns > 0 else None

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Where this window lies in an array that covers `outer`."""
        row, column = self.row - outer.row, self.column - outer.column
        return slice(row, row + self.rows), slice(column, column + self.columns)

    def split(self, step: int) -> list["Window"]:
        """The squares of the `step` grid that this window meets, row by row."""
        whole = self.snapped(step)
        return [
            Window(row, column, step, step)
            for row in range(whole.row, whole.row + whole.rows, step)
            for column in range(whole.column, whole.column + whole.columns, step)
        ]

    def bounds(self, cell: float) -> Bounds:
        """The extent, if cell (0, 0) has its top left corner at the origin."""
        bottom, right = self.row + self.rows, self.column + self.columns
        return self.column * cell, -bottom * cell, right * cell, -self.row * cell

    @staticmethod
    def around(bounds: Bounds, cell: float) -> "Window":
        """The inverse of `bounds`, rounded outwards."""
        left, bottom, right, top = np.array(bounds) / cell
        row, column = int(np.floor(-top)), int(np.floor(left))
        return Window(row, column, int(np.ceil(-bottom)) - row, int(np.ceil(right)) - column)

    @staticmethod
    def enclosing(windows: Sequence["Window"]) -> "Window":
        row, column = min(each.row for each in windows), min(each.column for each in windows)
        rows = max(each.row + each.rows for each in windows) - row
        return Window(row, column, rows, max(each.column + each.columns for each in windows) - column)


@dataclass(frozen=True)
class Block:
    """Cells of one or more layers: float32 with NaN for no data, or bool for a mask."""

    window: Window
    layers: Mapping[str, np.ndarray]
    covered: np.ndarray
    """Where the block speaks, even if only to say that there is no data. Elsewhere, stored cells stay."""
