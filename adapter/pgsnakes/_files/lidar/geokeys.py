"""The coordinate system and the units in the header of a LAS file."""

import struct
import warnings

import laspy
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio import MemoryFile
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from pgsnakes._files.lidar.inputs import HeightUnit

MODEL_KEY, PROJECTED_KEY, PROJECTION_KEY, METHOD_KEY, PLAN_UNIT_KEY = 1024, 3072, 3074, 3075, 3076
VERTICAL_CRS_KEY, HEIGHT_UNIT_KEY = 4096, 4099
USER_DEFINED = 32767

KEYS_TAG, DOUBLES_TAG, TEXTS_TAG = 34735, 34736, 34737
"""The TIFF tags of GeoTIFF. LAS keeps each in a record of the same number."""

UNIT_CODES = {9001: 1.0, 9002: HeightUnit.FOOT.metres, 9003: HeightUnit.US_FOOT.metres}

_SHORT, _DOUBLE = 3, 12
_SIZES = {_SHORT: 2, _DOUBLE: 8}


def read_system(header: laspy.LasHeader) -> tuple[CRS | None, float | None, float | None]:
    """The system, and the metres in one unit of the plan and of the heights where a key of their own gives them."""
    entries = {key.id: key for vlr in header.vlrs.get("GeoKeyDirectoryVlr") for key in vlr.geo_keys if key.id}
    keys = {number: key.value_offset for number, key in entries.items()}
    try:
        crs = header.parse_crs()
    except CRSError:
        crs = None
    if header.global_encoding.wkt and crs:
        return crs, None, None
    if not (crs and crs.is_projected):
        if keys.keys() & {PROJECTION_KEY, METHOD_KEY}:
            crs = _user_defined(header, entries)
        elif keys.get(MODEL_KEY) == 1 or keys.get(PROJECTED_KEY) == USER_DEFINED:
            crs = None  # laspy gives the datum of a projection that the file does not describe
    height_unit = UNIT_CODES.get(keys.get(HEIGHT_UNIT_KEY, 0)) or _vertical_unit(keys.get(VERTICAL_CRS_KEY))
    return crs, UNIT_CODES.get(keys.get(PLAN_UNIT_KEY, 0)), height_unit


def _vertical_unit(code: int | None) -> float | None:
    try:
        crs = CRS.from_epsg(code) if code else None
    except CRSError:
        return None
    return crs.axis_info[0].unit_conversion_factor if crs and crs.is_vertical else None


def _user_defined(header: laspy.LasHeader, entries: dict[int, laspy.vlrs.known.GeoKeyEntryStruct]) -> CRS | None:
    """A projection that the keys spell out. GDAL knows all their methods, so it gets them in a TIFF of one cell."""
    records = {vlr.record_id: vlr.record_data_bytes() for vlr in header.vlrs.get_by_id("LASF_Projection")}
    # Writers leave out the model, and add empty keys and names that point nowhere, for which GDAL would drop them all.
    rows = {number: bytes(key) for number, key in entries.items() if key.tiff_tag_location != TEXTS_TAG}
    rows[MODEL_KEY] = struct.pack("<4H", MODEL_KEY, 0, 1, 1)
    rows[PROJECTED_KEY] = struct.pack("<4H", PROJECTED_KEY, 0, 1, USER_DEFINED)
    directory = struct.pack("<4H", 1, 1, 0, len(rows)) + b"".join(rows[number] for number in sorted(rows))
    tags = {KEYS_TAG: (_SHORT, directory), DOUBLES_TAG: (_DOUBLE, records.get(DOUBLES_TAG) or bytes(8))}
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            MemoryFile(_tiff(tags)) as file,
            file.open(driver="GTiff") as dataset,
        ):
            crs = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
    except (RasterioError, CRSError):
        return None
    return crs if crs and crs.is_projected else None


def _tiff(tags: dict[int, tuple[int, bytes]]) -> bytes:
    """A TIFF of one cell with further tags, each with its type and at least five bytes."""
    # Width, height, bits, colour model, and the offset and length of the cell's byte.
    basic = {256: 1, 257: 1, 258: 8, 262: 1, 273: 1, 279: 1}
    entries = [struct.pack("<HHII", tag, _SHORT, 1, value) for tag, value in basic.items()]
    data = b""
    for tag, (kind, content) in tags.items():
        entries.append(struct.pack("<HHII", tag, kind, len(content) // _SIZES[kind], 8 + len(data)))
        data += content
    directory = struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4)
    return b"II*\0" + struct.pack("<I", 8 + len(data)) + data + directory
