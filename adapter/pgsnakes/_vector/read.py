"""Reading one layer of a vector file.

It goes through Arrow: pyogrio's other reader drops M, straightens curves and makes floats of integers with NULLs.
"""

import codecs
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from pgsnakes._crs import parse_crs
from pgsnakes._errors import UserError
from pgsnakes._paths import for_gdal
from pgsnakes._progress import say
from pgsnakes._scratch import scratch_folder
from pgsnakes._vector import geojson, sqlite, text
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.names import GEOPACKAGE
from pgsnakes._vector.qa import FLAG_LAYERS
from pgsnakes._vector.shapefile import Shapefile, unpack, zipped_layers

MAX_FEATURES = 20_000_000
MAX_BYTES = 4 * 2**30
MAX_COLUMNS = 1_500
"""PostgreSQL allows 1600."""

_SUFFIXES = (".gpkg", ".shp", ".dbf", ".zip", ".fgb", ".gdb", ".sqlite", *geojson.SUFFIXES)
_FORMATS = (
    "Give a GeoPackage, Shapefile (zipped too), GeoJSON, FlatGeobuf, File Geodatabase or SpatiaLite file. "
    "Use load-atkis for NAS, and convert others with ogr2ogr."
)
_SPLIT = "Split it by area, and load the parts one by one."
_UNNAMED_ID = "OGC_FID"

Meta = dict[str, Any]


def read_layer(path: Path, layer: str | None = None, encoding: str | None = None, crs: str | None = None) -> Layer:
    """A layer with geometry. `encoding` and `crs` overrule the file."""
    meta, table = read_table(path, layer, encoding)
    if meta["geometry_type"] is None:
        raise UserError(f"layer {meta['layer_name']} of {path} has no geometry", "Choose another with --layer.")
    ids, geometries = table.column(0).to_numpy(), table.column(table.num_columns - 1).to_pylist()
    attributes = table.select(range(1, table.num_columns - 1))
    id_column = meta["fid_column"] if meta["fid_column"] not in ("", _UNNAMED_ID) else "fid"
    if np.any(ids[1:] <= ids[:-1]) or -1 in ids:  # A table is ordered by its key, and to GDAL -1 means no key.
        if id_column not in attributes.column_names:
            name = GEOPACKAGE.free("id", attributes.column_names)
            attributes = attributes.add_column(0, name, pa.array(ids))
            say(f'NOTICE: The feature ids do not follow the order of the file. They are kept in column "{name}".')
        ids, id_column = np.arange(1, len(ids) + 1), "fid"
    elif id_column in attributes.column_names:  # GDAL takes a GeoJSON property "id" for both
        id_column = "fid"
    system = parse_crs(crs) if crs else _stated_crs(meta["crs"], path)
    geometry_column = meta["geometry_name"] or "geom"
    return Layer(
        meta["layer_name"], ids, attributes, geometries, system, id_column, geometry_column, meta["geometry_type"]
    )


def read_table(path: Path, layer: str | None = None, encoding: str | None = None) -> tuple[Meta, pa.Table]:
    """What pyogrio knows of a layer, and its table: feature ids, the attributes, and the geometry if there is one."""
    _require_format(path)
    encoding = encoding and text.require_codec(encoding, path)
    with _explained(path), scratch_folder() as folder:
        file = path
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                if not (layers := zipped_layers(archive)):
                    raise UserError(f"{path} holds no Shapefile", "Unpack it: other formats are not read zipped.")
                file = unpack(archive, _choose(layers, layer, path), folder, MAX_BYTES)
            layer = None
        elif path.suffix.lower() in geojson.SUFFIXES:
            file = geojson.in_utf8(path, encoding, folder)
        file = for_gdal(file, folder)
        if _is_xml(file):
            raise UserError(f"{path} is XML, which its name does not say", _FORMATS)
        layer = _choose(_layers(file), layer, path)
        if file.suffix.lower() in geojson.SUFFIXES:
            meta, table = _read(file, layer, path, DATE_AS_STRING="YES")
            geojson.require_all_read(file, path, len(table), len(table) - table.columns[-1].null_count)
            table = text.with_dates(table)
        elif file.suffix.lower() in (".shp", ".dbf"):
            meta, table = _read_shapefile(file, layer, path, encoding)
        else:
            meta, table = _read(file, layer, path)
            if file.suffix.lower() in sqlite.SUFFIXES:
                sqlite.require_typed_values(file, path, layer, table.schema)
    return meta | {"layer_name": layer}, table


