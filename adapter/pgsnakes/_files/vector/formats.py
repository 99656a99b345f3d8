"""The vector formats that are read, and unpacking them."""

import bz2
import gzip
import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from pgsnakes._common.errors import UserError

GEOJSON = (".geojson", ".json", ".geojsonl", ".geojsons", ".topojson")
XML = (".gml", ".xml", ".kml", ".gpx", ".osm", ".jml")
DELIMITED = (".csv", ".tsv", ".txt")
SPREADSHEETS = (".xlsx", ".ods")
OSM = (".osm", ".pbf")
BINARY = (".gpkg", ".sqlite", ".shp", ".dbf", ".fgb", ".gdb", ".pbf", ".dgn", ".sxf", ".000")
OTHER_TEXT = (".tab", ".mif", ".dxf", ".gmt", ".e00")
PLAIN = (*BINARY, *GEOJSON, *XML, *OTHER_TEXT, *DELIMITED, *SPREADSHEETS)
ARCHIVES = (".zip", ".kmz")
PACKED = (".gz", ".bz2")
SUFFIXES = (*PLAIN, *ARCHIVES, *PACKED)

HINT = (
    "Give a GeoPackage, Shapefile, GeoJSON, FlatGeobuf, File Geodatabase, SpatiaLite, GML, KML, GPX, OSM, MapInfo or "
    "DXF file, or a table with WKT. Use load-atkis for NAS, and convert others with ogr2ogr."
)


def require_format(path: Path) -> None:
    if not path.exists():
        raise UserError(f"{path} does not exist", "Give the path of a local file.")
    suffix = path.suffix.lower()
    known = path.with_suffix("").suffix.lower() in PLAIN if suffix in PACKED else suffix in SUFFIXES
    if not known or path.is_dir() != (suffix == ".gdb"):
        raise UserError(f"{path} is not in a format that can be read", HINT)


def decompressed(path: Path, folder: Path, max_bytes: int) -> Path:
    """A plain copy of a .gz or .bz2 file."""
    with (gzip.open if path.suffix.lower() == ".gz" else bz2.open)(path, "rb") as source:
        _copy(source, copy := folder / path.stem, path, max_bytes)
    return copy


def archived_files(archive: zipfile.ZipFile) -> list[str]:
    """The members that are data sets. Tables and XML count only if there is nothing else, as notes come that way."""
    paths = [PurePosixPath(name) for name in archive.namelist()]
    paths = [path.parent if path.parent.suffix.lower() == ".gdb" else path for path in paths if path.name[:1] != "."]
    known = sorted({str(path) for path in paths if path.suffix.lower() in PLAIN})
    if len(known) > 1 and "doc.kml" in known and b"Placemark" not in archive.read("doc.kml"):
        known.remove("doc.kml")  # it only links to the other files of a KMZ
    return [name for name in known if not name.lower().endswith((".xml", *DELIMITED, *SPREADSHEETS))] or known


def unpack_file(archive: zipfile.ZipFile, member: str, folder: Path, max_bytes: int) -> Path:
    """Copy a data set into the folder with its sidecars, or a File Geodatabase with its files."""
    main = PurePosixPath(member)
    if main.suffix.lower() == ".gdb":
        (folder / main.name).mkdir()
    for part in archive.infolist():
        name = PurePosixPath(part.filename)
        is_sidecar = name.parent == main.parent and name.stem == main.stem
        if not part.is_dir() and (is_sidecar or name.parent == main) and not re.search(r"[\\:]|^\.\.$", name.name):
            with archive.open(part) as source:
                target = folder / name.relative_to(main.parent)
                max_bytes -= _copy(source, target, Path(archive.filename or ""), max_bytes)
    return folder / main.name


def _copy(source: IO[bytes] | io.BufferedIOBase, target: Path, path: Path, max_bytes: int) -> int:
    with target.open("wb") as stream:
        while piece := source.read(2**20):
            stream.write(piece)
            if stream.tell() > max_bytes:
                raise UserError(f"{path} is too large when it is unpacked", "Split it by area.")
        return stream.tell()
