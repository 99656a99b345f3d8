"""The GML geometries that NAS uses, in plan. A geometry that cannot be read raises ValueError."""

import math
from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from pyproj import Geod

from pgsnakes._features.curves import ARC_TOLERANCE

_STRAIGHT = ("LineStringSegment", "LineString", "LinearRing")
MULTI = (shapely.MultiPoint, shapely.MultiLineString, shapely.MultiPolygon)
"""By dimension."""
ARCS = ("Arc", "ArcString")
_CONTAINERS = (
    *("Curve", "CompositeCurve", "MultiCurve", "OrientableCurve", "Ring"),
    *("segments", "curveMember", "curveMembers", "baseCurve", "exterior", "interior"),
)
_EARTH = Geod(ellps="GRS80")

Path = list[tuple[float, float]]


class Segment(NamedTuple):
    """An element that holds coordinates, and its vertices in the direction of the geometry. Arcs have many."""

    element: Element
    vertices: Path
    is_reversed: bool = False


class Parts(NamedTuple):
    """A geometry as its elements have it. A part is a point, a line or a polygon's rings, as lists of segments."""

    dimension: int
    parts: list[list[list[Segment]]]
    ordinates: int

    @classmethod
    def of(cls, element: Element) -> "Parts":
        ordinates = next(
            (int(part.attrib["srsDimension"]) for part in element.iter() if "srsDimension" in part.attrib), 2
        )
        if patches := [part for part in element.iter() if part.tag in ("PolygonPatch", "Polygon")]:
            return cls(2, [_rings(patch, ordinates) for patch in patches], ordinates)
        if points := element.tag in ("Point", "MultiPoint") and list(element.iter("Point")):
            return cls(0, [[[Segment(point, _positions(point, ordinates)[:1])]] for point in points], ordinates)
        return cls(1, [[path] for path in _joined(element, ordinates)], ordinates)

    def geometry(self) -> shapely.Geometry:
        """A multi-geometry only where there are several parts."""
        paths = [[vertices(path) for path in part] for part in self.parts]
        if self.dimension == 2:
            shapes = [shapely.Polygon(rings[0], rings[1:]) for rings in paths]
        else:
            shapes = [(shapely.LineString if self.dimension else shapely.Point)(path) for [path] in paths]
        return shapes[0] if len(shapes) == 1 else MULTI[self.dimension](shapes)


def vertices(path: list[Segment]) -> Path:
    return [path[0].vertices[0], *(vertex for segment in path for vertex in segment.vertices[1:])]


def holders(element: Element) -> list[Element]:
    """The elements whose text is coordinates."""
    return [part for part in element.iter() if part.tag in ("posList", "pos")]


def numbers(element: Element) -> list[float]:
    return [float(word) for part in holders(element) for word in (part.text or "").split()]


def is_in_degrees(place: Iterable[float]) -> bool:
    """In Germany, no other coordinates are so small."""
    return max(map(abs, place)) < 90


def _rings(patch: Element, dimension: int) -> list[list[Segment]]:
    rings = [_joined(ring, dimension) for ring in (*patch.findall("exterior"), *patch.findall("interior"))]
    paths = [vertices(ring[0]) for ring in rings if len(ring) == 1]
    if not rings or len(paths) < len(rings) or any(len(path) < 4 or path[0] != path[-1] for path in paths):
        raise ValueError("a ring is not closed")
    return [ring[0] for ring in rings]


def _joined(element: Element, dimension: int) -> list[list[Segment]]:
    """The segments, joined wherever one starts at the end of the last."""
    paths: list[list[Segment]] = []
    for segment in _segments(element, dimension):
        if len(segment.vertices) < 2:
            raise ValueError("a line has fewer than two vertices")
        if paths and paths[-1][-1].vertices[-1] == segment.vertices[0]:
            paths[-1].append(segment)
        else:
            paths.append([segment])
    if not paths:
        raise ValueError("a line has no vertices of its own")
    return paths


def _segments(element: Element, dimension: int) -> list[Segment]:
    if element.tag in _STRAIGHT:
        return [Segment(element, _positions(element, dimension))]
    if element.tag in ARCS:
        return [Segment(element, along_arcs(_positions(element, dimension)))]
    if element.tag not in _CONTAINERS:
        raise ValueError(f"the geometry gml:{element.tag} is not supported")
    if "href" in element.attrib:
        raise ValueError("a part of its geometry is only a reference to another")
    segments = [segment for child in element for segment in _segments(child, dimension)]
    if element.get("orientation") == "-":
        return [Segment(each.element, each.vertices[::-1], not each.is_reversed) for each in segments[::-1]]
    return segments


def along_arcs(points: Path) -> Path:
    """Short segments along the arcs through each three points."""
    if len(points) < 3 or len(points) % 2 == 0:
        raise ValueError(f"an arc has {len(points)} points")
    arcs = (_arc(*points[index : index + 3]) for index in range(0, len(points) - 2, 2))
    return [points[0], *(vertex for arc in arcs for vertex in arc[1:])]


def _positions(element: Element, dimension: int) -> Path:
    found = numbers(element)
    if not found or dimension not in (2, 3) or len(found) % dimension or not math.isfinite(sum(found)):
        raise ValueError(f"its {len(found)} coordinates do not make vertices of {dimension} numbers each")
    return list(zip(found[::dimension], found[1::dimension], strict=True))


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
    """Along both axes. In Germany, the latitude is the greater of two degrees."""
    if not is_in_degrees(place):
        return 1, 1
    longitude, latitude, step = min(place), max(place), 1e-4
    east = _EARTH.inv(longitude - step, latitude, longitude + step, latitude)[2] / (2 * step)
    north = _EARTH.inv(longitude, latitude - step, longitude, latitude + step)[2] / (2 * step)
    return (east, north) if place[0] == longitude else (north, east)
