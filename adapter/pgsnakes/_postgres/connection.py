"""Connections to the user's database or to the private server. All are in autocommit mode."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.rows import tuple_row
from psycopg.types.json import Json

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._postgres.extension.activate import require_extension
from pgsnakes._postgres.server.cluster import SUPERUSER, pinned
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._postgres.server.programs import is_root
from pgsnakes._postgres.session import Session

# The client's SQL names PostGIS's types and functions plainly. Their schema goes last, so it never takes new tables.
PATH_WITH_POSTGIS = """
    SELECT current_setting('search_path') || ', ' || quote_ident(n.nspname)
    FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace
    WHERE e.extname = 'postgis' AND current_schema() IS NOT NULL AND n.nspname <> ALL (current_schemas(true))
"""

# The server's formats must not decide whether psycopg can read a time, or how exactly it reads a number.
_NEEDED_FORMATS = """
    SELECT name, value FROM (VALUES ('DateStyle', 'ISO'), ('IntervalStyle', 'postgres'), ('extra_float_digits', '1'),
                                    ('bytea_output', 'hex')) needed (name, value)
    WHERE CASE name WHEN 'extra_float_digits' THEN current_setting(name)::integer < 1
                    ELSE split_part(current_setting(name), ',', 1) <> value END
"""


def open_connection(db: str) -> Session:
    """Connect by a libpq connection string, whatever the database holds."""
    try:
        return Session.open(db)
    except (psycopg.OperationalError, psycopg.ProgrammingError) as error:
        hint = "--db takes a URL such as postgresql://user@host/name. Leave it out to use the private server."
        if "FATAL" in str(error):
            hint = (
                "The server answered, so check the database, role and password in --db. "
                "On a local socket, the role is usually the system account that runs the command."
            )
        raise UserError(f"cannot connect to the database: {' '.join(str(error).split())}", hint) from error


def open_as_administrator(db: str) -> Session:
    """Like `open_connection`, but root may log in on a local socket as `sudo -u postgres psql` does.

    Installing takes root for the files and a superuser for the SQL, and on Debian no one account is both.
    """
    try:
        return open_connection(db)
    except UserError as refusal:
        if not is_root() or not _lacks_only_a_local_login(db, refusal):
            raise
        import pwd

        try:
            os.seteuid(pwd.getpwnam(SUPERUSER).pw_uid)
            connection = open_connection(make_conninfo(db, user=SUPERUSER))
        except KeyError:
            raise refusal from None
        finally:
            os.seteuid(0)
    say(f"Connected as the system account {SUPERUSER}.")
    return connection


def _lacks_only_a_local_login(db: str, refusal: UserError) -> bool:
    """A server on a Unix socket was reached, and the URL asks for no role other than postgres."""
    attempt = getattr(refusal.__cause__, "pgconn", None)
    if attempt is None or not attempt.host.startswith(b"/") or "FATAL" not in refusal.message:
        return False
    return conninfo_to_dict(db).get("user", os.environ.get("PGUSER", SUPERUSER)) == SUPERUSER


def connect(db: str | None, *, needs_extension: bool = True) -> Session:
    """Connect to a database, usually one with this version of the extension. None is the private server."""
    connection = open_connection(pinned(PrivateServer().start()) if db is None else db)
    try:
        if needs_extension:
            require_extension(connection)
        for (path,) in connection.execute(PATH_WITH_POSTGIS).fetchall():
            connection.configure(search_path=path)
        if formats := dict(connection.execute(_NEEDED_FORMATS).fetchall()):
            connection.configure(**formats)
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def scratch_database() -> Iterator[Session]:
    """A connection to a throw-away database of the private server, with the extension in it."""
    with PrivateServer().scratch() as url, open_connection(pinned(url)) as connection:
        connection.configure(synchronous_commit="off")
        yield connection


@contextmanager
def plain_formats(connection: psycopg.Connection) -> Iterator[None]:
    """Within a transaction on any connection, values have the same text as in every other session. Times are in UTC."""
    formats = {"DateStyle": "ISO", "IntervalStyle": "postgres", "TimeZone": "UTC", "lc_monetary": "C"}
    formats |= {"extra_float_digits": "1", "bytea_output": "hex"}
    swap = "SELECT name, current_setting(name), set_config(name, value, true) FROM json_each_text(%s) s (name, value)"
    cursor = psycopg.Cursor(connection, row_factory=tuple_row)
    earlier = {name: value for name, value, _ in cursor.execute(swap, [Json(formats)])}
    yield
    cursor.execute(swap, [Json(earlier)])
