"""`pgsnakes measure`."""

from typing import Annotated

import typer

from pgsnakes._cli.options import Db


def measure(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A table of roads, named as in SQL.")],
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="The survey to measure in. Not needed if there is only one.")
    ] = None,
    db: Db = None,
) -> None:
    """Measure the width, borders, slopes and heights of the roads in a table, and leave the table as it is."""
    from pgsnakes._database import connect
    from pgsnakes._verbs import call_verb

    with connect(db) as connection:
        found = call_verb(connection, "measure_roads", f"Measuring {layer}", layer=layer, survey=survey)
    median = f" (median {found['median_width']:.1f} m)" if found["with_width"] else ""
    print(
        f"Run {found['run_id']}: {found['features']} roads, {found['with_width']} with a width{median}, "
        f"{found['with_height']} with heights."
    )
