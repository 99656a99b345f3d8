"""Giving one object of a NAS file its new coordinates. A geometry that NAS cannot hold raises ValueError."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, count, groupby, pairwise
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

import numpy as np
from pyproj import Transformer

from pgsnakes._features.transform import inverse
from pgsnakes._files.atkis import gml
from pgsnakes._files.atkis.courses import Course, Drawing, shares
from pgsnakes._files.atkis.document import Document
from pgsnakes._files.atkis.systems import ZONE

DECIMALS = {False: 3, True: 9}
"""For a millimetre or less, by whether the coordinates are degrees."""
_RIGID = 1e-6
"""An arc stays one if, as a share of its size, it was bent by less than this."""
_CURVE = "Curve segments LineStringSegment posList"
_COLLECTIONS = (("MultiPoint", "pointMember"), ("MultiCurve", "curveMember"), ("MultiSurface", "surfaceMember"))
_IDENTIFIED = ("Point", "Curve", "Surface", "MultiPoint", "MultiCurve", "MultiSurface")


@dataclass(frozen=True)
class Spelling:
    """How a file writes the coordinates of the tables: in which system and order, and with which zone in front."""

    operation: Transformer
    is_swapped: bool
    zone: float
    decimals: int

    @classmethod
    def of(cls, written: tuple[float, float], loaded: complex, operations: Sequence[Transformer]) -> "Spelling":
        """The one that takes a vertex as it was loaded to what the file has."""
        choices = []
        for operation in operations:
            [(east, north)] = inverse(operation, np.array([[loaded.real, loaded.imag]]))
            for is_swapped, (x, y) in enumerate((written, written[::-1])):
                zone = round((x - east) / ZONE) * ZONE
                spelling = cls(operation, bool(is_swapped), zone, DECIMALS[gml.is_in_degrees(written)])
                choices.append((abs(x - east - zone) + abs(y - north), spelling))
        return min(choices, key=lambda choice: choice[0])[1]

    def place(self, path: np.ndarray) -> np.ndarray:
        """(n, 2) in the file's terms."""
        xy = inverse(self.operation, np.column_stack([path.real, path.imag])) + np.array([self.zone, 0])
        return xy[:, ::-1] if self.is_swapped else xy

    def words(self, xy: np.ndarray) -> list[str]:
        return [f"{x:.{self.decimals}f} {y:.{self.decimals}f}" for x, y in xy.tolist()]

    def exactly(self, number: float) -> str:
        return text if float(text := f"{number:.{self.decimals}f}") == number else repr(number)


