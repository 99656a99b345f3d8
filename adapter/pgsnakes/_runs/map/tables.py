"""Adapting a map whose layers are tables of the database, in one call or as a job."""

from collections.abc import Sequence
from typing import Any

import psycopg

from pgsnakes._postgres.connection import connect
from pgsnakes._runs.jobs.command import finished_job
from pgsnakes._runs.jobs.job import Job
from pgsnakes._runs.map.roles import Roles, as_arguments, assigned, guessed
from pgsnakes._runs.map.summary import MapSummary
from pgsnakes._runs.verbs import call_verb
from pgsnakes._tables.export import maps


def adapt_tables(
    db: str | None, names: Sequence[str], given: Roles, workers: int | None, scheduler: str | None, **arguments: Any
) -> tuple[int, MapSummary]:
    """Returns the run, and its counts."""
    with connect(db) as connection:
        layers = as_arguments(roles_of(connection, names, given).items())
        if workers is None and scheduler is None:
            summary = call_verb(connection, "adapt_map", "Adapting the map", **layers, **arguments)
            return summary["run_id"], MapSummary.of_run(connection, summary)
    first = next(table for tables in layers.values() for table in tables)

    def begin(connection: psycopg.Connection) -> Job:
        return Job.start(connection, "adapt_map", first, **layers, **arguments)

    with finished_job(db, workers, scheduler, begin) as job:
        return job.run_id, MapSummary.of_run(job.connection, job.summary("_run_summary"))


def roles_of(connection: psycopg.Connection, names: Sequence[str], given: Roles) -> Roles:
    """The tables that some names stand for, with those that are `given` a role and all that are in a map with one.

    A table has the role that it is given, else that of its recorded map or its delivery, and else that of its name.
    """
    given = {maps.tables_named(connection, [name])[0]: role for name, role in given.items()}
    tables = maps.with_their_maps(connection, [*maps.tables_named(connection, names), *given])
    is_told = any(tables.values()) or bool(set(given.values()) - {"follower"})
    usual = {
        table: role or ("follower" if is_told else guessed(table.rpartition(".")[2])) for table, role in tables.items()
    }
    return assigned(usual, given, is_guess=False)
