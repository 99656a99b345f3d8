"""Reading a table as a layer. The caller holds a transaction."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._features.crs import crs_of, parse_crs
from pgsnakes._features.layer import BATCH, Layer
from pgsnakes._postgres.connection import plain_formats
from pgsnakes._tables.vector import values
from pgsnakes._tables.vector.describe import Table

_GEOGRAPHY_SRID = 4326


@dataclass(frozen=True)
class Contents:
    """A table's rows at one moment, in the order of their keys."""

    layer: Layer
    srid: int
    extras: list[list[Any]]
    """For each further expression that was asked for, its value in each row."""


@contextmanager
def snapshot(connection: psycopg.Connection) -> Iterator[None]:
    """A transaction that writes nothing, and in which all queries see the same moment."""
    is_outermost = connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
    level, only_reads = connection.isolation_level, connection.read_only
    if is_outermost:
        connection.isolation_level, connection.read_only = psycopg.IsolationLevel.REPEATABLE_READ, True
    try:
        with connection.transaction(), plain_formats(connection):
            yield
    finally:
        if is_outermost and not connection.closed:
            connection.isolation_level, connection.read_only = level, only_reads


def read_table(
    connection: psycopg.Connection,
    table: Table,
    extras: Sequence[sql.Composable] = (),
    crs: str | None = None,
    condition: sql.Composable | None = None,
) -> Contents:
    """All columns of the rows `t` that meet the condition.

    A key of one integer column gives the ids. `crs` overrules the SRID.
    """
    columns = [table.query("ST_AsBinary({geometry})"), table.query("ST_SRID({geometry})"), *extras]
    columns += map(values.selected, table.attributes)
    query = table.query("SELECT {all} FROM {table} t", all=sql.SQL(", ").join(columns))
    if condition:
        query += sql.SQL(" WHERE ") + condition
    if table.key:
        query += sql.SQL(" ORDER BY ") + sql.SQL(", ").join(column.value for column in table.key)
    geometries, srids, *rest = _by_column(connection, query, len(columns))
    fields = [values.converted(*each) for each in zip(table.attributes, rest[len(extras) :], strict=True)]
    attributes = pa.table([array for _, array in fields], schema=pa.schema([field for field, _ in fields]))
    if not fields:  # Arrow knows the number of rows only from a column.
        attributes = pa.table({"": pa.nulls(len(geometries))}).select([])
    srid = _srid(connection, table, srids)
    ids = np.arange(1, len(geometries) + 1)
    layer = Layer(
        table.name, ids, attributes, geometries, _crs(connection, table, srid, crs), "fid", table.geometry.name
    )
    return Contents(_keyed(layer, table), srid, rest[: len(extras)])


def _by_column(connection: psycopg.Connection, query: sql.Composed, width: int) -> list[list[Any]]:
    columns: list[list[Any]] = [[] for _ in range(width)]
    with connection.cursor("pgsnakes_rows", binary=True) as cursor:
        cursor.execute(query)
        while rows := cursor.fetchmany(BATCH):
            for column, more in zip(columns, zip(*rows, strict=True), strict=True):
                column += more
    return columns


def _srid(connection: psycopg.Connection, table: Table, of_rows: list[int | None]) -> int:
    found = {srid for srid in of_rows if srid is not None}
    if len(found) > 1:
        raise UserError(
            f"table {table.label} mixes the SRIDs {', '.join(map(str, sorted(found)))}",
            "Bring its rows into one system with ST_Transform.",
        )
    if found:
        return found.pop()
    query = "SELECT postgis_typmod_srid(atttypmod) FROM pg_attribute WHERE attrelid = %s AND attname = %s"
    [(declared,)] = connection.execute(query, [table.oid, table.geometry.name])
    return declared or (_GEOGRAPHY_SRID if table.geometry.base_type == "geography" else 0)


def _crs(connection: psycopg.Connection, table: Table, srid: int, named: str | None) -> CRS:
    if not (named or srid):
        raise UserError(f"table {table.label} names no coordinate system", "Set its SRID with UpdateGeometrySRID.")
    return parse_crs(named) if named else crs_of(connection, srid)


def _keyed(layer: Layer, table: Table) -> Layer:
    if len(table.key) != 1 or table.key[0].base_type not in ("int2", "int4", "int8"):
        return layer
    name = table.key[0].name
    ids = layer.attributes[name].to_numpy().astype(np.int64)
    if np.any(ids[1:] <= ids[:-1]) or -1 in ids:  # Child tables can repeat a key, and to GDAL -1 means no key.
        return layer
    return replace(layer, ids=ids, id_column=name, attributes=layer.attributes.drop_columns([name]))
