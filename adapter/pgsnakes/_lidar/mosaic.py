"""The raster tiles of one layer, read block by block as one grid."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from rasterio import Affine
from scipy import ndimage

from pgsnakes._errors import UserError
from pgsnakes._lidar.brightness import depth_gains
from pgsnakes._lidar.frame import Frame
from pgsnakes._lidar.grid import TILE, Block, Lattice, Window
from pgsnakes._lidar.height_check import HIGHEST, LOWEST, HeightCheck
from pgsnakes._lidar.inputs import SMALLEST_CELL, Anchor, Notify
from pgsnakes._lidar.rasters import Raster

BLOCK = 16 * TILE

FILLERS = (-999.0, -9999.0, 9999.0)
"""Nodata values that could pass for a height in feet."""

ALIGNED = 0.01
"""The part of a cell by which a tile may miss the lattice and still be copied instead of resampled."""


@dataclass(frozen=True)
class _Piece:
    raster: Raster
    to_source: Affine
    """From the lattice's columns and rows to the tile's."""
    window: Window
    factor: float


class Mosaic:
    """Tiles on the lattice of the finest one, or on a given lattice. Where they overlap, the later one counts."""

    def __init__(
        self,
        layer: str,
        rasters: Sequence[Raster],
        frame: Frame,
        anchor: Anchor,
        lattice: Lattice | None,
        notify: Notify,
    ) -> None:
        self._layer, self._check = layer, HeightCheck(layer, notify)
        transforms = [_placed(raster, frame, anchor) for raster in rasters]
        for raster, transform in zip(rasters, transforms, strict=True):
            if (cell := abs(transform.determinant) ** 0.5 * frame.unit) < SMALLEST_CELL / 20:
                raise UserError(
                    f"the cells of {raster.declared.file} would be {cell:.2g} m wide in {frame.crs.name}",
                    "If its coordinates are degrees, reproject it with gdalwarp.",
                )
        finest = min(transforms, key=lambda transform: round(abs(transform.determinant), 6))
        self.lattice = lattice or Lattice.through(
            finest.c, finest.f, np.hypot(finest.a, finest.d), np.hypot(finest.b, finest.e)
        )
        self._check.cell(self.lattice.cell_x * frame.unit)
        if layer == "intensity":
            factors = list(depth_gains(np.array([_usual_brightness(raster) for raster in rasters])))
        else:
            factors = [frame.placements[raster.declared.file].height_unit for raster in rasters]
        to_world = Affine(self.lattice.cell_x, 0, self.lattice.left, 0, -self.lattice.cell_y, self.lattice.top)
        self._pieces: dict[Window, list[_Piece]] = defaultdict(list)
        for raster, transform, factor in zip(rasters, transforms, factors, strict=True):
            to_source = ~transform @ to_world
            piece = _Piece(raster, to_source, _image(~to_source, Window(0, 0, *raster.shape)), float(factor))
            for block in piece.window.split(BLOCK):
                self._pieces[block].append(piece)

    def __len__(self) -> int:
        return len(self._pieces)

    def __iter__(self) -> Iterator[Block]:
        for window, pieces in self._pieces.items():
            cells = np.full(window.shape, np.nan, np.float32)
            for piece in pieces:
                part = piece.window.overlap(window)
                assert part is not None
                values = self._read(piece, part)
                if self._layer != "intensity" and piece is not pieces[0]:
                    self._check.overlap(piece.raster.declared.file, cells[part.within(window)], values)
                np.copyto(cells[part.within(window)], values, where=~np.isnan(values))
            yield Block(window, {self._layer: cells}, ~np.isnan(cells))

    def _read(self, piece: _Piece, part: Window) -> np.ndarray:
        """The piece's cells on the lattice: copied if they line up, else interpolated."""
        whole, source = Window(0, 0, *piece.raster.shape), _image(piece.to_source, part)
        shift = Affine.translation(source.column - part.column, source.row - part.row)
        corners = _corners(part)
        if np.abs(np.subtract(piece.to_source @ corners, shift @ corners)).max() < ALIGNED:
            return self._cleaned(piece, source)
        rows, columns = np.indices(part.shape) + 0.5
        columns, rows = piece.to_source @ (columns + part.column, rows + part.row)
        inside = (rows >= 0) & (rows < whole.rows) & (columns >= 0) & (columns < whole.columns)
        if (around := source.grown(1).overlap(whole)) is None:
            return np.full(part.shape, np.nan, np.float32)
        cells, at = self._cleaned(piece, around), [rows - around.row - 0.5, columns - around.column - 0.5]
        total, weight = (
            ndimage.map_coordinates(image, at, order=1, mode="nearest")
            for image in (np.nan_to_num(cells), np.isfinite(cells).astype(np.float32))
        )
        return np.where(inside & (weight >= 0.5), total / np.maximum(weight, 0.5), np.nan)

    def _cleaned(self, piece: _Piece, source: Window) -> np.ndarray:
        raw = piece.raster.read(source)
        cells = raw * np.float32(piece.factor)
        if self._layer == "intensity":
            cells[~((raw > FILLERS[0]) & (raw < 2**32))] = np.nan
        else:
            cells[~((cells > LOWEST) & (cells < HIGHEST)) | np.isin(raw, FILLERS)] = np.nan
            self._check.clear_filling(piece.raster.declared.file, cells)
            self._check.steps(piece.raster.declared.file, cells)
        return cells


def _placed(raster: Raster, frame: Frame, anchor: Anchor) -> Affine:
    """From a tile's columns and rows to the survey's coordinates."""
    placement = frame.placements[raster.declared.file]
    half = Affine.translation(0.5, -0.5) if raster.from_xyz and anchor is Anchor.CORNER else Affine.identity()
    return Affine.translation(placement.shift, 0) @ Affine.scale(placement.scale) @ raster.transform @ half


def _corners(window: Window) -> tuple[np.ndarray, np.ndarray]:
    return window.column + np.array([0, 0, 1, 1]) * window.columns, window.row + np.array([0, 1, 0, 1]) * window.rows


def _image(transform: Affine, window: Window) -> Window:
    """The window around where the transform takes another."""
    columns, rows = transform @ _corners(window)
    left, right, top, bottom = columns.min(), columns.max(), rows.min(), rows.max()
    return Window.around((left + ALIGNED, ALIGNED - bottom, right - ALIGNED, -top - ALIGNED), 1)


def _usual_brightness(raster: Raster) -> float:
    """The median of the first block that has any brightness."""
    whole = Window(0, 0, *raster.shape)
    for block in whole.split(BLOCK):
        cells = raster.read(block.overlap(whole) or whole)
        if (lit := cells[(cells > 0) & (cells < 2**32)]).size:
            return float(np.median(lit))
    return np.nan
