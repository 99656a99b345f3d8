"""Reading LAS, LAZ and scattered XYZ in chunks of one form."""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import laspy
import numpy as np
from laspy.copc import CopcReader, OctreeNode, load_octree_for_query
from lazrs import LazrsError, LazVlr, decompress_points_with_chunk_table, read_chunk_table

from pgsnakes._errors import UserError
from pgsnakes._lidar.ascii_grid import is_ascii_grid
from pgsnakes._lidar.classes import FIRST_EXTENDED_FORMAT
from pgsnakes._lidar.files import TileFile
from pgsnakes._lidar.frame import Declared, sidecar_crs
from pgsnakes._lidar.gdal import TIFF_MARKS
from pgsnakes._lidar.geokeys import read_system
from pgsnakes._lidar.grid import Bounds
from pgsnakes._lidar.text import first_place, read_rows

CHUNK = 500_000

UNCHUNKED = 1
"""The compressor of LASzip 1, which wrote all points in one piece and so needed no table of chunks."""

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
    point_format: int = 0
    nodes: Sequence[OctreeNode] | None = None
    """If only some points are to be read, the chunks of a cloud-optimised file that hold them."""

    def chunks(self) -> Iterator[Chunk]:
        file = self.declared.file
        if self.count is None:
            for rows in read_rows(file):
                zeros = np.zeros(len(rows), np.uint8)
                yield Chunk(rows[:, 0], rows[:, 1], rows[:, 2], zeros, zeros, zeros, np.isnan(rows[:, 2]), zeros)
            return
        found = 0
        for record in _records(file) if self.nodes is None else _node_records(file, self.nodes):
            found += len(record)
            yield _chunk(record)
        if found != self.count:
            raise file.damaged(f"its header promises {self.count:,} points, and it holds {found:,}")

    def limited_to(self, wanted: Callable[[Bounds], bool]) -> "CloudFile":
        """Of a cloud-optimised file (COPC), only the nodes of its octree whose boxes are wanted. Others stay whole."""
        if self.count is None or self.point_format < FIRST_EXTENDED_FORMAT:
            return self
        with _reader(self.declared.file) as reader:
            if not any(vlr.user_id == "copc" for vlr in reader.header.vlrs):
                return self
        with _stream(self.declared.file) as stream:
            copc = CopcReader(stream, close_fd=False)
            nodes = load_octree_for_query(stream, copc.copc_info, copc.root_page)
        if sum(node.point_count for node in nodes) != self.count:  # the octree does not describe the points
            return self
        nodes = [node for node in nodes if node.point_count and wanted((*node.bounds.mins[:2], *node.bounds.maxs[:2]))]
        return replace(self, count=sum(node.point_count for node in nodes), nodes=sorted(nodes, key=lambda n: n.offset))


def open_cloud(file: TileFile) -> CloudFile:
    head = file.head()
    if head != b"LASF":
        if head in TIFF_MARKS or is_ascii_grid(file):
            raise UserError(f"{file} is a grid, not a point cloud", "Give it to --dtm, --dsm or --intensity.")
        return CloudFile(Declared(file, sidecar_crs(file), first_place(file), None), None)
    with _reader(file) as reader:
        header = reader.header
        _check_length(file, header)
        crs, plan_unit, height_unit = read_system(header)
        left, bottom, right, top = bounds = header.x_min, header.y_min, header.x_max, header.y_max
        x, y = place = _first_point(file, header) if header.point_count else (left, bottom)
        # Some writers leave the bounds out, and some tools move the points and forget them.
        is_inside = left - 1 <= x <= right + 1 and bottom - 1 <= y <= top + 1
        place = ((left + right) / 2, (bottom + top) / 2) if is_inside else place
        declared = Declared(
            file, crs or sidecar_crs(file), place, bounds if is_inside else None, plan_unit, height_unit
        )
        return CloudFile(declared, header.point_count, header.point_format.id)


def _first_point(file: TileFile, header: laspy.LasHeader) -> tuple[float, float]:
    """LAZ stores it uncompressed too, after the offset of the chunk table."""
    with file.open() as stream:
        stream.seek(header.offset_to_point_data + (8 if _is_chunked(header) else 0))
        x, y = np.array(struct.unpack("<2i", stream.read(8))) * header.scales[:2] + header.offsets[:2]
    return float(x), float(y)


def _is_chunked(header: laspy.LasHeader) -> bool:
    if not header.are_points_compressed or header.point_count == 0:
        return False
    return struct.unpack_from("<H", header.vlrs.get("LasZipVlr")[0].record_data)[0] != UNCHUNKED


@contextmanager
def _reader(file: TileFile) -> Iterator[laspy.LasReader]:
    with _stream(file) as stream, laspy.open(stream, closefd=False) as reader:
        if reader.header.are_points_compressed and reader.header.point_count and not _is_chunked(reader.header):
            # The parallel decoder needs chunks. The other ignores their size, but fails on the 0 that such files state.
            reader.laz_backend = laspy.LazBackend.Lazrs
            [layout] = reader.header.vlrs.get("LasZipVlr")
            layout.record_data = layout.record_data[:12] + struct.pack("<I", CHUNK) + layout.record_data[16:]
        yield reader


@contextmanager
def _stream(file: TileFile) -> Iterator[IO[bytes]]:
    """The bytes of a LAS file. What goes wrong in decoding them is an error that names the file."""
    with file.open() as stream:
        try:
            points_at, records = struct.unpack("<96xII", stream.read(104))
            if records * RECORD_HEADER > points_at:  # laspy would try to read them all
                raise file.damaged(f"its header promises {records:,} records")
            stream.seek(0)
            yield stream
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
        elif not _is_chunked(header):
            needed = header.point_format.size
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


def _node_records(file: TileFile, nodes: Sequence[OctreeNode]) -> Iterator[laspy.ScaleAwarePointRecord]:
    """Each node is a chunk of its own. Seeking with laspy goes astray among chunks of different sizes."""
    with _stream(file) as stream:
        header = laspy.LasHeader.read_from(stream)
        layout = header.vlrs.get("LasZipVlr")[0].record_data
        for node in nodes:
            stream.seek(node.offset)
            record = laspy.ScaleAwarePointRecord.zeros(node.point_count, header=header)
            table = [(node.point_count, node.byte_size)]
            decompress_points_with_chunk_table(stream.read(node.byte_size), layout, record.array.view("u1"), table)
            yield record


def _chunk(record: laspy.ScaleAwarePointRecord) -> Chunk:
    number, total = np.asarray(record.return_number), np.asarray(record.number_of_returns)
    echo = (total > 1).astype(np.uint8) + ((total > 1) & (number < total))  # the values of `Echo`
    source = np.asarray(record.point_source_id)
    if not source.any() and "gps_time" in record.point_format.dimension_names:
        source = -1 - (np.nan_to_num(np.abs(record.gps_time)).clip(max=2**40) // TURN).astype(np.int64)
    x, y, z, intensity, classes = (np.asarray(record[name]) for name in ("x", "y", "z", "intensity", "classification"))
    return Chunk(x, y, z, intensity, classes, echo, np.asarray(record.withheld, bool), source)
