"""Calling a verb of the extension, in whichever schema it was created."""

from typing import Any

import psycopg
from psycopg import sql
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from pgsnakes._common.cores import local_workers
from pgsnakes._common.progress import server_progress
from pgsnakes._features.readings import READINGS
from pgsnakes._postgres.connection import connect
from pgsnakes._runs.jobs.backends import solve_in_backends
from pgsnakes._runs.jobs.command import finished_job
from pgsnakes._runs.jobs.driver import describe
from pgsnakes._runs.jobs.job import Job
from pgsnakes._runs.workspace import Workspace

_SCHEMA = """
    SELECT p.pronamespace::regnamespace::text FROM pg_extension e
    JOIN pg_proc p ON p.pronamespace IN (e.extnamespace, 'snakes'::regnamespace)
    WHERE e.extname = 'pgsnakes' AND p.proname = %s LIMIT 1
"""
_MAP_LINES = ("roads", "streams", "rivers")


def call_verb(connection: psycopg.Connection, verb: str, description: str, **arguments: Any) -> dict[str, Any]:
    """The verb's summary row. Its progress shows under `description`, and None leaves an argument at its default."""
    [(schema,)] = connection.execute(_SCHEMA, [verb]).fetchall()
    arguments = {name: Jsonb(value) if isinstance(value, dict) else value for name, value in arguments.items()}
    named = [sql.SQL("{} => {}").format(sql.Identifier(k), v) for k, v in arguments.items() if v is not None]
    call = sql.SQL("SELECT * FROM {}.{}({})").format(sql.SQL(schema), sql.Identifier(verb), sql.SQL(", ").join(named))
    with server_progress(connection, description):
        return connection.cursor(row_factory=dict_row).execute(call).fetchall()[0]


def call_in_workspace(space: Workspace, verb: str, description: str, **arguments: Any) -> dict[str, Any]:
    """Like `call_verb`, but on all cores in the private server. Elsewhere no other backend would see the tables."""
    connection = space.connection
    if space.address is None:
        return call_verb(connection, verb, description, **arguments)
    layer = arguments.pop("layer", None) or next(table for each in _MAP_LINES for table in arguments[each])
    with server_progress(connection, description) as advance:
        workers, job = local_workers(), Job.start(connection, verb, layer, **arguments)

        def report() -> None:
            if (status := job.status()) and status.blocks > 1:
                advance(status.blocks_done / status.blocks, describe(status))

        while not job.finish():
            solve_in_backends(connection, space.address, workers, job.run_id, job.unsolved_blocks(), report)
    return job.summary(READINGS[verb].summary if verb in READINGS else "_run_summary")


def run_verb(
    db: str | None,
    workers: int | None,
    scheduler: str | None,
    verb: str,
    description: str,
    summary: str,
    **arguments: Any,
) -> dict[str, Any]:
    """Like `call_verb`, but with workers or a scheduler as a job, whose row the SQL function `summary` gives."""
    if workers is None and scheduler is None:
        with connect(db) as connection:
            return call_verb(connection, verb, description, **arguments)
    with finished_job(db, workers, scheduler, lambda connection: Job.start(connection, verb, **arguments)) as job:
        return job.summary(summary)
