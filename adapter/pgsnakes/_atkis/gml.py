"""The GML geometries that NAS uses, in plan. A geometry that cannot be read raises ValueError."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from pyproj import Geod

from pgsnakes._vector.curves import ARC_TOLERANCE

_STRAIGHT = ("LineStringSegment", "LineString", "LinearRing")
_ARCS = ("Arc", "ArcString")
_CONTAINERS = (
    *("Curve", "CompositeCurve", "MultiCurve", "OrientableCurve", "Ring"),
    *("segments", "curveMember", "curveMembers", "baseCurve", "exterior", "interior"),
)
_EARTH = Geod(ellps="GRS80")

Path = list[tuple[float, float]]


def geometry(element: Element) -> shapely.Geometry:
    """Points, lines or polygons; a multi-geometry only where there are several."""
    dimension = next((int(part.attrib["srsDimension"]) for part in element.iter() if "srsDimension" in part.attrib), 2)
    if patches := [part for part in element.iter() if part.tag in ("PolygonPatch", "Polygon")]:
        polygons = [_polygon(patch, dimension) for patch in patches]
        return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    if element.tag in ("Point", "MultiPoint"):
        points = _positions(element, dimension)
        return shapely.Point(points[0]) if len(points) == 1 else shapely.MultiPoint(points)
    paths = _joined(element, dimension)
    return shapely.LineString(paths[0]) if len(paths) == 1 else shapely.MultiLineString(paths)


def _polygon(patch: Element, dimension: int) -> shapely.Polygon:
    rings = [_joined(ring, dimension) for ring in (*patch.findall("exterior"), *patch.findall("interior"))]
    if not rings or any(len(ring) != 1 or len(ring[0]) < 4 or ring[0][0] != ring[0][-1] for ring in rings):
        raise ValueError("a ring is not closed")
    return shapely.Polygon(rings[0][0], [ring[0] for ring in rings[1:]])


def _joined(element: Element, dimension: int) -> list[Path]:
    """The segments, joined wherever one starts at the end of the last."""
    paths: list[Path] = []
    for segment in _segments(element, dimension):
        if len(segment) < 2:
            raise ValueError("a line has fewer than two vertices")
        if paths and paths[-1][-1] == segment[0]:
            paths[-1] += segment[1:]
        else:
            paths.append(segment)
    if not paths:
        raise ValueError("a line has no vertices of its own")
    return paths


def _segments(element: Element, dimension: int) -> Iterator[Path]:
    if element.tag in _STRAIGHT:
        yield _positions(element, dimension)
    elif element.tag in _ARCS:
        points = _positions(element, dimension)
        if len(points) < 3 or len(points) % 2 == 0:
            raise ValueError(f"an arc has {len(points)} points")
        yield from (_arc(*points[index : index + 3]) for index in range(0, len(points) - 2, 2))
    elif element.tag in _CONTAINERS:
        if "href" in element.attrib:
            raise ValueError("a part of its geometry is only a reference to another")
        segments = [segment for child in element for segment in _segments(child, dimension)]
        yield from [segment[::-1] for segment in segments[::-1]] if element.get("orientation") == "-" else segments
    else:
        raise ValueError(f"the geometry gml:{element.tag} is not supported")


def _positions(element: Element, dimension: int) -> Path:
    texts = (part.text or "" for part in element.iter() if part.tag in ("posList", "pos"))
    numbers = [float(word) for text in texts for word in text.split()]
    if not numbers or dimension not in (2, 3) or len(numbers) % dimension or not math.isfinite(sum(numbers)):
        raise ValueError(f"its {len(numbers)} coordinates do not make vertices of {dimension} numbers each")
    return list(zip(numbers[::dimension], numbers[1::dimension], strict=True))


def _arc(start: tuple[float, float], middle: tuple[float, float], end: tuple[float, float]) -> Path:
    """Segments along the circle on the ground through three points, all of which stay vertices."""
    metres = _metres_per_unit(middle)
    b, c = (complex(*(np.subtract(point, start) * metres)) for point in (middle, end))
    cross = (b.conjugate() * c).imag
    if c and abs(cross) < 1e-4 * abs(c):  # straight to a tenth of a millimetre
        return [start, middle, end]
    centre = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * cross) if c else b / 2
    if not ARC_TOLERANCE < abs(centre) < 1e6:
        return [start, middle, end]
    sense, step = math.copysign(1, cross), 2 * math.acos(1 - ARC_TOLERANCE / abs(centre))
    path = [start]
    for first, last, vertex in ((-centre, b - centre, middle), (b - centre, c - centre, end)):
        sweep = (sense * np.angle(last / first)) % (2 * np.pi)
        angles = np.linspace(0, sweep, math.ceil(sweep / step) + 1)[1:-1]
        points = centre + first * np.exp(1j * sense * angles)
        path += [(start[0] + point.real / metres[0], start[1] + point.imag / metres[1]) for point in points]
        path.append(vertex)
    return path


def _metres_per_unit(place: tuple[float, float]) -> tuple[float, float]:
    """Along both axes. In Germany, only degrees are below 90, and the latitude is the greater of the two."""
    if max(map(abs, place)) >= 90:
        return 1, 1
    longitude, latitude, step = min(place), max(place), 1e-4
    east = _EARTH.inv(longitude - step, latitude, longitude + step, latitude)[2] / (2 * step)
    north = _EARTH.inv(longitude, latitude - step, longitude, latitude + step)[2] / (2 * step)
    return (east, north) if place[0] == longitude else (north, east)
