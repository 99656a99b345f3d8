"""Solving one block of any run, in the server or over a connection."""

from collections.abc import Callable
from importlib import import_module

from snakecore.db.block import Block
from snakecore.db.database import Query
from snakecore.model import Tick

_SOLVERS = {
    "adapt_network": ("network", "adapting"),
    "adapt_rivers": ("rivers", "adapting"),
    "follow_banks": ("mouths", "following the banks in"),
    "rubber_sheet": ("sheet", "moving"),
    "follow_lines": ("sheet", "moving the followers in"),
    "measure_roads": ("measure", "measuring"),
    "assess_roads": ("assess", "assessing"),
    "find_bridges": ("bridges", "looking for bridges in"),
    "find_missing": ("missing", "searching"),
}
"""For each operation, the module of this package whose `solve` turns a `Block` into a `Solution`, and what that is
called in a notice. A module is imported when it is first needed, which keeps the first edit of a session quick."""


def solve_block(query: Query, run_id: int, number: int, ticker: Callable[[str], Tick] = lambda _: lambda: None) -> None:
    """Read a block, solve it and stage the results, in one open transaction. `ticker` takes the name of the work."""
    # Coordinates come as text over a connection, and a session may have asked for fewer digits.
    query("SELECT set_config('extra_float_digits', '1', true)")
    (run,) = query("SELECT operation FROM snakes._run($1::bigint)", str(run_id))
    if run["operation"] == "adapt_map":
        # Each block of a map stands for one of a run on its roads, its streams or its rivers.
        key = str(run_id), str(number)
        (part,) = query("SELECT * FROM snakes._part_block($1::bigint, $2::integer)", *key)
        solve_block(query, part["run_id"], part["block"], ticker)
        query("SELECT snakes._stage_block($1::bigint, $2::integer, '[]', '[]', NULL)", *key)
        return
    module, work = _SOLVERS[run["operation"]]
    block = Block(query, run_id, number, ticker(f"{work} block {number}"))
    block.stage(import_module(f"snakecore.db.{module}").solve(block))
