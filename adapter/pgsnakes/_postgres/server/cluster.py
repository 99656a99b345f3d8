"""A PostgreSQL cluster in one folder, reachable by its owner alone through a Unix socket."""

import os
import re
import shutil
import stat
import subprocess
import time
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg
from psycopg.conninfo import make_conninfo

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.extension.files import make_folder, write_file
from pgsnakes._postgres.extension.installation import Layout
from pgsnakes._postgres.extension.sources import checksum
from pgsnakes._postgres.server.programs import Programs, find_programs, server_account

SUPERUSER = "postgres"
PORT = 5432
"""Only part of the socket's file name: no TCP port is opened."""

_SOCKET_FOLDER = re.compile(r"[\w/.+-]{1,85}", re.ASCII)
"""A socket's whole path is limited to about 100 bytes, and libpq splits it at commas."""

_INHERITED_FOLDER = Path("/proc/self/fd/9")
"""The server's name for its folder. It inherits the folder open, so it needs no right to the folders above."""

_WAIT_SECONDS = 600

_RASTER_LIBRARY = "postgis_raster-3"
"""It brings in GDAL, which would otherwise cost each new session a sixth of a second."""
_BLAS_VARIABLES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
"""These choose OpenBLAS's kernels. With the client's, a block gives the same bits in the server as on a Dask worker."""

_UNINHERITED = {
    "hostaddr": "",
    "options": "",
    "channel_binding": "disable",
    "gssencmode": "disable",
    "requirepeer": "",
    "target_session_attrs": "any",
    "client_encoding": "UTF8",
}
"""Overrules what the PG* variables and a service file say. They are meant for another server, and could lead there."""


def pinned(url: str) -> str:
    """A connection string for a URL of the private server that means the same in any environment."""
    return make_conninfo(url, **_UNINHERITED)


def _literal(value: str) -> str:
    """A value quoted for postgresql.conf."""
    return "'" + value.replace("\\", "\\\\").replace("'", "''") + "'"


