"""`pgsnakes qgis`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli.options import Db


def qgis(
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="The table, as NAME or SCHEMA.NAME.")],
    output: Annotated[Path, typer.Option(metavar="FILE.qgs", help="The project. It holds no password.")],
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose lidar to show. The default is that of the last run.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
    db: Db = None,
) -> None:
    """Write a styled QGIS project for reviewing a layer, and create the layer's QA views if it has none.

    The project shows the relief, which is exaggerated in flat land, the intensity and the buildings. The rasters of a
    large survey appear from 1 : 25,000. Above them are the layer by status, the open places, the earlier lines and the
    shifts. With more than 50,000 features, the last three begin switched off. Snapping and topological editing are on.
    """
    from pgsnakes._postgres.connection import connect
    from pgsnakes._review.qgis.project import require_project_file, write_project

    require_project_file(output, overwrite)
    with connect(db) as connection:
        write_project(connection, db, layer, survey, output, overwrite)
    print(f"Wrote {output}.")
