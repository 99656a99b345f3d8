"""`pgsnakes measure`."""

from typing import Annotated

import typer

from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.options import Db


def measure(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A table of roads, named as in SQL.")],
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="The survey to measure in. Not needed if there is only one.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
) -> None:
    """Measure the width, borders, slopes and heights of the roads in a table, and leave the table as it is."""
    from pgsnakes._verbs import run_verb

    found = run_verb(
        db, workers, scheduler, "measure_roads", f"Measuring {layer}", "_measure_summary", layer=layer, survey=survey
    )
    median = f" (median {found['median_width']:.1f} m)" if found["with_width"] else ""
    print(
        f"Run {found['run_id']}: {found['features']} roads, {found['with_width']} with a width{median}, "
        f"{found['with_height']} with heights."
    )
