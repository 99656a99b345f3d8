"""A place on a server in which a layer from elsewhere is adapted, and of which nothing stays."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import psycopg
from psycopg import sql

from pgsnakes._database import connect, scratch_database
from pgsnakes._errors import UserError

# The transaction is idle while the client reads lidar.
_SETTINGS = """
    SELECT set_config('search_path', concat_ws(', ', %s::text, nullif(current_setting('search_path'), '')), true),
           set_config('idle_in_transaction_session_timeout', '0', true)
"""


@dataclass(frozen=True)
class Workspace:
    connection: psycopg.Connection
    schema: str
    """An empty one, for the layer."""
    survey: str
    """A free name."""


@contextmanager
def workspace(db: str | None) -> Iterator[Workspace]:
    """A throw-away database of the private server, or in the database `db` a transaction that is rolled back."""
    if db is None:
        with scratch_database() as connection:
            connection.execute("CREATE SCHEMA input")
            yield Workspace(connection, "input", "lidar")
        return
    name = f"scratch_{secrets.token_hex(4)}"
    with connect(db) as connection, connection.transaction(force_rollback=True):
        try:
            connection.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(name)))
        except psycopg.errors.InsufficientPrivilege as error:
            names = (sql.Identifier(each).as_string() for each in (connection.info.dbname, connection.info.user))
            raise UserError(
                "this role may not create a schema, in which the file would be adapted",
                "Have the database's owner run: GRANT CREATE ON DATABASE {} TO {}.".format(*names),
            ) from error
        connection.execute(_SETTINGS, [name])
        yield Workspace(connection, name, name)
