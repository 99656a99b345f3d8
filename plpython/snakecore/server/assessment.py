"""The body of the PL/Python function behind assess_roads."""

from snakecore.jobs import assessment
from snakecore.server.backend import query, sql_errors, ticker


@sql_errors()
def assess_block(run_id: int, block: int, survey: str) -> None:
    assessment.assess_block(query, run_id, block, survey, ticker(f"assessing block {block}"))
