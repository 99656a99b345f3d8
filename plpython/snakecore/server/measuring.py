"""The bodies of the PL/Python functions that read the lidar along a layer and move nothing."""

from snakecore.jobs import measuring
from snakecore.server.backend import query, sql_errors, ticker


@sql_errors()
def measure_block(run_id: int, block: int) -> None:
    measuring.measure_block(query, run_id, block, ticker(f"block {block}"))
