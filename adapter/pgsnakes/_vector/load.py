"""Loading a layer into the database."""

from dataclasses import dataclass

import psycopg
import pyarrow as pa
from pyproj import CRS

from pgsnakes._crs import srid_for
from pgsnakes._errors import UserError
from pgsnakes._vector.curves import straightened
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.names import POSTGRESQL
from pgsnakes._vector.reproject import Reprojection
from pgsnakes._vector.table import TableName, write_table
from pgsnakes._vector.wkb import Wkb, defect


@dataclass(frozen=True)
class LoadedLayer:
    key_column: str
    srid: int
    reprojection: Reprojection
    straight: list[Wkb]
    """The geometries as they were before the reprojection."""


def defects(layer: Layer) -> dict[int, str]:
    """By index, what is wrong with each geometry that the database would refuse."""
    found = ((index, defect(wkb)) for index, wkb in enumerate(layer.geometries) if wkb)
    return {index: f"feature {layer.ids[index]} {problem}" for index, problem in found if problem}


def load_layer(
    connection: psycopg.Connection, layer: Layer, table: TableName, crs: CRS, *, replace: bool = False
) -> LoadedLayer:
    """Make a table of the layer in the system `crs`, or change nothing."""
    if problems := list(defects(layer).values()):
        raise UserError(
            f"{len(problems)} geometries of layer {layer.name} cannot be stored: {'; '.join(problems[:3])}",
            "Repair them, for example with QGIS's Fix Geometries.",
        )
    names = POSTGRESQL.accepted(layer.attributes.column_names)
    key = POSTGRESQL.free(layer.id_column, names)
    geometry = POSTGRESQL.free("geom", [key, *names])
    attributes = layer.attributes.rename_columns(names).add_column(0, key, pa.array(layer.ids, pa.int64()))
    reprojection = Reprojection(layer.crs, crs)
    with connection.transaction():
        straight = straightened(connection, layer.geometries, layer.crs)
        srid = srid_for(connection, crs)
        geometries = reprojection.forward(straight)
        write_table(connection, table, attributes, geometries, srid, replace=replace, geometry_column=geometry)
    return LoadedLayer(key, srid, reprojection, straight)
