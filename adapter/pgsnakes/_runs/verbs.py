"""Calling a verb of the extension, in whichever schema it was created."""

from typing import Any

import psycopg
from psycopg import sql
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from pgsnakes._common.progress import server_progress
from pgsnakes._postgres.connection import connect
from pgsnakes._runs.jobs.command import finished_job
from pgsnakes._runs.jobs.job import Job

_SCHEMA = """
    SELECT p.pronamespace::regnamespace::text FROM pg_extension e
    JOIN pg_proc p ON p.pronamespace IN (e.extnamespace, 'snakes'::regnamespace)
    WHERE e.extname = 'pgsnakes' AND p.proname = %s LIMIT 1
"""


def call_verb(connection: psycopg.Connection, verb: str, description: str, **arguments: Any) -> dict[str, Any]:
    """The verb's summary row. Its progress shows under `description`, and None leaves an argument at its default."""
    [(schema,)] = connection.execute(_SCHEMA, [verb]).fetchall()
    arguments = {name: Jsonb(value) if isinstance(value, dict) else value for name, value in arguments.items()}
    named = [sql.SQL("{} => {}").format(sql.Identifier(k), v) for k, v in arguments.items() if v is not None]
    call = sql.SQL("SELECT * FROM {}.{}({})").format(sql.SQL(schema), sql.Identifier(verb), sql.SQL(", ").join(named))
    with server_progress(connection, description):
        return connection.cursor(row_factory=dict_row).execute(call).fetchall()[0]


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
