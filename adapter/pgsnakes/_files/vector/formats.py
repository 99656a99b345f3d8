"""The vector formats that are read, and finding them in archives."""

from pathlib import Path, PurePath

from pgsnakes._common.errors import UserError
from pgsnakes._files.archives import PACKED, InputFile, unpack

GEOJSON = (".geojson", ".json", ".geojsonl", ".geojsons", ".topojson")
XML = (".gml", ".xml", ".kml", ".gpx", ".osm", ".jml")
DELIMITED = (".csv", ".tsv", ".txt")
SPREADSHEETS = (".xlsx", ".ods")
OSM = (".osm", ".pbf")
BINARY = (".gpkg", ".sqlite", ".shp", ".dbf", ".fgb", ".gdb", ".pbf", ".dgn", ".sxf", ".000")
OTHER_TEXT = (".tab", ".mif", ".dxf", ".gmt", ".e00")
PLAIN = (*BINARY, *GEOJSON, *XML, *OTHER_TEXT, *DELIMITED, *SPREADSHEETS)
ARCHIVES = (".zip", ".kmz")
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


def data_sets(archive: Path) -> dict[str, PurePath]:
    """By name, the main file or folder of each data set in an archive. A Shapefile's name has no suffix.

    Shapefiles hide all else. Tables and XML count only if there is nothing better, as notes come that way.
    """
    members = InputFile.members(archive)
    mains = {
        file.name.with_suffix("").as_posix(): file.name
        for suffix in (".dbf", ".shp")
        for file in members
        if file.suffix == suffix
    }
    if not mains:
        paths = [file.name.parent if file.name.parent.suffix.lower() == ".gdb" else file.name for file in members]
        known = {path.as_posix(): path for path in paths if path.suffix.lower() in PLAIN}
        if len(known) > 1 and InputFile(archive, "doc.kml") in members and not _has_placemarks(archive):
            del known["doc.kml"]  # it only links to the other files of a KMZ
        notes = (".xml", *DELIMITED, *SPREADSHEETS)
        mains = {name: path for name, path in known.items() if path.suffix.lower() not in notes} or known
    return dict(sorted(mains.items()))


def _has_placemarks(kmz: Path) -> bool:
    return b"Placemark" in InputFile(kmz, "doc.kml").head(2**24)


def unpack_data_set(archive: Path, main: PurePath, folder: Path, max_bytes: int) -> Path:
    """Copy a file into the folder with its sidecars, or a File Geodatabase with its files."""
    members = InputFile.members(archive)
    if main.suffix.lower() == ".gdb":
        unpack([file for file in members if file.name.parent == main], folder / main.name, max_bytes)
    else:
        unpack([file for file in members if file.name.with_suffix("") == main.with_suffix("")], folder, max_bytes)
    return folder / main.name
