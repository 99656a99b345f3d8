"""The raster tiles of one layer, read block by block as one grid."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from pyproj import Transformer
from rasterio import Affine

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.frame import Frame
from pgsnakes._files.lidar.grid import TILE, Block, Lattice, Window
from pgsnakes._files.lidar.inputs import SMALLEST_CELL, Anchor, Notify
from pgsnakes._files.lidar.rasters import Raster
from pgsnakes._gridding.height_check import HIGHEST, LOWEST, HeightCheck
from pgsnakes._gridding.reach import Area

BLOCK = 16 * TILE

FILLERS = (-999.0, -9999.0, 9999.0)
"""Nodata values that could pass for a height in feet."""

ALIGNED = 0.01
"""The part of a cell by which a tile may miss the lattice and still be copied instead of resampled."""


WARP_STEP = 32
"""Cells between the points that are transformed exactly. Over so few, a change of zone is linear to a millimetre."""

Points = tuple[np.ndarray, np.ndarray]
"""Columns and rows."""


@dataclass(frozen=True)
class _Piece:
    raster: Raster
    own: Affine
    """From the tile's columns and rows to the coordinates of its zone."""
    warp: Transformer | None
    """From those to the survey's, if they differ."""
    world: Affine
    """From the lattice's columns and rows to the survey's coordinates."""
    factor: float = 1.0

    def to_lattice(self, points: Points) -> Points:
        if self.warp is None:
            return (~self.world @ self.own) @ points
        return ~self.world @ self.warp.transform(*(self.own @ points))

    def to_source(self, points: Points) -> Points:
        if self.warp is None:
            return (~self.own @ self.world) @ points
        x, y = self.world @ points
        return ~self.own @ self.warp.transform(x, y, direction="INVERSE")

    @cached_property
    def window(self) -> Window:
        return _image(self.to_lattice, Window(0, 0, *self.raster.shape))


