"""What GDAL leaves unchecked in GeoJSON: its encoding, links, and that no feature or digit is left out."""

import json
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import pyarrow as pa
import shapely

from pgsnakes._common.errors import UserError

_HUGE = r"(:\s*)(-?\d{19,}+)(?![.eE])"
_FOUR_NUMBERS = re.compile(r"\[\s*\[(\s*[-+.\deE]++\s*,){3}|\"coordinates\"\s*:\s*\[(\s*[-+.\deE]++\s*,){3}")
_RECORD_SEPARATOR = "\x1e"
_MAYBE_LINK = re.compile(r"""["'](link|url)|\\u00[4-7]""", re.IGNORECASE)
"""The start of either word, or a letter written as an escape."""


def in_utf8(path: Path, encoding: str | None, folder: Path) -> Path:
    """A copy in the only encoding that GDAL reads."""
    (folder := folder / "json").mkdir()
    copy = folder / path.name
    with path.open(encoding=encoding or "utf-8") as source, copy.open("w", encoding="utf-8") as target:
        shutil.copyfileobj(source, target)
    return copy


def quote_huge_integers(file: Path) -> None:
    """Make text of the integers in a copy that GDAL would round to floats."""

    def quoted(match: re.Match[str]) -> str:
        return f'{match[1]}"{match[2]}"' if match[2] and not -(2**63) <= int(match[2][:30]) < 2**63 else match[0]

    if re.search(_HUGE, content := file.read_text("utf-8")):
        file.write_text(re.sub(rf'"(?:[^"\\]|\\.)*+"|{_HUGE}', quoted, content), "utf-8")


def with_measures(file: Path, table: pa.Table) -> pa.Table:
    """The table that GDAL has read, with the fourth coordinate, which it leaves out, as M."""
    if not _FOUR_NUMBERS.search(content := file.read_text("utf-8-sig")):
        return table
    try:
        records = [json.loads(content, strict=False)]
    except ValueError:
        lines = content.replace(_RECORD_SEPARATOR, "\n").split("\n")
        records = []
        with suppress(ValueError):
            records = [json.loads(line, strict=False) for line in lines if line.strip()]
    shapes = [feature.get("geometry", feature) for record in records for feature in record.get("features", [record])]
    if len(shapes) != len(table):
        return table
    geometries = table.columns[-1].to_pylist()
    for index, shape in enumerate(shapes):
        if geometries[index] and (text := _measured_wkt(shape.get("coordinates"), shape.get("type") == "Point")):
            measured = shapely.from_wkt(f"{shape['type']} ZM {text}", on_invalid="ignore")
            geometries[index] = shapely.to_wkb(measured, flavor="iso") or geometries[index]
    return table.set_column(table.num_columns - 1, "wkb_geometry", pa.array(geometries, pa.large_binary()))


def _measured_wkt(coordinates: Any, is_point: bool = False) -> str | None:
    """Nested positions in the brackets of WKT. None unless each has four numbers."""
    if not (coordinates and isinstance(coordinates, list)):
        return None
    if not isinstance(coordinates[0], list):
        position = " ".join(map(repr, coordinates)) if len(coordinates) == 4 else None
        return position and (f"({position})" if is_point else position)
    parts = [_measured_wkt(part) for part in coordinates]
    return f"({', '.join(filter(None, parts))})" if all(parts) else None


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
