"""`pgsnakes run`."""

from enum import StrEnum
from typing import Annotated

import typer

from pgsnakes._cli import solver_options as solver
from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.options import Db
from pgsnakes._errors import UserError


class Kind(StrEnum):
    ROAD = "road"
    STREAM = "stream"
    RIVER = "river"


def run(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A table of lines or river polygons, named as in SQL.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    survey: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several.")] = None,
    kind: Annotated[Kind | None, typer.Option(help="What the features are.", show_default="road")] = None,
    streams: Annotated[
        str | None, typer.Option(metavar="TABLE", help="With --kind river, the streams that follow the banks.")
    ] = None,
    search_radius: solver.SearchRadius = None,
    option: solver.Options = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only store a proposal in snakes.changes.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the layer's unfinished job, whatever its verb and arguments.")
    ] = False,
    abandon: Annotated[bool, typer.Option("--abandon", help="Give up the layer's unfinished job.")] = False,
    db: Db = None,
) -> None:
    """Adapt a large layer in the database, block by block. After an interruption, the same command resumes the job."""
    from pgsnakes._jobs.command import finished_job
    from pgsnakes._jobs.job import Job, job_connection

    if resume and abandon:
        raise UserError("--resume and --abandon exclude each other", "Give only one of them.")
    if (resume or abandon) and any(given is not None for given in (survey, kind, search_radius, option)):
        raise UserError(
            "an unfinished job keeps the arguments that it began with",
            "Leave out --survey, --kind, --search-radius and --option.",
        )
    if streams is not None and kind != Kind.RIVER:
        raise UserError("--streams names the lines that follow the banks of rivers", "Give it with --kind river.")
    if abandon:
        with job_connection(db) as connection:
            job = Job.unfinished(connection, layer, dry_run)
            job.abandon()
        print(f"Abandoned run {job.run_id}.")
        return
    verb, own = ("adapt_rivers", {"streams": streams}) if kind == Kind.RIVER else ("adapt_network", {"kind": kind})
    common = dict(survey=survey, search_radius=search_radius, dry_run=dry_run, options=solver.parse_options(option))
    with finished_job(
        db,
        workers,
        scheduler,
        lambda c: Job.unfinished(c, layer, dry_run) if resume else Job.start(c, verb, layer, **common, **own),
    ) as job:
        print(job.outcome())
