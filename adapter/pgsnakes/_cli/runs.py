"""`pgsnakes runs`."""

from typing import Annotated

import typer

from pgsnakes._cli.options import Db

_RUNS = """
    SELECT r.run_id AS run, to_char(r.started_at, 'YYYY-MM-DD HH24:MI') AS started, r.run_by AS role, r.operation,
           coalesce(snakes._layer_table(r.layer_id)::text, r.layer_name) AS layer, r.survey,
           CASE WHEN r.dry_run AND r.state = 'done' THEN 'dry run' ELSE r.state END AS state,
           r.features, r.moved, r.flagged
    FROM snakes.runs r
    WHERE r.part_of IS NULL AND (%(layer)s::text IS NULL OR r.run_id IN (
        SELECT coalesce(part_of, run_id) FROM snakes.runs WHERE layer_id = snakes._layer_id(%(layer)s::text::regclass)))
    ORDER BY r.run_id DESC LIMIT %(limit)s + 1
"""


def runs(
    layer: Annotated[
        str | None, typer.Argument(metavar="LAYER", help="Only the runs on this table, named as in SQL.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, metavar="N", help="How many runs to show.")] = 50,
    db: Db = None,
) -> None:
    """List the runs in a database, the latest first. What a run did to the other tables of a map is part of it."""
    from pgsnakes._common.progress import say
    from pgsnakes._postgres.connection import connect

    with connect(db) as connection:
        cursor = connection.execute(_RUNS, {"layer": layer, "limit": limit})
        header, rows = [column.name for column in cursor.description or ()], cursor.fetchall()
    if not rows:
        say(f"Layer {layer} has had no run." if layer else "There has been no run.")
        return
    lines = [header, *(["-" if value is None else str(value) for value in row] for row in rows[:limit])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    if len(rows) > limit:
        say("There are earlier runs. A higher --limit shows them.")
