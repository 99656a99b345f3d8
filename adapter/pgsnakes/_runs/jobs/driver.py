"""Taking a job to its end, with whatever solves the blocks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from pgsnakes._common.progress import console, say, server_progress
from pgsnakes._runs.jobs.job import Job, Status

REPORT_SECONDS = 2.0

Solver = Callable[[int, dict[int, list[int]], Callable[[], None]], None]
"""Solves the blocks of a run, each after those that it lists, and calls its last argument every few seconds."""


def complete(job: Job, solve: Solver) -> None:
    """Other clients may work on the job too. A block that one of them drops is taken up here."""
    while True:
        if blocks := job.unsolved_blocks():
            with _progress(job) as report:
                solve(job.run_id, blocks, report)
        with server_progress(job.connection, "Joining the blocks and writing the result"):
            if job.finish() or (not job.unsolved_blocks() and job.finish()):
                return


def describe(status: Status) -> str:
    done = f"{status.blocks_done} of {status.blocks} blocks, {status.km_done:.1f} of {status.km:.1f} km"
    return f"{done}, about {status.time_left} left" if status.time_left else done


@contextmanager
def _progress(job: Job) -> Iterator[Callable[[], None]]:
    """Yields what refreshes a bar, or in a log prints a line for each per cent."""
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, redirect_stdout=False, disable=not console.is_terminal) as display:
        task, logged = display.add_task(""), -1

        def report() -> None:
            nonlocal logged
            if status := job.status():
                percent = int(100 * status.km_done / status.km) if status.km else 0
                display.update(task, completed=percent, description=describe(status))
                if percent > logged and not console.is_terminal:
                    say(f"Run {job.run_id}: {describe(status)}")
                    logged = percent

        report()
        yield report
        report()
