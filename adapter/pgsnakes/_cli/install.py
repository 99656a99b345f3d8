"""`pgsnakes install`."""

from pgsnakes._cli.options import Db


def install(db: Db = None) -> None:
    """Put the extension's SQL and Python in place on a server, and create or update it in the database.

    With --db, run this as root on the server's machine. On a local socket, root connects as postgres if need be.
    """
    from pgsnakes._common.progress import say
    from pgsnakes._common.version import __version__
    from pgsnakes._postgres.connection import open_as_administrator
    from pgsnakes._postgres.install import install_on_server
    from pgsnakes._postgres.server.private import PrivateServer

    if db is None:
        PrivateServer().start()
        say(f"pgsnakes {__version__} is installed in the private server, which is running.")
        return
    with open_as_administrator(db) as connection:
        install_on_server(connection)
        say(f'pgsnakes {__version__} is installed in database "{connection.info.dbname}".')
    say("NOTICE: Its history has row-level security. Run pg_dump as a superuser, or as a role with BYPASSRLS.")
