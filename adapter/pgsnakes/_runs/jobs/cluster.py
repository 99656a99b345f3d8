"""Solving blocks on a Dask cluster. Dask schedules them, and gives those of a lost worker to another."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._common.version import __version__
from pgsnakes._runs.jobs.driver import REPORT_SECONDS
from pgsnakes._runs.jobs.remote import solve_remotely

if TYPE_CHECKING:
    from distributed import Client, Future

_RETRIES = 2
"""A block gets this many more tries after an error, such as a dropped connection."""


@contextmanager
def dask_client(scheduler: str) -> Iterator["Client"]:
    """A client of a scheduler whose present workers all have this version of pgsnakes."""
    try:
        from distributed import Client
    except ImportError as error:
        raise UserError("--scheduler needs Dask", "Install pgsnakes with its extra: pgsnakes[dask].") from error
    hint = "Give the address that `dask scheduler` prints, such as tcp://host:8786."
    if not scheduler.strip():
        raise UserError("the address of the Dask scheduler is empty", hint)
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot reach a Dask scheduler at {scheduler}: {error}", hint) from error
    with client:
        _check_workers(client)
        yield client


def _check_workers(client: "Client") -> None:
    # Being local, it is sent by value, and so runs where pgsnakes is missing.
    def installed_version() -> str | None:
        try:
            from pgsnakes._common import version
        except ImportError:
            return None
        return version.__version__

    versions = client.run(installed_version)
    for worker, version in versions.items():
        if version != __version__:
            raise UserError(
                f"the Dask worker {worker} has {f'pgsnakes {version}' if version else f'no pgsnakes {__version__}'}",
                f"Install pgsnakes {__version__} on every worker.",
            )
    if not versions:
        say("The Dask cluster has no workers yet. The job will wait for them.")


def solve_on_cluster(
    client: "Client", address: str, run_id: int, blocks: dict[int, list[int]], report: Callable[[], None]
) -> None:
    """With its first two arguments, a `Solver`."""
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    futures: dict[int, Future] = {}
    for block, waits_for in blocks.items():
        earlier = [futures[other] for other in waits_for if other in futures]
        futures[block] = client.submit(solve_remotely, address, run_id, block, *earlier, pure=False, retries=_RETRIES)
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    for future in futures.values():
        future.add_done_callback(ended.put)
    waiting, reported = len(futures), time.monotonic()
    try:
        while waiting:
            with suppress(queue.Empty):
                ended.get(timeout=REPORT_SECONDS).result()
                waiting -= 1
            if time.monotonic() - reported >= REPORT_SECONDS:
                report()
                reported = time.monotonic()
    except KilledWorker as error:
        raise UserError(
            "several Dask workers died on the same block", "See their logs. Each thread needs up to 1 GB of memory."
        ) from error
    except FutureCancelledError as error:
        raise UserError("the Dask scheduler has dropped the job", "See whether it is still running.") from error
