"""The private server as the commands see it: started on demand, and always with this client's extension."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import IO

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._common.locks import lock
from pgsnakes._common.progress import progress_bar
from pgsnakes._postgres.extension.activate import is_newer
from pgsnakes._postgres.extension.files import write_file
from pgsnakes._postgres.extension.installation import Installation
from pgsnakes._postgres.extension.interpreter import Interpreter, server_interpreter
from pgsnakes._postgres.extension.packages import require_extensions
from pgsnakes._postgres.extension.sources import Sources, current_sources
from pgsnakes._postgres.server import databases
from pgsnakes._postgres.server.cluster import Cluster
from pgsnakes._postgres.server.programs import require_posix

DATABASE = "pgsnakes"


def default_home() -> Path:
    """PGSNAKES_HOME, or else a folder among the user's application data."""
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return Path(os.environ.get("PGSNAKES_HOME") or data / "pgsnakes").expanduser()


class PrivateServer:
    """Any number of processes may use one at the same time."""

    def __init__(self, home: Path | None = None, sources: Sources | None = None):
        require_posix()
        self.folder = (home or default_home()).resolve() / "server"
        self.cluster = Cluster(self.folder)
        self.sources = sources or current_sources()
        self._on_loan = self.folder / "on-loan"
        """Exists while the server runs only for the sake of scratch databases."""

    @classmethod
    def behind(cls, connection: psycopg.Connection) -> "PrivateServer | None":
        """The private server that a connection leads to, if it does."""
        if not connection.info.host.startswith("/"):
            return None
        folder = Path(connection.info.host).resolve().parent
        return cls(folder.parent) if folder.name == "server" and (folder / "server.conf").exists() else None

    def start(self) -> str:
        """Leave the server running, and return the URL of its lasting database."""
        with self._lock("control"):
            self._bring_up()
            self._update_databases()
            with self.cluster.connect() as admin:
                if DATABASE not in databases.database_names(admin):
                    databases.execute(admin, "CREATE DATABASE {} TEMPLATE {}", DATABASE, databases.TEMPLATE)
            self._on_loan.unlink(missing_ok=True)
        return self.cluster.url(DATABASE)

    def stop(self) -> bool:
        """Stop the server, and tell whether it was running."""
        if not self.folder.exists():
            return False
        with self._lock("control"):
            running = self.cluster.is_running()
            if running:
                self.cluster.stop()
            return running

    @contextmanager
    def scratch(self) -> Iterator[str]:
        """The URL of a throw-away database with the extension. A server started for it stops with its last user."""
        with self._borrowed(), self.cluster.connect() as admin, databases.scratch_name(admin) as name:
            with self._lock("control", shared=True):
                databases.execute(admin, "CREATE DATABASE {} TEMPLATE {}", name, databases.TEMPLATE)
            yield self.cluster.url(name)

    def installation(self) -> Installation:
        """This client's build on the running server."""
        record = self.folder / "interpreter.json"
        if not record.exists():
            with self.cluster.connect() as admin:
                require_extensions(admin)
                write_file(record, json.dumps(astuple(server_interpreter(admin))))
        return Installation(self.sources, self.cluster.layout, Interpreter(*json.loads(record.read_text())))

    @contextmanager
    def _borrowed(self) -> Iterator[None]:
        with self._lock("borrowers", shared=True) as borrowers:
            try:
                with self._lock("control"):
                    self._bring_up()
                yield
            finally:
                with self._lock("control"):
                    borrowers.close()
                    if self._on_loan.exists() and not self._is_locked("borrowers") and self.cluster.is_running():
                        self.cluster.stop()

    def _bring_up(self) -> None:
        """Have the server running, with this build's files and template."""
        if not self.cluster.exists:
            with progress_bar("Creating the private server"):
                self.cluster.create()
        if self.cluster.is_running():
            self.cluster.link_socket()
            self.cluster.wait_until_ready()
        else:
            self._on_loan.touch()
            (self.folder / "interpreter.json").unlink(missing_ok=True)  # The system's Python may have changed.
            self.cluster.start()
        installation = self.installation()
        with self.cluster.connect() as admin:
            databases.drop_abandoned(admin)
            with self._once_per_build("template", installation) as due:
                if due:
                    with progress_bar("Installing the extension in the private server"):
                        installation.write()
                        databases.refresh_template(self.cluster, admin)

    def _update_databases(self) -> None:
        """Bring the user's databases to this build. Until then they run on their own build's Python folders."""
        installation = self.installation()
        with self._once_per_build("databases", installation) as due:
            if not due:
                return
            with self.cluster.connect() as admin:
                names = databases.database_names(admin)
            lasting = [name for name in names if not name.startswith(databases.SCRATCH_PREFIX)]
            for name in lasting:
                databases.update_database(self.cluster, name, installation)
            if lasting == names:
                installation.remove_other_builds()

    @contextmanager
    def _once_per_build(self, step: str, installation: Installation) -> Iterator[bool]:
        """Yield whether a step is due for this build, and record it as done unless it fails."""
        record = self.folder / f"{step}.json"
        build = {"version": self.sources.version, "path": [str(folder) for folder in installation.python_path]}
        done = json.loads(record.read_text()) if record.exists() else None
        if done and is_newer(done["version"], self.sources.version):
            raise UserError(
                f"the private server has pgsnakes {done['version']}, which is newer than {self.sources.version}",
                hint=f"Install version {done['version']} of the client, or set PGSNAKES_HOME to a new folder.",
            )
        if done == build:
            yield False
            return
        record.unlink(missing_ok=True)
        yield True
        write_file(record, json.dumps(build))

    @contextmanager
    def _lock(self, name: str, *, shared: bool = False, wait: bool = True) -> Iterator[IO[str]]:
        self._claim_folder()
        with open(self.folder / f"{name}.lock", "a", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            lock(file, shared=shared, wait=wait)
            yield file

    def _is_locked(self, name: str) -> bool:
        try:
            with self._lock(name, wait=False):
                return False
        except BlockingIOError:
            return True

    def _claim_folder(self) -> None:
        hint = "Set PGSNAKES_HOME to a folder of your own."
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"cannot create {self.folder}: {error.strerror}", hint=hint) from error
        if self.folder.stat().st_uid != os.geteuid():
            raise UserError(f"{self.folder} belongs to another user", hint=hint)
        # Root's server runs under another account, which must pass through. Data and socket are closed themselves.
        self.folder.chmod(0o711 if os.geteuid() == 0 else 0o700)
