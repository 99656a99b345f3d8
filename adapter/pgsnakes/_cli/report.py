"""`pgsnakes report`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli.options import Db
from pgsnakes._review.report import DEFAULT_PLACES, MAX_PLACES


def report(
    run_id: Annotated[int, typer.Argument(metavar="RUN_ID", help="The run's number in snakes.runs.")],
    output: Annotated[Path, typer.Option(metavar="FILE.html", help="The page. An earlier report there is replaced.")],
    places: Annotated[
        int, typer.Option(min=0, max=MAX_PLACES, metavar="N", help="How many of the worst places to show.")
    ] = DEFAULT_PLACES,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file that is not a report.")] = False,
    db: Db = None,
) -> None:
    """Write a run as one self-contained page: before and after, its shifts, and a picture of each place to check.

    Every finished run that moves features has a report, made from its history and not from the layer as it is now. A
    rubber sheet or a decision is shown on the lidar of the run before it. For a role that may not read the survey, the
    pictures have no relief. The picture of a place covers 80 to 400 m. A map of over 800 m is shown by status, and
    before and after only where it has moved most.
    """
    from pgsnakes._common.progress import progress_bar
    from pgsnakes._postgres.connection import connect
    from pgsnakes._review.report.write import require_writable, write_report

    require_writable(output, overwrite)
    with connect(db) as connection, progress_bar("Drawing the report"):
        write_report(connection, run_id, output, places, overwrite)
    print(f"Wrote {output}.")
