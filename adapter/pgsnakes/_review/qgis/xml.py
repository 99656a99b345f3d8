"""Building blocks of the project format."""

from typing import Any
from xml.etree.ElementTree import Element


def node(tag: str, *content: Element | str, **attributes: object) -> Element:
    """An element with text or children."""
    element = Element(tag, {name: str(value) for name, value in attributes.items()})
    for item in content:
        if isinstance(item, str):
            element.text = item
        else:
            element.append(item)
    return element


def option(value: Any, **name: str) -> Element:
    """Nested dictionaries, lists and plain values, as QGIS stores settings."""
    if isinstance(value, dict):
        return node("Option", *(option(item, name=key) for key, item in value.items()), type="Map", **name)
    if isinstance(value, list):
        return node("Option", *map(option, value), type="List", **name)
    return node("Option", type="QString", value=value, **name)
