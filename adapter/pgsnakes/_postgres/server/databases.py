"""The private server's databases: the template, its throw-away copies, and keeping all of them up to date."""

import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.extension.activate import CannotUpdateInPlace, activate, installed_version
from pgsnakes._postgres.extension.installation import Installation
from pgsnakes._postgres.server.cluster import Cluster, pinned

TEMPLATE = "pgsnakes_template"
SCRATCH_PREFIX = "pgsnakes_scratch_"


def execute(connection: psycopg.Connection, statement: str, *names: str) -> None:
    """Run a statement with an identifier in place of each {}."""
    connection.execute(sql.SQL(statement).format(*map(sql.Identifier, names)))


def database_names(admin: psycopg.Connection) -> list[str]:
    """The databases that take connections."""
    return [name for (name,) in admin.execute("SELECT datname FROM pg_database WHERE datallowconn ORDER BY 1")]


def refresh_template(cluster: Cluster, admin: psycopg.Connection) -> None:
    """Create the extension afresh in the template. PostGIS, which takes far longer, stays."""
    if not admin.execute("SELECT FROM pg_database WHERE datname = %s", [TEMPLATE]).rowcount:
        execute(admin, "CREATE DATABASE {} TEMPLATE template0", TEMPLATE)
    execute(admin, "ALTER DATABASE {} ALLOW_CONNECTIONS true", TEMPLATE)
    try:
        with cluster.connect(TEMPLATE) as template:
            template.execute("CREATE EXTENSION IF NOT EXISTS postgis_raster CASCADE")
            template.execute("DROP EXTENSION IF EXISTS pgsnakes CASCADE; DROP SCHEMA IF EXISTS snakes CASCADE")
            template.execute("CREATE EXTENSION pgsnakes CASCADE")
    finally:
        # A database cannot be copied while somebody is connected to it.
        execute(admin, "ALTER DATABASE {} ALLOW_CONNECTIONS false", TEMPLATE)


@contextmanager
def scratch_name(admin: psycopg.Connection) -> Iterator[str]:
    """A name for a database that is dropped afterwards. A lock of `admin`'s session marks it as in use."""
    name = SCRATCH_PREFIX + secrets.token_hex(8)
    admin.execute("SELECT pg_advisory_lock(hashtextextended(%s, 0))", [name])
    try:
        yield name
    finally:
        # If the server went down meanwhile, the next client drops it, and the first error is the one to show.
        try:
            execute(admin, "DROP DATABASE IF EXISTS {} WITH (FORCE)", name)
        except psycopg.OperationalError:
            if not admin.broken:
                raise


def drop_abandoned(admin: psycopg.Connection) -> None:
    """Drop the scratch databases of clients that were killed."""
    for name in database_names(admin):
        if name.startswith(SCRATCH_PREFIX):
            [(abandoned,)] = admin.execute("SELECT pg_try_advisory_lock(hashtextextended(%s, 0))", [name])
            if abandoned:
                execute(admin, "DROP DATABASE IF EXISTS {} WITH (FORCE)", name)


def update_database(cluster: Cluster, name: str, installation: Installation) -> None:
    """Bring a database that has the extension to this build: in place if possible, else through a copy."""
    with cluster.connect(name) as connection:
        if installed_version(connection) is None:
            return
        try:
            activate(connection, installation)
            return
        except (CannotUpdateInPlace, psycopg.ProgrammingError, psycopg.errors.DependentObjectsStillExist):
            pass
    _rebuild(cluster, name)


def _rebuild(cluster: Cluster, name: str) -> None:
    """Dump and restore, which creates the extension anew. The original stays, under another name."""
    programs = cluster.programs.bin
    with cluster.connect("template1") as admin, scratch_name(admin) as copy:
        execute(admin, "CREATE DATABASE {} TEMPLATE template0", copy)
        dump = [str(programs / "pg_dump"), "--format=custom", "--compress=0", pinned(cluster.url(name))]
        restore = [str(programs / "pg_restore"), "--single-transaction", "--dbname", pinned(cluster.url(copy))]
        with subprocess.Popen(dump, stdout=subprocess.PIPE) as dumping:
            restored = subprocess.run(restore, stdin=dumping.stdout, capture_output=True, text=True, check=False)
        if restored.returncode or dumping.returncode:
            raise UserError(
                f'database "{name}" is unchanged, as its data does not fit this build of pgsnakes:\n{restored.stderr}',
                hint="Go back to the build that made it, or set PGSNAKES_HOME to a new folder.",
            )
        with admin.transaction():
            execute(admin, "ALTER DATABASE {} RENAME TO {}", name, backup := f"pgsnakes_backup_{copy[-8:]}")
            execute(admin, "ALTER DATABASE {} ALLOW_CONNECTIONS false", backup)
            execute(admin, "ALTER DATABASE {} RENAME TO {}", copy, name)
