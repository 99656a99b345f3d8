"""Fixtures for all tests. Each test process has one real PostgreSQL server, started when first needed."""

import os
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
import pytest
from hypothesis import settings
from pytest_postgresql.janitor import DatabaseJanitor

from pgsnakes._cli import execute
from pgsnakes._postgres.server.databases import TEMPLATE, scratch_name
from pgsnakes._postgres.server.private import PrivateServer

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the program: the other test process needs the other core
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def home(tmp_path_factory):
    """PGSNAKES_HOME, so that no test touches the developer's own private server."""
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PGSNAKES_HOME", str(folder))
        yield folder
    PrivateServer(folder).stop()


@pytest.fixture(scope="session")
def server(home):
    """The running private server. Commands without --db use it too."""
    private = PrivateServer(home)
    with psycopg.connect(private.start(), autocommit=True) as connection:
        connection.execute("ALTER SYSTEM SET fsync = off")
        connection.execute("SELECT pg_reload_conf()")
    return private


@pytest.fixture(scope="session")
def new_database(server):
    """A context manager for the URL of a database, which pytest-postgresql copies from a template and drops again."""

    @contextmanager
    def create(template=TEMPLATE):
        with server.cluster.connect() as admin, scratch_name(admin) as name:
            address = {"host": admin.info.host, "port": admin.info.port, "user": admin.info.user}
            with DatabaseJanitor(**address, dbname=name, template_dbname=template):
                yield server.cluster.url(name)

    return create


@pytest.fixture
def db_url(new_database):
    """The URL of a fresh database with the extension."""
    with new_database() as url:
        yield url


@pytest.fixture
def db(db_url):
    """An autocommit superuser connection to the database at `db_url`."""
    with psycopg.connect(db_url, autocommit=True) as connection:
        yield connection


@pytest.fixture(scope="session")
def warm_connection(new_database):
    with new_database() as url, psycopg.connect(url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def tx(warm_connection):
    """A connection whose work is rolled back. Much cheaper than `db`: its backend has imported numpy already.

    Expect an error inside `with tx.transaction():` to go on afterwards. Sequences are not rolled back.
    """
    with warm_connection.transaction(force_rollback=True):
        yield warm_connection


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "sites").is_dir():
        pytest.skip("the real data in ../shared is absent")
    return folder


@dataclass(frozen=True)
class CommandResult:
    exit_code: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process: `cli("load-vector", path, "--db", db_url)`."""

    def invoke(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            execute([str(argument) for argument in arguments])
        return CommandResult(exit_.value.code or 0, *capsys.readouterr())

    return invoke
