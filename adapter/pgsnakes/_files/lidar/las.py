"""Decoding LAS and LAZ with laspy, and finding out beforehand whether a file is whole."""

import io
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import laspy
import numpy as np
from laspy.copc import OctreeNode
from lazrs import LazrsError, LazVlr, decompress_points_with_chunk_table, read_chunk_table

from pgsnakes._files.lidar.files import TileFile

CHUNK = 500_000
"""Points that are decoded at once."""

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


def first_point(file: TileFile, header: laspy.LasHeader) -> tuple[float, float]:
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
def open_reader(file: TileFile) -> Iterator[laspy.LasReader]:
    with open_stream(file) as stream, laspy.open(stream, closefd=False) as reader:
        if reader.header.are_points_compressed and reader.header.point_count and not _is_chunked(reader.header):
            # The parallel decoder needs chunks. The other ignores their size, but fails on the 0 that such files state.
            reader.laz_backend = laspy.LazBackend.Lazrs
            [layout] = reader.header.vlrs.get("LasZipVlr")
            layout.record_data = layout.record_data[:12] + struct.pack("<I", CHUNK) + layout.record_data[16:]
        yield reader


@contextmanager
def open_stream(file: TileFile) -> Iterator[IO[bytes]]:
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


def check_length(file: TileFile, header: laspy.LasHeader) -> None:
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


def records(file: TileFile) -> Iterator[laspy.ScaleAwarePointRecord]:
    with open_reader(file) as reader:
        yield from reader.chunk_iterator(CHUNK)


def node_records(file: TileFile, nodes: Sequence[OctreeNode]) -> Iterator[laspy.ScaleAwarePointRecord]:
    """Each node is a chunk of its own. Seeking with laspy goes astray among chunks of different sizes."""
    with open_stream(file) as stream:
        header = laspy.LasHeader.read_from(stream)
        layout = header.vlrs.get("LasZipVlr")[0].record_data
        for node in nodes:
            stream.seek(node.offset)
            record = laspy.ScaleAwarePointRecord.zeros(node.point_count, header=header)
            table = [(node.point_count, node.byte_size)]
            decompress_points_with_chunk_table(stream.read(node.byte_size), layout, record.array.view("u1"), table)
            yield record
