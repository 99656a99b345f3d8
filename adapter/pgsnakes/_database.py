"""Connections to the user's database or to the private server. All are in autocommit mode."""

from collections.abc import Iterator
from contextlib import contextmanager

import psycopg

from pgsnakes._errors import UserError
from pgsnakes._extension.activate import require_extension
from pgsnakes._server.private import PrivateServer


def open_connection(db: str) -> psycopg.Connection:
    """Connect by a libpq connection string, whatever the database holds."""
    try:
        return psycopg.connect(db, autocommit=True, fallback_application_name="pgsnakes")
    except (psycopg.OperationalError, psycopg.ProgrammingError) as error:
        raise UserError(
            f"cannot connect to the database: {' '.join(str(error).split())}",
            hint="--db takes a URL such as postgresql://user@host/name. Leave it out to use the private server.",
        ) from error


def connect(db: str | None, *, needs_extension: bool = True) -> psycopg.Connection:
    """Connect to a database with this version of the extension. None is the private server, started if need be."""
    connection = open_connection(PrivateServer().start() if db is None else db)
    try:
        if needs_extension:
            require_extension(connection)
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def scratch_database() -> Iterator[psycopg.Connection]:
    """A connection to a throw-away database of the private server, with the extension in it."""
    with PrivateServer().scratch() as url, open_connection(url) as connection:
        connection.execute("SET synchronous_commit = off")
        yield connection
