"""GML, KML, GPX and OSM's XML. GDAL gets a copy that is known to be whole, and to need nothing from elsewhere."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.parsers.expat import ExpatError

from pgsnakes._common.errors import UserError
from pgsnakes._common.xml import plain_parser
from pgsnakes._files.archives import InputFile
from pgsnakes._files.vector import overpass
from pgsnakes._files.vector.text import require_codec

_HEAD = 2**16
_NAS = re.compile(r"<(\w+:)?(AX_Bestandsdatenauszug|AX_Nutzerbezogene|AX_Fortfuehrungsauftrag)")


def checked_copy(file: Path, path: Path, encoding: str | None, folder: Path) -> Path:
    """A copy in UTF-8 of `file`, which messages call `path`. It is alone in a folder, where GDAL may leave notes."""
    (folder := folder / "xml").mkdir()
    with (
        file.open(encoding=encoding or _declared_encoding(file, path), newline="") as text,
        (copy := folder / file.name).open("w", encoding="utf-8", newline="") as target,
    ):
        target.write(_head(text.read(_HEAD), path))
        shutil.copyfileobj(text, target)
    parser, order, is_osm = plain_parser(), overpass.Order(), overpass.is_osm_xml(copy)
    if is_osm:
        parser.StartElementHandler = order
    with _refusing(path), copy.open("rb") as stream:
        parser.ParseFile(stream)
    if not order.is_plain:
        return overpass.plain_copy(copy, path)
    return copy.rename(copy.with_suffix(".osm")) if is_osm else copy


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
    for member in InputFile.members(file, with_hidden=True):
        if member.name.name.lower().endswith((".xml", ".rels")) and member.head():
            with member.open() as stream, _refusing(path):
                plain_parser().ParseFile(stream)


def _declared_encoding(file: Path, path: Path) -> str:
    declared: list[str] = []
    parser = plain_parser()
    parser.XmlDeclHandler = lambda _, encoding, __: declared.append(encoding or "utf-8")
    with suppress(ValueError, LookupError, ExpatError):  # The copy is checked as a whole.
        parser.Parse(InputFile(file).head(256).lstrip())
    return require_codec(declared[0], path) if declared else "utf-8"


def _head(head: str, path: Path) -> str:
    """The start of the file with a declaration of UTF-8, and without the address of its schema."""
    if _NAS.search(head):
        raise UserError(f"{path} is NAS", "Load it with pgsnakes load-atkis.")
    head = re.sub(r"\A\ufeff?\s*(<\?xml\s.*?\?>)?", '<?xml version="1.0" encoding="UTF-8"?>', head, count=1)
    return re.sub(r"schemaLocation(?=\s*=)", "schemaPlace", head)


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, ExpatError) as error:
        hint = "Copy or export the file again. If it declares a wrong encoding, give the right one with --encoding."
        raise UserError(f"{path} cannot be read: {error}", hint) from error
