"""`pgsnakes find-bridges`."""

from typing import Annotated

import typer

from pgsnakes._cli.reading import File, Summary, Table, with_source


@with_source
def find_bridges(
    source: Table | File,
    crossing: Annotated[
        str | None, typer.Option(metavar="FILE|TABLE", help="Streams, rivers or railways that the roads may bridge.")
    ] = None,
    search_radius: Annotated[
        float | None, typer.Option(metavar="METRES", help="How far a bridge may lie from the map's.", show_default="30")
    ] = None,
) -> None:
    """Look in the lidar for the bridges of the roads in a file or a table."""
    source.read("find_bridges", _describe, {"crossing": crossing}, search_radius=search_radius)


def _describe(found: Summary) -> str:
    return f"{found['found']} bridges found, and none at {found['not_found']} candidates."
