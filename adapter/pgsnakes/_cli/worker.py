"""`pgsnakes worker`."""

from typing import Annotated

import typer

from pgsnakes._cli.options import Db


def worker(
    layer: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this layer. The default is all that the role may update.")
    ] = None,
    batch_size: Annotated[
        int, typer.Option(min=1, max=1_000_000, metavar="N", help="The most queued features in one run.")
    ] = 2000,
    once: Annotated[
        bool, typer.Option("--once", help="Work off the queue and exit, with 1 if anything failed.")
    ] = False,
    db: Db = None,
) -> None:
    """Adapt what is queued on watched layers as it comes, until stopped. Any number of workers may run."""
    from pgsnakes._runs.worker import serve, work_off

    if once:
        work_off(db, layer, batch_size)
    else:
        serve(db, layer, batch_size)
