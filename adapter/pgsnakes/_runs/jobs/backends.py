"""Solving blocks in several backends of the database server."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress

import psycopg

from pgsnakes._runs.jobs.driver import REPORT_SECONDS
from pgsnakes._runs.jobs.job import job_connection


def solve_in_backends(
    own: psycopg.Connection,
    address: str,
    workers: int,
    run_id: int,
    blocks: dict[int, list[int]],
    report: Callable[[], None],
) -> None:
    """With its first three arguments, a `Solver`. The job's `own` connection is one worker. An error stops all."""
    stopped = threading.Event()

    def solve_next(connection: psycopg.Connection) -> bool:
        query = "SELECT snakes._solve_next_block(%s)"
        return not stopped.is_set() and connection.execute(query, [run_id]).fetchall()[0][0]

    def assist(connection: psycopg.Connection) -> None:
        try:
            # It takes no block until it has imported the solver, by when a small job is done.
            connection.execute("SELECT snakes._check_call('road', 30, '{}')")
            while solve_next(connection):
                pass
        except psycopg.Error:
            stopped.set()
            raise

    with ExitStack() as stack:
        others = [stack.enter_context(job_connection(address)) for _ in range(min(workers, len(blocks)) - 1)]
        threads = stack.enter_context(ThreadPoolExecutor(workers))
        running: set[Future[None]] = set()
        try:
            running.update(threads.submit(assist, connection) for connection in others)
            while solve_next(own):
                report()
            while running:
                done, running = wait(running, REPORT_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report()
        except BaseException:
            stopped.set()
            for connection in others:
                with suppress(psycopg.Error):
                    connection.cancel_safe(timeout=5)
            raise
