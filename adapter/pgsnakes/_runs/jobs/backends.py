"""Solving blocks in several backends of the database server."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._runs.jobs.driver import REPORT_SECONDS
from pgsnakes._runs.jobs.job import job_connection

_BYTES_FOR_A_BACKEND = 3 << 29
"""A backend takes up to 1 GB, and the client and the system need their share."""
_MOST_BACKENDS = 32
"""The private server takes 100 connections, and several commands may share it."""
_CONTAINER_MEMORY = Path("/sys/fs/cgroup/memory.max")


def local_workers() -> int:
    """As many backends as this machine has cores and memory for, unless PGSNAKES_WORKERS says otherwise."""
    if given := os.environ.get("PGSNAKES_WORKERS", "").strip():
        if not (given.isdecimal() and 1 <= int(given) <= _MOST_BACKENDS):
            raise UserError(f"PGSNAKES_WORKERS is {given!r}", f"Give a number from 1 to {_MOST_BACKENDS}, or unset it.")
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        memory = min(memory, int(_CONTAINER_MEMORY.read_text()))
    return max(min(cores, memory // _BYTES_FOR_A_BACKEND, _MOST_BACKENDS), 1)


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
