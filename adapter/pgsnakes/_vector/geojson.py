"""What GDAL leaves unchecked in GeoJSON: its encoding, links, and that no malformed feature is skipped."""

import codecs
import json
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from pgsnakes._errors import UserError

_RECORD_SEPARATOR = "\x1e"
_MAYBE_LINK = re.compile(r"""["'](link|url)|\\u00[4-7]""", re.IGNORECASE)
"""The start of either word, or a letter written as an escape."""


def in_utf8(path: Path, encoding: str | None, folder: Path) -> Path:
    """A copy in the only encoding that GDAL reads."""
    with path.open("rb") as stream:
        if stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            encoding = "utf-16"
    (folder := folder / "json").mkdir()
    copy = folder / path.name
    with path.open(encoding=encoding or "utf-8") as source, copy.open("w", encoding="utf-8") as target:
        shutil.copyfileobj(source, target)
    return copy


def require_no_link(file: Path, path: Path) -> None:
    """The GeoJSON of 2008 may give its coordinate system as a link, which GDAL would fetch."""
    content = file.read_text("utf-8-sig")
    if not _MAYBE_LINK.search(content):
        return
    links: list[bool] = []

    def note(pairs: list[tuple[str, object]]) -> None:
        types = [str(value).lower() for key, value in pairs if key.lower().startswith("type")]
        has_properties = any(key.lower().startswith("properties") for key, _ in pairs)
        links.append(has_properties and any(name.startswith(("link", "url")) for name in types))

    for records in ([content], content.replace(_RECORD_SEPARATOR, "\n").split("\n")):
        with suppress(ValueError, RecursionError):
            for record in filter(str.strip, records):
                json.loads(record, object_pairs_hook=note, parse_float=len, strict=False)
            if not any(links):
                return
    if any(links):
        raise UserError(
            f"{path} gives its coordinate system as a link, which is not followed",
            'Remove its member "crs", and name the system with --input-crs.',
        )
    raise UserError(f"{path} is not valid JSON", "Copy or export the file again.")


def require_all_read(file: Path, path: Path, features: int, geometries: int) -> None:
    """Compare the numbers that were read with those in `file`, which messages call `path`."""
    with file.open(encoding="utf-8-sig") as stream:
        try:
            members = _outlined(stream.read())
        except (ValueError, RecursionError):  # a sequence of features, or a liberty that GDAL allows
            stream.seek(0)
            members = _sequence(stream, path)
    if not isinstance(members, list):
        return
    for what, stated, read in (("features", len(members), features), ("geometries", members.count(True), geometries)):
        if read < stated:
            raise UserError(
                f"{stated - read} of the {stated} {what} in {path} are not valid GeoJSON",
                'Check the spelling of each "type", and that coordinates are numbers.',
            )


def _sequence(stream: TextIO, path: Path) -> list[object] | None:
    """The outlines of a file with one feature on each line; None if it is not such a file."""
    members: list[object] = []
    for number, line in enumerate(stream, 1):
        if record := line.strip().lstrip(_RECORD_SEPARATOR):
            try:
                members.append(_outlined(record))
            except (ValueError, RecursionError):
                if not members:
                    return None
                raise UserError(
                    f"{path}, line {number}: {record[:60]!r} is not a whole feature",
                    "Correct or remove the line. If it is the last one, the file is truncated: fetch it again.",
                ) from None
    return members


def _outlined(text: str) -> object:
    return json.loads(text, object_hook=_outline, parse_float=len, strict=False)


def _outline(value: dict[str, Any]) -> list[object] | bool:
    """Keeps of a collection its members, and of any other object only whether it has a geometry."""
    members = value.get("features")
    if isinstance(members, list) and "geometry" not in value:
        return members
    return value.get("geometry") is not None
