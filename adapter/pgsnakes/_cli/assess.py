"""`pgsnakes assess`."""

from enum import StrEnum
from typing import Annotated

import typer

from pgsnakes._cli.reading import File, Summary, Table, with_source
from pgsnakes._common.errors import UserError


class Combination(StrEnum):
    DEMPSTER = "dempster"
    PROBABILITY = "probability"


@with_source
def assess(
    source: Table | File,
    tolerance: Annotated[
        float | None, typer.Option(metavar="METRES", help="How far a line may lie from its road.", show_default="3")
    ] = None,
    min_coverage: Annotated[
        float | None, typer.Option(metavar="SHARE", help="How much of a road must have evidence.", show_default="0.8")
    ] = None,
    combination: Annotated[Combination, typer.Option(help="How the evidence is combined.")] = Combination.DEMPSTER,
    road_objects: Annotated[
        str | None, typer.Option(metavar="FILE|TABLE", help="Roads extracted elsewhere, instead of the lidar's.")
    ] = None,
    tree_rows: Annotated[
        str | None, typer.Option(metavar="FILE|TABLE", help="Rows of trees extracted elsewhere, likewise.")
    ] = None,
    image: Annotated[
        str | None, typer.Option(metavar="TABLE", help="An orthophoto, instead of the survey's intensity.")
    ] = None,
) -> None:
    """Accept or reject each road in a file or a table by what the lidar shows, and move none."""
    if image is not None and isinstance(source, File):
        raise UserError("--image names a table, and LAYER is a file", "Give the orthophoto as --intensity.")
    rules = dict(tolerance=tolerance, min_coverage=min_coverage, combination=combination.value)
    source.read("assess_roads", _describe, dict(road_objects=road_objects, tree_rows=tree_rows, image=image), **rules)


def _describe(found: Summary) -> str:
    return (
        f"{found['accepted']} of {found['features']} roads accepted, {found['contradicted']} contradicted, "
        f"{found['rejected'] - found['contradicted']} without enough evidence."
    )