def redraw(
    document: Document, geometry: Element, drawing: Drawing, operations: Sequence[Transformer]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the (n, 2) vertices that the element had, and those that it has."""
    written = gml.Parts.of(geometry)
    paths = [path for part in written.parts for path in part]
    old = [gml.vertices(path) for path in paths]
    spelling = Spelling.of(old[0][0], drawing.start, operations)
    pen = _Pen(document, spelling, written.ordinates)
    new = [[spelling.place(path) for path in part] for part in drawing.parts]
    placed = [xy for part in new for xy in part]
    words = [spelling.words(xy) for xy in placed]
    if any(len(set(each)) <= drawing.dimension for each in words):
        raise ValueError("a part of it is smaller than a millimetre")
    if [len(course.old) for course in drawing.courses] == [*map(len, old)]:
        for path, course, texts in zip(paths, drawing.courses, words, strict=True):
            pen.follow(path, course, texts)
        pen.remove_emptied(geometry)
    else:
        pen.draw_anew(geometry, drawing.dimension, new)
    return np.concatenate(old), np.concatenate(placed)


class _Pen:
    def __init__(self, document: Document, spelling: Spelling, ordinates: int):
        self._document, self._spelling, self._ordinates = document, spelling, ordinates
        self._emptied: set[Element] = set()

    def follow(self, path: list[gml.Segment], course: Course, words: list[str]) -> None:
        """Share the `words` of the new vertices out among the segments."""
        old_cuts = [0, *accumulate(len(segment.vertices) - 1 for segment in path)]
        old, new = course.old.tolist(), course.new.tolist()
        # A vertex that has not moved keeps all its digits, as it does in the objects that have not changed.
        stated = dict(zip(old, gml.vertices(path), strict=True))
        for index, vertex in enumerate(new):
            if vertex in stated:
                words[index] = " ".join(map(self._spelling.exactly, stated[vertex]))
        for segment, (a, b), (c, d) in zip(path, pairwise(old_cuts), pairwise(course.cuts(old_cuts)), strict=True):
            if old[a : b + 1] != new[c : d + 1]:
                self._write(segment, course.old[a : b + 1], course.new[c : d + 1], words[c : d + 1])

    def _write(self, segment: gml.Segment, old: np.ndarray, new: np.ndarray, words: list[str]) -> None:
        document, element = self._document, segment.element
        if len(old) > 1 and len(set(words)) < 2:
            self._emptied.update(gml.holders(element))
            return
        if segment.is_reversed:
            old, new, words = old[::-1], new[::-1], words[::-1]
        stays_arc = element.tag in gml.ARCS and _is_similar(old, new)
        if stays_arc:
            drawn = segment.vertices[::-1] if segment.is_reversed else segment.vertices
            kept = [0, *(drawn.index(tuple(point[:2]), 1) for point in self._numbers(element)[1:].tolist())]
        else:
            kept = [next(run) for _, run in groupby(range(len(words)), words.__getitem__)]
        words = [words[index] for index in kept]
        if self._ordinates == 3:
            x, y, z = self._numbers(element).T
            heights = z if len(z) == len(kept) else np.interp(shares(new[kept]), shares(x + 1j * y), z).round(3)
            words = [f"{word} {height!r}" for word, height in zip(words, heights.tolist(), strict=True)]
        first, last = (holders := gml.holders(element))[0], holders[-1]
        start, end = document.start_tag(first), f"</{document.name(first)}>"
        if "count" in first.attrib:
            start = re.sub(r"""(\scount\s*=\s*["'])\d+""", rf"\g<1>{len(words)}", start)
        text = start + (end + start if first.tag == "pos" else " ").join(words) + end
        if element.tag in gml.ARCS and not stays_arc:
            name = f"{document.prefix(element)}LineStringSegment"
            document.replace(element, element, f"<{name}>{text}</{name}>")
        else:
            document.replace(first, last, text)

    def _numbers(self, element: Element) -> np.ndarray:
        return np.reshape(gml.numbers(element), (-1, self._ordinates))

    def remove_emptied(self, element: Element) -> None:
        """Remove the curves for which no vertex was left."""
        for child in element if self._emptied else ():
            if (holders := gml.holders(child)) and self._emptied.issuperset(holders):
                self._document.remove(child)
            else:
                self.remove_emptied(child)

    def draw_anew(self, element: Element, dimension: int, parts: list[list[np.ndarray]]) -> None:
        """Replace a geometry whose parts or rings are no longer those of the file."""
        prefix, numbers = self._document.prefix(element), self._numbers(element)
        ids = (quoteattr(f"{element.get('id')}.{number}") for number in count(1))
        system = next((part.attrib["srsName"] for part in element.iter() if "srsName" in part.attrib), None)

        def tag(names: str, *content: str) -> str:
            name, _, inner = names.partition(" ")
            own_id = f" {prefix}id={next(ids)}" if name in _IDENTIFIED and "id" in element.attrib else ""
            return f"<{prefix}{name}{own_id}>{tag(inner, *content) if inner else ''.join(content)}</{prefix}{name}>"

        def text(xy: np.ndarray) -> str:
            words = self._spelling.words(xy)
            if self._ordinates == 3:
                heights = [numbers[np.hypot(*(numbers[:, :2] - point).T).argmin(), 2] for point in xy]
                words = [f"{word} {height}" for word, height in zip(words, heights, strict=True)]
            return " ".join(word for word, _ in groupby(words))

        def shape(paths: list[np.ndarray]) -> str:
            if dimension < 2:
                return tag(_CURVE if dimension else "Point pos", text(paths[0]))
            sides = ["exterior"] + ["interior"] * (len(paths) - 1)
            rings = (tag(f"{side} Ring curveMember {_CURVE}", text(xy)) for side, xy in zip(sides, paths, strict=True))
            return tag("Surface patches PolygonPatch", *rings)

        whole, member = _COLLECTIONS[dimension]
        markup = shape(parts[0]) if len(parts) == 1 else tag(whole, *(tag(member, shape(part)) for part in parts))
        attributes = f" srsName={quoteattr(system)}" if system else ""
        attributes += ' srsDimension="3"' * (self._ordinates == 3)
        self._document.replace(element, element, markup.replace(">", f"{attributes}>", 1))


def _is_similar(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether a path was only shifted, turned and scaled."""
    if len(old) != len(new):
        return False
    old, new = old - old[0], new - new[0]
    far = np.abs(old).argmax()
    return bool(np.abs(new * old[far] - old * new[far]).max() < _RIGID * abs(old[far]) ** 2)
