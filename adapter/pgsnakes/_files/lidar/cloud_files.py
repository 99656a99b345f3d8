"""Reading LAS, LAZ and scattered XYZ in chunks of one form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import laspy
import numpy as np
from laspy.copc import CopcReader, OctreeNode, load_octree_for_query

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar import las
from pgsnakes._files.lidar.ascii_grid import is_ascii_grid
from pgsnakes._files.lidar.classes import FIRST_EXTENDED_FORMAT
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.frame import Declared, sidecar_crs
from pgsnakes._files.lidar.gdal import TIFF_MARKS
from pgsnakes._files.lidar.geokeys import read_system
from pgsnakes._files.lidar.grid import Bounds
from pgsnakes._files.lidar.text import first_place, read_rows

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
        for record in las.records(file) if self.nodes is None else las.node_records(file, self.nodes):
            found += len(record)
            yield _chunk(record)
        if found != self.count:
            raise file.damaged(f"its header promises {self.count:,} points, and it holds {found:,}")

    def limited_to(self, wanted: Callable[[Bounds], bool]) -> "CloudFile":
        """Of a cloud-optimised file (COPC), only the nodes of its octree whose boxes are wanted. Others stay whole."""
        if self.count is None or self.point_format < FIRST_EXTENDED_FORMAT:
            return self
        with las.open_reader(self.declared.file) as reader:
            if not any(vlr.user_id == "copc" for vlr in reader.header.vlrs):
                return self
        with las.open_stream(self.declared.file) as stream:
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
    with las.open_reader(file) as reader:
        header = reader.header
        las.check_length(file, header)
        crs, plan_unit, height_unit = read_system(header)
        left, bottom, right, top = bounds = header.x_min, header.y_min, header.x_max, header.y_max
        x, y = place = las.first_point(file, header) if header.point_count else (left, bottom)
        # Some writers leave the bounds out, and some tools move the points and forget them.
        is_inside = left - 1 <= x <= right + 1 and bottom - 1 <= y <= top + 1
        place = ((left + right) / 2, (bottom + top) / 2) if is_inside else place
        declared = Declared(
            file, crs or sidecar_crs(file), place, bounds if is_inside else None, plan_unit, height_unit
        )
        return CloudFile(declared, header.point_count, header.point_format.id)


def _chunk(record: laspy.ScaleAwarePointRecord) -> Chunk:
    number, total = np.asarray(record.return_number), np.asarray(record.number_of_returns)
    echo = (total > 1).astype(np.uint8) + ((total > 1) & (number < total))  # the values of `Echo`
    source = np.asarray(record.point_source_id)
    if not source.any() and "gps_time" in record.point_format.dimension_names:
        source = -1 - (np.nan_to_num(np.abs(record.gps_time)).clip(max=2**40) // TURN).astype(np.int64)
    x, y, z, intensity, classes = (np.asarray(record[name]) for name in ("x", "y", "z", "intensity", "classification"))
    return Chunk(x, y, z, intensity, classes, echo, np.asarray(record.withheld, bool), source)
