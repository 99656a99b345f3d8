"""A place on a server in which a layer from elsewhere is adapted, and of which nothing stays."""

import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.connection import connect, open_connection, scratch_database
from pgsnakes._postgres.server.cluster import pinned
from pgsnakes._postgres.server.private import PrivateServer

# The transaction is idle while the client reads lidar.
_SETTINGS = """
    SELECT set_config('search_path', concat_ws(', ', %s::text, nullif(current_setting('search_path'), '')), true),
           set_config('idle_in_transaction_session_timeout', '0', true)
"""

# The session ends with the command, so it need seldom look for garbage, which takes a tenth of the time of imports.
_LOAD_SOLVER = """
    DO 'import gc; gc.set_threshold(200_000)' LANGUAGE plpython3u;
    SELECT snakes._check_call({}, 30, '{{}}', '{{road,stream,river}}')
"""


@dataclass(frozen=True)
class Workspace:
    connection: psycopg.Connection
    schema: str
    """An empty one, for the layer."""
    survey: str
    """A free name."""
    address: str | None = None
    """Where other connections find it, if it is in the private server."""
    loader: psycopg.Connection | None = None
    """A second connection, which can load the lidar while the first is busy."""
    lidar: str = ""
    """The fingerprint of the survey's files."""
    tables: list[sql.Identifier] = field(default_factory=list)
    """Those that the last adaptation has made."""


@contextmanager
def workspace(db: str | None) -> Iterator[Workspace]:
    """A throw-away database of the private server, or in the database `db` a transaction that is rolled back."""
    if db is None:
        with scratch_database() as connection:
            connection.execute("CREATE SCHEMA input")
            yield Workspace(connection, "input", "lidar", pinned(connection.info.dsn))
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


@contextmanager
def early_workspace(db: str | None, kind: str) -> Iterator[Workspace | None]:
    """A workspace whose server imports the solver while the client goes on, which takes each about half a second.

    None unless the private server is running: faulty input is to be refused before a server is started for it.
    """
    if db is not None or not PrivateServer().cluster.is_running():
        yield None
        return
    with workspace(None) as space, ThreadPoolExecutor(1) as background:
        assert space.address
        # The connection makes the next query wait for this one, and that query would meet any failure again.
        background.submit(space.connection.execute, sql.SQL(_LOAD_SOLVER).format(kind))
        with open_connection(space.address) as loader:
            loader.configure(synchronous_commit="off")
            yield replace(space, loader=loader)
