"""Reading a layer's roads from the database, and keeping a tuned model with its survey."""

import psycopg

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import progress_bar
from pgsnakes._runs.jobs.remote import queries_over
from snakecore.db.tuning import store, tune_run
from snakecore.errors import InputError
from snakecore.verbs.network.tuning import Tuning

BLOCK_SIZE = 1500.0
"""Metres. Small blocks spread the examples over a large layer."""


def learn_layer(connection: psycopg.Connection, layer: str, survey: str | None) -> tuple[str, Tuning]:
    """The survey's name, and what was learnt. A model that shows a clear gain is stored with the survey."""
    with connection.transaction(force_rollback=True), progress_bar("Learning the land", 1.0) as advance:
        planning = "SELECT run_id, survey FROM snakes._plan_learning(%s::text::regclass, %s, %s)"
        [(run_id, name)] = connection.execute(planning, [layer, survey, BLOCK_SIZE])
        query = queries_over(connection)
        connection.execute("SET LOCAL extra_float_digits = 1; SET LOCAL idle_in_transaction_session_timeout = 0")
        try:
            tuning = tune_run(query, run_id, lambda: None, advance)
        except InputError as error:
            raise UserError(f"{error.message}. {error.detail}".strip(), error.hint) from None
    if tuning.model is not None:
        with connection.transaction():
            store(query, name, tuning)
    return name, tuning


def forget(connection: psycopg.Connection, survey: str | None) -> tuple[str, bool]:
    """The survey's name, and whether it had a tuned model."""
    [(name, _)] = connection.execute("SELECT s.name, snakes._require_own_survey(s) FROM snakes._survey(%s) s", [survey])
    return name, connection.execute("DELETE FROM snakes.road_models WHERE survey = %s", [name]).rowcount > 0
