"""Checks of everything that pgsnakes needs. A check returns what it found, or raises UserError with the remedy."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from importlib import import_module

import psycopg

from pgsnakes._common.errors import UserError, plain_message
from pgsnakes._postgres.connection import open_as_administrator
from pgsnakes._postgres.extension.activate import installed_build, require_extension
from pgsnakes._postgres.extension.packages import require_extensions, require_installed_extensions
from pgsnakes._postgres.extension.sources import current_sources
from pgsnakes._postgres.server.cluster import pinned
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._postgres.server.programs import OLDEST_MAJOR, server_account

Check = tuple[str, Callable[[], str]]
Finding = tuple[str, str | UserError]

_CLIENT_MODULES = "numpy scipy shapely pyproj rasterio pyogrio laspy lazrs matplotlib sqlalchemy geoalchemy2"
_INSTALL = "Run pgsnakes install, with the same --db if any, on the server's machine."


def examine(db: str | None) -> Iterator[Finding]:
    """Check the client and a database. For None that is a throw-away database of the private server."""
    yield from _until_one_fails([("Client", _client)])
    with ExitStack() as stack:
        yield from _until_one_fails(_server_checks(db, stack))


def _until_one_fails(checks: Iterable[Check]) -> Iterator[Finding]:
    for subject, check in checks:
        try:
            yield subject, check()
        except UserError as problem:
            yield subject, problem
            return


def _server_checks(db: str | None, stack: ExitStack) -> Iterator[Check]:
    """Each builds on those before it."""
    connection: psycopg.Connection

    def connect() -> str:
        nonlocal connection
        url = pinned(stack.enter_context(PrivateServer().scratch())) if db is None else db
        connection = stack.enter_context(open_as_administrator(url))
        major = connection.info.server_version // 10000
        if major < OLDEST_MAJOR:
            raise UserError(f"PostgreSQL {major} is too old", hint=f"Upgrade it to {OLDEST_MAJOR} or later.")
        return f'PostgreSQL {connection.info.parameter_status("server_version")}, as role "{connection.info.user}"'

    if db is None:
        yield "Private server", _private_server
    yield "Connection", connect
    yield "PostGIS and PL/Python", lambda: _dependencies(connection)
    yield "Extension", lambda: _extension(connection)
    yield "Server package", lambda: _server_package(connection)


def _client() -> str:
    broken = []
    for name in _CLIENT_MODULES.split():
        try:
            import_module(name)
        except ImportError as error:
            broken.append(f"{name} ({error})")
    if broken:
        raise UserError(
            f"cannot import {', '.join(broken)}",
            hint=f"Run: {sys.executable} -m pip install --force-reinstall <the wheel or URL of pgsnakes>",
        )
    return f"pgsnakes {current_sources().version} on Python {sys.version.split()[0]}"


def _private_server() -> str:
    cluster = PrivateServer().cluster
    server_account()
    require_installed_extensions(cluster.programs.major, cluster.programs.extensions)
    return f"{'running' if cluster.is_running() else 'not running'}, in {cluster.folder}"


def _dependencies(connection: psycopg.Connection) -> str:
    require_extensions(connection)
    [(version,)] = connection.execute("SELECT default_version FROM pg_available_extensions WHERE name = 'postgis'")
    return f"PostGIS {version}"


def _extension(connection: psycopg.Connection) -> str:
    require_extension(connection)
    sources = current_sources()
    try:
        digest = installed_build(connection)["digest"]
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f'role "{connection.info.user}" may not use pgsnakes: {error.diag.message_primary}',
            hint="Connect as a superuser, or have one grant this role its rights.",
        ) from error
    if digest != sources.digest:
        raise UserError(f"the database has another build of version {sources.version} than the client", hint=_INSTALL)
    return f"pgsnakes {sources.version}"


def _server_package(connection: psycopg.Connection) -> str:
    try:
        [(found,)] = connection.execute("SELECT snakes._versions()")
    except psycopg.DatabaseError as error:
        parts = plain_message(error.diag.message_primary), error.diag.message_detail
        raise UserError(" - ".join(filter(None, parts)), _INSTALL) from error
    return found
