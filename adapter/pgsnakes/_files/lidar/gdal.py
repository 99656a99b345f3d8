"""Opening grids with GDAL, and only with drivers that read nothing but the file and its sidecars."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.io import DatasetReader

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import OFFLINE
from pgsnakes._files.lidar.files import TileFile

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

DRIVERS = (
    *("HFA", "AIG", "EHdr", "ENVI", "GenBin", "SAGA", "RST", "RRASTER", "PCRaster", "ILWIS", "LAN", "RMF"),
    *("GSAG", "GSBG", "GS7BG", "GRASSASCIIGrid", "ZMap", "GXF", "NWT_GRD"),
    *("USGSDEM", "DTED", "SRTMHGT", "BT", "HF2", "SIGDEM", "Terragen", "Leveller"),
    *("netCDF", "BAG", "S102", "HDF5Image", "GPKG", "JP2OpenJPEG", "PNG", "JPEG", "BMP"),
)
"""Beside GeoTIFF. Left out are web services, and formats that name other data sets for GDAL to open."""

_OPTIONS = OFFLINE | {
    "GTIFF_REPORT_COMPD_CS": True,
    "AAIGRID_DATATYPE": "Float64",
    "GDAL_DISABLE_READDIR_ON_OPEN": True,
}


@contextmanager
def reading(file: TileFile) -> Iterator[None]:
    """GDAL's settings for the time of the block. Its failures become errors that name the file."""
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning), rasterio.Env(**_OPTIONS):
            yield
    except RasterioError as error:
        raise file.damaged(error.__cause__ or error) from error


@contextmanager
def open_dataset(file: TileFile, path: Path | str, driver: str) -> Iterator[DatasetReader]:
    with reading(file), rasterio.open(path, driver=driver) as dataset:
        yield dataset


def driver_of(file: TileFile, path: Path, drivers: Sequence[str] = DRIVERS) -> str | None:
    """The driver that takes the plain file at `path`, if one of these does."""
    for mask in (Path(f"{path}.msk"), Path(f"{path}.MSK")):
        if mask.exists() and not _is_tiff(mask):  # GDAL would open it with any driver
            raise UserError(f"the mask {mask.name} of {file} is not a TIFF", "Remove it, or write it again.")
    if _is_tiff(path):
        return "GTiff"
    from pgsnakes._files.vector.sqlite import require_own_tables  # a GeoTIFF needs no pyarrow

    require_own_tables(path.absolute(), file.path)
    with reading(file):
        try:
            with DatasetReader(path.as_posix(), driver=list(drivers)) as dataset:
                return dataset.driver
        except RasterioIOError as error:
            if "not recognized" in str(error):
                return None
            raise


def _is_tiff(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) in TIFF_MARKS
