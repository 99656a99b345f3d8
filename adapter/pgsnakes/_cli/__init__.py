"""The command line. Each command has a module here, which imports heavy libraries only when it runs."""

import io
import logging
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from pgsnakes._cli.file_lists import FileListCommand
from pgsnakes._cli.help import Command, summary
from pgsnakes._cli.startup import shorten_startup
from pgsnakes._common.errors import UserError, plain_message
from pgsnakes._common.version import __version__

COMMANDS = [
    "demo",
    "server",
    "install",
    "adapt",
    "adapt-map",
    "restore",
    "load-lidar",
    "load-vector",
    "load-atkis",
    "learn",
    "measure",
    "assess",
    "find-bridges",
    "find-missing",
    "export",
    "report",
    "run",
    "runs",
    "revert",
    "rubber-sheet",
    "qgis",
    "qgis-plugin",
    "worker",
    "doctor",
]
"""The command `load-lidar` is the function, or the Typer group, `load_lidar` in the module of that name."""

_WITH_LIDAR_FILES = ("adapt", "adapt-map", "load-lidar", "measure", "assess", "find-bridges", "find-missing")

_HINTS = {
    "22P05": "Use a database whose encoding is UTF8.",
    "42501": "Have the owner grant this role the right, or connect as another role.",
    "42P01": """Write the table's name as in SQL: schema.name, or '"My Roads"' for capitals and spaces.""",
    "53100": "Make room on the server's disk. That of the private server is the one of PGSNAKES_HOME.",
}
"""By SQLSTATE, the remedy for errors of PostgreSQL's own, which come without one."""


class _CommandWithFiles(FileListCommand, Command):
    pass


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pgsnakes {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Move roads and rivers onto where airborne lidar shows them."""


def build_app() -> typer.Typer:
    """The application with all its commands."""
    app = typer.Typer(
        name="pgsnakes",
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in COMMANDS:
        identifier = name.replace("-", "_")
        command = getattr(import_module(f"{__name__}.{identifier}"), identifier)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            kind = _CommandWithFiles if name in _WITH_LIDAR_FILES else Command
            app.command(name, cls=kind, short_help=summary(command.__doc__))(command)
    return app


def _explain(error: Exception) -> dict[str, str | None] | None:
    """The lines to print for an error that the user can mend; None for a bug, which keeps its traceback."""
    if isinstance(error, UserError):
        return {"ERROR": error.message, "HINT": error.hint}
    if isinstance(error, OSError):
        return {"ERROR": str(error)}
    psycopg = sys.modules.get("psycopg")
    cause = getattr(error, "orig", error)  # SQLAlchemy wraps the driver's error.
    if psycopg and isinstance(cause, psycopg.Error):
        report = cause.diag
        return {
            "ERROR": plain_message(report.message_primary or str(cause)),
            "DETAIL": report.message_detail,
            "HINT": report.message_hint or _HINTS.get(report.sqlstate),
        }
    return None


def execute(arguments: list[str] | None = None) -> None:
    """Run one command, and raise SystemExit with its status."""
    try:
        build_app()(arguments, prog_name="pgsnakes")
    except Exception as error:
        lines = _explain(error)
        if lines is None:
            raise
        for label, text in lines.items():
            if text:
                print(f"{label + ':':8}{text}", file=sys.stderr)
        sys.exit(1)


def main() -> None:
    """The `pgsnakes` program."""
    shorten_startup()
    # Like Ctrl-C, a polite kill or a closed terminal cancels the running query and cleans up.
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):  # Windows has no SIGHUP.
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, signal.default_int_handler)
    # psycopg warns of a rollback that it cannot send after an interrupt. Closing the connection has the same effect.
    logging.getLogger("psycopg").setLevel(logging.ERROR)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may be in any encoding.
    execute()
