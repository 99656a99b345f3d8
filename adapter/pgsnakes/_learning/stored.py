"""Reading a layer's roads from the database, and keeping a tuned model with its survey."""

import numpy as np
import psycopg

from pgsnakes._errors import UserError
from pgsnakes._jobs.remote import queries_over
from pgsnakes._learning.own_land import Tuning, tune
from pgsnakes._progress import progress_bar
from snakecore.db.block import Block
from snakecore.errors import InputError
from snakecore.evidence.road_model import FORMAT

BLOCK_SIZE = 1500.0
"""Metres. Small blocks, taken in a random order, spread the examples over a large layer."""


def learn_layer(connection: psycopg.Connection, layer: str, survey: str | None) -> tuple[str, Tuning]:
    """The survey's name, and what was learnt. A model that shows a clear gain is stored with the survey."""
    with connection.transaction(force_rollback=True), progress_bar("Learning the land", 1.0) as advance:
        planning = "SELECT run_id, survey FROM snakes._plan_learning(%s::text::regclass, %s, %s)"
        [(run_id, name)] = connection.execute(planning, [layer, survey, BLOCK_SIZE])
        listing = "SELECT block FROM snakes._blocks WHERE run_id = %s ORDER BY block"
        numbers = np.random.default_rng(0).permutation([number for (number,) in connection.execute(listing, [run_id])])
        query = queries_over(connection)
        connection.execute("SET LOCAL extra_float_digits = 1; SET LOCAL idle_in_transaction_session_timeout = 0")
        blocks = (Block(query, run_id, int(number), lambda: None) for number in numbers)
        try:
            tuning = tune(((block.features, block.ties, block.source) for block in blocks), advance)
        except InputError as error:
            raise UserError(f"{error.message}. {error.detail}".strip(), error.hint) from None
    if tuning.model is not None:
        with connection.transaction():
            connection.execute("DELETE FROM snakes.road_models WHERE survey = %s", [name])
            connection.execute(
                "INSERT INTO snakes.road_models (survey, format, km, gain, weights) VALUES (%s, %s, %s, %s, %s)",
                [
                    name,
                    FORMAT,
                    round(tuning.km, 1),
                    round(tuning.gain, 2),
                    tuning.model.to_json("Tuned by pgsnakes learn."),
                ],
            )
    return name, tuning


def forget(connection: psycopg.Connection, survey: str | None) -> tuple[str, bool]:
    """The survey's name, and whether it had a tuned model."""
    [(name, _)] = connection.execute("SELECT s.name, snakes._require_own_survey(s) FROM snakes._survey(%s) s", [survey])
    return name, connection.execute("DELETE FROM snakes.road_models WHERE survey = %s", [name]).rowcount > 0
