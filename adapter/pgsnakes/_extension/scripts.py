"""The control file and the scripts that CREATE EXTENSION and ALTER EXTENSION UPDATE run."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

from pgsnakes._extension.packages import DEBIAN_PACKAGES
from pgsnakes._extension.sources import Sources

_GUARD = '\\echo Use "CREATE EXTENSION pgsnakes CASCADE" to load this file. \\quit\n'


def control_file(version: str) -> str:
    lines = [
        "comment = 'Moves roads and rivers onto where airborne lidar shows them'",
        f"default_version = '{version}'",
        f"requires = '{', '.join(DEBIAN_PACKAGES)}'",
        "relocatable = false",
        "encoding = 'UTF8'",
    ]
    return "\n".join(lines) + "\n"


def script(sources: Sources, python_path: Sequence[Path], applied: Collection[str] = ()) -> str:
    """The migrations that are not yet `applied`, then all functions and views."""
    build = {
        "version": sources.version,
        "digest": sources.digest,
        "migrations": sources.migration_checksums,
        "path": [str(folder) for folder in python_path],
    }
    files = {f"migrations/{name}": text for name, text in sources.migrations.items() if name not in applied}
    files |= {f"sql/{name}": text for name, text in sources.sql.items()}
    body = "".join(f"\n-- {name}\n\n{text}" for name, text in files.items())
    # The JSON stands inside dollar quotes, which no folder's name may end.
    return _GUARD + body.replace("@pgsnakes_build@", json.dumps(build).replace("$", "\\u0024"))


def release_scripts(sources: Sources, python_path: Sequence[Path]) -> dict[str, str]:
    """By file name: the script for a new database, and one that updates each earlier release in a single step."""
    scripts = {f"pgsnakes--{sources.version}.sql": script(sources, python_path)}
    for release, migrations in sources.releases.items():
        if release != sources.version:
            scripts[f"pgsnakes--{release}--{sources.version}.sql"] = script(sources, python_path, migrations)
    return scripts
