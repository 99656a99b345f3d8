"""Creating the extension in a database, or bringing it up to the build whose files are installed."""

from typing import Any

import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import server_progress
from pgsnakes._common.version import __version__
from pgsnakes._postgres.extension.files import write_file
from pgsnakes._postgres.extension.installation import Installation
from pgsnakes._postgres.extension.scripts import script


class CannotUpdateInPlace(UserError):
    """The database holds an unreleased build whose tables no migration leads on from."""


def installed_version(connection: psycopg.Connection) -> str | None:
    """The version of the extension in this database, if it has it."""
    row = connection.execute("SELECT extversion FROM pg_catalog.pg_extension WHERE extname = 'pgsnakes'").fetchone()
    return row[0] if row else None


def installed_build(connection: psycopg.Connection) -> dict[str, Any]:
    """What the extension in this database was built from."""
    [(build,)] = connection.execute("SELECT snakes._build()")
    return build


def is_newer(version: str, other: str) -> bool:
    """Compare two versions of the form 1.2.3."""
    return [int(part) for part in version.split(".")] > [int(part) for part in other.split(".")]


def require_extension(connection: psycopg.Connection) -> None:
    """Refuse a database whose extension is missing or not of this client's version."""
    version, name = installed_version(connection), connection.info.dbname
    install = "Run pgsnakes install --db with the same URL, as root on the server's machine."
    if version is None:
        raise UserError(f'database "{name}" does not have the pgsnakes extension', hint=install)
    if version != __version__:
        raise UserError(
            f'database "{name}" has pgsnakes {version}, but this client is version {__version__}',
            hint=f"Install version {version} of the client." if is_newer(version, __version__) else install,
        )


def refuse_downgrade(connection: psycopg.Connection, version: str) -> None:
    """An older build must not replace a newer one."""
    present = installed_version(connection)
    if present and is_newer(present, version):
        raise UserError(
            f'database "{connection.info.dbname}" has pgsnakes {present}, which is newer than {version}',
            hint=f"Install version {present} of the client.",
        )


def activate(connection: psycopg.Connection, installation: Installation) -> None:
    """Give the database this build, all or nothing."""
    sources = installation.sources
    refuse_downgrade(connection, sources.version)
    version = installed_version(connection)
    if version is None:
        connection.execute("CREATE EXTENSION pgsnakes CASCADE")
        return
    build = installed_build(connection)
    if (build["digest"], build["path"]) == (sources.digest, [str(folder) for folder in installation.python_path]):
        return
    with server_progress(connection, f'Updating the extension in database "{connection.info.dbname}"'):
        _update(connection, installation, version, build)


def _update(connection: psycopg.Connection, installation: Installation, version: str, build: dict[str, Any]) -> None:
    sources = installation.sources
    if version != sources.version and build["migrations"] == sources.releases.get(version):
        connection.execute("ALTER EXTENSION pgsnakes UPDATE")
        return
    if edited := sorted(name for name, _ in build["migrations"].items() - sources.migration_checksums.items()):
        raise CannotUpdateInPlace(
            f'database "{connection.info.dbname}" has an unreleased pgsnakes whose migration {edited[0]} has changed',
            hint="Copy it into a new database with pg_dump and pg_restore.",
        )
    _update_between_releases(connection, installation, version, list(build["migrations"]))


def _update_between_releases(
    connection: psycopg.Connection, installation: Installation, version: str, applied: list[str]
) -> None:
    """PostgreSQL updates only to another version, so a changed build of the same one takes a detour."""
    detour, target = f"rebuild{connection.info.backend_pid}", installation.sources.version
    there = installation.layout.scripts / f"pgsnakes--{version}--{detour}.sql"
    back = installation.layout.scripts / f"pgsnakes--{detour}--{target}.sql"
    try:
        write_file(there, script(installation.sources, installation.python_path, applied))
        write_file(back, "")
        with connection.transaction():
            for step in (detour, target):
                connection.execute(sql.SQL("ALTER EXTENSION pgsnakes UPDATE TO {}").format(step))
    finally:
        there.unlink(missing_ok=True)
        back.unlink(missing_ok=True)
