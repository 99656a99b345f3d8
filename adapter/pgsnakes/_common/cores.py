"""How many things this machine may do at once."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pgsnakes._common.errors import UserError

Item = TypeVar("Item")
Result = TypeVar("Result")

_BYTES_FOR_A_WORKER = 3 << 29
"""A backend takes up to 1 GB, and the client and the system need their share."""
_MOST_WORKERS = 32
"""The private server takes 100 connections, and several commands may share it."""
_MOST_THREADS = 4
"""More would wait for Python's lock, and each holds a block in memory."""
_CONTAINER_MEMORY = Path("/sys/fs/cgroup/memory.max")


def local_workers() -> int:
    """As many as this machine has cores and memory for, unless PGSNAKES_WORKERS says otherwise."""
    if given := os.environ.get("PGSNAKES_WORKERS", "").strip():
        if not (given.isdecimal() and 1 <= int(given) <= _MOST_WORKERS):
            raise UserError(f"PGSNAKES_WORKERS is {given!r}", f"Give a number from 1 to {_MOST_WORKERS}, or unset it.")
        return int(given)
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_WORKERS]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // _BYTES_FOR_A_WORKER)
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_MEMORY.read_text()) // _BYTES_FOR_A_WORKER)
    return max(min(limits), 1)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, for work in numpy. It runs no further ahead than it has threads."""
    count = min(local_workers(), _MOST_THREADS)
    running: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(count) as threads:
        for item in items:
            running.append(threads.submit(work, item))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
