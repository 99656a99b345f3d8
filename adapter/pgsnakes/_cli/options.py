"""Options that several commands share."""

from typing import Annotated

import typer

Db = Annotated[
    str | None,
    typer.Option("--db", metavar="URL", help="A libpq connection string. Without it, the private server is used."),
]
GeometryColumn = Annotated[
    str | None, typer.Option("--geometry-column", metavar="NAME", help="Needed if the table has several.")
]
