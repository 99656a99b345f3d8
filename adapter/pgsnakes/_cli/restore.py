"""`pgsnakes restore`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli.options import GeometryColumn


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE.gpkg", help="The output of `pgsnakes adapt --write-back`.")],
    table: Annotated[str, typer.Option(metavar="NAME", help="The table that was written, named as in SQL.")],
    db: Annotated[str, typer.Option("--db", metavar="URL", help="Its PostGIS database, which needs no pgsnakes.")],
    geometry_column: GeometryColumn = None,
    key: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="The --key of the write-back, if it had one.")
    ] = None,
) -> None:
    """Undo a write-back from its file. It refuses if that would overwrite a later change or tear a junction."""
    from pgsnakes._runs.hosted.restore import restore_table
    from pgsnakes._runs.hosted.table import Source

    print(f"Restored {restore_table(Source(db, table, geometry_column, None, key=key or ()), file)} rows of {table}.")
