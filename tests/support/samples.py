"""Synthetic lidar files, and reading a stored survey back."""

from dataclasses import dataclass, replace

import laspy
import numpy as np
import rasterio
from pyproj import CRS

X0, Y0 = 500_000.0, 5_800_000.0
"""Where local coordinates start. A block of the gridding ends 224 m east of it."""


def hillside(x, y):
    return 100 + 0.2 * x + 0.1 * y + np.sin(x / 15) * np.cos(y / 12)


def level(x, y):
    return np.full(np.shape(x), 100.0)


@dataclass
class Points:
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    classification: np.ndarray
    intensity: np.ndarray
    point_source_id: np.ndarray
    return_number: np.ndarray
    number_of_returns: np.ndarray

    def __getitem__(self, mask):
        return Points(*(values[mask] for values in vars(self).values()))

    def __add__(self, other):
        return Points(*(np.r_[a, b] for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def but(self, **fields):
        return replace(self, **{name: np.broadcast_to(value, self.x.shape).copy() for name, value in fields.items()})

    def inside(self, left, bottom, right, top):
        return (self.x >= left) & (self.x < right) & (self.y >= bottom) & (self.y < top)


def scatter(box=(0, 0, 80, 80), height=hillside, density=4, seed=0):
    """Synthetic ground echoes at random places, in local metres."""
    rng = np.random.default_rng(seed)
    count = int((box[2] - box[0]) * (box[3] - box[1]) * density)
    x, y = rng.uniform(box[:2], box[2:], (count, 2)).T
    ones = np.ones(count, int)
    return Points(x, y, height(x, y), 2 * ones, rng.integers(90, 110, count), ones, ones.copy(), ones.copy())


def write_las(path, points, crs="EPSG:25832", unit=1.0, height_unit=1.0, east=X0, point_format=6, **more):
    header = laspy.LasHeader(point_format=point_format, version="1.4" if point_format >= 6 else "1.2")
    header.scales, header.offsets = [0.001] * 3, [east // unit, Y0 // unit, 0]
    if crs:
        header.add_crs(CRS(crs))
    las = laspy.LasData(header)
    moved = {"x": (points.x + east) / unit, "y": (points.y + Y0) / unit, "z": points.z / height_unit}
    for name, values in (vars(points) | moved | more).items():
        setattr(las, name, values)
    las.write(path)
    return path


def centres(box, cell=1.0):
    """Local x and y of the cell centres, north first."""
    return np.meshgrid(np.arange(box[0] + cell / 2, box[2], cell), np.arange(box[3] - cell / 2, box[1], -cell))


def write_tif(path, box=(0, 0, 40, 30), values=hillside, cell=1.0, **profile):
    cells = values(*centres(box, cell)) if callable(values) else values
    transform = rasterio.Affine(cell, 0, X0 + box[0], 0, -cell, Y0 + box[3])
    profile = {"driver": "GTiff", "dtype": "float32", "crs": "EPSG:25832", "transform": transform, "count": 1} | profile
    with rasterio.open(path, "w", width=cells.shape[1], height=cells.shape[0], **profile) as file:
        file.write(cells.astype(profile["dtype"]), 1)
    return path


def stored(connection, layer, x, y, unit=1.0, east=X0):
    """A layer of the survey 's' at local positions, as PostGIS decodes it. NaN where there is no data or no tile."""
    x, y = np.broadcast_arrays((np.asarray(x, float) + east) / unit, (np.asarray(y, float) + Y0) / unit)
    values = np.full(x.shape, np.nan)
    query = f"SELECT upperleftx, upperlefty, scalex, scaley, ST_DumpValues(rast, 1) FROM s_{layer}, ST_MetaData(rast)"
    for left, top, cell_x, cell_y, cells in connection.execute(query, binary=True):
        row, column = np.floor((y - top) / cell_y).astype(int), np.floor((x - left) / cell_x).astype(int)
        inside = (row >= 0) & (row < len(cells)) & (column >= 0) & (column < len(cells[0]))
        values[inside] = np.array(cells, float)[row[inside], column[inside]]
    return values


def error(connection, box, truth=hillside, cell=0.5, **place):
    """The largest error of the DTM in a box; NaN if it has a hole."""
    x, y = centres(box, cell)
    return np.abs(stored(connection, "dtm", x, y, **place) - truth(x, y)).max()


BOX = (0, 0, 40, 30)


def xyz(row="{:.2f} {:.2f} {:.2f}", east=X0, box=BOX, offset=0.0):
    x, y = (axis.ravel() for axis in centres(box))
    return [row.format(*values) for values in zip(x + east + offset, y + Y0 + offset, hillside(x, y), strict=True)]


def text(lines, end="\n"):
    return end.join(lines) + end
