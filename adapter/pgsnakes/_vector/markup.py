"""GML, KML, GPX and OSM's XML. GDAL gets a copy that is known to be whole, and to need nothing from elsewhere."""

import codecs
import io
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.parsers.expat import ExpatError

from pgsnakes._errors import UserError
from pgsnakes._xml import plain_parser

_HEAD = 2**16
_NAS = re.compile(rb"<(\w+:)?(AX_Bestandsdatenauszug|AX_Nutzerbezogene|AX_Fortfuehrungsauftrag)")


def checked_copy(file: Path, path: Path, folder: Path) -> Path:
    """A copy of `file`, which messages call `path`. It is alone in a folder, where GDAL may leave its notes."""
    (folder := folder / "xml").mkdir()
    with file.open("rb") as source, (copy := folder / file.name).open("wb") as target:
        if source.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            text = io.TextIOWrapper(source, "utf-16")
            target.write(_head(re.sub(r"^\s*<\?xml.*?\?>", "", text.read(_HEAD)).encode(), path))
            shutil.copyfileobj(text, codecs.getwriter("utf-8")(target))
        else:
            target.write(_head(source.read(_HEAD), path))
            shutil.copyfileobj(source, target)
    parser = plain_parser()
    if file.suffix.lower() == ".osm":
        parser.StartElementHandler = _OsmOrder(path)
    with _refusing(path), copy.open("rb") as stream:
        parser.ParseFile(stream)
    return copy


def copy_schema(file: Path, copy: Path) -> bool:
    """Put the schema of a GML file beside its copy, if it has one that stands alone."""
    schema = file.with_suffix(".xsd")
    if not schema.is_file() or re.search(rb"include|<!DOCTYPE", content := schema.read_bytes(), re.IGNORECASE):
        return False
    copy.with_suffix(".xsd").write_bytes(content)
    return True


def gml_settings(folder: Path) -> dict[str, str]:
    """GDAL's configuration for GML, with a file that is written into the folder."""
    (registry := folder / "registry").write_text("<gml_registry/>")  # GDAL's own lists schemas on the web
    return {
        "GML_REGISTRY": str(registry),
        "GML_DOWNLOAD_SCHEMA": "NO",
        "GML_USE_SCHEMA_IMPORT": "NO",
        "GML_SKIP_RESOLVE_ELEMS": "ALL",
        "GML_FIELDTYPES": "ALWAYS_STRING",  # without a schema it would guess, and make 7 of 007
    }


def require_plain_members(file: Path, path: Path) -> None:
    """A spreadsheet is an archive of XML."""
    with _refusing(path), zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if member.filename.lower().endswith((".xml", ".rels")) and member.file_size:
                with archive.open(member) as stream:
                    plain_parser().ParseFile(stream)


def _head(head: bytes, path: Path) -> bytes:
    if _NAS.search(head):
        raise UserError(f"{path} is NAS", "Load it with pgsnakes load-atkis.")
    return re.sub(rb"schemaLocation(?=\s*=)", b"schemaPlace", head.removeprefix(codecs.BOM_UTF8).lstrip())


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, ExpatError) as error:
        raise UserError(f"{path} cannot be read: {error}", "Copy or export the file again.") from error


class _OsmOrder:
    """GDAL silently leaves out a way whose nodes come after it, or not at all."""

    def __init__(self, path: Path) -> None:
        self._path, self._seen = path, set[str]()

    def __call__(self, name: str, _attributes: dict[str, str]) -> None:
        if (name == "node" and "way" in self._seen) or (name == "way" and "node" not in self._seen):
            raise UserError(
                f"{self._path} does not have the nodes before the ways",
                "Sort it with osmium sort. End an Overpass query with (._;>;); out;",
            )
        self._seen.add(name)
