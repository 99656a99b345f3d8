"""What the catalogue of any PostGIS database says of a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.portable import inlined

_RELATION = """
    SELECT c.oid, c.oid::regclass::text, n.nspname, c.relname
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = %s::text::regclass
"""
_COLUMNS = """
    WITH RECURSIVE typed AS (
        SELECT attnum, attname, attgenerated, atttypid AS type, format_type(atttypid, atttypmod) AS declared
        FROM pg_attribute WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attnum, attname, attgenerated, t.typbasetype, declared
        FROM typed JOIN pg_type t ON t.oid = typed.type AND t.typtype = 'd'
    )
    SELECT attname, CASE t.typcategory WHEN 'A' THEN 'array' ELSE t.typname::text END, declared, attgenerated <> ''
    FROM typed JOIN pg_type t ON t.oid = typed.type AND t.typtype <> 'd' ORDER BY attnum
"""
_KEY = sql.SQL("SELECT k.names::text[] FROM {} k WHERE k.is_validated ORDER BY k.rank LIMIT 1")


@dataclass(frozen=True)
class Column:
    name: str
    base_type: str
    """Its name in pg_type, such as int4, behind any domain. Every array has the type "array"."""
    declared_type: str
    """As SQL writes it, such as character(16)."""
    is_generated: bool

    @property
    def value(self) -> sql.Identifier:
        """The column of a row `t`."""
        return sql.Identifier("t", self.name)


@dataclass(frozen=True)
class Table:
    oid: int
    label: str
    """Its name in messages."""
    schema: str
    name: str
    attributes: list[Column]
    """All columns but `geometry`."""
    geometry: Column
    key: list[Column]
    """The primary key, or else unique columns without NULLs. It is empty if there are none."""

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.schema, self.name)

    @property
    def key_texts(self) -> sql.Composed:
        """The key of a row `t`, as an array of text."""
        texts = [sql.SQL("{}::text").format(column.value) for column in self.key]
        return sql.SQL("ARRAY[{}]::text[]").format(sql.SQL(", ").join(texts))

    def query(self, text: str, **parts: sql.Composable) -> sql.Composed:
        """A statement in which {table} is this table, and {geometry} the geometry of its row `t`."""
        geometry = sql.SQL("{}::geometry").format(self.geometry.value)
        return sql.SQL(text).format(table=self.identifier, geometry=geometry, **parts)


def describe(
    connection: psycopg.Connection, name: str, geometry_column: str | None = None, key_columns: Sequence[str] = ()
) -> Table:
    """A table or view, named as in SQL, with a column of geometry or geography."""
    [(oid, label, schema, relation)] = connection.execute(_RELATION, [name])
    columns = {row[0]: Column(*row) for row in connection.execute(_COLUMNS, [oid])}
    geometry = _geometry(list(columns.values()), geometry_column, label)
    found = connection.execute(_KEY.format(inlined("_unique_keys", _regclass(oid))))
    key = [columns[column] for (names,) in found for column in names]
    if unknown := [column for column in key_columns if column not in columns]:
        raise UserError(f"table {label} has no column {unknown[0]!r}", f"Give --key some of {', '.join(columns)}.")
    key = [columns[column] for column in key_columns] or key
    attributes = [column for column in columns.values() if column != geometry]
    return Table(oid, label, schema, relation, attributes, geometry, [] if geometry in key else key)


def related(connection: psycopg.Connection, table: Table, function: str) -> list[Table]:
    """The tables that a function of the extension lists for this one."""
    query = sql.SQL("SELECT r.name::text FROM {} r (name) ORDER BY 1").format(inlined(function, _regclass(table.oid)))
    return [describe(connection, name) for (name,) in connection.execute(query).fetchall()]


def _regclass(oid: int) -> sql.Composed:
    return sql.SQL("{}::oid::regclass").format(oid)


def _geometry(columns: list[Column], wanted: str | None, table: str) -> Column:
    spatial = [column for column in columns if column.base_type in ("geometry", "geography")]
    if not spatial:
        raise UserError(f"table {table} has no geometry column", "Give another table.")
    chosen = [column for column in spatial if column.name == wanted]
    if wanted is None:
        chosen = [column for column in spatial if not column.is_generated] or spatial
    if len(chosen) != 1:
        raise UserError(
            f"table {table} has {f'no geometry column {wanted!r}' if wanted else 'several geometry columns'}",
            f"Choose one with --geometry-column: {', '.join(column.name for column in spatial)}.",
        )
    return chosen[0]
