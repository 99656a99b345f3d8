"""An XML file as bytes, in which some elements are replaced and everything else stays as it was typed."""

import codecs
import re
from collections.abc import Iterator
from mmap import mmap
from xml.etree.ElementTree import Element

from pgsnakes._files.atkis.elements import END, START

_CODECS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be", b"<\0": "utf-16-le", b"\0<": "utf-16-be"}
_CHUNK = 2**20


class Document:
    """The elements are those of a `LocatingStream` on the same bytes."""

    def __init__(self, data: bytes | mmap):
        self._data = data
        self._codec = _CODECS.get(data[:2], "latin-1")  # which passes the bytes of UTF-8 through
        self._closing = ">".encode(self._codec)
        self._edits: list[tuple[int, int, str]] = []

    def start_tag(self, element: Element) -> str:
        start = int(element.attrib[START])
        return self._data[start : self._after_tag(start)].decode(self._codec)

    def name(self, element: Element) -> str:
        """With its prefix."""
        return re.split(r"[\s/>]", self.start_tag(element), maxsplit=1)[0][1:]

    def prefix(self, element: Element) -> str:
        return self.name(element).removesuffix(element.tag)

    def replace(self, first: Element, last: Element, text: str) -> None:
        """Put text in the place of the siblings from `first` to `last`. Edits inside them lapse."""
        self._edits.append((int(first.attrib[START]), self._end(last), text))

    def remove(self, element: Element) -> None:
        """With the blanks before it."""
        start, width = int(element.attrib[START]), len(self._closing)
        while self._data[start - width : start].strip(b"\0").isspace():
            start -= width
        self._edits.append((start, self._end(element), ""))

    def chunks(self) -> Iterator[bytes]:
        """The edited file."""
        done, size = 0, len(self._data)
        for start, end, text in [*sorted(self._edits, key=lambda edit: (edit[0], -edit[1])), (size, size, "")]:
            if start >= done:
                yield from (self._data[at : min(at + _CHUNK, start)] for at in range(done, start, _CHUNK))
                yield text.encode(self._codec)
                done = end

    def _end(self, element: Element) -> int:
        is_one_tag = not (element.text or len(element)) and self.start_tag(element).endswith("/>")
        return self._after_tag(int(element.attrib[START if is_one_tag else END]))

    def _after_tag(self, start: int) -> int:
        return self._data.find(self._closing, start) + len(self._closing)
