"""A table on a PostGIS server that need not have the extension. No connection stays open while it is adapted."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import progress_bar, say
from pgsnakes._features import qa
from pgsnakes._features.layer import Layer
from pgsnakes._features.vocabulary import STRUCTURE_TABLES
from pgsnakes._features.wkb import Wkb
from pgsnakes._postgres.connection import connect
from pgsnakes._runs.adapt import adapt_layer
from pgsnakes._runs.hosted import routing, write_back
from pgsnakes._runs.hosted.neighbours import read_neighbours
from pgsnakes._runs.hosted.written import EarlierFiles, Saved, way_back_layer
from pgsnakes._runs.request import Request, Result
from pgsnakes._runs.workspace import Workspace
from pgsnakes._tables.vector.describe import Table, describe, related
from pgsnakes._tables.vector.read import Contents, read_table, snapshot

ATTEMPTS = 4
"""How often a table is read and adapted before edits that keep getting in the way end the command."""


@dataclass(frozen=True)
class Source:
    """What the user named."""

    url: str
    name: str
    geometry_column: str | None
    crs: str | None
    joined: Sequence[str] = ()
    """The other tables of its network."""
    key: Sequence[str] = ()
    """The columns that tell its rows apart, if not its own key."""
    kind: str | None = None
    """What it is adapted as. With one, the rows of other tables beside it are read too."""


@dataclass(frozen=True)
class Copy:
    """The table at one moment."""

    source: Source
    table: Table
    layer: Layer
    srid: int
    versions: write_back.Versions
    """In the order of the layer. Empty unless the table was read for writing."""
    structures: dict[str, list[tuple[str, str]]]
    """The id and the function of the bridges and tunnels that PostNAS keeps in tables beside this one."""
    joined: list[tuple[Table, Layer]]
    address: str
    """The server and the database, without a role or a password."""
    neighbours: list[Layer]
    """The rows beside it in the tables that nobody has named."""


def read_copy(source: Source, *, for_writing: bool) -> Copy:
    """A table that is read for writing is refused unless that can be done safely."""
    with connect(source.url, needs_extension=False) as connection:
        table = describe(connection, source.name, source.geometry_column, source.key)
        address = f"{connection.info.host}:{connection.info.port}/{connection.info.dbname}"
        others = _joined_tables(connection, table, source.joined)
        for each in [table, *others] if for_writing else []:
            write_back.require_writable_table(connection, each, only_locked=each is not table)
        with progress_bar(f"Reading {source.name}"), snapshot(connection):
            contents = read_table(connection, table, [table.key_texts, write_back.VERSION] * for_writing, source.crs)
            joined = [(other, _read_joined(connection, other, table, contents, source.crs)) for other in others]
            structures = _read_structures(connection, table)
            neighbours = _neighbours(connection, source, [table, *others], contents.layer, contents.srid)
    versions = write_back.by_key(table, *contents.extras) if for_writing else {}
    return Copy(source, table, contents.layer, contents.srid, versions, structures, joined, address, neighbours)


def _neighbours(
    connection: psycopg.Connection, source: Source, known: list[Table], layer: Layer, srid: int
) -> list[Layer]:
    return read_neighbours(connection, known, layer, srid, source.kind != "road") if source.kind else []


def _joined_tables(connection: psycopg.Connection, table: Table, named: Sequence[str]) -> list[Table]:
    """Those that the user named, and for a table of PostNAS's roads the others."""
    others = [*(describe(connection, name) for name in named), *related(connection, table, "_postnas_siblings")]
    return list({other.oid: other for other in others if other.oid != table.oid}.values())


def _read_joined(connection: psycopg.Connection, other: Table, table: Table, own: Contents, crs: str | None) -> Layer:
    contents = read_table(connection, other, crs=crs or own.layer.crs.srs)
    if any(contents.layer.geometries) and contents.srid != own.srid:
        raise UserError(
            f"{table.label} and {other.label} have the SRIDs {own.srid} and {contents.srid}",
            "Only tables in one system can share junctions.",
        )
    return contents.layer


def _read_structures(connection: psycopg.Connection, table: Table) -> dict[str, list[tuple[str, str]]]:
    if "hatdirektunten" not in (column.name for column in table.attributes):
        return {}
    beside = "SELECT relname FROM pg_class WHERE relnamespace = quote_ident(%s)::regnamespace AND relname = ANY (%s)"
    query = sql.SQL("SELECT gml_id::text, bauwerksfunktion::text FROM {}")
    return {
        name: connection.execute(query.format(sql.Identifier(table.schema, name))).fetchall()
        for (name,) in connection.execute(beside, [table.schema, STRUCTURE_TABLES]).fetchall()
        if name != table.name
    }


