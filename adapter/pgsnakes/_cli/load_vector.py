"""`pgsnakes load-vector`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.options import Db


def load_vector(
    file: Annotated[Path, typer.Argument(help="A GeoPackage, Shapefile, GeoJSON or FlatGeobuf file.")],
    table: Annotated[str, typer.Option(metavar="NAME", help="The new table, as NAME or SCHEMA.NAME.")],
    layer: vector.LayerName = None,
    crs: vector.TargetCrs = None,
    survey: vector.Survey = None,
    input_crs: vector.InputCrs = None,
    encoding: vector.Encoding = None,
    replace: vector.Replace = False,
    db: Db = None,
) -> None:
    """Load a vector file as a table in the lidar's coordinate system. If anything fails, nothing changes."""
    from pgsnakes._database import connect
    from pgsnakes._progress import say
    from pgsnakes._vector import qa
    from pgsnakes._vector.load import load_layer
    from pgsnakes._vector.read import read_layer
    from pgsnakes._vector.reproject import target_crs
    from pgsnakes._vector.table import TableName, require_free

    features = qa.with_database_types(read_layer(file, layer, encoding, input_crs))
    with connect(db) as connection:
        name = TableName.parse(connection, table)
        require_free(connection, name, replace)
        target = target_crs(connection, crs, survey) or features.crs
        loaded = load_layer(connection, features, name, target, replace=replace)
    if target.is_geographic:
        say("NOTICE: The table is in degrees, and cannot be adapted so. Load the lidar first, or give --crs.")
    print(f"Table {name}: {len(features)} features; key {loaded.key_column}; SRID {loaded.srid}.")
