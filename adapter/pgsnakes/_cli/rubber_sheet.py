"""`pgsnakes rubber-sheet`."""

from typing import Annotated, Any

import typer

from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.options import Db, GeometryColumn


def rubber_sheet(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="The table that is to follow, named as in SQL.")],
    run_id: Annotated[int, typer.Argument(metavar="RUN_ID", help="The run whose shifts it follows.")],
    reach: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Where the shifts have faded to nothing. By default, 100 m or more."),
    ] = None,
    min_trust: Annotated[
        float, typer.Option(metavar="0..1", help="Shifts that are trusted less than this are left out.")
    ] = 0.5,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only store a proposal in snakes.changes.")] = False,
    geometry_column: GeometryColumn = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
) -> None:
    """Move the points, lines or polygons of a table along with the roads or rivers that a run has moved."""
    from pgsnakes._runs.verbs import run_verb

    arguments: dict[str, Any] = dict(layer=layer, run_id=run_id, reach=reach, min_trust=min_trust, dry_run=dry_run)
    if geometry_column:
        arguments["options"] = {"geometry_column": geometry_column}
    done = run_verb(db, workers, scheduler, "rubber_sheet", f"Moving {layer}", "_run_summary", **arguments)
    verb = "would move" if dry_run else "moved"
    print(f"Run {done['run_id']} {verb} {done['moved']} features, by at most {done['max_shift']:.1f} m.")
