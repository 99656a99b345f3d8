"""Working on the queue of watched layers. All state is in the database, so a worker may be killed at any time."""

import time
from contextlib import suppress
from datetime import datetime

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._postgres.connection import connect, open_connection
from pgsnakes._postgres.session import Session

IDLE_SECONDS = 10.0
"""Between looks at the queue without a notification: for failed items, and for raster tables that were replaced."""
BUSY_SECONDS = 1.0
"""Between looks while a layer with work is locked by another worker or run, and always behind a pooler."""
RECONNECT_SECONDS = 2.0


class _Queue:
    """The queue as one connection sees it."""

    def __init__(self, connection: Session, layer: str | None, batch_size: int) -> None:
        self._connection, self._batch_size = connection, batch_size
        connection.execute("SELECT snakes._check_processing(%s::regclass, %s)", [layer, batch_size])
        # A default meant for people would cancel the same large batch for ever.
        connection.configure(statement_timeout=0, default_transaction_isolation="read committed")
        # By number, which outlives a rename.
        [(self._layer,)] = connection.execute("SELECT %s::regclass::oid", [layer])

    def mend(self) -> None:
        self._connection.execute("SELECT snakes._mend_watches()")

    def has_work(self, retry_before: datetime | None = None) -> bool:
        query = "SELECT FROM snakes._due_layers(%s::oid, %s) LIMIT 1"
        return self._connection.execute(query, [self._layer, retry_before]).rowcount > 0

    def work(self, retry_before: datetime | None = None, waits: bool = False) -> list[str | None]:
        """Adapt one batch and log it. Returns the error, or None, of each of its runs."""
        query = """SELECT layer, error, sum(features), string_agg(run_id::text, ', ')
                   FROM snakes._work(%s::oid, %s, %s, %s) GROUP BY layer, error"""
        jobs = self._connection.execute(query, [self._layer, self._batch_size, retry_before, waits]).fetchall()
        for layer, error, features, runs in jobs:
            outcome = f"failed: {error}" if error else f"run {runs}" if runs else "nothing to adapt"
            _log(f"{layer}: {features} queued features, {outcome}")
        return [error for _, error, *_ in jobs]


def work_off(db: str | None, layer: str | None, batch_size: int) -> None:
    """Try everything in the queue once."""
    with connect(db) as connection:
        queue = _Queue(connection, layer, batch_size)
        queue.mend()
        [(began,)] = connection.execute("SELECT clock_timestamp()")
        errors = []
        while queue.has_work(began):
            errors += queue.work(began, waits=True)
    if any(errors):
        raise UserError(
            "some features stay in the queue", "Their errors are in snakes.queue. Mend them, and run again."
        )


def serve(db: str | None, layer: str | None, batch_size: int) -> None:
    """Work until interrupted. Only the first connection must succeed."""
    with suppress(KeyboardInterrupt):
        connection = connect(db)
        url = db or connection.info.dsn
        while True:
            with connection:
                try:
                    _listen(connection, _Queue(connection, layer, batch_size))
                except psycopg.OperationalError as error:
                    _log(f"{' '.join(str(error).split())}; connecting again")
            connection = _reconnect(url)


def _listen(connection: Session, queue: _Queue) -> None:
    if connection.is_pooled:
        _log(f"waiting for work; a pooler passes on no notifications, so the queue is read every {BUSY_SECONDS:g} s")
    else:
        # Listening comes first, so that nothing is queued unnoticed between a look and the wait.
        connection.execute("LISTEN pgsnakes")
        _log("waiting for work")
    while True:
        queue.mend()
        while queue.work():
            pass
        pause = BUSY_SECONDS if connection.is_pooled or queue.has_work() else IDLE_SECONDS
        for _ in connection.notifies(timeout=pause, stop_after=1):
            pass


def _reconnect(url: str) -> Session:
    while True:
        time.sleep(RECONNECT_SECONDS)
        with suppress(UserError):
            return open_connection(url)


def _log(message: str) -> None:
    say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {message}")