class Cluster:
    """The files and the process. Callers keep two of them from changing it at once."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.data = folder / "data"
        self.log = folder / "server.log"
        self._inside = _INHERITED_FOLDER if _INHERITED_FOLDER.parent.is_dir() else folder

    @property
    def exists(self) -> bool:
        return (self.data / "PG_VERSION").exists()

    @cached_property
    def programs(self) -> Programs:
        return find_programs(int((self.data / "PG_VERSION").read_text()) if self.exists else None)

    @property
    def layout(self) -> Layout:
        """The cluster has extension folders of its own, so installing touches nothing of the system's."""
        share = self.folder / "share"
        # extension_destdir is put in front of the system's path; extension_control_path replaces it.
        if self.programs.major < 18:
            share /= self.programs.share.relative_to("/")
        return Layout(share / "extension", self.folder / "python", self._inside / "python", link=True)

    def url(self, database: str) -> str:
        return f"postgresql:///{quote(database, safe='')}?host={self._socket_folder}&port={PORT}&user={SUPERUSER}"

    def connect(self, database: str = "postgres") -> psycopg.Connection:
        """A superuser's connection."""
        return psycopg.connect(pinned(self.url(database)), autocommit=True, options="-c client_min_messages=warning")

    def is_running(self) -> bool:
        if not (self.data / "postmaster.pid").exists():
            return False
        pid = (self.data / "postmaster.pid").read_text().partition("\n")[0]
        try:
            # After a crash or a reboot the number may belong to another process.
            return os.path.samefile(f"/proc/{pid}/cwd", self.data)
        except FileNotFoundError:
            if self._inside == _INHERITED_FOLDER:
                return False
        except PermissionError:
            pass
        return self._run("pg_ctl", "status", check=False) == 0

    def create(self) -> None:
        """Make the cluster under another name first, so that an interrupted attempt leaves no half of one."""
        draft = self.folder / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        self._make_server_folder(draft)
        options = f"--username={SUPERUSER}", "--auth-local=trust", "--auth-host=reject", "--encoding=UTF8"
        self._run("initdb", *options, "--locale=C.UTF-8", data=draft.name)
        with (draft / "postgresql.conf").open("a") as settings:
            settings.write("include = '../server.conf'\n")
        draft.rename(self.data)

    def start(self) -> None:
        self._make_server_folder(self.folder / "socket")
        self.link_socket()
        if self.programs.major < 18:
            self._link_update_scripts()
        write_file(self.folder / "server.conf", self._settings())
        if self.log.exists():
            self.log.replace(self.log.with_suffix(".log.1"))
        self._run("pg_ctl", "start", "--wait", f"--timeout={_WAIT_SECONDS}")

    def wait_until_ready(self) -> None:
        """A server that another client started, or that recovers from a crash, refuses connections for a while."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while psycopg.pq.PGconn.ping(pinned(self.url("postgres")).encode()) == psycopg.pq.Ping.REJECT:
            if time.monotonic() > deadline:
                raise UserError("the private server does not accept connections", hint=f"See {self.log}.")
            time.sleep(0.1)

    def stop(self) -> None:
        self._run("pg_ctl", "stop", "--mode=fast", "--wait", f"--timeout={_WAIT_SECONDS}")
        if self._socket_folder.is_symlink():
            self._socket_folder.unlink()

    @property
    def _socket_folder(self) -> Path:
        real = self.folder / "socket"
        if _SOCKET_FOLDER.fullmatch(str(real)):
            return real
        return Path(f"/tmp/pgsnakes-{os.geteuid()}", checksum(repr(str(real))))

    def link_socket(self) -> None:
        """Where the socket's own path will not do, give it a short one in a folder that nobody else can touch."""
        link = self._socket_folder
        if link.parent == self.folder:
            return
        link.parent.mkdir(mode=0o700, exist_ok=True)
        status = link.parent.lstat()
        if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
            raise UserError(
                f"{link.parent} is not a folder of yours alone", hint="Remove it, or choose a shorter PGSNAKES_HOME."
            )
        if not link.is_symlink():
            link.symlink_to(self.folder / "socket")

    def _link_update_scripts(self) -> None:
        """With extension_destdir set, PostgreSQL lists the scripts of every extension in that folder alone."""
        own, system = self.layout.scripts, self.programs.share / "extension"
        make_folder(own)
        for name in set(os.listdir(system)) - set(os.listdir(own)):
            if name.endswith(".sql") and not name.startswith("pgsnakes"):
                (own / name).symlink_to(system / name)

    def _settings(self) -> str:
        socket = self._inside / "socket" if self._inside == _INHERITED_FOLDER else self._socket_folder
        settings = {
            "listen_addresses": "",
            "port": str(PORT),
            "unix_socket_directories": str(socket),
            "unix_socket_permissions": "0700",
            "cluster_name": "pgsnakes",
            "shared_buffers": "256MB",
            "work_mem": "32MB",
            "wal_level": "minimal",
            "max_wal_senders": "0",
            "log_checkpoints": "off",
            "jit": "off",  # PostGIS's high function costs make it compile queries that run in milliseconds.
        }
        if (self.programs.bin.parent / "lib" / f"{_RASTER_LIBRARY}.so").exists():
            settings["shared_preload_libraries"] = _RASTER_LIBRARY
        if self.programs.major >= 18:
            settings["extension_control_path"] = f"{self._inside / 'share'}:$system"
        else:
            settings["extension_destdir"] = str(self._inside / "share")
        lines = [f"{name} = {_literal(value)}\n" for name, value in settings.items()]
        return "# Written at every start. Use ALTER SYSTEM for settings of your own.\n" + "".join(lines)

    def _make_server_folder(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        folder.chmod(0o700)
        if account := server_account():
            os.chown(folder, account.pw_uid, account.pw_gid)

    def _run(self, program: str, *arguments: str, data: str = "data", check: bool = True) -> int:
        """Run one of PostgreSQL's programs as the server's account, with the cluster's folder as descriptor 9."""
        account = server_account()
        identity: dict[str, Any] = (
            {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []} if account else {}
        )
        # The embedded Python finds its library through PATH, so the client's environment must not show.
        environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "PGDATA": str(self._inside / data)}
        environment["OPENBLAS_NUM_THREADS"] = "1"  # GDAL may link to it, and the postmaster must not have threads.
        environment |= {name: os.environ[name] for name in _BLAS_VARIABLES if name in os.environ}
        folder = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            with open(self.log, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as log:
                start = log.tell()
                status = subprocess.call(
                    ["/bin/sh", "-c", 'exec "$@" 9<&0 </dev/null', "sh", str(self.programs.bin / program), *arguments],
                    stdin=folder,
                    stdout=log,
                    stderr=log,
                    cwd="/",
                    env=environment,
                    start_new_session=True,
                    **identity,
                )
        finally:
            os.close(folder)
        if status and check:
            output = self.log.read_bytes()[start:].decode(errors="replace").strip()
            raise UserError(f"{program} failed for the private server:\n{output[-1500:]}", hint=f"See {self.log}.")
        return status
