"""Queries, cancellation and errors in a PL/Python backend."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import plpy

from snakecore.errors import InputError
from snakecore.model import Row, Tick

_TICK_SECONDS = 0.05
_NOTICE_SECONDS = 15


def query(statement: str, /, *arguments: str) -> Sequence[Row]:
    """Implements `Query`."""
    if not arguments:
        return plpy.execute(statement)
    return plpy.prepare(statement, ["text"] * len(arguments)).execute(arguments)


def ticker(task: str) -> Tick:
    """A tick that lets cancel and statement_timeout through, which happens only in SQL, and reports long work.

    `task` follows the word "still" in the notice.
    """
    started = polled = reported = time.monotonic()

    def tick() -> None:
        nonlocal polled, reported
        now = time.monotonic()
        if now - polled >= _TICK_SECONDS:
            polled = now
            plpy.execute("SELECT 1")
            if now - reported >= _NOTICE_SECONDS:
                reported = now
                plpy.notice(f"still {task} after {now - started:.0f} s")

    return tick


@contextmanager
def sql_errors() -> Iterator[None]:
    """Raises an InputError as an SQL error with its state, detail and hint. Also serves as a decorator."""
    try:
        yield
    except InputError as error:
        fields = {"detail": error.detail, "hint": error.hint}
        plpy.error(error.message, sqlstate=error.sqlstate, **{name: text for name, text in fields.items() if text})