def _require_format(path: Path) -> None:
    if not path.exists():
        raise UserError(f"{path} does not exist", "Give the path of a local file.")
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES or path.is_dir() != (suffix == ".gdb"):
        raise UserError(f"{path} is not in a format that can be read", _FORMATS)
    if (
        suffix in geojson.SUFFIXES and path.stat().st_size > MAX_BYTES
    ):  # GDAL would parse it all before counting features
        raise UserError(f"{path} is larger than {MAX_BYTES / 2**30:g} GiB", _SPLIT)


def _is_xml(path: Path) -> bool:
    """GDAL goes by content, and its XML formats can refer to other files and hosts."""
    if path.is_dir():
        return False
    with path.open("rb") as stream:
        return stream.read(4096).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn GDAL's warnings into notices, and its failures into errors that name the file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "Measured|.*does not support open option")  # M does arrive through Arrow
        try:
            yield
        except UnicodeDecodeError as error:
            raise text.undecodable(path, error) from error
        except (DataSourceError, DataLayerError, pa.ArrowException, OSError, zipfile.BadZipFile, zlib.error) as error:
            reason = re.sub(r"'.*' not recognized as being in .*", "it is damaged, or in another format", str(error))
            raise UserError(f"{path} cannot be read: {reason}", "Copy or export the file again.") from error
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"NOTICE: {path}: {message}")


def _layers(file: Path) -> list[str]:
    """Those with geometry, if there are any."""
    layers = dict(pyogrio.list_layers(file).tolist())
    return [name for name, geometry in layers.items() if geometry] or list(layers)


def _choose(layers: list[str], wanted: str | None, path: Path) -> str:
    if wanted in layers:
        return wanted
    flags = {name + suffix for name in layers for suffix in FLAG_LAYERS.values()}
    candidates = [name for name in layers if name not in flags]
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    problem = f"has no layer {wanted!r}" if wanted else f"has {len(candidates)} layers"
    raise UserError(f"{path} {problem}", f"Choose one with --layer: {', '.join(layers)}." if layers else _FORMATS)


def _read(file: Path, layer: str, path: Path, **options: str) -> tuple[Meta, pa.Table]:
    info = pyogrio.read_info(file, layer=layer, **options)
    if len(info["fields"]) > MAX_COLUMNS:
        raise UserError(f"{path} has more than {MAX_COLUMNS} columns", "Export it with fewer.")
    too_large = UserError(f"{path} has over {MAX_FEATURES:,} features or {MAX_BYTES / 2**30:g} GiB of them", _SPLIT)
    if info["features"] > MAX_FEATURES:
        raise too_large
    parts, size, count = [], 0, 0
    with pyogrio.open_arrow(
        file, layer=layer, return_fids=True, datetime_as_string=True, use_pyarrow=True, **options
    ) as (meta, reader):
        for part in reader:
            parts.append(part)
            size, count = size + part.nbytes, count + len(part)
            if size > MAX_BYTES or count > MAX_FEATURES:
                raise too_large
        table = pa.Table.from_batches(parts, reader.schema)
    table.validate(full=True)
    return meta, table


def _read_shapefile(file: Path, layer: str, path: Path, encoding: str | None) -> tuple[Meta, pa.Table]:
    files = Shapefile(file, path)
    files.require_whole()
    meta, table = _read(file, layer, path, encoding=text.BYTES_AS_TEXT)
    if stated := encoding or files.code_page:
        return meta, text.decoded(table, text.require_codec(stated, path))
    try:
        return meta, text.decoded(table, "utf-8")  # Text in a code page is hardly ever valid UTF-8.
    except UnicodeDecodeError:
        if files.names_language:
            return _read(file, layer, path)
        if not files.says_windows:
            raise
    say(f"NOTICE: {path} does not say which Windows code page it is in: taken to be cp1252. --encoding says otherwise.")
    return meta, text.decoded(table, "cp1252")


def _stated_crs(stated: str | None, path: Path) -> CRS:
    crs = parse_crs(stated) if stated else None
    if crs is None or crs.is_engineering or crs.name.startswith("Undefined"):
        raise UserError(f"{path} names no coordinate system", "Name it, for example --input-crs EPSG:25832.")
    return crs
