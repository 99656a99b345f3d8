"""Progress bars and remarks, all on stderr so that stdout holds only results."""

import re
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    import psycopg

Item = TypeVar("Item")

console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_PERCENT = re.compile(r"(\d+(?:\.\d+)?) ?%")
_COUNT = re.compile(r"(\d+) ?(?:of|/) ?(\d+)")


def say(message: str) -> None:
    """Print a remark above any bar."""
    console.print(message)


def _display() -> Progress:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=console, redirect_stdout=False, disable=not console.is_terminal)


@contextmanager
def progress_bar(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar, and yield `advance(steps=1)`. It pulses without a total, and is one plain line in a log."""
    if not console.is_terminal:
        say(description)
    with _display() as display:
        task = display.add_task(description, total=total)
        yield lambda steps=1: display.advance(task, steps)
        display.update(task, total=1, completed=1)


def track(items: Iterable[Item], description: str, total: float | None = None) -> Iterator[Item]:
    """Yield the items under a bar."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    with progress_bar(description, total) as advance:
        for item in items:
            yield item
            advance()


def fraction_done(notice: str) -> float | None:
    """How far a notice such as "40%" or "block 2 of 5" says the work has come."""
    if match := _PERCENT.search(notice):
        return float(match[1]) / 100
    if (match := _COUNT.search(notice)) and int(match[2]):
        return int(match[1]) / int(match[2])
    return None


@contextmanager
def server_progress(connection: "psycopg.Connection", description: str) -> Iterator[Callable[[float, str], None]]:
    """Show a bar that the server's progress notices drive, and print its other notices and warnings.

    It yields what sets the bar to a share, with a remark. In a log, that prints a line for each tenth.
    """
    if not console.is_terminal:
        say(description)
    with _display() as display:
        task, logged = display.add_task(description, total=None), 0

        def advance(done: float, remark: str) -> None:
            nonlocal logged
            display.update(task, total=1, completed=done, description=f"{description}: {remark}")
            if int(10 * done) > logged and not console.is_terminal:
                say(f"{description}: {remark}")
                logged = int(10 * done)

        def show(notice: "psycopg.errors.Diagnostic") -> None:
            message = notice.message_primary or ""
            done = fraction_done(message) if notice.severity_nonlocalized == "NOTICE" else None
            if done is not None and console.is_terminal:
                display.update(task, total=1, completed=done)
            else:
                say(f"{notice.severity}: {message}")
                if notice.message_hint:
                    say(f"HINT: {notice.message_hint}")

        connection.add_notice_handler(show)
        try:
            yield advance
            display.update(task, total=1, completed=1, description=description)
        finally:
            connection.remove_notice_handler(show)
