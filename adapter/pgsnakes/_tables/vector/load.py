"""Loading a layer into the database."""

from dataclasses import dataclass

import psycopg
import pyarrow as pa
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features import qa
from pgsnakes._features.crs import srid_for
from pgsnakes._features.curves import straightened
from pgsnakes._features.layer import Layer
from pgsnakes._features.names import POSTGRESQL
from pgsnakes._features.reproject import Reprojection, target_crs
from pgsnakes._features.wkb import Wkb, defect
from pgsnakes._tables.vector.table import TableName, require_free, write_table


@dataclass(frozen=True)
class LoadedLayer:
    key_column: str
    geometry_column: str
    srid: int
    reprojection: Reprojection
    straight: list[Wkb]
    """The geometries as they were before the reprojection."""
    names: dict[str, str]
    """The table's name for each of the layer's columns."""


def defects(layer: Layer) -> dict[int, str]:
    """By index, what is wrong with each geometry that the database would refuse."""
    found = ((index, defect(wkb)) for index, wkb in enumerate(layer.geometries) if wkb)
    return {index: f"feature {layer.ids[index]} {problem}" for index, problem in found if problem}


def load_features(
    connection: psycopg.Connection,
    layer: Layer,
    table: str,
    crs: str | None = None,
    survey: str | None = None,
    replace: bool = False,
) -> tuple[TableName, LoadedLayer]:
    """What `load-vector` does: a table in the system `crs`, else in that of the surveys, else in the layer's own."""
    name = TableName.parse(connection, table)
    require_free(connection, name, replace)
    target = target_crs(connection, crs, survey) or layer.crs
    loaded = load_layer(connection, qa.with_database_types(layer), name, target, replace=replace)
    if target.is_geographic:
        say("NOTICE: The table is in degrees. To have it in the lidar's system, load the lidar first, or give --crs.")
    return name, loaded


def load_layer(
    connection: psycopg.Connection,
    layer: Layer,
    table: TableName,
    crs: CRS,
    *,
    replace: bool = False,
    reprojection: Reprojection | None = None,
) -> LoadedLayer:
    """Make a table of the layer in the system `crs`, or change nothing. It may share the `reprojection` of another."""
    if problems := list(defects(layer).values()):
        raise UserError(
            f"{len(problems)} geometries of layer {layer.name} cannot be stored: {'; '.join(problems[:3])}",
            "Repair them, for example with QGIS's Fix Geometries.",
        )
    names = POSTGRESQL.accepted(layer.attributes.column_names)
    key = POSTGRESQL.free(layer.id_column, names)
    geometry = POSTGRESQL.free("geom", [key, *names])
    attributes = layer.attributes.rename_columns(names).add_column(0, key, pa.array(layer.ids, pa.int64()))
    reprojection = reprojection or Reprojection(layer.crs, crs)
    with connection.transaction():
        straight = straightened(connection, layer.geometries, layer.crs)
        srid = srid_for(connection, crs)
        geometries = reprojection.forward(straight)
        write_table(connection, table, attributes, geometries, srid, replace=replace, geometry_column=geometry)
    stored_names = dict(zip(layer.attributes.column_names, names, strict=True))
    return LoadedLayer(key, geometry, srid, reprojection, straight, stored_names)
