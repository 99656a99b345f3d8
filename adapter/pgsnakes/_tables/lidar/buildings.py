"""Building footprints from a file, as a table of the survey."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import psycopg
from psycopg import sql
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._features.layer import Layer
from pgsnakes._features.wkb import POLYGONS, defect, type_of
from pgsnakes._files.lidar.inputs import Notify
from pgsnakes._files.vector.read import read_layer
from pgsnakes._tables.vector.load import load_layer
from pgsnakes._tables.vector.table import TableName

MARK = "Building footprints written by pgsnakes load-lidar."
"""The comment that tells our table from the user's."""


def read_footprints(source: str | Path | Layer, layer: str | None, notify: Notify) -> Layer:
    """The polygons of a file or a layer, without their attributes."""
    if not isinstance(source, Layer):
        try:
            source = read_layer(Path(source), layer, kind="building")
        except UserError as error:
            hint = error.hint.replace("--layer", "--buildings-layer")
            if "--input-crs" in hint:
                hint = "Give the footprints a coordinate system, for example with ogr2ogr -a_srs."
            raise UserError(error.message, hint) from error
    polygons = [wkb for wkb in source.geometries if wkb and not defect(wkb) and type_of(wkb).name in POLYGONS]
    if not polygons:
        raise UserError(f"layer {source.name} has no polygons", "Give --buildings the footprints of buildings.")
    if others := len(source) - len(polygons):
        notify(f"{others} features of {source.name} are not polygons, and do not count as buildings.")
    bare = source.attributes.select([]).slice(0, len(polygons))
    return replace(source, ids=np.arange(1, len(polygons) + 1), attributes=bare, geometries=list(polygons))


def store_footprints(connection: psycopg.Connection, footprints: Layer, schema: str, survey: str, crs: CRS) -> str:
    """Replace the footprints of an earlier load, and return the table's quoted name."""
    table = TableName(schema, f"{survey}_footprints")
    name = table.identifier.as_string(connection)
    query = "SELECT WHERE obj_description(to_regclass(%(t)s), 'pg_class') IS DISTINCT FROM %(mark)s"
    if connection.execute(query + " AND to_regclass(%(t)s) IS NOT NULL", {"t": name, "mark": MARK}).rowcount:
        raise UserError(f"table {table} was not made by load-lidar", "Give the survey another name.")
    load_layer(connection, footprints, table, crs, replace=True)
    connection.execute(sql.SQL("COMMENT ON TABLE {} IS {}").format(table.identifier, MARK))
    return name
