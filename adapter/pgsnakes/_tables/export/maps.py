"""From what a user names to the tables of a map."""

from collections.abc import Sequence

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._tables.atkis.record import Record
from pgsnakes._tables.vector.table import identifiers

_SPATIAL_TABLES = """
    SELECT c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = %s AND c.relkind IN ('r', 'p') AND NOT c.relispartition AND EXISTS (
        SELECT FROM pg_attribute a
        WHERE a.attrelid = c.oid AND NOT a.attisdropped AND a.atttypid IN ('geometry'::regtype, 'geography'::regtype))
    ORDER BY c.relname
"""
_RECORDED = """
    SELECT layer::text, role FROM snakes.map_layers
    WHERE layer IS NOT NULL
      AND map_id IN (SELECT map_id FROM snakes.map_layers WHERE layer = ANY (%s::text[]::regclass[]))
    ORDER BY map_id, 1
"""


def schema_named(connection: psycopg.Connection, name: str) -> str | None:
    """The schema that a name means, unless a table has it."""
    *qualifiers, schema = identifiers(connection, name, most=3)
    query = "SELECT FROM pg_namespace WHERE nspname = %s AND to_regclass(%s) IS NULL"
    return schema if not qualifiers and connection.execute(query, [schema, name]).rowcount else None


def tables_named(connection: psycopg.Connection, names: Sequence[str]) -> list[str]:
    """Each table once, as SQL writes it. A schema stands for all its tables with a geometry."""
    tables = []
    for name in names:
        if (schema := schema_named(connection, name)) is None:
            tables += connection.execute("SELECT %s::text::regclass::text", [name]).fetchall()
        elif found := connection.execute(_SPATIAL_TABLES, [schema]).fetchall():
            tables += found
        else:
            raise UserError(f"schema {name} has no table with a geometry", "Name a table, or the schema of a map.")
    return list(dict.fromkeys(table for (table,) in tables))


def delivery_named(connection: psycopg.Connection, name: str) -> Record | None:
    """The ATKIS delivery in a schema, or the one that a table belongs to."""
    if (schema := schema_named(connection, name)) is not None:
        return Record.of(connection, schema)
    query = """SELECT n.nspname, c.relname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
               WHERE c.oid = %s::text::regclass"""
    [(schema, table)] = connection.execute(query, [name])
    record = Record.of(connection, schema)
    return record if record and table in record.roles else None


def with_their_maps(connection: psycopg.Connection, tables: Sequence[str]) -> dict[str, str | None]:
    """The tables, and the others of their deliveries and their recorded maps, each with its role if it has one."""
    roles: dict[str, str | None] = dict.fromkeys(tables)
    for record in filter(None, (delivery_named(connection, table) for table in tables)):
        names = [table.identifier.as_string() for table in record.layers]
        roles |= dict(zip(tables_named(connection, names), record.roles.values(), strict=True))
    return roles | dict(connection.execute(_RECORDED, [list(roles)]).fetchall())
