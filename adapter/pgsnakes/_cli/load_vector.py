"""`pgsnakes load-vector`."""

from pathlib import Path
from typing import Annotated

import typer

from pgsnakes._cli import vector_options as vector
from pgsnakes._cli.options import Db


def load_vector(
    file: Annotated[Path, typer.Argument(help="A vector file, such as a GeoPackage, Shapefile, GML or OSM file.")],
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
    from pgsnakes._files.vector.read import read_layer
    from pgsnakes._postgres.connection import connect
    from pgsnakes._tables.vector.load import load_features

    features = read_layer(file, layer, encoding, input_crs)
    with connect(db) as connection:
        name, loaded = load_features(connection, features, table, crs, survey, replace)
    print(f"Table {name}: {len(features)} features; key {loaded.key_column}; SRID {loaded.srid}.")
