"""The answers of Overpass, as the plain OSM XML that GDAL reads: each node once, and before the ways.

GDAL silently leaves out a way whose nodes come after it, or that carries its own coordinates.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pgsnakes._common.errors import UserError

MAX_BYTES = 2**29
"""Of an answer that has to be sorted, which takes ten times its size in memory."""

_KINDS = ("node", "way", "relation")
_HEAD = 2**12
_DEGREES = re.compile(r"[-+]?\d{1,3}(\.\d*)?([eE]-\d+)?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Order:
    """A handler of XML elements that notices whether GDAL can read a file as it is."""

    def __init__(self) -> None:
        self.is_plain, self._last = True, -1

    def __call__(self, name: str, attributes: dict[str, str]) -> None:
        if name in _KINDS:
            rank = _KINDS.index(name)
            self.is_plain &= rank >= self._last and (rank == 0 or self._last >= 0)
            self._last = rank
        elif (name == "nd" and "lat" in attributes) or attributes.get("generator", "").startswith("Overpass"):
            self.is_plain = False


def is_json_answer(file: Path) -> bool:
    return bool(re.match(rb'\W*\{[^[]*"elements"\s*:\s*\[', _head(file)))


def is_osm_xml(file: Path) -> bool:
    return bool(re.search(rb"<osm[\s>]", _head(file)))


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_HEAD)


def plain_copy(file: Path, path: Path) -> Path:
    """Beside `file`, which is a checked copy in UTF-8 of `path`."""
    if file.stat().st_size > MAX_BYTES:
        raise UserError(f"{path} is too large to be sorted", "Ask for a smaller area, or sort it with osmium sort.")
    try:
        answer = _from_json(file) if is_json_answer(file) else ElementTree.parse(file).getroot()
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise UserError(f"{path} cannot be read as an answer of Overpass: {error}", "Download it again.") from error
    if "error" in (remark := answer.findtext("remark", "")):
        raise UserError(
            f"{path} is incomplete: {' '.join(remark.split())}", "Ask for a smaller area or a longer timeout."
        )
    found: dict[str, dict[str | None, Element]] = {kind: {} for kind in _KINDS}
    for element in _elements(answer):
        # An element may come twice, as with `out body` and then `out skel`.
        known = found[element.tag].setdefault(element.get("id"), element)
        if _content(element) > _content(known):
            found[element.tag][element.get("id")] = element
    nodes = {number: node for number, node in found["node"].items() if "lat" in node.attrib}
    for number, node in nodes.items():
        if not all(_DEGREES.fullmatch(node.get(axis, "")) for axis in ("lat", "lon")):
            raise UserError(f"{path} gives node {number} coordinates that are no numbers", "Download it again.")
    for number, way in found["way"].items():
        # A way may end at the edge of the area. Across a gap it would take a short cut.
        known_vertices = "".join("x" if vertex.get("ref") in nodes else " " for vertex in way.iter("nd"))
        if len(known_vertices.split()) != 1:
            raise UserError(
                f"{path} has no coordinates for way {number}, or for a part in its middle",
                "End the Overpass query with out geom; or (._;>;); out; and give that statement no box.",
            )
    plain = Element("osm", version="0.6")
    plain.extend([*nodes.values(), *found["way"].values(), *found["relation"].values()])
    ElementTree.ElementTree(plain).write(copy := file.with_name("sorted.osm"), "utf-8", xml_declaration=True)
    return copy


def _content(element: Element) -> tuple[bool, int]:
    return "lat" in element.attrib, len(element)


def _elements(answer: Element) -> Iterator[Element]:
    """Those of the answer, and the nodes and ways that its ways and relations carry."""
    unnamed: dict[tuple[str, str], str] = {}
    for element in (each for each in answer if each.tag in _KINDS):
        ways = [element] if element.tag == "way" else []
        for member in element.findall("member[nd]"):
            ways.append(way := Element("way", id=member.get("ref", "")))
            way.extend(member)
            del member[:]
        for vertex in (vertex for way in ways for vertex in way.findall("nd[@lat][@lon]")):
            place = vertex.attrib.pop("lat"), vertex.attrib.pop("lon")
            # The numbers of editors' new nodes are small and negative.
            number = vertex.attrib.setdefault("ref", unnamed.setdefault(place, str(-(2**40) - len(unnamed))))
            yield Element("node", id=number, lat=place[0], lon=place[1])
        yield element
        yield from (way for way in ways if way is not element)


def _from_json(file: Path) -> Element:
    def add(parent: Element, name: str, values: dict[str, Any], keys: tuple[str, ...]) -> Element:
        element = ElementTree.SubElement(parent, name, {key: str(values[key]) for key in keys if key in values})
        numbers, places = values.get("nodes", ()), values.get("geometry", ())
        for index in range(max(len(numbers), len(places))):
            vertex = ({"ref": numbers[index]} if numbers else {}) | ((places[index] or {}) if places else {})
            add(element, "nd", vertex, ("ref", "lat", "lon"))
        for member in values.get("members", ()):
            add(element, "member", member, ("type", "ref", "role"))
        for key, value in values.get("tags", {}).items():
            if _NOT_IN_XML.search(f"{key}{value}"):
                raise ValueError(f"the tag {key!r} of {name} {values.get('id')} has a control character")
            if value is not None:
                ElementTree.SubElement(element, "tag", k=key, v=str(value))
        return element

    answer, root = json.loads(file.read_text("utf-8-sig")), Element("osm")
    ElementTree.SubElement(root, "remark").text = str(answer.get("remark", ""))
    for values in answer["elements"]:
        add(root, values["type"], values, ("id", "lat", "lon"))
    return root
