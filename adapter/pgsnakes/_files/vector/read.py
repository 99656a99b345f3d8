"""Reading one layer of a vector file.

It goes through Arrow: pyogrio's other reader drops M, straightens curves and makes floats of integers with NULLs.
"""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import OFFLINE, for_gdal
from pgsnakes._common.progress import say
from pgsnakes._common.scratch import scratch_folder
from pgsnakes._features.crs import parse_crs
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import GEOPACKAGE
from pgsnakes._features.qa import COMPANIONS
from pgsnakes._files.archives import PACKED, InputFile, unpack
from pgsnakes._files.vector import delimited, formats, geojson, markup, osm, sqlite, text
from pgsnakes._files.vector.screening import screened
from pgsnakes._files.vector.shapefile import Shapefile

MAX_FEATURES = 20_000_000
MAX_BYTES = 4 * 2**30
MAX_COLUMNS = 1_500
"""PostgreSQL allows 1600."""

_SPLIT = "Split it by area, and load the parts one by one."
_UNREADABLE = (DataSourceError, DataLayerError, pa.ArrowException, OSError)
_UNNAMED_ID = "OGC_FID"

Meta = dict[str, Any]


def read_layer(
    path: Path, layer: str | None = None, encoding: str | None = None, crs: str | None = None, kind: str | None = None
) -> Layer:
    """A layer with geometry. `encoding` and `crs` overrule the file.

    `kind` (road, stream, river or building) says what to take from an OpenStreetMap file if no layer is named.
    """
    meta, table = read_table(path, layer, encoding, kind)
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


def layer_names(path: Path) -> Sequence[str | None]:
    """The layers with geometry, without those that runs write beside others. None stands for a file's only one."""
    formats.require_format(path)
    with _explained(path), scratch_folder() as folder, _configured(OFFLINE | {"CPL_TMPDIR": str(folder)}):
        if path.suffix.lower() in formats.ARCHIVES and len(members := formats.data_sets(path)) > 1:
            return list(members)
        file, _ = _unpacked(path, None, folder)
        if file.suffix.lower() in formats.OSM:
            return list(osm.SELECTIONS)
        if file.suffix.lower() not in (*sqlite.SUFFIXES, ".gdb"):
            return [None]
        return _without_companions(_layers(for_gdal(screened(file, path, None, folder), folder)))


def read_table(
    path: Path, layer: str | None = None, encoding: str | None = None, kind: str | None = None
) -> tuple[Meta, pa.Table]:
    """What pyogrio knows of a layer, and its table: feature ids, the attributes, and the geometry if there is one."""
    formats.require_format(path)
    encoding = encoding and text.require_codec(encoding, path)
    with _explained(path), scratch_folder() as folder, _configured(OFFLINE | {"CPL_TMPDIR": str(folder)}):
        file, layer = _unpacked(path, layer, folder)
        suffix = file.suffix.lower()
        if suffix in (*formats.GEOJSON, *formats.DELIMITED) and file.stat().st_size > MAX_BYTES:
            raise UserError(f"{path} is larger than {MAX_BYTES / 2**30:g} GiB", _SPLIT)  # it is parsed in one piece
        if suffix in formats.DELIMITED:
            layer = _choose([file.stem], layer, path)
            meta, table = delimited.with_geometry(delimited.read_delimited(file, path, encoding), path, folder)
            return meta | {"layer_name": layer, "crs": meta["crs"] or _projection_beside(file)}, table
        original, file = file, for_gdal(screened(file, path, encoding, folder), folder)
        if file.suffix.lower() in formats.OSM:
            return _read_osm(file, layer or (f"{kind}s" if kind else "lines"), path, folder)
        if suffix in (".gml", ".xml"):
            return _read_gml(file, layer, path, markup.copy_schema(original, file))
        layer = _choose(_layers(file) if layer else _likely_layers(file), layer, path)
        if suffix in formats.GEOJSON:
            meta, table = _read(file, layer, path, DATE_AS_STRING="YES")
            geojson.require_all_read(file, path, len(table), len(table) - table.columns[-1].null_count)
            return meta, text.with_dates(geojson.with_measures(file, table))
        if suffix in (".shp", ".dbf"):
            return _read_shapefile(file, layer, path, encoding)
        if suffix in formats.SPREADSHEETS:
            meta, table = _read(file, layer, path, HEADERS="FORCE")
            own, table = delimited.with_geometry(table.remove_column(0), path, folder)
            return meta | own, table
        meta, table = _read(file, layer, path)
        if suffix in sqlite.SUFFIXES:
            sqlite.require_typed_values(file, path, layer, table.schema)
        return meta, table


def _unpacked(path: Path, layer: str | None, folder: Path) -> tuple[Path, str | None]:
    """The plain file, and the layer that is still to be chosen in it."""
    if path.suffix.lower() in PACKED:
        unpack([InputFile(path)], folder, MAX_BYTES)
        return folder / path.stem, layer
    if path.suffix.lower() not in formats.ARCHIVES:
        return path, layer
    if not (members := formats.data_sets(path)):
        raise UserError(f"{path} holds no vector file", formats.HINT)
    main = next(iter(members.values()))
    if len(members) > 1 or main.suffix.lower() in (".shp", ".dbf"):
        main, layer = members[_choose(list(members), layer, path)], None
    return formats.unpack_data_set(path, main, folder, MAX_BYTES), layer


