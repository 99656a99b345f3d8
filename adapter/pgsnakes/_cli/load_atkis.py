"""`pgsnakes load-atkis`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.options import Db


def load_atkis(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="NAS files, Shapefiles, or folders or ZIP archives of them.")
    ],
    schema: Annotated[str, typer.Option(metavar="NAME", help="The schema for the tables. It is created if need be.")],
    crs: vector.TargetCrs = None,
    survey: vector.Survey = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    replace: vector.Replace = False,
    db: Db = None,
) -> None:
    """Load an ATKIS delivery as the tables of a map: roads, waters, land use and every other object."""
    from pgsnakes._postgres.connection import connect
    from pgsnakes._tables.atkis import load

    with connect(db) as connection:
        name, sizes, srid = load.load_atkis(connection, paths, schema, crs, survey, input_crs, encoding, replace)
    print(f"Schema {name}: {', '.join(f'{size} {table}' for table, size in sizes.items())}; SRID {srid}.")
