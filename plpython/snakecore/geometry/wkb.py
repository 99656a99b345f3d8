"""Points, lines and polygons in ISO well-known binary, as ST_AsBinary writes it."""

import struct
from dataclasses import dataclass, replace

import numpy as np

POINT, LINE, POLYGON = 1, 2, 3
_MULTI = 3
"""Added to a type for its collection."""
_ORDINATES = (2, 3, 3, 4)
"""By the thousands of the type code: plain, Z, M, ZM."""


@dataclass(frozen=True)
class Geometry:
    """A geometry as a flat list of paths: its points, its lines, or the rings of its polygons."""

    code: int
    """The ISO type, such as 1005 for a MultiLineString with Z."""
    paths: tuple[np.ndarray, ...]
    """Each (n, 2 to 4): x, y, then Z and M if the type has them. An empty line has n = 0."""
    rings: tuple[int, ...] = ()
    """For polygons, how many of the paths each one has, its shell first."""

    def with_paths(self, paths: list[np.ndarray]) -> "Geometry":
        return replace(self, paths=tuple(paths))


def decode(data: bytes) -> Geometry:
    """A point, line or polygon, or a collection of one of them."""
    offset = 0
    paths: list[np.ndarray] = []
    rings: list[int] = []

    def integer(order: str) -> int:
        nonlocal offset
        offset += 4
        return struct.unpack_from(order + "I", data, offset - 4)[0]

    def member() -> int:
        nonlocal offset
        order = "<" if data[offset] else ">"
        offset += 1
        code = integer(order)
        kind, ordinates = code % 1000, _ORDINATES[code // 1000]
        if kind > POLYGON + _MULTI:
            raise ValueError(f"unsupported WKB type {code}")
        if kind > POLYGON:
            for _ in range(integer(order)):
                member()
            return code
        if kind == POLYGON:
            rings.append(integer(order))
        for _ in range(rings[-1] if kind == POLYGON else 1):
            count = 1 if kind == POINT else integer(order)
            path = np.frombuffer(data, order + "f8", count * ordinates, offset)
            paths.append(path.reshape(count, ordinates).astype(float))
            offset += path.nbytes
        return code

    return Geometry(member(), tuple(paths), tuple(rings))


def encode(geometry: Geometry) -> bytes:
    """The inverse of `decode`."""
    is_multi = geometry.code % 1000 > POLYGON
    code = geometry.code - _MULTI * is_multi
    bodies = [
        (b"" if code % 1000 == POINT else struct.pack("<I", len(path))) + path.astype("<f8").tobytes()
        for path in geometry.paths
    ]
    if code % 1000 == POLYGON:
        rest = iter(bodies)
        bodies = [struct.pack("<I", count) + b"".join(next(rest) for _ in range(count)) for count in geometry.rings]
    head = struct.pack("<BII", 1, geometry.code, len(bodies)) if is_multi else b""
    return head + b"".join(struct.pack("<BI", 1, code) + body for body in bodies)
