"""The body of the PL/Python function behind assess_roads."""

from snakecore.db import assess
from snakecore.db.entry.backend import query, sql_errors, ticker


@sql_errors()
def assess_block(run_id: int, block: int, survey: str) -> None:
    assess.assess_block(query, run_id, block, survey, ticker(f"assessing block {block}"))
