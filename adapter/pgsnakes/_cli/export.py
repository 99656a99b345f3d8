"""`pgsnakes export`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli.options import Db, GeometryColumn


def export(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="The table, named as in SQL.")],
    output: Annotated[
        Path, typer.Option(metavar="OUT.gpkg", help="The table, then layers of its places and earlier geometry.")
    ],
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="The file's system. By default, that of the table.")
    ] = None,
    geometry_column: GeometryColumn = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard an existing output file.")] = False,
    db: Db = None,
) -> None:
    """Write a table to a GeoPackage, with the places that are still open and the geometry from before its runs."""
    from pgsnakes._database import connect
    from pgsnakes._progress import progress_bar
    from pgsnakes._tables.export import export_layer

    with connect(db) as connection, progress_bar(f"Exporting {layer}"):
        layers = export_layer(connection, layer, output, geometry_column, crs, overwrite)
    print(f"Wrote {output}: {', '.join(f'{each.name} ({len(each)})' for each in layers)}.")
