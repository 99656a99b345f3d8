"""A connection that is safe behind a pooler, where each transaction may run in another session of the server.

A setting or a prepared statement would stay in that session for the pool's next client, and be missing from ours.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any, Self

import psycopg
from psycopg.pq import TransactionStatus
from psycopg.types.json import Json

from pgsnakes._common.errors import UserError

_SET = "SELECT pg_catalog.set_config(name, value, %s) FROM pg_catalog.json_each_text(%s) AS setting (name, value)"
_ISOLATION = "default_transaction_isolation"


class Session(psycopg.Connection[tuple[Any, ...]]):
    """An autocommit connection that prepares no statement on the server."""

    _transaction_settings: dict[str, str] | None = None
    """Behind a pooler, what `configure` was given. Each transaction sets these for itself."""

    @classmethod
    def open(cls, conninfo: str) -> Self:
        return cls.connect(
            conninfo,
            autocommit=True,
            prepare_threshold=None,
            cursor_factory=_Cursor,
            client_encoding="UTF8",
            fallback_application_name="pgsnakes",
        )

    @cached_property
    def is_pooled(self) -> bool:
        """A pooler has to make up the process number by which a client cancels its queries."""
        [(backend,)] = self.execute("SELECT pg_catalog.pg_backend_pid()")
        return backend != self.info.backend_pid

    def configure(self, **settings: object) -> None:
        """Like SET. Behind a pooler, every later statement runs in a transaction, which has the settings as its own."""
        texts = {name: str(value) for name, value in settings.items()}
        if not self.is_pooled:
            self.execute(_SET, [False, Json(texts)])
            return
        if level := texts.pop(_ISOLATION, None):
            self.isolation_level = psycopg.IsolationLevel[level.upper().replace(" ", "_")]
        self._transaction_settings = (self._transaction_settings or {}) | texts
        try:
            self.execute("SELECT")
        except psycopg.errors.ProtocolViolation as error:
            raise UserError(
                f"the connection pooler refuses transactions: {error.diag.message_primary}",
                "Set its pool_mode to transaction or session, or connect to the server directly.",
            ) from error

    @contextmanager
    def transaction(
        self, savepoint_name: str | None = None, force_rollback: bool = False
    ) -> Iterator[psycopg.Transaction]:
        is_outermost = self.info.transaction_status == TransactionStatus.IDLE
        with super().transaction(savepoint_name, force_rollback) as transaction:
            if is_outermost and self._transaction_settings:
                self.execute(_SET, [True, Json(self._transaction_settings)])
            yield transaction

    def _needs_transaction(self) -> bool:
        is_idle = self.autocommit and self.info.transaction_status == TransactionStatus.IDLE
        return is_idle and self._transaction_settings is not None


class _Cursor(psycopg.Cursor[Any]):
    def execute(self, *arguments: Any, **keywords: Any) -> Self:
        session = self.connection
        assert isinstance(session, Session)
        with session.transaction() if session._needs_transaction() else nullcontext():
            return super().execute(*arguments, **keywords)
