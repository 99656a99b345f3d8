"""`pgsnakes run`."""

from contextlib import ExitStack
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from pgsnakes._cli import solver_options as solver
from pgsnakes._cli.options import Db
from pgsnakes._errors import UserError


class LineKind(StrEnum):
    ROAD = "road"
    STREAM = "stream"


def run(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="A table of lines, named as in SQL.")],
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="How many backends of the server solve blocks.", show_default="1"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve the blocks on this Dask cluster instead.")
    ] = None,
    survey: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several.")] = None,
    kind: Annotated[LineKind | None, typer.Option(help="What the lines are.", show_default="road")] = None,
    search_radius: solver.SearchRadius = None,
    option: solver.Options = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only store a proposal in snakes.changes.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the layer's unfinished job, whatever its arguments were.")
    ] = False,
    abandon: Annotated[bool, typer.Option("--abandon", help="Give up the layer's unfinished job.")] = False,
    db: Db = None,
) -> None:
    """Adapt a large layer in the database, block by block. After an interruption, the same command resumes the job."""
    from pgsnakes._jobs.backends import solve_in_backends
    from pgsnakes._jobs.driver import Solver, complete
    from pgsnakes._jobs.job import Job, address_of, job_connection
    from pgsnakes._progress import say, server_progress

    if workers is not None and scheduler is not None:
        raise UserError("--workers and --scheduler exclude each other", "A Dask cluster has its own workers.")
    if resume and abandon:
        raise UserError("--resume and --abandon exclude each other", "Give only one of them.")
    if (resume or abandon) and any(given is not None for given in (survey, kind, search_radius, option)):
        raise UserError(
            "an unfinished job keeps the arguments that it began with",
            "Leave out --survey, --kind, --search-radius and --option.",
        )
    options = solver.parse_options(option)
    with job_connection(db) as connection, ExitStack() as stack:
        if abandon:
            job = Job.unfinished(connection, layer, dry_run)
            job.abandon()
            print(f"Abandoned run {job.run_id}.")
            return
        solve: Solver = partial(solve_in_backends, address_of(connection, db), workers or 1)
        if scheduler is not None:
            from pgsnakes._jobs.cluster import dask_client, solve_on_cluster

            solve = partial(solve_on_cluster, stack.enter_context(dask_client(scheduler)), address_of(connection, db))
        if resume:
            job = Job.unfinished(connection, layer, dry_run)
        else:
            radius = 30.0 if search_radius is None else search_radius
            with server_progress(connection, "Planning the blocks"):
                job = Job.start(connection, layer, survey, (kind or LineKind.ROAD).value, radius, dry_run, options)
        try:
            complete(job, solve)
        except BaseException:
            say(f"Run {job.run_id} stopped. Unless it was abandoned, the same command resumes it.")
            raise
        print(job.outcome())