@contextmanager
def _configured(options: Mapping[str, str]) -> Iterator[None]:
    """GDAL's configuration belongs to the process, which may be the user's own."""
    earlier = {name: pyogrio.get_gdal_config_option(name) for name in options}
    pyogrio.set_gdal_config_options(dict(options))
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(earlier)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn GDAL's warnings into notices, and its failures into errors that name the file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "Measured|.*does not support open option")  # M does arrive through Arrow
        warnings.filterwarnings("ignore", r".*too many members in array '[^']*': 4\.")  # and from GeoJSON too
        try:
            yield
        except UnicodeDecodeError as error:
            raise text.undecodable(path, error) from error
        except _UNREADABLE as error:
            reason = re.sub(r"'.*' not recognized as being in .*", "it is damaged, or in another format", str(error))
            raise UserError(f"{path} cannot be read: {reason}", "Copy or export the file again.") from error
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"NOTICE: {path}: {message}")


def _layers(file: Path) -> list[str]:
    """Those with geometry, if there are any."""
    layers = dict(pyogrio.list_layers(file).tolist())
    return [name for name, geometry in layers.items() if geometry] or list(layers)


def _likely_layers(file: Path) -> list[str]:
    """Without the empty folders of KML, and without the layers of points that GDAL gives every GPX file."""
    layers, suffix = _layers(file), file.suffix.lower()
    if suffix not in (".gpx", ".kml"):
        return layers
    names = ("tracks", "routes") if suffix == ".gpx" else layers
    return [name for name in names if len(pyogrio.read_bounds(file, name, max_features=1)[0])] or layers


def _without_companions(layers: list[str]) -> list[str]:
    companions = {name + suffix for name in layers for suffix in COMPANIONS}
    return [name for name in layers if name not in companions]


def _choose(layers: list[str], wanted: str | None, path: Path) -> str:
    if wanted in layers:
        return wanted
    candidates = _without_companions(layers)
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    problem = f"has no layer {wanted!r}" if wanted else f"has {len(candidates)} layers"
    raise UserError(f"{path} {problem}", f"Choose one with --layer: {', '.join(layers)}." if layers else formats.HINT)


def _read(file: Path, layer: str, path: Path, where: str | None = None, **options: str) -> tuple[Meta, pa.Table]:
    info = pyogrio.read_info(file, layer=layer, **options)
    if len(info["fields"]) > MAX_COLUMNS:
        raise UserError(f"{path} has more than {MAX_COLUMNS} columns", "Export it with fewer.")
    too_large = UserError(f"{path} has over {MAX_FEATURES:,} features or {MAX_BYTES / 2**30:g} GiB of them", _SPLIT)
    if info["features"] > MAX_FEATURES:
        raise too_large
    parts, size, count = [], 0, 0
    with pyogrio.open_arrow(
        file, layer=layer, where=where, return_fids=True, datetime_as_string=True, use_pyarrow=True, **options
    ) as (meta, reader):
        for part in reader:
            parts.append(part)
            size, count = size + part.nbytes, count + len(part)
            if size > MAX_BYTES or count > MAX_FEATURES:
                raise too_large
        table = pa.Table.from_batches(parts, reader.schema)
    table.validate(full=True)
    return meta | {"layer_name": layer}, _first_geometry_last(table)


def _first_geometry_last(table: pa.Table) -> pa.Table:
    """Of several geometry columns the first counts, which is the one whose system is known. The others are bytes."""
    kinds = [
        getattr(f.type, "extension_name", None) or (f.metadata or {}).get(b"ARROW:extension:name") for f in table.schema
    ]
    found = [index for index, kind in enumerate(kinds) if "wkb" in str(kind)]
    if len(found) < 2:
        return table
    say(f'NOTICE: Of several geometry columns, "{table.field(found[0]).name}" is read as the geometry.')
    for index in found[1:]:
        table = table.set_column(index, table.field(index).name, pa.array(table.column(index).to_pylist(), pa.binary()))
    return table.select([*(index for index in range(table.num_columns) if index != found[0]), found[0]])


def _read_osm(file: Path, layer: str, path: Path, folder: Path) -> tuple[Meta, pa.Table]:
    from pgsnakes._files.vector import extracts

    layer = _choose([*osm.SELECTIONS, *_layers(file)], layer, path)
    source, where = osm.SELECTIONS.get(layer, (layer, None))
    if where:
        say(f"NOTICE: Only the {layer} of {path} are read.")
    meta, table = _read(file, source, path, where, **osm.open_options(folder))
    extracts.require_whole(file, path, layer, source, table)
    # The ids are in columns of their own, and those of ways and relations may clash.
    return meta | {"layer_name": layer}, table.set_column(0, "fid", pa.array(np.arange(1, len(table) + 1)))


def _read_gml(file: Path, layer: str | None, path: Path, has_schema: bool) -> tuple[Meta, pa.Table]:
    with _configured(markup.gml_settings(file.parent)):
        meta, table = _read(file, _choose(_layers(file), layer, path), path)
    return meta, table if has_schema else text.with_numbers(table)


def _projection_beside(file: Path) -> str | None:
    prj = file.with_suffix(".prj")
    return prj.read_text("utf-8-sig", errors="replace") if prj.is_file() else None


def _read_shapefile(file: Path, layer: str, path: Path, encoding: str | None) -> tuple[Meta, pa.Table]:
    files = Shapefile(file, path)
    files.require_whole()
    stated = encoding or files.code_page
    if not stated and files.names_language:
        return _read(file, layer, path)  # GDAL knows the code page of each language
    meta, table = _read(file, layer, path, encoding=text.BYTES_AS_TEXT)
    return meta, text.decoded(table, text.require_codec(stated or "utf-8", path))


def _stated_crs(stated: str | None, path: Path) -> CRS:
    crs = parse_crs(stated) if stated else None
    if crs is None or crs.is_engineering or crs.name.startswith("Undefined"):
        raise UserError(f"{path} names no coordinate system", "Name it, for example --input-crs EPSG:25832.")
    return crs
