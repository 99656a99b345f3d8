"""`pgsnakes find-missing`."""

from enum import StrEnum
from typing import Annotated

import typer

from pgsnakes._cli.reading import File, Summary, Table, with_source


class Kind(StrEnum):
    ROAD = "road"
    STREAM = "stream"


@with_source
def find_missing(
    source: Table | File,
    kind: Annotated[Kind, typer.Option(help="What the lines are.")] = Kind.ROAD,
    area: Annotated[
        str | None, typer.Option(metavar="FILE", help="A vector file with the polygons within which to search.")
    ] = None,
    min_confidence: Annotated[
        float | None,
        typer.Option(metavar="SHARE", min=0.1, max=1, help="The least confidence of a line.", show_default="0.5"),
    ] = None,
) -> None:
    """List the roads or streams that the lidar shows and a file or a table lacks. It may be empty."""
    source.read("find_missing", _describe, {"area": area}, kind=kind.value, min_confidence=min_confidence)


def _describe(found: Summary) -> str:
    return f"{found['found']} missing lines, {found['length'] / 1000:.1f} km in all."
