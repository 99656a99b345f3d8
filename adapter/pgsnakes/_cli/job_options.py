"""The options of the commands that can run as a long job."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Run as a resumable job, with this many backends of the server.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run as a resumable job, on this Dask cluster.")]
