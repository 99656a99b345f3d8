"""Reading NAS, the XML format of ATKIS, in GeoInfoDok 6 and 7."""

import json
from datetime import datetime
from typing import IO
from xml.etree.ElementTree import Element
from xml.parsers.expat import ExpatError

from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._features.catalogue import ATTRIBUTES, OBJECT_TYPES, is_core
from pgsnakes._features.wkb import Vertices
from pgsnakes._files.atkis import gml
from pgsnakes._files.atkis.elements import ElementStream
from pgsnakes._files.atkis.objects import AtkisObject, Delivery, moment
from pgsnakes._files.atkis.systems import is_northing_first, named_crs

_HEADER = "AA_Koordinatenreferenzsystemangaben"
ENDINGS = ("Delete", "Update")
_ID_LENGTH = 16
"""A time stamp may follow, and then names one version."""
_NO_ATTRIBUTES = ("identifier", "lebenszeitintervall", "position", "boundedBy")
_AGAIN = "Fetch or export the file again. Nothing was loaded."


def read_nas(stream: IO[bytes], source: str, delivery: Delivery, crs: CRS | None) -> bool:
    """Add a file's objects, in `crs` if that is given. False if the file is XML of another kind, such as metadata."""
    elements = ElementStream(stream, {*OBJECT_TYPES, *ENDINGS, _HEADER})
    usual: str | None = None
    unplaced: list[tuple[AtkisObject, bytes]] = []  # the header may come last
    found = False
    try:
        for element in elements:
            found = True
            if element.tag == _HEADER:
                if usual is None or _text(element, "standard") in ("true", "1"):
                    usual = next(iter(_references(element, "crs", whole=True)), usual)
            elif element.tag in ENDINGS:
                _end(element, delivery)
            elif shape := _add(element, source, delivery, crs):
                unplaced.append(shape)
        if unplaced and usual is None and crs is None:
            raise UserError(f"{source} names no coordinate system", "Name it, for example --input-crs EPSG:25832.")
        for item, wkb in unplaced:
            item.shapes.append(_shape(wkb, usual, crs))
            delivery.add(item)
    except (ExpatError, ValueError, LookupError) as error:
        raise UserError(f"{source} cannot be read: {error}", _AGAIN) from error
    return found or (elements.root or "").startswith("AX_")


def _add(element: Element, source: str, delivery: Delivery, crs: CRS | None) -> tuple[AtkisObject, bytes] | None:
    """Add the object, or return it with its geometry if that names no system."""
    object_id = identifier_of(element)
    try:
        if not object_id:
            raise ValueError("it has no id")
        begins, has_ended = life_of(element)
        if has_ended:
            delivery.end(object_id, begins)
            return None
        values = {short: value for name, short in ATTRIBUTES.items() if (value := _value(element, name))}
        item = AtkisObject(object_id, element.tag, source, begins, values, is_whole=True)
        item.attributes = None if is_core(element.tag) else _attributes(element)
        item.groups, item.below = _references(element, "istTeilVon"), _references(element, "hatDirektUnten")
        item.models = tuple(filter(None, (_model(part) for part in element.iterfind("modellart/AA_Modellart/*"))))
        if (position := element.find("position/*")) is not None:
            wkb = gml.Parts.of(position).geometry().wkb
            name = next((part.attrib["srsName"] for part in position.iter() if "srsName" in part.attrib), None)
            if name is None:
                return item, wkb
            item.shapes.append(_shape(wkb, name, crs))
    except ValueError as error:
        if is_core(element.tag):
            raise ValueError(f"{element.tag} {object_id}: {error}") from error
        delivery.unreadable.append(f"{element.tag} {object_id}: {error}")
        return None
    delivery.add(item)
    return None


def identifier_of(element: Element) -> str:
    return _identifier(element.get("id") or _text(element, "identifier") or "")[:_ID_LENGTH]


def life_of(element: Element) -> tuple[datetime, bool]:
    """When this version of an object began, and whether it has ended."""
    return moment(_text(element, "lebenszeitintervall//beginnt")), bool(_text(element, "lebenszeitintervall//endet"))


def _attributes(element: Element) -> str:
    """Each value or link, as a list if there are several. A nested one has its own name after that of the attribute."""
    found: dict[str, list[str]] = {}
    for child in element:
        for part in child.iter() if child.tag not in _NO_ATTRIBUTES else ():
            if value := _text(part, ".") or part.get("href"):
                found.setdefault(part.tag if part is child else f"{child.tag}.{part.tag}", []).append(value)
    return json.dumps({name: each if each[1:] else each[0] for name, each in found.items()}, ensure_ascii=False)


def _shape(wkb: bytes, name: str | None, crs: CRS | None) -> tuple[CRS, bytes]:
    """A geometry with eastings first, and its system. The file's name for that tells the order, even beside `crs`."""
    if name and is_northing_first(name):
        vertices = Vertices.of([wkb])
        wkb = vertices.moved_to(vertices.xy[:, ::-1])[0] or wkb
    return crs or named_crs(name), wkb


def _model(element: Element) -> str:
    return _text(element, ".") or element.get("href", "").rpartition("/")[2]


def _end(element: Element, delivery: Delivery) -> None:
    """An update delivery deletes objects, or with history sets the end of their life."""
    if element.tag == "Update" and not any("endet" in text for text in element.itertext()):
        return
    for part in element.iter():
        if version := _identifier(part.get("fid") or part.get("rid") or ""):
            stamp = version[_ID_LENGTH:]
            delivery.end(version[:_ID_LENGTH], moment(stamp) if stamp else datetime.max)


def _value(element: Element, name: str) -> str | None:
    """Names of waters are nested, and GeoInfoDok 7 gives some codes as the end of a link."""
    child = element.find(name)
    if child is None:
        return None
    return _text(child, ".") or _text(child, ".//unverschluesselt") or child.get("href", "").rpartition("/")[2]


def _text(element: Element, path: str) -> str | None:
    return (element.findtext(path) or "").strip() or None


def _references(element: Element, name: str, whole: bool = False) -> tuple[str, ...]:
    links = [link for child in element.findall(name) if (link := child.get("href", "").strip())]
    return tuple(link if whole else _identifier(link)[:_ID_LENGTH] for link in links)


def _identifier(text: str) -> str:
    return text.strip().removeprefix("urn:adv:oid:").removeprefix("#")
