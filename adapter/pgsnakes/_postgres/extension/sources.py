"""The SQL and Python that the extension is built from."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import snakecore
from pgsnakes._common.errors import UserError
from pgsnakes._common.version import __version__
from pgsnakes._features import vocabulary

SQL_FOLDERS = ("core", "runs", "network", "rivers", "sheet", "map", "measure", "assess", "bridges", "missing", "review")
"""The folders of sql/ in the order in which they load. Within one, the files load by name."""


def checksum(text: str) -> str:
    """A short digest of a text."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Sources:
    """One version of the extension. Each mapping goes from file name to text, in the order of loading."""

    version: str
    migrations: dict[str, str]
    sql: dict[str, str]
    python: dict[str, str]
    releases: dict[str, dict[str, str]]
    """For each released version, the checksum of each migration that it had."""

    @property
    def digest(self) -> str:
        """Changes whenever anything that the server gets does."""
        return checksum(json.dumps([self.version, self.migrations, self.sql, self.python, self.releases]))

    @property
    def migration_checksums(self) -> dict[str, str]:
        return {name: checksum(text) for name, text in self.migrations.items()}


def sql_root() -> Path:
    """The folder that holds sql/ and migrations/: inside an installed package, or the top of a checkout."""
    here = Path(__file__).resolve().parent
    return here if (here / "sql").is_dir() else here.parents[3]


def read_folder(folder: Path, pattern: str) -> dict[str, str]:
    """The text of each matching file, by its name within the folder."""
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in sorted(folder.glob(pattern))}


def read_package(folder: Path) -> dict[str, str]:
    """The files of snakecore: its code, and the weights of its models."""
    return read_folder(folder, "**/*.py") | read_folder(folder, "**/*.json")


def read_sql(folder: Path) -> dict[str, str]:
    """The files of sql/ in the order in which they load."""
    files = {name: text for topic in SQL_FOLDERS for name, text in read_folder(folder, f"{topic}/*.sql").items()}
    terms = vocabulary.as_json()
    return {name: text.replace("@pgsnakes_vocabulary@", terms) for name, text in files.items()}


@cache
def current_sources() -> Sources:
    """The sources that came with this client."""
    if snakecore.__version__ != __version__:
        raise UserError(
            f"the client is version {__version__}, but the snakecore beside it is version {snakecore.__version__}",
            hint="Install the pgsnakes package again, with pip install --force-reinstall.",
        )
    return read_sources(__version__, sql_root(), Path(snakecore.__file__).parent)


def read_sources(version: str, root: Path, package: Path) -> Sources:
    """Read sql/ and migrations/ under `root`, and the folder of snakecore."""
    return Sources(
        version=version,
        migrations=read_folder(root / "migrations", "*.sql"),
        sql=read_sql(root / "sql"),
        python=read_package(package),
        releases=json.loads((root / "migrations" / "releases.json").read_text("utf-8")),
    )
