"""Fixtures for all tests. Each test process has one real PostgreSQL server, started when first needed."""

from dataclasses import dataclass
from pathlib import Path

import psycopg
import pytest
from hypothesis import settings

from pgsnakes._cli import execute
from pgsnakes._server.private import PrivateServer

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


@pytest.fixture
def db_url(server):
    """The URL of a fresh database with the extension."""
    with server.scratch() as url:
        yield url


@pytest.fixture
def db(db_url):
    """An autocommit superuser connection to the database at `db_url`."""
    with psycopg.connect(db_url, autocommit=True) as connection:
        yield connection


@pytest.fixture(scope="session")
def warm_connection(server):
    with server.scratch() as url, psycopg.connect(url, autocommit=True) as connection:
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
