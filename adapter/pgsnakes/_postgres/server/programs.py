"""Finding PostgreSQL's programs, and an account to run them."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.extension.packages import DEBIAN_PACKAGES

if TYPE_CHECKING:
    import pwd

OLDEST_MAJOR = 15


@dataclass(frozen=True)
class Programs:
    """One installed major version of PostgreSQL."""

    major: int
    bin: Path
    share: Path

    @property
    def extensions(self) -> set[str]:
        return {control.stem for control in (self.share / "extension").glob("*.control")}


def _described_by(pg_config: str) -> list[Programs]:
    """The server that this program belongs to, or none."""
    if program := shutil.which(pg_config):
        command = [program, "--version", "--bindir", "--sharedir"]
        lines = subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
        if len(lines) == 3 and (major := re.search(r"\d+", lines[0])) and Path(lines[1], "initdb").exists():
            return [Programs(int(major[0]), Path(lines[1]), Path(lines[2]))]
    return []


def _installed() -> list[Programs]:
    if chosen := os.environ.get("PGSNAKES_PG_CONFIG"):
        if not (found := _described_by(chosen)):
            raise UserError(
                f"PGSNAKES_PG_CONFIG is {chosen}, which is not the pg_config of a PostgreSQL server",
                hint="Give the path of the pg_config beside initdb, or unset the variable.",
            )
    else:
        found = [
            Programs(int(folder.name), folder / "bin", Path("/usr/share/postgresql", folder.name))
            for folder in Path("/usr/lib/postgresql").glob("*")
            if folder.name.isdigit() and (folder / "bin" / "initdb").exists()
        ] or _described_by("pg_config")
    return [programs for programs in found if programs.major >= OLDEST_MAJOR]


def find_programs(major: int | None = None) -> Programs:
    """That major version, or else the newest one that has PostGIS and PL/Python."""
    fitting = [programs for programs in _installed() if major in (None, programs.major)]
    if fitting:
        return max(fitting, key=lambda programs: (programs.extensions >= DEBIAN_PACKAGES.keys(), programs.major))
    if major:
        raise UserError(
            f"the private server's data needs PostgreSQL {major}, which is not installed",
            hint=f"Install postgresql-{major}, or set PGSNAKES_HOME to a new folder.",
        )
    raise UserError(
        f"PostgreSQL {OLDEST_MAJOR} or later is not installed",
        hint="Run: sudo apt-get install postgresql postgresql-postgis '^postgresql-plpython3-[0-9]+$'",
    )


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def require_posix() -> None:
    """The private server needs Unix sockets, accounts and file locks."""
    try:
        import fcntl, pwd  # noqa: E401, F401, I001
    except ImportError:
        raise UserError(
            "the private server does not run on this system",
            hint="Give --db the URL of a server that has pgsnakes, such as the one of its Containerfile.",
        ) from None


def server_account() -> "pwd.struct_passwd | None":
    """Whom root hands the server to, since PostgreSQL refuses root. None for a user who runs it themselves."""
    import pwd

    if not is_root():
        return None
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        raise UserError(
            "PostgreSQL does not run as root, and there is no account named postgres",
            hint="Run pgsnakes as a plain user, or: useradd --system postgres",
        ) from None
