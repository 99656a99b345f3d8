"""Adapting a map from files to a file: the layers of GeoPackages and the like, or NAS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import files_in
from pgsnakes._features import qa
from pgsnakes._features.catalogue import ROLES
from pgsnakes._features.companions import earlier_layer
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import GEOPACKAGE
from pgsnakes._features.reproject import target_crs
from pgsnakes._files.atkis.files import has_nas, read_delivery
from pgsnakes._files.features import read_features
from pgsnakes._files.vector.read import layer_names
from pgsnakes._files.vector.saved import read_flags, table_names
from pgsnakes._files.vector.write import require_writable, write_geopackage
from pgsnakes._runs.map.call import MapRequest
from pgsnakes._runs.map.layers import adapt_layers
from pgsnakes._runs.map.roles import assigned, guessed
from pgsnakes._runs.map.summary import MapSummary
from pgsnakes._runs.placed import configure
from pgsnakes._tables.atkis import write as nas
from pgsnakes._tables.atkis.load import Tables
from pgsnakes._tables.export.write import Export, export, export_places
from pgsnakes._tables.vector.table import TableName

_IN_FOLDERS = (".gpkg", ".shp", ".fgb", ".geojson", ".zip")
_LINES = ("road", "stream")
_ALONE = "SELECT snakes.configure_layer(%s::text::regclass, joined_to => '{}')"
"""It keeps a run from searching the server's own tables for junctions."""


@dataclass(frozen=True)
class MapFiles:
    """The fields are the arguments and options of the command."""

    paths: Sequence[Path]
    output: Path
    overwrite: bool = False
    before: bool = False
    input_crs: str | None = None
    encoding: str | None = None


def adapt_files(files: MapFiles, request: MapRequest) -> tuple[MapSummary, dict[Path, list[str]]]:
    """Returns the counts, and the layers of each file that was written."""
    for path in files.paths:
        if not path.exists():
            raise UserError(
                f"{path} does not exist", "Give files. The tables of a database take no lidar and no output."
            )
        if files.output.exists() and files.output.samefile(path):
            raise UserError(
                f"the output {files.output} is the input", "Choose another name. The input is never changed."
            )
    deliveries = [path for path in files.paths if has_nas(path)]
    if 0 < len(deliveries) < len(files.paths):
        raise UserError(
            f"{deliveries[0]} is NAS, and some of the other files are not",
            "Load them with load-atkis and load-vector, and adapt their tables together.",
        )
    return _adapt_delivery(files, request) if deliveries else _adapt_layers(files, request)


def _vector_files(paths: Sequence[Path]) -> list[Path]:
    """Each once, and for a folder those in it."""
    files = []
    for path in paths:
        is_folder = path.is_dir() and path.suffix.lower() != ".gdb"
        found = [file for file in files_in(path) if file.suffix.lower() in _IN_FOLDERS] if is_folder else [path]
        if not found:
            raise UserError(f"the folder {path} has no NAS, GeoPackage or Shapefile", "Give the files by their names.")
        files += [file for file in found if not (is_folder and file.name.startswith("."))]
    return list({file.resolve(): file for file in files}.values())


def _adapt_layers(files: MapFiles, request: MapRequest) -> tuple[MapSummary, dict[Path, list[str]]]:
    paths = _vector_files(files.paths)
    for path in paths:
        require_writable(files.output, path, files.overwrite)
    base = next((path for path in paths if path.suffix.lower() == ".gpkg"), None)
    layers: dict[str, Layer] = {}
    usual, flags = {}, {}
    for path in sorted(paths, key=lambda path: path != base):
        views = table_names(path, "view") if path == base else ()
        for own_name in (name for name in layer_names(path) if name not in views):
            role = request.roles.get(own_name or path.stem) or guessed(own_name or path.stem)
            layer = read_features(path, own_name, files.encoding, files.input_crs, role if role in _LINES else None)
            name = GEOPACKAGE.free(layer.name, [*layers, *(table_names(base) if base and path != base else ())])
            layers[name], usual[name], flags[name] = (
                replace(layer, name=name),
                guessed(layer.name),
                read_flags(path, layer),
            )
    results, summary = adapt_layers([*layers.values()], assigned(usual, request.roles, is_guess=True), request, flags)

    # A copy of a GeoPackage keeps whatever else it holds, such as styles, views and tables without geometry.
    kept, written = table_names(base) if base else set(), []
    for name, layer in layers.items():
        if result := results.get(name):
            written += [result.result] if result.earlier or result.columns or name not in kept else []
            written += [each for each in result.beside if len(each) or each.name in kept]
            written += [earlier_layer(result.result, result.earlier)] if files.before and result.earlier else []
        elif name not in kept:
            written.append(layer)
    write_geopackage(files.output, written, None, files.overwrite, base=base)
    return summary, {files.output: list(dict.fromkeys([*layers, *(each.name for each in written if len(each))]))}


def _adapt_delivery(files: MapFiles, request: MapRequest) -> tuple[MapSummary, dict[Path, list[str]]]:
    wanted, places = Export(files.output, overwrite=files.overwrite), Path(f"{files.output}{qa.PLACES}.gpkg")
    tables = Tables.of(read_delivery(files.paths, files.input_crs, files.encoding))
    if wanted.is_nas:
        nas.require_writable(files.output, len(tables.originals), files.overwrite)
        require_writable(places, None, files.overwrite)
    roles = assigned(
        {name: ROLES[name] for name, items in tables.items.items() if items}, request.roles, is_guess=False
    )
    with request.prepared([tables.layer(name) for name, role in roles.items() if role != "follower"], roles) as space:
        connection = space.connection
        tables.load(connection, space.schema, target_crs(connection, None, space.survey))
        names = {name: TableName(space.schema, name) for name in roles}
        for name, table in names.items():
            configure(connection, table, request.of_layer(name, roles[name]))
            connection.execute(_ALONE, [table.identifier.as_string()])
        given = [(table.identifier.as_string(), roles[name]) for name, table in names.items()]
        summary = MapSummary.of_run(connection, request.call(space, given))
        wanted = wanted if wanted.is_nas else replace(wanted, crs=tables.crs.srs)
        written = {files.output: [*export(connection, [name for name, _ in given], wanted, is_recorded=False).sizes]}
        if wanted.is_nas and (layers := export_places(connection, [name for name, _ in given], places, tables.crs)):
            written[places] = layers
    return summary, written
