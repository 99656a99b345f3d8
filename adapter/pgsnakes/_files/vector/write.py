"""Writing layers as a GeoPackage that is either whole or absent."""

import os
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import pyarrow as pa
from pyogrio import write_arrow
from pyogrio.errors import DataLayerError, DataSourceError

from pgsnakes._common import drafts
from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import for_gdal
from pgsnakes._common.scratch import scratch_folder
from pgsnakes._features import qa
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import GEOPACKAGE
from pgsnakes._features.wkb import CURVED, defect, types_of

_RESERVED = re.compile(r"gpkg|sqlite_|\W", re.IGNORECASE)
"""How the name of a layer must not begin."""


def stored_name(name: str) -> str:
    return f"_{name}" if _RESERVED.match(name) else name


def holds_way_back(path: Path) -> bool:
    """Whether a file has the geometry that rows of a table had before a write-back."""
    query = """SELECT t.name FROM sqlite_master t, pragma_table_info(t.name) c
               WHERE t.type = 'table' AND t.sql NOT LIKE 'CREATE VIRTUAL%' AND c.name = ?"""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            names = [name.replace('"', '""') for (name,) in database.execute(query, [qa.WRITTEN_TO])]
            return any(database.execute(f'SELECT 1 FROM "{name}" LIMIT 1').fetchone() for name in names)
    except sqlite3.DatabaseError:
        return False


def require_writable(path: Path, source: Path | None, overwrite: bool, keeps_way_back: bool = False) -> None:
    """Refuse an output that would cost the user data, or that cannot be written.

    With `keeps_way_back`, the caller sees to it that the way back of a write-back is not lost.
    """
    if source and path.exists() and source.exists() and path.samefile(source):
        raise UserError(f"the output {path} is the input", "Choose another name. The input is never changed.")
    drafts.require_writable(path, "GeoPackage file", ".gpkg", overwrite)
    for journal in (Path(f"{path.resolve()}-{kind}") for kind in ("wal", "journal")):
        if journal.exists():  # SQLite would apply it to the new file
            raise UserError(f"{path} is open in another program", f"Close it there. If none has it, delete {journal}.")
    if not keeps_way_back and holds_way_back(path):
        raise qa.way_back_error(path)


def write_geopackage(
    path: Path,
    layers: Sequence[Layer],
    source: Path | None,
    overwrite: bool,
    keeps_way_back: bool = False,
    base: Path | None = None,
) -> None:
    """The layers go into a new file, or into a copy of `base`, where each replaces the one of its name."""
    with drafts.drafted(path) as whole, scratch_folder() as scratch:
        draft = for_gdal(whole.parent, scratch) / "draft.gpkg"
        try:
            if base:
                original = sqlite3.connect(f"{base.absolute().as_uri()}?mode=ro", uri=True)
                with closing(original), closing(sqlite3.connect(draft)) as copy:
                    original.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE")
            for layer in layers:
                _write_layer(draft, layer)
        except (DataSourceError, DataLayerError, sqlite3.Error) as error:
            raise UserError(f"cannot write {path}: {error}", "Check that its disk has room.") from error
        with draft.open("r+b") as stream:  # Windows flushes only a file that is open for writing.
            os.fsync(stream.fileno())
        require_writable(path, source, overwrite, keeps_way_back)
        draft.replace(whole)
    _flush_folder(path.resolve().parent)


def _flush_folder(folder: Path) -> None:
    """Have the file's name outlast a power cut, where the system allows that: it may be the only way back."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _write_layer(path: Path, layer: Layer) -> None:
    names = GEOPACKAGE.accepted(layer.attributes.column_names)
    key = GEOPACKAGE.free(layer.id_column, names)
    geometry = GEOPACKAGE.free(layer.geometry_column, [key, *names])
    table = pa.table({key: pa.array(layer.ids, pa.int64())})
    for field, name, column in zip(layer.attributes.schema, names, layer.attributes.columns, strict=True):
        table = table.append_column(field.with_name(name), column)
    write_arrow(
        table.append_column(geometry, pa.array(layer.geometries, pa.large_binary())),
        path,
        layer=stored_name(layer.name),
        driver="GPKG",
        geometry_name=geometry,
        geometry_type=_layer_type(layer),
        crs=layer.crs.srs if layer.crs.srs.startswith("EPSG:") else layer.crs.to_wkt(),
        dataset_options={} if path.exists() else {"VERSION": "1.2"},  # older GIS clients warn of later ones
        layer_options={"FID": key, "GEOMETRY_NAME": geometry},
    )


def _layer_type(layer: Layer) -> str:
    """In pyogrio's words. "Unknown" holds anything, and is the only one that it offers for curves."""
    types = types_of([wkb for wkb in layer.geometries if wkb and not defect(wkb)])
    if not types or layer.declared_type == "Unknown":
        return layer.declared_type or "Unknown"
    name, dimensions = types.pop()
    if types or name in CURVED or (name == "GeometryCollection" and "M" in dimensions):
        return "Unknown"
    if name == "Point" and dimensions == "M":
        return "PointM"
    return {"": name, "Z": f"{name} Z", "M": f"Measured {name}", "ZM": f"Measured 3D {name}"}[dimensions]
