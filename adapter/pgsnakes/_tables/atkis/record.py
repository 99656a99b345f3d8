"""What a schema remembers of its delivery: its tables and their roles, each object as it came, and the NAS files.

They are plain tables beside the map's own, so that they are dumped, granted and dropped with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import psycopg
from psycopg import sql
from psycopg.types.json import Jsonb

from pgsnakes._common.errors import UserError
from pgsnakes._features.catalogue import ROLES
from pgsnakes._features.wkb import Wkb
from pgsnakes._files.atkis.objects import AtkisObject, Original
from pgsnakes._files.atkis.rows import stamp
from pgsnakes._tables.vector.table import TableName, make_room

_TABLES = ("delivery", "delivery_objects", "delivery_files")
_CREATE = """
    CREATE TABLE {delivery} (loaded_at timestamptz DEFAULT now(), roles jsonb, srid integer, operations text[]);
    COMMENT ON TABLE {delivery} IS 'The role of each table that load-atkis made, and how it reprojected them.';
    CREATE TABLE {delivery_objects} (object_id text, object_type text, layer text, begins timestamptz, wkb bytea);
    COMMENT ON TABLE {delivery_objects} IS 'Each object as it was loaded.';
    CREATE TABLE {delivery_files} (
        file integer, part integer, name text, is_packed boolean, content bytea, PRIMARY KEY (file, part));
    ALTER TABLE {delivery_files} ALTER content SET STORAGE EXTERNAL;
    COMMENT ON TABLE {delivery_files} IS 'The NAS files as they came, in compressed parts, for pgsnakes export.'
"""
_IS_OURS = """
    SELECT c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = %s AND c.relname = 'delivery'
      AND ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid) @> '{roles,srid,operations}'
      AND has_table_privilege(c.oid, 'SELECT')
"""


@dataclass(frozen=True)
class Record:
    schema: str
    roles: dict[str, str]
    """By table, in the order of the catalogue."""
    srid: int
    operations: list[str]
    """From each system of the files to that of the tables."""
    dropped: list[str]
    """The tables that are no longer there, and are not among the `roles`."""

    @classmethod
    def of(cls, connection: psycopg.Connection, schema: str) -> "Record | None":
        """None if the schema has no record that this role may read."""
        if not connection.execute(_IS_OURS, [schema]).rowcount:
            return None
        [(roles, srid, operations)] = connection.execute(
            statement("SELECT roles, srid, operations FROM {delivery}", schema)
        )
        present = {name: roles[name] for name in ROLES if name in roles and TableName(schema, name).exists(connection)}
        return cls(schema, present, srid, operations, sorted(roles.keys() - present.keys()))

    @property
    def layers(self) -> dict[TableName, str]:
        """The role of each table."""
        return {TableName(self.schema, table): role for table, role in self.roles.items()}

    def files(self, connection: psycopg.Connection) -> Iterator[Original]:
        listing = statement("SELECT file, name, is_packed FROM {delivery_files} WHERE part = 0 ORDER BY 1", self.schema)
        parts = statement("SELECT content FROM {delivery_files} WHERE file = %s ORDER BY part", self.schema, True)
        for file, name, is_packed in connection.execute(listing).fetchall():
            yield Original(name, is_packed, [chunk for (chunk,) in connection.execute(parts, [file], binary=True)])

    def count_files(self, connection: psycopg.Connection) -> int:
        [(count,)] = connection.execute(statement("SELECT count(*) FROM {delivery_files} WHERE part = 0", self.schema))
        return count


def statement(text: str, schema: str, has_parameters: bool = False, **parts: sql.Composable) -> sql.Composed:
    """A statement that names the tables of the record in braces."""
    schema = schema.replace("%", "%%") if has_parameters else schema
    return sql.SQL(text).format(**{name: sql.Identifier(schema, name) for name in _TABLES}, **parts)


def begin(connection: psycopg.Connection, schema: str, further_tables: Sequence[str], replace: bool) -> None:
    """Drop what the last load made, and start a new record. A user's table that bears one of the names is refused."""
    earlier = Record.of(connection, schema)
    ours = [*earlier.roles, *_TABLES] if earlier and replace else []
    for name in ours:
        make_room(connection, TableName(schema, name), replace=True)
    for table in (TableName(schema, name) for name in (*further_tables, *_TABLES)):
        if table.exists(connection):
            remedy = "Give --replace to discard the last delivery" if earlier and not replace else "Rename that table"
            raise UserError(f"table {table} already exists", f"{remedy}, or choose another schema.")
    make_room(connection, TableName(schema, "delivery"), replace=False)
    connection.execute(statement(_CREATE, schema))


def add_objects(
    connection: psycopg.Connection, table: TableName, items: Sequence[AtkisObject], geometries: Sequence[Wkb]
) -> None:
    with connection.cursor().copy(statement("COPY {delivery_objects} FROM STDIN", table.schema)) as copy:
        for item, wkb in zip(items, geometries, strict=True):
            copy.write_row((item.object_id, item.object_type, table.name, stamp(item), wkb))


def finish(
    connection: psycopg.Connection,
    schema: str,
    tables: Sequence[str],
    srid: int,
    operations: list[str],
    originals: Sequence[Original],
) -> None:
    with connection.cursor().copy(statement("COPY {delivery_files} FROM STDIN", schema)) as copy:
        for file, original in enumerate(originals):
            for part, chunk in enumerate(original.chunks):
                copy.write_row((file, part, original.name, original.is_packed, chunk))
    connection.execute(statement("ALTER TABLE {delivery_objects} ADD PRIMARY KEY (object_id)", schema))
    connection.execute(statement("ANALYZE {delivery_objects}", schema))
    connection.execute(
        statement("INSERT INTO {delivery} (roles, srid, operations) VALUES (%s, %s, %s)", schema, True),
        [Jsonb({table: ROLES[table] for table in tables}), srid, operations],
    )
