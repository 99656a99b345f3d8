"""Checking a file before GDAL sees it.

GDAL chooses its driver by content, and some drivers open whatever a file names, web addresses included.
"""

import codecs
import re
from pathlib import Path

from pgsnakes._common.errors import UserError
from pgsnakes._files.vector import formats, geojson, markup, overpass, sqlite

_HEAD = 2**16
_REFERRING = re.compile(
    rb"<OGRVRTDataSource|<OGRWFSDataSource|WFS_Capabilities|<GDALTileIndex|gdal_streamed_alg|PDS_VERSION_ID"
    rb"|ODL_VERSION_ID|LBLSIZE|Product_Observational",
    re.IGNORECASE,
)
"""What GDAL looks for in the first bytes of the formats that refer to other data."""
_LINKED_TABLE = re.compile(rb"IsSeamless|open\s+table", re.IGNORECASE)


def screened(file: Path, path: Path, encoding: str | None, folder: Path) -> Path:
    """The file or a copy of it, with which GDAL will open nothing else and expand no entity."""
    suffix = file.suffix.lower()
    if suffix in formats.GEOJSON:
        file = geojson.in_utf8(file, encoding, folder)
        if overpass.is_json_answer(file):
            file = overpass.plain_copy(file, path)
        else:
            geojson.require_no_link(file, path)
            geojson.quote_huge_integers(file)
    elif suffix in formats.XML:
        file = markup.checked_copy(file, path, encoding, folder)
    elif suffix in formats.SPREADSHEETS:
        markup.require_plain_members(file, path)
    if not file.is_dir():
        sqlite.require_own_tables(file.absolute(), path)
        _require_self_contained(file, path)
    return file


def _require_self_contained(file: Path, path: Path) -> None:
    """Refuse a `file`, which messages call `path`, that GDAL would take for a reference to other data."""
    with file.open("rb") as stream:
        head = stream.read(_HEAD).partition(b"\0")[0]
    suffix = file.suffix.lower()
    if suffix not in formats.XML and head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<"):
        raise UserError(f"{path} is XML, which its name does not say", formats.HINT)
    if _REFERRING.search(head) or ".gdalg." in file.name.lower() or (suffix == ".tab" and _LINKED_TABLE.search(head)):
        raise UserError(f"{path} only refers to other data, which is not followed", "Give the file with the features.")
