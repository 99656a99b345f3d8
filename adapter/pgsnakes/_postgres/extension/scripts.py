"""The control file and the scripts that CREATE EXTENSION and ALTER EXTENSION UPDATE run."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

from pgsnakes._postgres.extension.packages import DEBIAN_PACKAGES
from pgsnakes._postgres.extension.sources import Sources

_GUARD = '\\echo Use "CREATE EXTENSION pgsnakes CASCADE" to load this file. \\quit\n'

# Drops the extension's routines that meet a condition, unless something depends on them. The newest go first, because
# the body of one may depend on an older one.
_DROP_ROUTINES = """
DO $$
DECLARE
    routine regprocedure;
BEGIN
    FOR routine IN
        SELECT p.oid FROM pg_proc p
        JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = ('pg_proc'::regclass, p.oid, 'e')
        JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'pgsnakes'
        WHERE {} ORDER BY p.oid DESC
    LOOP
        BEGIN
            EXECUTE format('DROP ROUTINE %s', routine);
        EXCEPTION WHEN dependent_objects_still_exist THEN
            NULL;
        END;
    END LOOP;
END $$;
"""
# A private routine may have changed its arguments or its result, which CREATE OR REPLACE does not allow.
_BEFORE_UPDATE = _DROP_ROUTINES.format("starts_with(p.proname, '_')")
# What the update has not written is gone from the sources.
_AFTER_UPDATE = _DROP_ROUTINES.format("age(p.xmin) > 0")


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
    """The migrations that are not yet `applied`, then all functions and views, then the migrations that call those."""
    build = {
        "version": sources.version,
        "digest": sources.digest,
        "migrations": sources.migration_checksums,
        "path": [str(folder) for folder in python_path],
    }
    files = {f"migrations/{name}": text for name, text in sources.migrations.items() if name not in applied}
    files |= {f"sql/{name}": text for name, text in sources.sql.items()}
    in_order = sorted(files, key=lambda name: name.endswith(".after.sql"))
    body = "".join(f"\n-- {name}\n\n{files[name]}" for name in in_order)
    if applied:
        body = _BEFORE_UPDATE + body + _AFTER_UPDATE
    # The JSON stands inside dollar quotes, which no folder's name may end.
    return _GUARD + body.replace("@pgsnakes_build@", json.dumps(build).replace("$", "\\u0024"))


def release_scripts(sources: Sources, python_path: Sequence[Path]) -> dict[str, str]:
    """By file name: the script for a new database, and one that updates each earlier release in a single step."""
    scripts = {f"pgsnakes--{sources.version}.sql": script(sources, python_path)}
    for release, migrations in sources.releases.items():
        if release != sources.version:
            scripts[f"pgsnakes--{release}--{sources.version}.sql"] = script(sources, python_path, migrations)
    return scripts
