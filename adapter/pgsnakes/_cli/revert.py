"""`pgsnakes revert`."""

from typing import Annotated

import typer

from pgsnakes._cli.options import Db


def revert(
    run_id: Annotated[int, typer.Argument(metavar="RUN_ID", help="The run's number, as `pgsnakes runs` lists it.")],
    db: Db = None,
) -> None:
    """Undo a run, byte for byte. It refuses if that would overwrite later work or tear a junction."""
    from pgsnakes._common.progress import server_progress
    from pgsnakes._postgres.connection import connect

    with connect(db) as connection, server_progress(connection, f"Reverting run {run_id}"):
        [(restored,)] = connection.execute("SELECT snakes.revert_run(%s::bigint)", [run_id])
    print(f"Reverted run {run_id}: {restored} features restored.")
