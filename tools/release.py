"""Freeze the migrations of the current version. `make release` runs this."""

import json
import sys

from pgsnakes._postgres.extension.sources import Sources, current_sources, sql_root


def broken_freezes(sources: Sources) -> list[str]:
    """Each way in which the migrations no longer lead on from a release."""
    problems = []
    for release, frozen in sources.releases.items():
        for name, _ in sorted(frozen.items() - sources.migration_checksums.items()):
            problems.append(f"{name} was released in {release}: restore it, and put the change in a new migration")
        for name in sorted(sources.migrations.keys() - frozen.keys()):
            if release == sources.version:
                problems.append(f"{name} is new since {release} was released: raise the version")
            elif name < max(frozen):
                problems.append(f"{name} sorts before {max(frozen)}, which {release} had: give it a higher number")
    return problems


if __name__ == "__main__":
    current = current_sources()
    if found := broken_freezes(current):
        sys.exit("\n".join(found))
    releases = current.releases | {current.version: current.migration_checksums}
    (sql_root() / "migrations" / "releases.json").write_text(json.dumps(releases, indent=2) + "\n", "utf-8")
