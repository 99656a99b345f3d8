"""A survey's tuned model of roads: tuning it on the blocks of a run, and storing it."""

from collections.abc import Callable

import numpy as np

from snakecore.db.block import Block
from snakecore.db.database import Query
from snakecore.evidence import model
from snakecore.model import Tick
from snakecore.verbs.network.tuning import Tuning, shipped_layers, tune


def tune_run(query: Query, run_id: int, tick: Tick, progress: Callable[[float], None] = lambda _: None) -> Tuning:
    """On the blocks in a random order, which spreads the examples over a large layer."""
    listing = query("SELECT block FROM snakes._blocks WHERE run_id = $1::bigint ORDER BY block", str(run_id))
    blocks = (
        Block(query, run_id, int(n), tick) for n in np.random.default_rng(0).permutation([r["block"] for r in listing])
    )
    return tune(((block.features, block.ties, block.source) for block in blocks), progress, tick)


def store(query: Query, survey: str, tuning: Tuning) -> None:
    """Without a clear gain it stores the shipped layers, with a gain of 1."""
    statement = """
        INSERT INTO snakes.road_models (survey, format, km, gain, weights)
        VALUES ($1, $2::integer, $3::float8, $4::float8, $5)
        ON CONFLICT (survey) DO UPDATE
        SET (format, km, gain, weights, learned_by, learned_at)
            = (EXCLUDED.format, EXCLUDED.km, EXCLUDED.gain, EXCLUDED.weights, DEFAULT, DEFAULT)
        RETURNING survey"""
    figures = str(model.FORMAT), f"{tuning.km:.1f}", f"{tuning.gain if tuning.model else 1:.2f}"
    query(statement, survey, *figures, model.to_json(tuning.model or shipped_layers()))
