"""The cases of the speed tables by name."""

from collections.abc import Sequence
from pathlib import Path

import psycopg

from benchmarks import cases
from benchmarks.cases import Case
from benchmarks.speed import region
from tools.fit.sites import sites as real_sites

KNOWN = ("quebec", "lozere", "delft", "venray", "molndal-all", "oostrum", "cole", *region.LANDSCAPES)


def available(names: Sequence[str], sites: Path | None) -> list[str]:
    """Without the folder of sites, only the synthetic cases are."""
    return [name for name in names if sites or name in region.LANDSCAPES]


def load_case(connection: psycopg.Connection, name: str, sites: Path | None, km: float) -> Case:
    """A real site with a misplaced map, or `km` of road in a synthetic region."""
    if name in region.LANDSCAPES:
        return region.load_region(connection, name, km)
    assert sites
    return cases.shifted(cases.load_site(connection, name, real_sites(sites)[name]))
