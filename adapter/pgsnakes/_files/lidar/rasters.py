"""Opening tiles in any grid format as one kind of thing."""

import tempfile
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rasterio
from rasterio.io import DatasetReader
from rasterio.windows import Window as RasterWindow

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import for_gdal
from pgsnakes._files.lidar import gdal
from pgsnakes._files.lidar.ascii_grid import ascii_grid_outline, ascii_grid_to_geotiff, is_ascii_grid
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.frame import Declared, crs_from_text, sidecar_crs
from pgsnakes._files.lidar.grid import Bounds, Window
from pgsnakes._files.lidar.inputs import HeightUnit
from pgsnakes._files.lidar.vrt import checked_copy, is_vrt
from pgsnakes._files.lidar.xyz import xyz_outline, xyz_to_geotiff

BAND_UNITS = {
    **dict.fromkeys(("m", "metre", "meter", "metres", "meters"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), HeightUnit.FOOT.metres),
    **dict.fromkeys(("us survey foot", "us-ft", "ftus", "foot_us"), HeightUnit.US_FOOT.metres),
    "cm": 0.01,
    "mm": 0.001,
}


@dataclass(frozen=True)
class Raster:
    """A tile that can be read in any order: the user's own file, or a scratch one made from it."""

    declared: Declared
    transform: rasterio.Affine
    shape: tuple[int, int]
    from_xyz: bool = False
    path: Path | None = None
    """None for an outline, which only says where the tile lies."""
    driver: str = "GTiff"
    mosaic: DatasetReader | None = None
    """A VRT stays open, since it may list thousands of tiles."""

    @property
    def bounds(self) -> Bounds:
        return _bounds(self.transform, self.shape)

    def read(self, window: Window) -> np.ndarray:
        """float32 cells, NaN where the file declares no data."""
        with (
            gdal.reading(self.declared.file),
            nullcontext(self.mosaic) if self.mosaic else rasterio.open(self.path, driver=self.driver) as dataset,
        ):
            part = RasterWindow(window.column, window.row, window.columns, window.rows)
            cells = dataset.read(1, window=part, masked=True)
            if dataset.count == 2:  # GDAL heeds an alpha band only if it is of integers
                cells[dataset.read(2, window=part) == 0] = np.ma.masked
            with np.errstate(over="ignore"):
                return cells.astype(np.float32).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]


def open_raster(file: TileFile, scratch: Path) -> Raster:
    """Tell the format by content, since .asc, .txt and .xyz are all used for several kinds of text."""
    head = file.head()
    if head == b"LASF":
        raise UserError(f"{file} is a point cloud, not a grid", "Give it to --points.")
    if head not in gdal.TIFF_MARKS and is_vrt(file):
        raster = _opened(file, checked_copy(file, scratch), "VRT")
        with gdal.reading(file):
            return replace(raster, mosaic=rasterio.open(raster.path, driver="VRT"))
    is_ascii = head not in gdal.TIFF_MARKS and is_ascii_grid(file)
    if head in gdal.TIFF_MARKS or not (is_ascii or file.suffix in (".xyz", ".csv")):
        path = for_gdal(file.unpacked(scratch), scratch)
        if driver := gdal.driver_of(file, path):
            return _opened(file, path, driver)
    path = Path(tempfile.mkdtemp(dir=scratch)) / "grid.tif"
    (ascii_grid_to_geotiff if is_ascii else xyz_to_geotiff)(file, path)
    return replace(_opened(file, path, "GTiff"), from_xyz=not is_ascii)


def outline_raster(file: TileFile) -> Raster | None:
    """Where a tile lies that would take long to open, from its first bytes. None if it has to be opened to tell."""
    if file.head() in gdal.TIFF_MARKS:
        if (path := file.virtual_path()) is None:
            return None
        try:
            return replace(_opened(file, path, "GTiff"), path=None)
        except UserError:  # perhaps only for want of a sidecar
            return None
    is_ascii = is_ascii_grid(file)
    if not (is_ascii or file.suffix in (".xyz", ".csv", ".txt")):
        return None
    if (outline := (ascii_grid_outline if is_ascii else xyz_outline)(file)) is None:
        return None
    transform, shape = outline
    if not transform.is_rectilinear or transform.is_degenerate:
        return None
    bounds = _bounds(transform, shape)
    return Raster(Declared(file, sidecar_crs(file), _middle(bounds), bounds), transform, shape, not is_ascii)


def _opened(file: TileFile, path: Path | str, driver: str) -> Raster:
    with gdal.open_dataset(file, path, driver) as dataset:
        if (bands := sum(band.name != "alpha" for band in dataset.colorinterp)) != 1:
            raise UserError(
                f"{file} has {bands or 'several grids or no'} bands, and a lidar grid has one",
                "If it is not a picture, take out the right band with gdal_translate.",
            )
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise UserError(f"{file} has no position on earth", "Put its .tfw beside it, or export it as a GeoTIFF.")
        crs = crs_from_text(dataset.crs.to_wkt()) if dataset.crs else None
        if crs is None or crs.is_engineering:
            crs = sidecar_crs(file)
        height_unit = BAND_UNITS.get((dataset.units[0] or "").lower())
        bounds = _bounds(dataset.transform, dataset.shape)
        declared = Declared(file, crs, _middle(bounds), bounds, None, height_unit)
        return Raster(declared, dataset.transform, dataset.shape, path=Path(path), driver=driver)


def _bounds(transform: rasterio.Affine, shape: tuple[int, int]) -> Bounds:
    x, y = zip(*(transform @ (column, row) for row in (0, shape[0]) for column in (0, shape[1])), strict=True)
    return min(x), min(y), max(x), max(y)


def _middle(bounds: Bounds) -> tuple[float, float]:
    return (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
