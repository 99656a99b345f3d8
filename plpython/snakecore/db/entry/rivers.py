"""The bodies of the PL/Python functions for rivers and rubber sheets."""

from snakecore.db import rivers
from snakecore.db.entry.backend import query, sql_errors, ticker
from snakecore.db.sheet import Sheet


@sql_errors()
def solve_rivers(run_id: int, streams_run: int | None) -> None:
    rivers.solve_rivers(query, run_id, streams_run, ticker("adapting rivers"))


@sql_errors()
def solve_sheet(run_id: int, source_run: int, unit: float, reach: float, min_trust: float, block_size: float) -> None:
    Sheet(query, run_id, source_run, unit, reach, min_trust, block_size, ticker("moving the layer")).solve()