def _add_structures(space: Workspace, copy: Copy) -> None:
    """Put them where a run looks for them."""
    for name, rows in copy.structures.items():
        create = "CREATE TABLE {} AS SELECT * FROM unnest(%s::text[], %s::text[]) t (gml_id, bauwerksfunktion)"
        columns = [[row[place] for row in rows] for place in (0, 1)]
        space.connection.execute(sql.SQL(create).format(sql.Identifier(space.schema, name)), columns)


def adapt_table(
    space: Workspace,
    first: Copy,
    request: Request,
    save: Callable[[Result, Layer], None],
    files: EarlierFiles | None = None,
) -> tuple[Result, int]:
    """Adapt a copy and `save` the result with the way back. If it was read for writing, write it, and count the rows.

    If edits are in the way, the table is read and adapted again, with every row that was edited since `first` held.
    """
    _add_structures(space, first)
    copy = first
    for attempt in range(ATTEMPTS):
        if attempt:
            copy = read_copy(copy.source, for_writing=True)
        held = [
            index for index, (key, version) in enumerate(copy.versions.items()) if version != first.versions.get(key)
        ]
        if held:
            say(f"NOTICE: {len(held)} rows were edited meanwhile. They stay as they are, and so do their junctions.")
        layer, flags = files.recall(copy.layer) if files else (copy.layer, [])
        adapted = adapt_layer(space, layer, request, held, [layer for _, layer in copy.joined], flags, copy.neighbours)
        values = _derived_values(copy, adapted)
        saved = {index: Saved(wkb, values.get(index, {})) for index, wkb in adapted.earlier.items()}
        saved |= files.way_back(copy.layer, bool(copy.versions), list(adapted.earlier)) if files else {}
        save(adapted, way_back_layer(copy.table, adapted.result, saved, is_written=bool(copy.versions)))
        if not copy.versions:
            return adapted, 0
        if files:
            files.note_output()
        with suppress(write_back.Conflict):
            geometries = {index: adapted.result.geometries[index] for index in adapted.earlier}
            changes = {index: {name: (None, new) for name, (_, new) in row.items()} for index, row in values.items()}
            return adapted, write_rows(copy, geometries, changes)
    raise UserError(
        f"nothing was written to {copy.table.label}: it was edited again during each of {ATTEMPTS} attempts",
        "Run the command at a quieter time.",
    )


def _derived_values(copy: Copy, adapted: Result) -> dict[int, write_back.Changes]:
    """By index, the earlier and the new text of the lengths, costs and the like that the run has computed again."""
    names = [name for name in adapted.columns if name not in (*qa.COLUMNS.names, *routing.end_columns(copy.table))]
    names = [column.name for column in copy.table.attributes if column.name in names and not column.is_generated]
    columns = {name: [layer.attributes[name].to_pylist() for layer in (copy.layer, adapted.result)] for name in names}
    return {
        index: {
            name: (_text(old[index]), _text(new[index]))
            for name, (old, new) in columns.items()
            if old[index] != new[index]
        }
        for index in adapted.earlier
    }


def _text(value: object) -> str:
    return f"\\x{value.hex()}" if isinstance(value, bytes) else str(value)


def write_rows(copy: Copy, geometries: Mapping[int, Wkb], changes: Mapping[int, write_back.Changes]) -> int:
    """Give the rows at some indices of a copy new geometries and values, and count them. It may raise `Conflict`."""
    keys = list(copy.versions)
    moved = {keys[index]: write_back.Move(wkb, changes.get(index, {})) for index, wkb in geometries.items() if wkb}
    if not moved:
        return 0
    with connect(copy.source.url, needs_extension=False) as connection:
        known = [copy.table, *(table for table, _ in copy.joined)]
        with snapshot(connection):
            neighbours = _neighbours(connection, copy.source, known, copy.layer, copy.srid)
        if [layer.geometries for layer in neighbours] != [layer.geometries for layer in copy.neighbours]:
            raise write_back.Conflict
        joined = [(table, layer.geometries) for table, layer in copy.joined]
        return write_back.write_back(connection, copy.table, copy.srid, copy.layer.crs, copy.versions, moved, joined)
