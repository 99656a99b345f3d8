"""What the commands that run a job share."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import psycopg

from pgsnakes._common.cores import local_workers
from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say, server_progress
from pgsnakes._runs.jobs.backends import solve_in_backends
from pgsnakes._runs.jobs.driver import Solver, complete
from pgsnakes._runs.jobs.job import Job, address_of, job_connection


@contextmanager
def finished_job(
    db: str | None, workers: int | None, scheduler: str | None, begin: Callable[[psycopg.Connection], Job]
) -> Iterator[Job]:
    """Takes the job that `begin` plans or finds to its end, in backends of the server or on a Dask cluster."""
    if workers is not None and scheduler is not None:
        raise UserError("--workers and --scheduler exclude each other", "A Dask cluster has its own workers.")
    with job_connection(db) as connection, ExitStack() as stack:
        workers = workers or (local_workers() if db is None else 1)
        solve: Solver = partial(solve_in_backends, connection, address_of(connection, db), workers)
        if scheduler is not None:
            from pgsnakes._runs.jobs.cluster import dask_client, solve_on_cluster

            solve = partial(solve_on_cluster, stack.enter_context(dask_client(scheduler)), address_of(connection, db))
        with server_progress(connection, "Planning the blocks"):
            job = begin(connection)
        try:
            complete(job, solve)
        except BaseException:
            say(f"Run {job.run_id} stopped. Unless it was abandoned, the same command resumes it.")
            raise
        yield job
