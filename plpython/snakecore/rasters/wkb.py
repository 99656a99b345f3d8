"""The binary form of a PostGIS raster, as ST_AsBinary writes it and ST_RastFromWKB reads it."""

import struct
from dataclasses import dataclass

import numpy as np

from snakecore.errors import InputError

# Version, bands; scale, corner and skew in x and y; SRID, width, height. A byte for the byte order precedes it.
_HEADER = "HH6diHH"
_HEADER_SIZE = 1 + struct.calcsize("<" + _HEADER)
# Types 0 to 2 have fewer than eight bits, but take a byte each.
_PIXEL_TYPES = {0: "u1", 1: "u1", 2: "u1", 3: "i1", 4: "u1", 5: "i2", 6: "u2", 7: "i4", 8: "u4", 10: "f4", 11: "f8"}
_HAS_NODATA, _IS_ALL_NODATA = 0x40, 0x20


@dataclass(frozen=True)
class Raster:
    """The first band of a raster, in the unit of its CRS. Cell (row, column) begins at `x + column * scale_x`."""

    x: float
    y: float
    scale_x: float
    scale_y: float
    srid: int
    values: np.ndarray
    nodata: float | None = None


def decode(data: bytes) -> Raster:
    """A raster whose first band has its cells with it. Its values are read-only."""
    order = "<" if data[0] else ">"
    _, _, scale_x, scale_y, x, y, skew_x, skew_y, srid, width, height = struct.unpack_from(order + _HEADER, data, 1)
    band = data[_HEADER_SIZE]
    if skew_x or skew_y:
        raise InputError(
            "a raster tile is rotated",
            detail=f"Its corner is at ({x}, {y}).",
            hint="Resample it north-up with gdalwarp or ST_Resample.",
        )
    # The slice is a copy that starts on a word boundary. On unaligned cells numpy is up to twenty times slower.
    cells = np.frombuffer(data[_HEADER_SIZE + 1 :], order + _PIXEL_TYPES[band & 0x0F], 1 + width * height)
    nodata = cells[0].item() if band & _HAS_NODATA else None
    # PostGIS ignores the cells of a band that is flagged as having no data, whatever they hold.
    values = np.full(width * height, nodata, cells.dtype) if nodata is not None and band & _IS_ALL_NODATA else cells[1:]
    return Raster(x, y, scale_x, scale_y, srid, values.reshape(height, width), nodata)


def encode(raster: Raster) -> bytes:
    """The inverse of `decode`."""
    values = raster.values.astype(raster.values.dtype.newbyteorder("<"), copy=False)
    height, width = values.shape
    pixel_type = {name: code for code, name in _PIXEL_TYPES.items()}[values.dtype.str[1:]]
    grid = (raster.scale_x, raster.scale_y, raster.x, raster.y, 0, 0, raster.srid, width, height)
    band = pixel_type if raster.nodata is None else pixel_type | _HAS_NODATA
    nodata = np.array(raster.nodata or 0, values.dtype)
    return struct.pack(f"<B{_HEADER}B", 1, 0, 1, *grid, band) + nodata.tobytes() + values.tobytes()
