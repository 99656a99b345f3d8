"""The bodies of the PL/Python functions that read the lidar along a layer and move nothing."""

from snakecore.db import bridges, measure
from snakecore.db.entry.backend import query, sql_errors, ticker


@sql_errors()
def measure_block(run_id: int, block: int) -> None:
    measure.measure_block(query, run_id, block, ticker(f"measuring block {block}"))


@sql_errors()
def find_bridges(run_id: int, block: int, crossing: int | None) -> None:
    bridges.find_bridges(query, run_id, block, crossing, ticker(f"looking for bridges in block {block}"))
