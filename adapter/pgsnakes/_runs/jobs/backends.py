"""Solving blocks in several backends of the database server."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress

import psycopg

from pgsnakes._runs.jobs.driver import REPORT_SECONDS
from pgsnakes._runs.jobs.job import job_connection


def solve_in_backends(
    address: str, workers: int, run_id: int, blocks: dict[int, list[int]], report: Callable[[], None]
) -> None:
    """With its first two arguments, a `Solver`. An error in one backend stops all."""
    stopped = threading.Event()

    def work(connection: psycopg.Connection) -> None:
        while not stopped.is_set():
            [(solved,)] = connection.execute("SELECT snakes._solve_next_block(%s)", [run_id])
            if not solved:
                return

    with ExitStack() as stack:
        connections = [stack.enter_context(job_connection(address)) for _ in range(min(workers, len(blocks)))]
        threads = stack.enter_context(ThreadPoolExecutor(len(connections)))
        running: set[Future[None]] = set()
        try:
            running.update(threads.submit(work, connection) for connection in connections)
            while running:
                done, running = wait(running, REPORT_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report()
        except BaseException:
            stopped.set()
            for connection in connections:
                with suppress(psycopg.Error):
                    connection.cancel_safe(timeout=5)
            raise
