"""`pgsnakes run`."""

from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from pgsnakes._cli import solver_options as solver
from pgsnakes._cli.job_options import Scheduler, Workers
from pgsnakes._cli.options import Db
from pgsnakes._common.errors import UserError


class Kind(StrEnum):
    ROAD = "road"
    STREAM = "stream"
    RIVER = "river"


def run(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A table of lines or river polygons, named as in SQL.")],
    together_with: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="TABLE", help="Another table of the same network; may be repeated."),
    ] = None,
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
    import psycopg

    from pgsnakes._runs.jobs.command import finished_job
    from pgsnakes._runs.jobs.job import Job, job_connection

    if resume and abandon:
        raise UserError("--resume and --abandon exclude each other", "Give only one of them.")
    if (resume or abandon) and any(given is not None for given in (survey, kind, search_radius, option, together_with)):
        raise UserError(
            "an unfinished job keeps the arguments that it began with",
            "Leave out --survey, --kind, --with, --search-radius and --option.",
        )
    if streams is not None and kind != Kind.RIVER:
        raise UserError("--streams names the lines that follow the banks of rivers", "Give it with --kind river.")
    if together_with and kind == Kind.RIVER:
        raise UserError("--with joins tables of roads or streams", "Adapt each table of rivers by itself.")
    if abandon:
        with job_connection(db) as connection:
            job = Job.unfinished(connection, layer, dry_run)
            job.abandon()
        print(f"Abandoned run {job.run_id}.")
        return
    options = solver.parse_options(option)

    def begin(connection: psycopg.Connection) -> Job:
        if resume:
            return Job.unfinished(connection, layer, dry_run)
        start = partial(Job.start, survey=survey, search_radius=search_radius, dry_run=dry_run, options=options)
        if kind == Kind.RIVER:
            return start(connection, "adapt_rivers", layer, streams=streams)
        if together_with:
            return start(connection, "adapt_networks", layer, kind=kind, layers=[layer, *together_with])
        return start(connection, "adapt_network", layer, kind=kind)

    with finished_job(db, workers, scheduler, begin) as job:
        print(job.outcome())
