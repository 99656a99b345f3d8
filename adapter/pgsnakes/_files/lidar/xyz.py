"""Turning XYZ rows, in any order, into the grid that they describe."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.inputs import Anchor, Notify
from pgsnakes._files.lidar.text import read_rows, sample_rows

LARGEST_GRID = 400_000_000
"""Cells in one file: a hundred times the usual tile."""

OFF_GRID = 0.1
"""The part of a cell by which rounding may have moved a coordinate."""

ROUND_TILE = 100.0
"""Tiles of agencies begin and end at multiples of this."""

ROWS_AT_ONCE = 1_000_000

COUNT_TOLERANCE = 0.03
"""The share by which an estimate of a file's rows from their length may be off."""


def xyz_to_geotiff(file: TileFile, target: Path) -> None:
    """Write the rows as cells centred on their coordinates. Cells without a row have no data."""
    rows_path, cells_path = target.with_suffix(".rows"), target.with_suffix(".cells")
    xs = ys = np.empty(0)
    with rows_path.open("wb") as spill:
        for piece in read_rows(file):
            xs, ys = np.union1d(xs, piece[:, 0].round(4)), np.union1d(ys, piece[:, 1].round(4))
            if len(xs) * len(ys) > LARGEST_GRID:
                raise _not_a_grid(file)
            spill.write(piece.tobytes())
    cell_x, cell_y = _spacing(xs), _spacing(ys)
    cell_x, cell_y = cell_x or cell_y, cell_y or cell_x  # a tile on the border may be a single row
    if not cell_x or not cell_y or not _regular(xs, cell_x) or not _regular(ys, cell_y):
        raise _not_a_grid(file)
    height, width = round(np.ptp(ys) / cell_y) + 1, round(np.ptp(xs) / cell_x) + 1
    rows = np.memmap(rows_path, float, "r").reshape(-1, 3)
    if height * width > min(LARGEST_GRID, 1000 * len(rows)):
        raise _not_a_grid(file)
    cells = np.memmap(cells_path, np.float32, "w+", shape=(height, width))
    cells[:] = np.nan
    for start in range(0, len(rows), ROWS_AT_ONCE):
        x, y, z = rows[start : start + ROWS_AT_ONCE].T
        cells[np.rint((ys[-1] - y) / cell_y).astype(int), np.rint((x - xs[0]) / cell_x).astype(int)] = z
    transform = _centred(xs[0], ys[-1], cell_x, cell_y)
    with rasterio.open(target, "w", "GTiff", width, height, 1, dtype="float32", transform=transform) as grid:
        grid.write(cells[None])
    rows_path.unlink()
    cells_path.unlink()


def xyz_outline(file: TileFile) -> tuple[rasterio.Affine, tuple[int, int]] | None:
    """The transform and shape of a file that is sorted and fills a rectangle, from a few of its rows. Else None."""
    try:
        sampled = sample_rows(file)
    except UserError:  # it may be a grid in another kind of text
        return None
    if sampled is None:
        return None
    rows, count = sampled
    low, high = rows.min(axis=0), rows.max(axis=0)
    cell = float(np.median(np.abs(np.diff(rows, axis=0)).max(axis=1)))
    if cell == 0 or not (np.sort(rows[[0, -1]], axis=0) == [low, high]).all():
        return None
    width, height = np.rint((high - low) / cell).astype(int) + 1
    if abs(count / (width * height) - 1) > COUNT_TOLERANCE:
        return None
    return _centred(low[0], high[1], cell, cell), (int(height), int(width))


def _centred(left: float, top: float, cell_x: float, cell_y: float) -> rasterio.Affine:
    """The grid whose first cell has its centre at (left, top)."""
    return rasterio.Affine(cell_x, 0, left - cell_x / 2, 0, -cell_y, top + cell_y / 2)


def settle_anchor(grids: Sequence[tuple[rasterio.Affine, tuple[int, int]]], notify: Notify) -> Anchor:
    """Whether rows name centres or lower left corners, from the transforms and shapes that centres would give.

    Coordinates like 500.5 in a 1 m grid are centres. Whole ones are corners if that makes a file fill a round tile,
    as 316000 to 317999 does.
    """
    firsts = [np.array(transform @ (0.5, shape[0] - 0.5)) for transform, shape in grids]
    cells = [np.array([transform.a, -transform.e]) for transform, _ in grids]
    if not all(_whole(first / cell) for first, cell in zip(firsts, cells, strict=True)):
        return Anchor.CENTRE
    sizes = [cell * shape[::-1] for cell, (_, shape) in zip(cells, grids, strict=True)]
    if any(_whole(np.array(tile) / ROUND_TILE) for tile in zip(firsts, sizes, strict=True)):
        notify("XYZ rows are taken as lower left corners, which fills round tiles. --xyz-anchor centre says otherwise.")
        return Anchor.CORNER
    notify("XYZ rows are taken as the centres of cells. --xyz-anchor corner says otherwise.")
    return Anchor.CENTRE


def _whole(values: np.ndarray) -> bool:
    return bool(np.abs(values - np.rint(values)).max() < 1e-4)


def _spacing(values: np.ndarray) -> float | None:
    """The step between sorted coordinates, averaged over all of them so that their rounding cancels."""
    if len(values) < 2:
        return None
    gaps = np.diff(values)
    return float(np.ptp(values) / np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum())


def _regular(values: np.ndarray, cell: float) -> bool:
    steps = (values - values[0]) / cell
    return bool(np.abs(steps - np.rint(steps)).max() <= OFF_GRID)


def _not_a_grid(file: TileFile) -> UserError:
    return UserError(
        f"the rows of {file} do not form a regular grid of at most {LARGEST_GRID:,} cells",
        "Give scattered points to --points, and split a larger grid into tiles.",
    )
