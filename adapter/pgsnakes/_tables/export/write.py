"""Tables or a whole map as a GeoPackage, or a delivery as NAS: all of it, or only what has changed."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import psycopg
from pyproj import CRS

from pgsnakes._common import drafts
from pgsnakes._common.errors import UserError
from pgsnakes._features.crs import parse_crs
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import GEOPACKAGE
from pgsnakes._features.reproject import Reprojection
from pgsnakes._files.vector.write import require_writable, write_geopackage
from pgsnakes._tables.atkis import write as nas
from pgsnakes._tables.atkis.record import Record
from pgsnakes._tables.export import changes, maps
from pgsnakes._tables.export.changes import Changes, Keyed
from pgsnakes._tables.export.layers import described, layers_of
from pgsnakes._tables.vector.read import snapshot

_OUTPUTS = "Give OUT.gpkg, or for NAS OUT.xml, OUT.xml.gz, OUT.zip or a new folder."


@dataclass(frozen=True)
class Export:
    """What to write. The fields are the options of the command."""

    path: Path
    geometry_column: str | None = None
    crs: str | None = None
    overwrite: bool = False
    since_run: int | None = None
    since_export: int | Literal["last"] | None = None
    coordinates_only: bool = False
    whole_map: bool = False

    def __post_init__(self) -> None:
        if self.path.suffix.lower() not in (".gpkg", ".zip", "", *nas.FILE_SUFFIXES):
            raise UserError(f"the output {self.path} is not a GeoPackage file, nor NAS", _OUTPUTS)
        if self.since_run is not None and self.since_export is not None:
            raise UserError("--since-run and --since-export exclude each other", "Give only one of them.")
        if not (self.since_export in (None, "last") or isinstance(self.since_export, int)):
            raise UserError(f"--since-export cannot be {self.since_export!r}", "Give last, or the number of an export.")
        if self.is_nas and (self.crs or self.geometry_column):
            raise UserError(
                "NAS keeps the system and geometry of its delivery", "Leave out --crs and --geometry-column."
            )
        if not self.is_nas:
            require_writable(self.path, None, self.overwrite)
        if self.listing:
            drafts.require_writable(self.listing, "file", ".csv", self.overwrite)

    @property
    def is_nas(self) -> bool:
        return self.path.suffix.lower() != ".gpkg"

    @property
    def listing(self) -> Path | None:
        """The file of identifiers that goes with an export of changes."""
        is_whole = self.since_run is None and self.since_export is None
        return None if is_whole else self.path.with_name(f"{self.path.name}.changes.csv")


@dataclass
class Exported:
    sizes: dict[str, int] = field(default_factory=dict)
    """Of each layer of a GeoPackage, or of each table in NAS."""
    changes: dict[str, Changes] | None = None
    """By layer, in an export of changes."""
    number: int | None = None
    """In snakes.exports."""


def export(connection: psycopg.Connection, names: Sequence[str], wanted: Export, is_recorded: bool = True) -> Exported:
    """Write the output from one moment of the database, in which only the list of exports changes."""
    done, target = Exported(), parse_crs(wanted.crs) if wanted.crs else None
    passed_over: Sequence[str] = ()
    with ExitStack() as stack:
        with snapshot(connection):
            record = _delivery(connection, names, wanted) if wanted.is_nas else None
            names = [table.identifier.as_string() for table in record.layers] if record else names
            names = maps.tables_named(connection, names)
            names = list(maps.with_their_maps(connection, names)) if wanted.whole_map and not record else names
            tables = _by_layer_name(connection, names, wanted.geometry_column)
            states = {each.name: each.state(connection) for each in tables.values() if each.key and is_recorded}
            if wanted.listing:
                done.changes = _changes(connection, tables, states, wanted)
                _write_listing(stack.enter_context(drafts.drafted(wanted.listing)), done.changes)
            if record:
                done.sizes, passed_over = nas.write_nas(
                    connection, record, wanted.path, done.changes, wanted.coordinates_only
                )
            else:
                only = done.changes or {}
                layers = [x for name, each in tables.items() for x in layers_of(connection, each, name, only.get(name))]
        if not record:
            write_geopackage(wanted.path, _reprojected(layers, target) if target else layers, None, wanted.overwrite)
            done.sizes = {layer.name: len(layer) for layer in layers}
    done.number = changes.record_export(connection, states, str(wanted.path), passed_over)
    return done


def export_places(connection: psycopg.Connection, names: Sequence[str], path: Path, crs: CRS) -> list[str]:
    """Replace a GeoPackage with one of the open places of some tables, or with none. Returns its layers."""
    with snapshot(connection):
        tables = _by_layer_name(connection, names, None)
        layers = [layer for name, each in tables.items() for layer in layers_of(connection, each, name, ())[1:]]
    if layers:
        write_geopackage(path, _reprojected(layers, crs), None, overwrite=True)
    else:
        path.unlink(missing_ok=True)
    return [layer.name for layer in layers]


def _delivery(connection: psycopg.Connection, names: Sequence[str], wanted: Export) -> Record:
    record, *others = (maps.delivery_named(connection, name) for name in names)
    if record is None or any(other != record for other in others):
        raise UserError(
            f"the output {wanted.path} is not a GeoPackage file, and {', '.join(names)} is not one ATKIS delivery",
            "Give a file name that ends in .gpkg. NAS needs a schema from load-atkis, and the right to read all of it.",
        )
    nas.require_writable(wanted.path, record.count_files(connection), wanted.overwrite)
    return record


def _by_layer_name(
    connection: psycopg.Connection, names: Sequence[str], geometry_column: str | None
) -> dict[str, Keyed]:
    tables: dict[str, Keyed] = {}
    for table in (described(connection, name, geometry_column) for name in names):
        tables[GEOPACKAGE.free(table.name, tables)] = Keyed.of(connection, table)
    return tables


def _changes(
    connection: psycopg.Connection, tables: Mapping[str, Keyed], states: Mapping[str, changes.State], wanted: Export
) -> dict[str, Changes]:
    if wanted.since_export is None:
        return {name: changes.since_run(connection, each, wanted.since_run or 0) for name, each in tables.items()}
    for each in tables.values():
        each.required_key()
    number = changes.export_number(connection, [*tables.values()], wanted.since_export)
    return {
        name: changes.since_export(connection, each.name, states[each.name], number) for name, each in tables.items()
    }


def _write_listing(path: Path, found: Mapping[str, Changes]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        rows = ((layer, key, change) for layer, own in found.items() for key, change in sorted(own.items()))
        csv.writer(stream).writerows([("layer", "identifier", "change"), *rows])


def _reprojected(layers: Sequence[Layer], target: CRS) -> list[Layer]:
    """Layers in one system share one operation, so that what touched still does."""
    ways = {layer.crs: Reprojection(layer.crs, target) for layer in layers}
    return [replace(layer, geometries=ways[layer.crs].forward(layer.geometries), crs=target) for layer in layers]
