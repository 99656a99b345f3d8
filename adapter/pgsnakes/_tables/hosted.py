"""A table on a PostGIS server that need not have the extension. No connection stays open while it is adapted."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import psycopg
from psycopg import sql

from pgsnakes._database import connect
from pgsnakes._errors import UserError
from pgsnakes._progress import progress_bar, say
from pgsnakes._tables import write_back
from pgsnakes._tables.describe import Table, describe
from pgsnakes._tables.read import read_table, snapshot
from pgsnakes._vector.adapt import Adapted
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.workspace import Workspace

ATTEMPTS = 4
"""How often a table is read and adapted before edits that keep getting in the way end the command."""

_STRUCTURES = """
    SELECT c.relname FROM pg_class c
    WHERE c.relnamespace = quote_ident(%s)::regnamespace
      AND c.relname IN ('ax_bauwerkimverkehrsbereich', 'ax_bauwerkimgewaesserbereich')
"""


@dataclass(frozen=True)
class Source:
    """What the user named."""

    url: str
    name: str
    geometry_column: str | None
    crs: str | None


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


def read_copy(source: Source, *, for_writing: bool) -> Copy:
    with (
        connect(source.url, needs_extension=False) as connection,
        progress_bar(f"Reading {source.name}"),
        snapshot(connection),
    ):
        table = describe(connection, source.name, source.geometry_column)
        contents = read_table(connection, table, [table.key_texts, write_back.VERSION] * for_writing, source.crs)
        versions = write_back.by_key(table, *contents.extras) if for_writing else {}
        return Copy(source, table, contents.layer, contents.srid, versions, _read_structures(connection, table))


def require_writable_source(source: Source) -> None:
    with connect(source.url, needs_extension=False) as connection:
        write_back.require_writable_table(connection, describe(connection, source.name, source.geometry_column))


def _read_structures(connection: psycopg.Connection, table: Table) -> dict[str, list[tuple[str, str]]]:
    if "hatdirektunten" not in (column.name for column in table.attributes):
        return {}
    query = sql.SQL("SELECT gml_id::text, bauwerksfunktion::text FROM {}")
    names = [name for (name,) in connection.execute(_STRUCTURES, [table.schema])]
    return {name: connection.execute(query.format(sql.Identifier(table.schema, name))).fetchall() for name in names}


def add_structures(space: Workspace, copy: Copy) -> None:
    """Put them where a run looks for them."""
    for name, rows in copy.structures.items():
        create = "CREATE TABLE {} AS SELECT * FROM unnest(%s::text[], %s::text[]) t (gml_id, bauwerksfunktion)"
        columns = [[row[place] for row in rows] for place in (0, 1)]
        space.connection.execute(sql.SQL(create).format(sql.Identifier(space.schema, name)), columns)


def adapt_in_place(first: Copy, adapt: Callable[[Layer, Collection[int]], Adapted]) -> tuple[Adapted, int]:
    """Write the result of `adapt(layer, held)`, which has saved the earlier geometry, and count the rows written.

    If edits are in the way, the table is read and adapted again, with every row that was edited since `first` held.
    """
    copy = first
    for attempt in range(1, ATTEMPTS + 1):
        keys = list(copy.versions)
        held = [index for index, key in enumerate(keys) if copy.versions[key] != first.versions.get(key)]
        if held:
            say(f"NOTICE: {len(held)} rows were edited meanwhile. They stay as they are, and so do their junctions.")
        adapted = adapt(copy.layer, held)
        moved = {keys[index]: wkb for index in adapted.earlier if (wkb := adapted.result.geometries[index])}
        if not moved:
            return adapted, 0
        try:
            with connect(copy.source.url, needs_extension=False) as connection:
                count = write_back.write_back(connection, copy.table, copy.srid, copy.layer.crs, copy.versions, moved)
            return adapted, count
        except write_back.Conflict:
            if attempt < ATTEMPTS:
                copy = read_copy(copy.source, for_writing=True)
    raise UserError(
        f"nothing was written to {copy.table.label}: it was edited again during each of {ATTEMPTS} attempts",
        "Run the command at a quieter time.",
    )
