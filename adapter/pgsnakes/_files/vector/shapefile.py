"""What GDAL leaves unchecked in a Shapefile: that its parts are whole, and which code page its text is in."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

from pgsnakes._common.errors import UserError

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_HEAD = 100
_INDEX_ENTRY = 8
_LANGUAGE_BYTE = 29
_SYSTEM_CODE_PAGE = 0x57
"""A language byte that only says "this Windows machine's". It is the default of most writers."""


@dataclass(frozen=True)
class _Part:
    name: str
    size: int
    head: bytes


class Shapefile:
    """The files that share a name with `file`. Messages call them `path`."""

    def __init__(self, file: Path, path: Path):
        self._path = path
        self._parts: dict[str, _Part] = {}
        for part in file.parent.iterdir():
            if part.stem == file.stem and part.suffix.lower() in _PARTS:
                with part.open("rb") as stream:
                    self._parts[part.suffix.lower()] = _Part(part.name, part.stat().st_size, stream.read(_HEAD))

    def require_whole(self) -> None:
        """GDAL would read what is missing as NULL, or leave those features out."""
        hint = "Copy the Shapefile again, with its .shp, .shx, .dbf, .prj and .cpg files."
        if ".dbf" not in self._parts:
            raise UserError(f"{self._path} has no .dbf file, which holds its attributes", hint)
        for suffix, part in self._parts.items():
            head = part.head.ljust(_HEAD, b"\xff")
            records, header, record = struct.unpack_from("<IHH", head, 4)
            stated = {".shp": 2 * struct.unpack_from(">I", head, 24)[0], ".dbf": header + records * record}
            if part.size < stated.get(suffix, 0):
                raise UserError(f"{part.name} is cut short: it has {part.size} of {stated[suffix]} bytes", hint)
        if index := self._parts.get(".shx"):
            shapes = (index.size - _HEAD) // _INDEX_ENTRY
            (rows,) = struct.unpack_from("<I", self._parts[".dbf"].head, 4)
            if shapes != rows:
                raise UserError(f"the parts of {self._path} do not match: {shapes} shapes, but {rows} rows", hint)
        elif ".shp" in self._parts:
            raise UserError(f"{self._path} has no .shx file, which is the index of its shapes", hint)

    @property
    def code_page(self) -> str | None:
        """What the .cpg file says, in Python's spelling."""
        part = self._parts.get(".cpg")
        text = part.head.decode("utf-8-sig", errors="replace").strip() if part else ""
        if match := re.fullmatch(r"(?:ISO)?[ _-]?8859[ _-]?(\d+)", text, re.IGNORECASE):
            return f"iso8859-{match[1]}"
        if match := re.fullmatch(r"(?:ANSI|OEM)? ?(\d+)", text, re.IGNORECASE):
            return f"cp{match[1]}"
        return None if text.upper() in ("", "SYSTEM", "ANSI", "OEM") else text

    @property
    def names_language(self) -> bool:
        return self._parts[".dbf"].head[_LANGUAGE_BYTE] not in (0, _SYSTEM_CODE_PAGE)
