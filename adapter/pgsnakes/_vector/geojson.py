"""What GDAL leaves unchecked in GeoJSON: its encoding, and that no feature or geometry is skipped as malformed."""

import codecs
import json
import shutil
from pathlib import Path
from typing import Any

from pgsnakes._errors import UserError

SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons")


def in_utf8(path: Path, encoding: str | None, folder: Path) -> Path:
    """A copy in the only encoding that GDAL reads."""
    with path.open("rb") as stream:
        if stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            encoding = "utf-16"
    copy = folder / path.name
    with path.open(encoding=encoding or "utf-8") as source, copy.open("w", encoding="utf-8") as target:
        shutil.copyfileobj(source, target)
    return copy


def require_all_read(file: Path, path: Path, features: int, geometries: int) -> None:
    """Compare the numbers that were read with those in the FeatureCollection `file`, which messages call `path`."""
    try:
        with file.open(encoding="utf-8-sig") as stream:
            members = json.load(stream, object_hook=_outline, parse_float=len, strict=False)
    except (ValueError, RecursionError):  # a sequence of features, or a liberty that GDAL allows
        return
    if not isinstance(members, list):
        return
    for what, stated, read in (("features", len(members), features), ("geometries", members.count(True), geometries)):
        if read < stated:
            raise UserError(
                f"{stated - read} of the {stated} {what} in {path} are not valid GeoJSON",
                'Check the spelling of each "type", and that coordinates are numbers.',
            )


def _outline(value: dict[str, Any]) -> list[object] | bool:
    """Keeps of a collection its members, and of any other object only whether it has a geometry."""
    members = value.get("features")
    if isinstance(members, list) and "geometry" not in value:
        return members
    return value.get("geometry") is not None