class Mosaic:
    """Tiles on the lattice of the finest one, or on a given lattice. Where they overlap, the later one counts.

    Tiles from another zone come first. With an `area`, only the stored tiles that meet it are read.
    """

    def __init__(
        self,
        layer: str,
        rasters: Sequence[Raster],
        frame: Frame,
        anchor: Anchor,
        lattice: Lattice | None,
        notify: Notify,
        area: Area | None = None,
    ) -> None:
        self._area = area
        self._layer, self._check = layer, HeightCheck(layer, notify)
        transforms = [_placed(raster, frame, anchor) for raster in rasters]
        for raster, transform in zip(rasters, transforms, strict=True):
            if (cell := abs(transform.determinant) ** 0.5 * frame.unit) < SMALLEST_CELL / 20:
                raise UserError(
                    f"the cells of {raster.declared.file} would be {cell:.2g} m wide in {frame.crs.name}",
                    "If its coordinates are degrees, reproject it with gdalwarp.",
                )
        warps = [frame.placements[raster.declared.file].warp for raster in rasters]
        finest, _ = min(
            zip(transforms, warps, strict=True), key=lambda pair: (round(abs(pair[0].determinant), 6), bool(pair[1]))
        )
        self.lattice = lattice or Lattice.through(
            finest.c, finest.f, np.hypot(finest.a, finest.d), np.hypot(finest.b, finest.e)
        )
        self._check.cell(self.lattice.cell_x * frame.unit)
        world = Affine(self.lattice.cell_x, 0, self.lattice.left, 0, -self.lattice.cell_y, self.lattice.top)
        pieces = [_Piece(*tile, world) for tile in zip(rasters, transforms, warps, strict=True)]
        if layer == "intensity":
            factors = _brightness_gains([piece.raster for piece in pieces])
        else:
            factors = [frame.placements[piece.raster.declared.file].height_unit for piece in pieces]
        pieces = [replace(piece, factor=float(factor)) for piece, factor in zip(pieces, factors, strict=True)]
        self._pieces: dict[Window, list[_Piece]] = defaultdict(list)
        for piece in sorted(pieces, key=lambda piece: piece.warp is None):
            for block in piece.window.split(BLOCK):
                self._pieces[block].append(piece)
        if area:
            near = area.meets([self.lattice.bounds(block) for block in self._pieces])
            self._pieces = dict(compress(self._pieces.items(), near))

    def __len__(self) -> int:
        return len(self._pieces)

    def __iter__(self) -> Iterator[Block]:
        for block, pieces in self._pieces.items():
            wanted = self._area.part_of(block, self.lattice, TILE) if self._area else (block, np.True_)
            if wanted is None:
                continue
            window, mask = wanted
            cells = np.full(window.shape, np.nan, np.float32)
            for piece in pieces:
                if (part := piece.window.overlap(window)) is None:
                    continue
                values = self._read(piece, part)
                if (values == 0).any() and (whole := piece.window.overlap(block)) and whole != part:
                    values = self._read(piece, whole)[part.within(whole)]  # only their rim tells what zeros are
                if self._layer != "intensity" and piece is not pieces[0]:
                    self._check.overlap(piece.raster.declared.file, cells[part.within(window)], values)
                np.copyto(cells[part.within(window)], values, where=~np.isnan(values))
            yield Block(window, {self._layer: cells}, ~np.isnan(cells) & mask)

    def _read(self, piece: _Piece, part: Window) -> np.ndarray:
        """The piece's cells on the lattice: copied if they line up, else interpolated."""
        whole, source = Window(0, 0, *piece.raster.shape), _image(piece.to_source, part)
        shift = Affine.translation(source.column - part.column, source.row - part.row)
        points = _spread_over(part)
        if np.abs(np.subtract(piece.to_source(points), shift @ points)).max() < ALIGNED:
            return self._cleaned(piece, source)
        if (around := source.grown(1).overlap(whole)) is None:
            return np.full(part.shape, np.nan, np.float32)
        from scipy import ndimage  # slow to import, and seldom needed

        knots = np.indices((part.rows // WARP_STEP + 2, part.columns // WARP_STEP + 2)) * WARP_STEP + 0.5
        between = np.indices(part.shape) / WARP_STEP
        exact = piece.to_source((knots[1] + part.column, knots[0] + part.row))
        columns, rows = (ndimage.map_coordinates(axis, between, order=1) for axis in exact)
        inside = (rows >= 0) & (rows < whole.rows) & (columns >= 0) & (columns < whole.columns)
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
    """From a tile's columns and rows to the coordinates of its zone, in the survey's spelling."""
    placement = frame.placements[raster.declared.file]
    half = Affine.translation(0.5, -0.5) if raster.from_xyz and anchor is Anchor.CORNER else Affine.identity()
    return Affine.translation(placement.shift, 0) @ Affine.scale(placement.scale) @ raster.transform @ half


def _spread_over(window: Window) -> Points:
    """The corners and points between them, since a warp bends the edges."""
    across, down = np.meshgrid(*[np.linspace(0, 1, 9)] * 2)
    return window.column + across * window.columns, window.row + down * window.rows


def _image(mapping: Callable[[Points], Points], window: Window) -> Window:
    """The window around where the mapping takes another."""
    columns, rows = mapping(_spread_over(window))
    left, right, top, bottom = columns.min(), columns.max(), rows.min(), rows.max()
    return Window.around((left + ALIGNED, ALIGNED - bottom, right - ALIGNED, -top - ALIGNED), 1)


def _brightness_gains(rasters: Sequence[Raster]) -> list[float]:
    from pgsnakes._gridding.brightness import depth_gains  # a DTM alone needs no scipy

    return list(depth_gains(np.array([_usual_brightness(raster) for raster in rasters])))


def _usual_brightness(raster: Raster) -> float:
    """The median of the first block that has any brightness."""
    whole = Window(0, 0, *raster.shape)
    for block in whole.split(BLOCK):
        cells = raster.read(block.overlap(whole) or whole)
        if (lit := cells[(cells > 0) & (cells < 2**32)]).size:
            return float(np.median(lit))
    return np.nan
