"""A job as the client sees it. All its state is in the database."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.rows import class_row, dict_row
from psycopg.types.json import Jsonb

from pgsnakes._common.errors import UserError
from pgsnakes._postgres.connection import connect
from pgsnakes._postgres.server.cluster import pinned

# The server then frees the block of a machine that has vanished within a minute or so. A block's transaction is idle
# while a Dask worker computes.
_SETTINGS = {
    "default_transaction_isolation": "read committed",
    "idle_in_transaction_session_timeout": 0,
    "tcp_keepalives_idle": 30,
    "tcp_keepalives_interval": 10,
    "tcp_keepalives_count": 3,
}


@dataclass(frozen=True)
class Status:
    """A row of `snakes.jobs`."""

    blocks: int
    blocks_done: int
    km: float
    km_done: float
    time_left: timedelta | None


def job_connection(db: str | None) -> psycopg.Connection:
    connection = connect(db)
    connection.configure(**_SETTINGS)
    return connection


def address_of(connection: psycopg.Connection, db: str | None) -> str:
    """A connection string that leads to the same database without this process's environment.

    It holds a password only if `db` does.
    """
    info = connection.info
    found = {"host": info.host, "port": str(info.port), "dbname": info.dbname, "user": info.user}
    if info.options:
        found["options"] = info.options
    address = make_conninfo("", **{**found, **conninfo_to_dict(db or "")})
    return pinned(address) if db is None else address


@dataclass(frozen=True)
class Job:
    connection: psycopg.Connection
    run_id: int

    @classmethod
    def start(cls, connection: psycopg.Connection, verb: str, layer: str, **arguments: Any) -> "Job":
        """Plan a job, or find the unfinished one with the same arguments. None leaves an argument at its default."""
        given = Jsonb({name: value for name, value in arguments.items() if value is not None})
        [(run_id,)] = connection.execute("SELECT snakes.start_job(%s, %s::text::regclass, %s)", [verb, layer, given])
        return cls(connection, run_id)

    @classmethod
    def unfinished(cls, connection: psycopg.Connection, layer: str, dry_run: bool) -> "Job":
        """The layer's latest job, whatever its arguments. Of dry runs, this role's latest."""
        found = connection.execute(
            """SELECT run_id FROM snakes.jobs
               WHERE layer = %s::text::regclass AND dry_run = %s AND (NOT dry_run OR run_by = current_user)
               ORDER BY run_id DESC""",
            [layer, dry_run],
        ).fetchone()
        if not found:
            raise UserError(f"layer {layer} has no unfinished {'dry run' if dry_run else 'job'}", "See snakes.jobs.")
        return cls(connection, found[0])

    def status(self) -> Status | None:
        """None once it has ended."""
        query = "SELECT blocks, blocks_done, km, km_done, time_left FROM snakes.jobs WHERE run_id = %s"
        return self.connection.cursor(row_factory=class_row(Status)).execute(query, [self.run_id]).fetchone()

    def unsolved_blocks(self) -> dict[int, list[int]]:
        """In order, each with the blocks that it waits for. It refuses a job that this role may not work on."""
        self.connection.execute("SELECT snakes._enter_job(%s, false)", [self.run_id])
        query = "SELECT block, waits_for FROM snakes._blocks WHERE run_id = %s AND solved_at IS NULL ORDER BY block"
        return dict(self.connection.execute(query, [self.run_id]).fetchall())

    def finish(self) -> bool:
        """Write the layer. False if there is more to do first."""
        [(finished,)] = self.connection.execute("SELECT snakes._finish_job(%s)", [self.run_id])
        return finished

    def abandon(self) -> None:
        self.connection.execute("SELECT snakes.abandon_job(%s)", [self.run_id])

    def summary(self, function: str) -> dict[str, Any]:
        """The row that an SQL function gives for the finished run."""
        query = sql.SQL("SELECT * FROM {}(%s)").format(sql.Identifier("snakes", function))
        return self.connection.cursor(row_factory=dict_row).execute(query, [self.run_id]).fetchall()[0]

    def outcome(self) -> str:
        [(dry_run, operation, moves)] = self.connection.execute(
            "SELECT dry_run, operation, (snakes._verb(operation)).moves FROM snakes._run(%s)", [self.run_id]
        )
        if not moves:
            return f"Run {self.run_id} of {operation} is finished."
        counts = "{moved} of {features} features: {flagged} flagged, {skipped} skipped".format(
            **self.summary("_run_summary")
        )
        return f"Run {self.run_id} {'would move' if dry_run else 'moved'} {counts}."
