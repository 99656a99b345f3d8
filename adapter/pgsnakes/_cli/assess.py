"""`pgsnakes assess`."""

from enum import StrEnum
from typing import Annotated

import typer

from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.options import Db


class Combination(StrEnum):
    DEMPSTER = "dempster"
    PROBABILITY = "probability"


def assess(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A table of roads, named as in SQL.")],
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="The survey to check against. Not needed if there is only one.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="METRES", help="How far a line may lie from its road.", show_default="3")
    ] = None,
    min_coverage: Annotated[
        float | None, typer.Option(metavar="SHARE", help="How much of a road must have evidence.", show_default="0.8")
    ] = None,
    combination: Annotated[Combination, typer.Option(help="How the evidence is combined.")] = Combination.DEMPSTER,
    road_objects: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Roads extracted elsewhere, instead of those in the lidar.")
    ] = None,
    tree_rows: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Rows of trees extracted elsewhere, likewise.")
    ] = None,
    image: Annotated[
        str | None, typer.Option(metavar="TABLE", help="An orthophoto, instead of the survey's intensity.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
) -> None:
    """Accept or reject each road in a table by what the lidar shows, and move none."""
    from pgsnakes._verbs import run_verb

    rules = dict(tolerance=tolerance, min_coverage=min_coverage, combination=combination.value)
    tables = dict(layer=layer, survey=survey, road_objects=road_objects, tree_rows=tree_rows, image=image)
    found = run_verb(
        db, workers, scheduler, "assess_roads", f"Assessing {layer}", "_assessment_summary", **rules, **tables
    )
    print(
        f"Run {found['run_id']}: {found['accepted']} of {found['features']} roads accepted, "
        f"{found['contradicted']} contradicted, {found['rejected'] - found['contradicted']} without enough evidence."
    )
