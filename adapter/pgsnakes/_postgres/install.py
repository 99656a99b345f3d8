"""Installing into the folders of a server that somebody else runs, such as Debian's own cluster."""

import os
from pathlib import Path

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.extension.activate import activate, refuse_downgrade
from pgsnakes._postgres.extension.installation import Installation, Layout
from pgsnakes._postgres.extension.interpreter import server_interpreter
from pgsnakes._postgres.extension.packages import require_extensions
from pgsnakes._postgres.extension.sources import current_sources
from pgsnakes._postgres.server.private import PrivateServer


def install_on_server(connection: psycopg.Connection) -> None:
    """Write the files where the connected server looks for them, and create or update the extension."""
    if connection.info.parameter_status("is_superuser") != "on":
        raise UserError(
            f'role "{connection.info.user}" is not a superuser, which PL/Python requires for installing',
            hint="Connect as a superuser, such as postgres.",
        )
    sources = current_sources()
    refuse_downgrade(connection, sources.version)
    require_extensions(connection)
    if private := PrivateServer.behind(connection):
        private.start()
        installation = private.installation()
    else:
        installation = Installation(sources, _layout(connection), server_interpreter(connection))
        try:
            installation.write()
        except PermissionError as error:
            raise UserError(f"cannot write {error.filename}", hint="Run this command as root.") from error
    activate(connection, installation)
    connection.execute("SELECT snakes._bootstrap()")


def _layout(connection: psycopg.Connection) -> Layout:
    [(share, library, destdir)] = connection.execute(
        """SELECT (SELECT setting FROM pg_config WHERE name = 'SHAREDIR'),
                  (SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'),
                  coalesce(current_setting('extension_destdir', true), '')"""
    )
    _require_same_machine(connection, Path(share) / "extension" / "postgis.control")
    return Layout(Path(destdir + share) / "extension", Path(destdir + library) / "pgsnakes")


def _require_same_machine(connection: psycopg.Connection, probe: Path) -> None:
    """The server and this process must see the very same file there, not just two of one name."""
    [(changed,)] = connection.execute("SELECT extract(epoch FROM (pg_stat_file(%s, true)).change)", [str(probe)])
    if changed is None or not probe.exists() or int(os.stat(probe).st_ctime) != changed:
        raise UserError(
            "the server runs on another machine or in a container, where this command cannot write its files",
            hint="Install the pgsnakes client there, and run pgsnakes install --db as root.",
        )
