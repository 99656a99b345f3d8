"""The plan coordinates of WKB geometries, read and changed in place.

Every other byte stays as it is, so Z, M and curves survive, which they do not on a trip through shapely.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Wkb = bytes | None

NAMES = {
    1: "Point",
    2: "LineString",
    3: "Polygon",
    4: "MultiPoint",
    5: "MultiLineString",
    6: "MultiPolygon",
    7: "GeometryCollection",
    8: "CircularString",
    9: "CompoundCurve",
    10: "CurvePolygon",
    11: "MultiCurve",
    12: "MultiSurface",
}
CURVED = frozenset(name for code, name in NAMES.items() if code >= 8)
LINES = frozenset({"LineString", "MultiLineString", "CircularString", "CompoundCurve", "MultiCurve"})
POLYGONS = frozenset({"Polygon", "MultiPolygon", "CurvePolygon", "MultiSurface"})
_Z_BIT, _M_BIT = 0x80000000, 0x40000000


class GeometryType(NamedTuple):
    name: str
    dimensions: str
    """'', 'Z', 'M' or 'ZM'."""


class _Run(NamedTuple):
    """Vertices that follow one another. `start` and `stride` are in bytes."""

    start: int
    size: int
    stride: int
    little_endian: bool


def type_of(wkb: bytes, start: int = 0) -> GeometryType:
    """The type of the geometry at `start`, in ISO or in the older flagged notation."""
    code = int.from_bytes(wkb[start + 1 : start + 5], "little" if wkb[start] else "big")
    thousands, base = divmod(code & 0xFFFF, 1000)
    if base not in NAMES:
        raise ValueError("is a TIN, a polyhedral surface or of an unknown type")
    z, m = thousands & 1 or code & _Z_BIT, thousands & 2 or code & _M_BIT
    return GeometryType(NAMES[base], "Z" * bool(z) + "M" * bool(m))


def types_of(geometries: Sequence[Wkb]) -> set[GeometryType]:
    return {type_of(head) for head in {wkb[:5] for wkb in geometries if wkb}}


def may_have_arcs(wkb: bytes) -> bool:
    name = type_of(wkb).name
    return name in CURVED or name == "GeometryCollection"


def defect(wkb: bytes) -> str | None:
    """Why PostGIS would refuse the geometry, as the end of a sentence."""
    try:
        _walk(wkb, 0, [])
    except ValueError as error:
        return str(error)
    except (struct.error, IndexError, RecursionError):
        return "is damaged"
    return None


def _walk(wkb: bytes, start: int, runs: list[_Run]) -> int:
    """Note the vertices of the geometry at `start`, and return where it ends."""
    name, dimensions = type_of(wkb, start)
    little, stride = bool(wkb[start]), 16 + 8 * len(dimensions)
    order = "<" if little else ">"
    if name == "Point":
        if not np.isnan(struct.unpack_from(order + "d", wkb, start + 5)[0]):  # NaN stands for an empty point
            runs.append(_Run(start + 5, 1, stride, little))
        return start + 5 + stride

    def vertices(at: int, fewest: int, closed: bool = False) -> int:
        [size] = struct.unpack_from(order + "I", wkb, at)
        first, end = at + 4, at + 4 + size * stride
        if end > len(wkb):
            raise ValueError("is cut short")
        if 0 < size < fewest:
            raise ValueError(f"has a part of only {size} {'vertex' if size == 1 else 'vertices'}")
        xy = order + "2d"
        if closed and size and struct.unpack_from(xy, wkb, first) != struct.unpack_from(xy, wkb, end - stride):
            raise ValueError("has a ring that is not closed")
        runs.append(_Run(first, size, stride, little))
        return end

    if name in ("LineString", "CircularString"):
        return vertices(start + 5, 2 if name == "LineString" else 3)
    at = start + 9
    for _ in range(struct.unpack_from(order + "I", wkb, start + 5)[0]):
        at = vertices(at, 4, closed=True) if name == "Polygon" else _walk(wkb, at, runs)
    return at


@dataclass(frozen=True)
class Vertices:
    """All vertices of some geometries. `xy` is (n, 2), and `owner` (n,) indexes the geometries."""

    geometries: Sequence[Wkb]
    xy: np.ndarray
    owner: np.ndarray
    _starts: np.ndarray
    _little_endian: np.ndarray

    @classmethod
    def of(cls, geometries: Sequence[Wkb]) -> "Vertices":
        rows: list[tuple[int, ...]] = []
        base = 0
        for index, wkb in enumerate(geometries):
            if wkb:
                runs: list[_Run] = []
                _walk(wkb, 0, runs)
                rows += [(base + start, *rest, index) for start, *rest in runs]
                base += len(wkb)
        table = np.array(rows, dtype=np.int64).reshape(-1, 5)
        start, _, stride, little, owner = np.repeat(table, table[:, 1], axis=0).T
        rank = np.arange(len(start)) - np.repeat(np.cumsum(table[:, 1]) - table[:, 1], table[:, 1])
        starts, little = start + rank * stride, little.astype(bool)
        xy = np.empty((len(starts), 2))
        for pairs, chosen in _pairs(_joined(geometries), little):
            xy[chosen] = pairs[starts[chosen]]
        return cls(geometries, xy, owner.copy(), starts, little)

    def moved_to(self, xy: np.ndarray) -> list[Wkb]:
        """The geometries with these coordinates instead."""
        buffer = _joined(self.geometries)
        for pairs, chosen in _pairs(buffer, self._little_endian):
            pairs[self._starts[chosen]] = xy[chosen]
        ends = np.cumsum([len(wkb or b"") for wkb in self.geometries], dtype=np.int64).tolist()
        return [wkb and bytes(buffer[end - len(wkb) : end]) for wkb, end in zip(self.geometries, ends, strict=True)]


def _joined(geometries: Sequence[Wkb]) -> bytearray:
    return bytearray().join(filter(None, geometries))


def _pairs(buffer: bytearray, little_endian: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each byte order: a view whose row i is the two doubles at byte i, and which vertices are in that order."""
    for dtype, chosen in (("<f8", little_endian), (">f8", ~little_endian)):
        if chosen.any():
            yield np.ndarray((len(buffer) - 15, 2), dtype, buffer, strides=(1, 8)), chosen
