"""Opening GeoTIFF, ASCII grid and XYZ tiles as one kind of thing."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window as RasterWindow

from pgsnakes._errors import UserError
from pgsnakes._lidar.files import TileFile
from pgsnakes._lidar.frame import Declared, sidecar_crs
from pgsnakes._lidar.grid import Window
from pgsnakes._lidar.inputs import HeightUnit
from pgsnakes._lidar.text import open_text
from pgsnakes._lidar.xyz import xyz_to_geotiff
from pgsnakes._paths import for_gdal

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

ASCII_GRID_HEAD = re.compile(r"\s*(ncols|nrows|[xy]llc\w+|cellsize)\s", re.IGNORECASE)

BAND_UNITS = {
    **dict.fromkeys(("m", "metre", "meter", "metres", "meters"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), HeightUnit.FOOT.metres),
    **dict.fromkeys(("us survey foot", "us-ft", "ftus", "foot_us"), HeightUnit.US_FOOT.metres),
    "cm": 0.01,
    "mm": 0.001,
}


@dataclass(frozen=True)
class Raster:
    """A tile that can be read in any order: the user's own GeoTIFF, or a scratch one made from text."""

    declared: Declared
    path: Path
    transform: rasterio.Affine
    shape: tuple[int, int]
    from_xyz: bool

    def read(self, window: Window) -> np.ndarray:
        """float32 cells, NaN where the file declares no data."""
        with _dataset(self.declared.file, self.path) as dataset:
            part = RasterWindow(window.column, window.row, window.columns, window.rows)
            cells = dataset.read(1, window=part, masked=True)
            if dataset.count == 2:  # GDAL heeds an alpha band only if it is of integers
                cells[dataset.read(2, window=part) == 0] = np.ma.masked
            with np.errstate(over="ignore"):
                return cells.astype(np.float32).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]


def open_raster(file: TileFile, scratch: Path) -> Raster:
    """Tell the format by content, since .asc, .txt and .xyz are all used for either kind of text."""
    head, from_xyz = file.head(), False
    if head == b"LASF":
        raise UserError(f"{file} is a point cloud, not a grid", "Give it to --points.")
    if head in TIFF_MARKS:
        path = for_gdal(file.unpacked(scratch), scratch)
    else:
        path = Path(tempfile.mkdtemp(dir=scratch)) / "grid.tif"
        from_xyz = not is_ascii_grid(file)
        (xyz_to_geotiff if from_xyz else _ascii_grid_to_geotiff)(file, path)
    with _dataset(file, path) as dataset:
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise UserError(f"{file} has no position on earth", "Put its .tfw beside it, or export it as a GeoTIFF.")
        if (bands := sum(band.name != "alpha" for band in dataset.colorinterp)) != 1:
            raise UserError(
                f"{file} has {bands} bands, and a lidar grid has one",
                "If it is not a picture, take out the right band with gdal_translate -b.",
            )
        crs = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
        if crs is None or crs.is_engineering:
            crs = sidecar_crs(file)
        height_unit = BAND_UNITS.get((dataset.units[0] or "").lower())
        easting = (dataset.bounds.left + dataset.bounds.right) / 2
        return Raster(Declared(file, crs, easting, None, height_unit), path, dataset.transform, dataset.shape, from_xyz)


def is_ascii_grid(file: TileFile) -> bool:
    with open_text(file) as text:
        return bool(ASCII_GRID_HEAD.match(text.read(256)))


def _ascii_grid_to_geotiff(file: TileFile, target: Path) -> None:
    """GDAL wants plain ASCII, and takes a word for a zero and a surplus of cells for nothing, so check first."""
    plain = target.with_suffix(".asc")
    with open_text(file) as text, plain.open("w", encoding="utf-8") as copy:
        shutil.copyfileobj(text, copy)
    with _dataset(file, plain, "AAIGrid") as source:
        _check_cells(file, plain, source.width * source.height)
        profile = source.profile | {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "blockysize": 16}
        with rasterio.open(target, "w", **profile) as grid, np.errstate(over="ignore"):
            for _, part in grid.block_windows(1):
                grid.write(source.read(1, window=part, masked=True).filled(np.nan), 1, window=part)
    plain.unlink()


def _check_cells(file: TileFile, plain: Path, expected: int) -> None:
    found = 0
    with plain.open(encoding="utf-8") as lines:
        for number, line in enumerate(lines, 1):
            if found == 0 and re.match(r"\s*(?!nan)[a-z]", line, re.IGNORECASE):
                continue
            try:
                found += np.array(line.replace(",", ".").replace("\x1a", "").split(), float).size
            except ValueError as error:
                raise UserError(f"{file}, line {number}: {error}", "Correct the cell, or make it nodata.") from None
    if found != expected:
        raise file.damaged(f"its header promises {expected:,} cells, and it holds {found:,}")


@contextmanager
def _dataset(file: TileFile, path: Path, driver: str = "GTiff") -> Iterator[rasterio.DatasetReader]:
    options = {"GTIFF_REPORT_COMPD_CS": True, "AAIGRID_DATATYPE": "Float64", "GDAL_DISABLE_READDIR_ON_OPEN": True}
    try:
        with warnings.catch_warnings(), rasterio.Env(**options):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(path.absolute(), driver=driver) as dataset:
                yield dataset
    except RasterioError as error:
        raise file.damaged(error.__cause__ or error) from error
