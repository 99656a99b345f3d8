"""`pgsnakes server start` and `pgsnakes server stop`."""

import typer

server = typer.Typer(help="Start or stop the private PostgreSQL server.", no_args_is_help=True)


@server.command(short_help="Start the private server, and print its connection URL.")
def start() -> None:
    """Start the private server, with the extension installed, and print its connection URL.

    If the socket's path is too long or has unusual characters, the URL names a link in /tmp. The commands ignore
    PGHOSTADDR, PGOPTIONS and the like with this server, but psql does not. If the tables of an unreleased build cannot
    be updated, the database is dumped and restored, and the original stays as pgsnakes_backup_* for you to drop.
    """
    from pgsnakes._postgres.server.private import PrivateServer

    print(PrivateServer().start())


@server.command()
def stop() -> None:
    """Stop the private server. Its data stays."""
    from pgsnakes._common.progress import say
    from pgsnakes._postgres.server.private import PrivateServer

    say("The private server has stopped." if PrivateServer().stop() else "The private server is not running.")
