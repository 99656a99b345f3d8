"""Calling the extension with Python values."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID

import psycopg
import shapely
from psycopg import sql
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from pgsnakes._common.errors import UserError

Key = int | str | UUID
Keys = Key | Iterable[Key]

_KEYS = ("id", "ids")
_log = logging.getLogger("pgsnakes")

_SCHEMA = """
    SELECT n.nspname FROM pg_catalog.pg_extension e JOIN pg_catalog.pg_namespace n ON n.oid = e.extnamespace
    WHERE e.extname = 'pgsnakes'
"""


def call(
    connection: psycopg.Connection[Any], name: str, /, *, statement: str = "SELECT * FROM", **arguments: Any
) -> list[dict[str, Any]]:
    """The rows of a routine, which is in the extension's schema unless its name has one."""
    if arguments.get("search_radius") is None:  # The routine's own default applies.
        arguments.pop("search_radius", None)
    # The cursor is of our own making, whatever factories the user's connection has.
    with psycopg.RawCursor(connection, row_factory=dict_row) as cursor, _notices_logged(connection):
        extension = cursor.execute(_SCHEMA, prepare=False).fetchone()
        if extension is None:
            raise UserError(
                f'database "{connection.info.dbname}" does not have the pgsnakes extension',
                "Run pgsnakes install --db.",
            )
        schema, _, routine = name.rpartition(".")
        # Without a layer, an id is that of a place.
        keys = _KEYS if "layer" in arguments or "layers" in arguments else ()
        named = [
            sql.SQL(f"{{}} => ${number}{'::text[]' if key in keys else ''}").format(sql.Identifier(key))
            for number, key in enumerate(arguments, 1)
        ]
        query = sql.SQL("{} {}({})").format(
            sql.SQL(statement), sql.Identifier(schema or extension["nspname"], routine), sql.SQL(", ").join(named)
        )
        cursor.execute(query, [_parameter(key, value, key in keys) for key, value in arguments.items()], prepare=False)
        return cursor.fetchall() if cursor.description else []


def _parameter(name: str, value: Any, is_key: bool) -> Any:
    if name in ("options", "arguments", "attributes"):
        return Jsonb(dict(value or {}))
    if is_key and value is not None:
        # A string is one key, and not a sequence of them.
        return [str(key) for key in ([value] if isinstance(value, str) or not isinstance(value, Iterable) else value)]
    if name in ("layers", "joined_to", "culverts", "key") and value is not None:
        return [value] if isinstance(value, str) else list(value)
    if isinstance(value, shapely.Geometry):
        return shapely.to_wkb(value, hex=True, include_srid=True)
    return value


@contextmanager
def _notices_logged(connection: psycopg.Connection[Any]) -> Iterator[None]:
    """psycopg would drop them, and a warning tells of features that a run left alone."""

    def log(notice: psycopg.errors.Diagnostic) -> None:
        level = logging.WARNING if notice.severity_nonlocalized == "WARNING" else logging.INFO
        _log.log(level, "\n".join(filter(None, [notice.message_primary, notice.message_detail, notice.message_hint])))

    connection.add_notice_handler(log)
    try:
        yield
    finally:
        connection.remove_notice_handler(log)
