"""Reading LAS, LAZ and scattered XYZ in chunks of one form."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import laspy
import numpy as np
from lazrs import LazrsError, LazVlr, read_chunk_table
from pyproj import CRS
from pyproj.exceptions import CRSError

from pgsnakes._errors import UserError
from pgsnakes._lidar.files import TileFile
from pgsnakes._lidar.frame import Declared, sidecar_crs
from pgsnakes._lidar.inputs import HeightUnit
from pgsnakes._lidar.rasters import TIFF_MARKS, is_ascii_grid
from pgsnakes._lidar.text import first_easting, read_rows

CHUNK = 500_000

PLAN_UNIT_KEY, VERTICAL_CRS_KEY, HEIGHT_UNIT_KEY = 3076, 4096, 4099
"""GeoTIFF keys that laspy does not interpret."""

UNIT_CODES = {9001: 1.0, 9002: HeightUnit.FOOT.metres, 9003: HeightUnit.US_FOOT.metres}

LARGEST_LAZ_CHUNK = 50_000_000
"""Points, which are decoded in one piece: a thousand times the usual number."""

RECORD_HEADER = 54
"""Bytes before each variable-length record."""

BLANK_END = 1024
"""Bytes. So many zeros are no points."""

SPARE_POINTS = 1000
"""Room for what some writers put after the points. A writer that was interrupted leaves a count of 0."""

TURN = 8.0
"""Seconds. No aircraft turns on to its next strip in twice this time."""


@dataclass(frozen=True)
class Chunk:
    """Points in the file's own coordinates."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    intensity: np.ndarray
    classes: np.ndarray
    echo: np.ndarray
    withheld: np.ndarray
    source: np.ndarray
    """The number of the flight strip; where the file has none, minus one minus the time in units of `TURN`."""


@dataclass(frozen=True)
class CloudFile:
    declared: Declared
    count: int | None
    """The points that a LAS header promises; None for text."""

    def chunks(self) -> Iterator[Chunk]:
        file = self.declared.file
        if self.count is None:
            for rows in read_rows(file):
                zeros = np.zeros(len(rows), np.uint8)
                yield Chunk(rows[:, 0], rows[:, 1], rows[:, 2], zeros, zeros, zeros, np.isnan(rows[:, 2]), zeros)
            return
        found = 0
        for record in _records(file):
            found += len(record)
            yield _chunk(record)
        if found != self.count:
            raise file.damaged(f"its header promises {self.count:,} points, and it holds {found:,}")


def open_cloud(file: TileFile) -> CloudFile:
    head = file.head()
    if head != b"LASF":
        if head in TIFF_MARKS or is_ascii_grid(file):
            raise UserError(f"{file} is a grid, not a point cloud", "Give it to --dtm, --dsm or --intensity.")
        return CloudFile(Declared(file, sidecar_crs(file), first_easting(file)), None)
    with _reader(file) as reader:
        header = reader.header
        _check_length(file, header)
        keys = {key.id: key.value_offset for vlr in header.vlrs.get("GeoKeyDirectoryVlr") for key in vlr.geo_keys}
        if header.global_encoding.wkt:
            keys = {}
        try:
            crs = header.parse_crs()
        except CRSError:
            crs = None
        plan_unit = UNIT_CODES.get(keys.get(PLAN_UNIT_KEY, 0))
        height_unit = UNIT_CODES.get(keys.get(HEIGHT_UNIT_KEY, 0)) or _vertical_unit(keys.get(VERTICAL_CRS_KEY))
        easting = float(header.x_min + header.x_max) / 2
        if easting == 0 and header.point_count:  # some writers leave the bounds out
            easting = float(reader.read_points(1).x[0])
        return CloudFile(Declared(file, crs or sidecar_crs(file), easting, plan_unit, height_unit), header.point_count)


def _vertical_unit(code: int | None) -> float | None:
    try:
        crs = CRS.from_epsg(code) if code else None
    except CRSError:
        return None
    return crs.axis_info[0].unit_conversion_factor if crs and crs.is_vertical else None


@contextmanager
def _reader(file: TileFile) -> Iterator[laspy.LasReader]:
    with file.open() as stream:
        try:
            points_at, records = struct.unpack("<96xII", stream.read(104))
            if records * RECORD_HEADER > points_at:  # laspy would try to read them all
                raise file.damaged(f"its header promises {records:,} records")
            stream.seek(0)
            with laspy.open(stream, closefd=False) as reader:
                yield reader
        except (
            laspy.LaspyException,
            LazrsError,
            struct.error,
            ValueError,
            LookupError,
            ArithmeticError,
            MemoryError,
        ) as error:
            raise file.damaged(error) from error


def _check_length(file: TileFile, header: laspy.LasHeader) -> None:
    """Find a cut file before the long work starts. A wrong chunk table would even make lazrs abort the process."""
    start = header.offset_to_point_data
    with file.open() as stream:
        size = stream.seek(0, io.SEEK_END)
        if not header.are_points_compressed or header.point_count == 0:
            needed = header.point_count * header.point_format.size
            stream.seek(start + max(needed - BLANK_END, 0))
            if needed > BLANK_END and stream.read(BLANK_END) == bytes(BLANK_END):
                raise file.damaged("it ends in zeros, as an unfinished download does")
        else:
            stream.seek(start)
            (table,) = struct.unpack("<q", stream.read(8))
            if table == -1:  # written to a pipe, with the offset at the end
                stream.seek(size - 8)
                (table,) = struct.unpack("<q", stream.read(8))
            stream.seek(min(max(table, start), size))
            head = stream.read(8)
            if len(head) < 8 or struct.unpack("<4xI", head)[0] > size / header.point_format.size:
                raise file.damaged("its chunk table is missing")
            stream.seek(start)
            layout = LazVlr(header.vlrs.get("LasZipVlr")[0].record_data)
            if not layout.uses_variable_size_chunks() and not 0 < layout.chunk_size() <= LARGEST_LAZ_CHUNK:
                raise file.damaged(f"it claims chunks of {layout.chunk_size():,} points")
            try:
                needed = sum(length for _, length in read_chunk_table(stream, layout))
            except LazrsError as error:
                raise file.damaged("its chunk table is incomplete") from error
    if start + needed > size:
        raise file.damaged(f"it has {size:,} of {start + needed:,} bytes")
    end = min(filter(None, (header.start_of_first_evlr, header.start_of_waveform_data_packet_record, size)))
    if (end - start) / header.point_format.size > 2 * header.point_count + SPARE_POINTS:
        raise file.damaged(f"its header counts {header.point_count:,} points, and it holds far more")


def _records(file: TileFile) -> Iterator[laspy.ScaleAwarePointRecord]:
    with _reader(file) as reader:
        yield from reader.chunk_iterator(CHUNK)


def _chunk(record: laspy.ScaleAwarePointRecord) -> Chunk:
    number, total = np.asarray(record.return_number), np.asarray(record.number_of_returns)
    echo = (total > 1).astype(np.uint8) + ((total > 1) & (number < total))  # the values of `Echo`
    source = np.asarray(record.point_source_id)
    if not source.any() and "gps_time" in record.point_format.dimension_names:
        source = -1 - (np.nan_to_num(np.abs(record.gps_time)).clip(max=2**40) // TURN).astype(np.int64)
    x, y, z, intensity, classes = (np.asarray(record[name]) for name in ("x", "y", "z", "intensity", "classification"))
    return Chunk(x, y, z, intensity, classes, echo, np.asarray(record.withheld, bool), source)
