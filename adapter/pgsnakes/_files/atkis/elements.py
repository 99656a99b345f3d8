"""Chosen elements of an XML stream of any length, without namespaces, and without entities."""

import re
from collections.abc import Container, Iterator
from typing import IO
from xml.etree.ElementTree import Element, TreeBuilder

from pgsnakes._common.xml import plain_parser

MAX_OBJECT_BYTES = 64 * 2**20
"""Of one chosen element, and of the stretch between two objects."""
MAX_DEPTH = 100

START, END = "<", "</"
"""The attributes that a `LocatingStream` adds: the byte at which an element's start tag begins, and its end tag."""

_CHUNK = 2**18
_OBJECT_TYPE = re.compile(r"(A[A-Z]|L[BN]|GV|GN|BR)_\w+")
"""The prefixes of the AdV's schemas. Those of ISO's metadata look alike."""


def is_object(name: str, attributes: Container[str]) -> bool:
    """Whether an element is an object. The types of headers and of nested values have like names, but no id."""
    return "id" in attributes and bool(_OBJECT_TYPE.fullmatch(name))


class _LocalNames(dict[str, str]):
    def __missing__(self, name: str) -> str:
        self[name] = local = name.rpartition(":")[2]
        return local


class ElementStream:
    """Iterating yields each outermost element that is an object or has one of the names.

    Bad XML raises ValueError or ExpatError.
    """

    def __init__(self, stream: IO[bytes], names: Container[str]):
        self.root: str | None = None
        self._stream, self._names, self._local = stream, names, _LocalNames()
        self._builder: TreeBuilder | None = None
        self._done: list[Element] = []
        self._depth = self._chosen_depth = self._last_object = self._lead = 0
        self._parser = plain_parser()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end

    def __iter__(self) -> Iterator[Element]:
        size = 0
        while chunk := self._stream.read(_CHUNK):
            # Blank lines before the XML declaration are harmless, though the standard forbids them.
            if not size and chunk.lstrip().startswith(b"<?"):
                self._lead = len(chunk) - len(chunk.lstrip())
            self._parser.Parse(chunk if size else chunk[self._lead :])
            size += len(chunk)
            if size - self._last_object > MAX_OBJECT_BYTES:
                raise ValueError(f"it has an object, or a stretch without one, of over {MAX_OBJECT_BYTES >> 20} MiB")
            yield from self._done
            self._done.clear()
        self._parser.Parse(b"", True)
        yield from self._done

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"its elements are nested over {MAX_DEPTH} deep")
        name = self._local[name]
        if attributes:
            attributes = {self._local[key]: value for key, value in attributes.items()}
        if self._builder is None:
            self.root = self.root or name
            if not (name in self._names or (self._depth > 1 and is_object(name, attributes))):
                return
            self._builder, self._chosen_depth = TreeBuilder(), self._depth
            self._last_object = self._parser.CurrentByteIndex
            self._parser.CharacterDataHandler = self._builder.data
        self._builder.start(name, attributes)

    def _end(self, name: str) -> Element | None:
        element = None
        if self._builder is not None:
            element = self._builder.end(self._local[name])
            if self._depth == self._chosen_depth:
                self._done.append(element)
                self._builder = self._parser.CharacterDataHandler = None
        self._depth -= 1
        return element


class LocatingStream(ElementStream):
    """Its elements know their place in the stream. Those around the chosen ones come too, empty and as they end."""

    def __init__(self, stream: IO[bytes], names: Container[str]):
        self._starts: list[int] = []
        super().__init__(stream, names)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._starts.append(self._parser.CurrentByteIndex + self._lead)
        super()._start(name, attributes)

    def _end(self, name: str) -> Element:
        if (element := super()._end(name)) is None:
            self._done.append(element := Element(self._local[name]))
        element.set(START, str(self._starts.pop()))
        element.set(END, str(self._parser.CurrentByteIndex + self._lead))
        return element
